"""Training examples from simulated cameras."""

from collections.abc import Iterable

import numpy as np

from ...engine.unrolled.learning.gradient import Example
from ...noise.blind.fit import fit_noise
from ..photos import Photos
from ..simulator.shots import photograph
from .shots import crop_of, misjudged, root_loss, stabilised
from .source import random_crop, turned
from .specimens import specimen

_SHOT = 320  # the longest side of a simulated shot
_POOL = 192  # shots to draw from
_STEPS_PER_SHOT = 4  # and how often the oldest is replaced
_SPECIMEN_SHARE = 0.35  # of grey shots


class CameraExamples:
    """Crops of a slowly changing pool of shots.

    The model is given the levels that the blind fit finds, so that it learns how far to trust them; or, if
    ``told``, the true ones with random errors.
    """

    loss = staticmethod(root_loss)

    def __init__(self, photos: Photos, seed: int, *, told: bool = False) -> None:
        self._photos, self._seed, self._told = photos, seed, told
        self._pool: dict[int, Example] = {}

    def draw(self, step: int, rng: np.random.Generator) -> Example:
        oldest = step // _STEPS_PER_SHOT
        self._pool.pop(oldest - 1, None)
        number = oldest + int(rng.integers(_POOL))
        if number not in self._pool:
            self._pool[number] = self._new_shot(np.random.default_rng([self._seed, 1, number]))
        example = crop_of(self._pool[number], rng, swap=True)
        return misjudged(example, rng) if self._told else example

    def held_out(self) -> list[Example]:
        rng = np.random.default_rng(0)
        return [self._shoot(image, rng) for image in self._photos.held_out]

    def pictures(self) -> Iterable[np.ndarray]:
        return self._photos.training

    def _new_shot(self, rng: np.random.Generator) -> Example:
        image = self._photos.training[int(rng.integers(len(self._photos.training)))]
        if len(image) == 1 and rng.random() < _SPECIMEN_SHARE:
            return self._shoot(specimen(_SHOT * 3 // 4, rng)[None], rng, "detector")
        return self._shoot(turned(random_crop(image, min(_SHOT, *image.shape[1:]), rng), rng), rng)

    def _shoot(self, clean: np.ndarray, rng: np.random.Generator, kind: str | None = None) -> Example:
        shot = photograph(clean, rng, kind)
        noise = fit_noise([np.rint(255 * shot.noisy) / 255], step=1 / 255, surely_noisy=self._told)
        return stabilised(shot.noisy, shot.mean, noise, told=self._told)

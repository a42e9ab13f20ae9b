"""Training examples from simulated cameras."""

from collections.abc import Iterable

import numpy as np

from ...engine.unrolled.learning.gradient import Example
from ...engine.unrolled.pyramid import halve
from ...image.colour import with_channels
from ...noise.blind.fit import fit_noise
from ..photos import Photos
from ..simulator.shots import Shot, photograph
from .drawings import SIDE, synthetic_image
from .shots import crop_of, misjudged, root_loss, stabilised
from .source import random_crop, turned
from .specimens import specimen

_SHOT = 320  # the longest side of a simulated shot
_POOL = 192  # shots to draw from
_STEPS_PER_SHOT = 4  # and how often the oldest is replaced
_SPECIMEN_SHARE = 0.35  # of grey shots
_SHARP_SHARE = 0.18  # of the others
_PATTERN_SHARE = 0.45  # of sharp shots
_LEAST_HALVED = 400  # the side of a photo


class CameraExamples:
    """Crops of a slowly changing pool of shots.

    The model is given the levels that the blind fit finds, so that it learns how far to trust them; or, if
    ``told``, mostly the true ones with random errors.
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
        if rng.random() < _SHARP_SHARE:
            return self._sharp_shot(image, rng)
        return self._shoot(turned(random_crop(image, min(_SHOT, *image.shape[1:]), rng), rng), rng)

    def _sharp_shot(self, photo: np.ndarray, rng: np.random.Generator) -> Example:
        """A model that has seen only soft shots takes fine colour and patterns for noise, however strong."""
        kind = rng.choice(["finished", "developed", "detector"], p=[0.5, 0.25, 0.25])
        if rng.random() < _PATTERN_SHARE:
            return self._shoot(_patterns(photo, rng), rng, kind, sharp=True)
        side = min(photo.shape[1:])
        if side >= _LEAST_HALVED and rng.random() < 0.6:
            scene = halve(random_crop(photo, 2 * min(_SHOT, side // 2), rng).astype(np.float32))
        else:
            scene = random_crop(photo, min(_SHOT, side), rng)
        # Fine texture makes the blind fit too high, which a model learns only if it is never told the truth.
        return _measured(photograph(turned(scene, rng), rng, kind, sharp=True), told=False)

    def _shoot(
        self, clean: np.ndarray, rng: np.random.Generator, kind: str | None = None, *, sharp: bool = False
    ) -> Example:
        return _measured(photograph(clean, rng, kind, sharp=sharp), told=self._told)


def _measured(shot: Shot, *, told: bool) -> Example:
    noise = fit_noise([np.rint(255 * shot.noisy) / 255], step=1 / 255, surely_noisy=told)
    return stabilised(shot.noisy, shot.mean, noise, told=told)


def _patterns(photo: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A drawing or a crop of ``photo``. Mostly its colours are turned, so that its detail is in colour."""
    if rng.random() < 0.7:
        scene = with_channels(synthetic_image(rng), len(photo))
    else:
        scene = turned(random_crop(photo, min(SIDE, *photo.shape[1:]), rng), rng)
    if len(photo) == 1 or rng.random() < 0.3:
        return scene
    turn = np.linalg.qr(rng.standard_normal((3, 3)))[0]
    return np.clip(0.5 + 0.8 * np.tensordot(turn, scene - 0.5, 1), 0, 1)

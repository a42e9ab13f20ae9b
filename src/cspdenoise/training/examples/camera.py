"""Training examples with a camera's noise, as the blind fit sees it.

The model is told what `fit_noise` found and not the truth, so it learns how far to trust that.
"""

from collections.abc import Sequence

import numpy as np

from ...engine.unrolled.model import NoiseLevels
from ...engine.unrolled.trainer import Example
from ...image.colour import to_opponent
from ...noise.fit import fit_noise
from .simulator import photograph
from .white import CROP, random_crop, turned

_SHOT = 400  # the longest side of a simulated shot
_POOL = 96  # shots to draw from
_STEPS_PER_SHOT = 6  # and how often the oldest is replaced


def camera_example(clean: np.ndarray, rng: np.random.Generator) -> Example:
    """A random camera's shot of ``clean`` and its mean, both stabilised."""
    noisy, target = (255 * image for image in photograph(clean, rng))
    noise = fit_noise([np.rint(noisy).astype(np.uint8)], step=1)
    noisy, target = (to_opponent(noise.stabilise(image)) / 255 for image in (noisy, target))
    # Where the fit finds nothing the model is never run, and the example counts for nothing.
    if noise.kind == "none":
        return Example(noisy, target, NoiseLevels.from_bands(np.ones_like(noise.bands) / 255), 0.0)
    levels = NoiseLevels.from_bands(noise.bands / 255)
    # Relative to the shot's own error, so that each shot counts about equally in decibels.
    return Example(
        noisy, target, levels, 0.5 * levels.scales[0] ** 2 / max(float(np.var(noisy - target)), 2e-6)
    )


class CameraExamples:
    """Crops of a slowly changing pool of shots. The pool depends on the step alone, so runs can resume."""

    def __init__(self, images: Sequence[np.ndarray], seed: int) -> None:
        self._images, self._seed = images, seed
        self._pool: dict[int, Example] = {}

    def draw(self, step: int, rng: np.random.Generator) -> Example:
        oldest = step // _STEPS_PER_SHOT
        self._pool.pop(oldest - 1, None)
        number = oldest + int(rng.integers(_POOL))
        if number not in self._pool:
            self._pool[number] = self._shoot(np.random.default_rng([self._seed, 1, number]))
        shot = self._pool[number]
        top, left = (rng.integers(length - CROP + 1) for length in shot.noisy.shape[1:])
        crop = np.s_[:, top : top + CROP, left : left + CROP]
        noisy, clean = np.split(turned(np.concatenate([shot.noisy[crop], shot.clean[crop]]), rng), 2)
        return shot._replace(noisy=noisy, clean=clean)

    def _shoot(self, rng: np.random.Generator) -> Example:
        image = self._images[int(rng.integers(len(self._images)))]
        return camera_example(turned(random_crop(image, min(_SHOT, *image.shape[1:]), rng), rng), rng)

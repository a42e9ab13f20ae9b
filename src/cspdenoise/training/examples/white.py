"""Training examples with white Gaussian noise."""

from collections.abc import Sequence

import numpy as np

from ...engine.unrolled.model import BANDS, NoiseLevels
from ...engine.unrolled.pyramid import halve
from ...engine.unrolled.trainer import Example
from ...image.colour import to_opponent, with_channels
from .drawings import synthetic_image

CROP = 80
_SYNTHETIC_SHARE = 0.1
_SYNTHETIC_IMAGES = 120
_HALVED_SHARE = 0.15
_CANDIDATES = 3


def random_crop(image: np.ndarray, side: int, rng: np.random.Generator) -> np.ndarray:
    top, left = (rng.integers(length - side + 1) for length in image.shape[1:])
    return image[:, top : top + side, left : left + side]


def turned(image: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One of the eight flips and turns, as float32."""
    down, across, swap = rng.integers(2, size=3)
    image = image[:, :: 1 - 2 * down, :: 1 - 2 * across]
    return np.ascontiguousarray(image.swapaxes(1, 2) if swap else image, np.float32)


def white_example(clean: np.ndarray, sigma: float, rng: np.random.Generator) -> Example:
    """``clean`` with noise. Its weight makes each noise level count about equally in decibels."""
    clean = to_opponent(clean)
    noisy = clean + np.float32(sigma) * rng.standard_normal(clean.shape, np.float32)
    levels = NoiseLevels.from_bands(np.full((BANDS, len(clean)), sigma))
    return Example(noisy, clean, levels, (sigma / 0.1) ** 0.8)


class WhiteExamples:
    """Crops of ``images``, which are (C, H, W) in [0, 1], with noise of 1/255 to 80/255."""

    def __init__(self, images: Sequence[np.ndarray], seed: int) -> None:
        self._images = images
        channels, rng = len(images[0]), np.random.default_rng([seed, 1])
        self._drawn = [with_channels(synthetic_image(rng), channels) for _ in range(_SYNTHETIC_IMAGES)]

    def draw(self, step: int, rng: np.random.Generator) -> Example:
        low, high = (1, 10) if rng.random() < 0.15 else (10, 80)
        sigma = float(np.exp(rng.uniform(np.log(low), np.log(high)))) / 255
        return white_example(self._clean_crop(rng), sigma, rng)

    def _clean_crop(self, rng: np.random.Generator) -> np.ndarray:
        if rng.random() < _SYNTHETIC_SHARE:
            return turned(random_crop(self._drawn[rng.integers(len(self._drawn))], CROP, rng), rng)
        # Flat crops teach little, so choose among a few by how much detail each has.
        crops = [self._photo_crop(rng) for _ in range(_CANDIDATES)]
        detail = np.array([np.std(np.diff(crop[len(crop) // 2, ::4]), dtype=float) for crop in crops]) + 0.005
        return turned(crops[rng.choice(_CANDIDATES, p=detail / detail.sum())], rng)

    def _photo_crop(self, rng: np.random.Generator) -> np.ndarray:
        image = self._images[int(rng.integers(len(self._images)))]
        if rng.random() < _HALVED_SHARE and min(image.shape[1:]) >= 2 * CROP:
            return halve(random_crop(image, 2 * CROP, rng).astype(np.float32))
        return random_crop(image, CROP, rng)

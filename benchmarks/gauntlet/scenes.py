"""What the gauntlet's frames show. None of it is drawn as the training examples are."""

import numpy as np
from scipy import ndimage


def cells(side: int, rng: np.random.Generator) -> np.ndarray:
    """Grainy ovals on a dim ground, as (side, side, 1) light of up to about 1."""
    y, x = np.indices((side, side))
    light = np.zeros((side, side))
    for _ in range(side**2 // 2500):
        (top, left), (height, width) = rng.uniform(0, side, 2), rng.uniform(8, 26, 2)
        light[np.hypot((y - top) / height, (x - left) / width) < 1] = rng.uniform(0.3, 1)
    grain = ndimage.gaussian_filter(rng.standard_normal(light.shape), rng.uniform(1.5, 3))
    light = ndimage.gaussian_filter(light * np.exp(0.2 * grain / grain.std()), rng.uniform(1, 1.6))
    return light[..., None] + rng.uniform(0.02, 0.15)


def beads(side: int, rng: np.random.Generator) -> np.ndarray:
    """A few small spots, up to five times as bright as cells."""
    light, count, width = np.zeros((side, side)), side**2 // 1200, rng.uniform(1.1, 2)
    light.flat[rng.choice(light.size, count)] = 5 * 0.05 ** rng.random(count)
    return 2 * np.pi * width**2 * ndimage.gaussian_filter(light, width)[..., None] + rng.uniform(0.05, 0.2)


def photo(picture: np.ndarray, side: int, colour: bool, rng: np.random.Generator) -> np.ndarray:
    """The light in a crop of an 8-bit RGB ``picture``."""
    top, left = (rng.integers(length - side + 1) for length in picture.shape[:2])
    crop = picture[top : top + side, left : left + side] / 255
    return (crop if colour else crop.mean(axis=2, keepdims=True)) ** 1.5 + 0.02

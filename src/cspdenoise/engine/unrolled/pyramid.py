"""The images of each scale."""

from itertools import pairwise

import numpy as np

_STRIP = 2**18  # pixels that are halved at a time


def make_even(image: np.ndarray, mirror: bool = True) -> np.ndarray:
    """A (C, H, W) image with a line more where a side is odd: mirrored, or else the mean of the last two.

    The mean is cleaner. A mirrored line repeats its noise, which a model then takes for detail.
    """
    _, height, width = image.shape
    if height % 2 or width % 2:
        widths = (0, 0), (0, height % 2), (0, width % 2)
        return np.pad(image, widths, "reflect") if mirror else np.pad(image, widths, "mean", stat_length=2)
    return image


def halve(image: np.ndarray) -> np.ndarray:
    """The means of 2×2 blocks. White noise stays white, at half the level."""
    pairs = image[..., ::2, :] + image[..., 1::2, :]
    return (pairs[..., ::2] + pairs[..., 1::2]) * 0.25


def window(image: np.ndarray, scale: int, rows: slice, columns: slice, mirror: bool) -> np.ndarray:
    """Some 2×2 positions of a (C, H, W) image that is halved ``scale`` times. No whole scale is ever held."""
    side = 2 << scale
    part = image[:, side * rows.start : side * rows.stop, side * columns.start : side * columns.stop]
    for _ in range(scale):
        part = _halve_in_strips(part, mirror)
    return make_even(part, mirror)


def _halve_in_strips(image: np.ndarray, mirror: bool) -> np.ndarray:
    channels, height, width = image.shape
    half = np.empty((channels, -(-height // 2), -(-width // 2)), image.dtype)
    count = max(min(height * width // _STRIP, height // 4), 1)
    for top, bottom in pairwise(half.shape[1] * k // count for k in range(count + 1)):
        half[:, top:bottom] = halve(make_even(image[:, 2 * top : 2 * bottom], mirror))
    return half

"""The images of each scale."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

Reader = Callable[[slice, slice], np.ndarray]
"""Gives some rows and columns of a (C, H, W) image."""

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


def window(read: Reader, scale: int, rows: slice, columns: slice, mirror: bool) -> np.ndarray:
    """Those pixels of an image, halved ``scale`` times and made even. They are read a strip at a time."""
    if not scale:
        return make_even(read(rows, columns), mirror)
    height = rows.stop - rows.start
    lines = -(-height >> scale)
    # `make_even` needs the last two lines of every scale, so no strip comes down to one.
    count = max(min(height * (columns.stop - columns.start) // _STRIP, lines // 2), 1)
    tops = [rows.start + (lines * k // count << scale) for k in range(count)]
    strips = []
    for top, bottom in pairwise([*tops, rows.stop]):
        strip = read(slice(top, bottom), columns)
        for _ in range(scale):
            strip = halve(make_even(strip, mirror))
        strips.append(strip)
    return make_even(np.concatenate(strips, axis=1), mirror)

"""The images of each scale, and their 3×3 split."""

import numpy as np


def make_even(image: np.ndarray) -> np.ndarray:
    """A (C, H, W) image, mirrored by one line where a side is odd."""
    _, height, width = image.shape
    if height % 2 or width % 2:
        return np.pad(image, ((0, 0), (0, height % 2), (0, width % 2)), mode="reflect")
    return image


def halve(image: np.ndarray) -> np.ndarray:
    """The means of 2×2 blocks. White noise stays white, at half the level."""
    pairs = image[..., ::2, :] + image[..., 1::2, :]
    return (pairs[..., ::2] + pairs[..., 1::2]) * 0.25


def highpass(image: np.ndarray) -> np.ndarray:
    """The image less its 3×3 mean. Built from differences, so a flat image gives exactly zero."""
    down = _second_difference(image.swapaxes(-1, -2)).swapaxes(-1, -2)
    return down + _second_difference(image - down)


def _second_difference(image: np.ndarray) -> np.ndarray:
    """Each value less the mean of three along the last axis, with the edge repeated."""
    steps = (image[..., 1:] - image[..., :-1]) * (1 / 3)
    out = np.zeros_like(image)
    out[..., 1:] = steps
    out[..., :-1] -= steps
    return out

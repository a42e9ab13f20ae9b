"""The images of each scale."""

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

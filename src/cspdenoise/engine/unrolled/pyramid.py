"""The images of each scale."""

import numpy as np

from ...support.threads import thread_map

_STRIP = 2**18  # pixels that are halved at a time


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


def pyramid(image: np.ndarray, scales: int, jobs: int) -> list[np.ndarray]:
    """A (C, H, W) image and its halvings, made in strips so that nothing else of their size is."""
    if scales == 1:
        return [image]
    channels, height, width = image.shape
    half = np.empty((channels, -(-height // 2), -(-width // 2)), image.dtype)
    count = max(min(height * width // _STRIP, height // 4), 1)
    borders = [half.shape[1] * k // count for k in range(count + 1)]

    def fill(k: int) -> None:
        top, bottom = borders[k : k + 2]
        half[:, top:bottom] = halve(make_even(image[:, 2 * top : 2 * bottom]))

    thread_map(fill, range(count), jobs)
    return [image, *pyramid(half, scales - 1, jobs)]

"""The opponent colour basis: brightness, red against blue, and green against magenta."""

import numpy as np

OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])
"""Orthonormal, so white noise stays white and the transpose is the inverse."""


def _mix(matrix: np.ndarray, image: np.ndarray) -> np.ndarray:
    # einsum keeps clear of BLAS, whose threads we do not control here.
    return image if len(image) == 1 else np.einsum("ij,j...->i...", matrix.astype(image.dtype), image)


def to_opponent(image: np.ndarray) -> np.ndarray:
    """A float RGB image, channels first, in the opponent basis. One channel passes through."""
    return _mix(OPPONENT, image)


def from_opponent(image: np.ndarray) -> np.ndarray:
    """The inverse of `to_opponent`."""
    return _mix(OPPONENT.T, image)


def with_channels(image: np.ndarray, channels: int) -> np.ndarray:
    """A float (1 or 3, H, W) image as grey (Rec. 601 luma) or as RGB."""
    if len(image) == 3 and channels == 1:
        return _mix(np.array([[0.299, 0.587, 0.114]]), image)
    return np.repeat(image, channels // len(image), axis=0)

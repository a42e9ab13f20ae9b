"""Telling colour from grey, and the opponent basis: brightness, red against blue, green against magenta."""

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


def is_colour(samples: list[np.ndarray]) -> bool:
    """False for grey stored as RGB, and for an RGB container with an empty channel, as microscopes write."""
    differs = any(np.any((each[k] < each[1]) | (each[k] > each[1])) for each in samples for k in (0, 2))
    return differs and all(any(varies(sample[k]) for sample in samples) for k in range(3))


def varies(channel: np.ndarray) -> bool:
    return any(np.fmax.reduce(part, None) > np.fmin.reduce(part, None) for part in (channel[:1], channel))

"""Noise that planes have in common, and that merging cannot lessen: a fixed pattern, or overlapping slices.

The finest details of two planes agree if they share noise, but also if they share texture. They differ by
less than they should if they share noise, but also if its level was overrated. Only shared noise does both.
"""

from collections.abc import Sequence

import numpy as np

Array = np.ndarray

_MOST_SQUARES = 64  # of 2×2 pixels, along each side
_LARGEST = 4  # a detail beyond so many deviations is the picture's
_DOUBT = 4  # standard errors


def fine_details(picture: Array, level: Array | float) -> Array:
    """A sample of the finest Haar details of a (H, W) picture, in units of their noise's ``level``."""
    rows, columns = (
        2 * np.linspace(0, side // 2 - 1, min(side // 2, _MOST_SQUARES), dtype=int) for side in picture.shape
    )
    a, b, c, d = (picture[np.ix_(rows + i, columns + j)] for i, j in np.ndindex(2, 2))
    level = np.broadcast_to(level, picture.shape)[np.ix_(rows, columns)]
    details = np.stack([a - b + c - d, a + b - c - d, a - b - c + d]) / (2 * level)
    return details.clip(-_LARGEST, _LARGEST).astype(np.float32).ravel()


def shared_noise(details: Sequence[Array]) -> Array:
    """For each pair of planes, the share of their noise's variance that is surely common to both."""
    samples = np.stack(details)
    products = np.einsum("an,bn->ab", samples, samples).astype(np.float64) / max(samples.shape[1], 1)
    energies = np.diag(products)
    closeness = 1 - (energies[:, None] + energies) / 2 + products
    shared = np.minimum(products, closeness)
    return shared * np.clip(2 * shared * samples.shape[1] ** 0.5 / _DOUBT - 1, 0, 1)

"""A camera's raw mosaic of another pattern than Bayer's, such as X-Trans."""

from dataclasses import dataclass
from math import isqrt

import numpy as np
from scipy.ndimage import gaussian_filter

_REACH = 2.5  # in pixels, of the blur that tells colour from detail


@dataclass(frozen=True)
class Levelling:
    """It is taken as one grey picture of the full size, with each colour brought to the level of the others.

    ``pattern`` has a letter for each site of a square, in reading order.
    """

    pattern: str

    def describe(self) -> str:
        return "a {0}×{0} mosaic".format(isqrt(len(self.pattern)))

    def take(self, picture: np.ndarray) -> np.ndarray:
        floor, roots = _roots(picture[0])
        return (np.maximum(roots - self._tints(roots), 0) ** 2 + floor)[None]

    def give(self, picture: np.ndarray, taken: np.ndarray, cleaned: np.ndarray) -> np.ndarray:
        floor, roots = _roots(picture[0])
        before, after = (np.sqrt(np.maximum(each[0] - floor, 0)) for each in (taken, cleaned))
        return (np.maximum(roots + after - before, 0) ** 2 + floor)[None]

    def _tints(self, roots: np.ndarray) -> np.ndarray:
        """How far each site's colour lies above the mean of all colours there."""
        side, known = isqrt(len(self.pattern)), ~np.isnan(roots)
        square = np.frombuffer(self.pattern.encode(), np.uint8).reshape(side, side)
        sites = np.tile(square, [-(-length // side) for length in roots.shape])[
            : len(roots), : roots.shape[1]
        ]
        tints = np.zeros_like(roots)
        for colour in np.unique(square):
            own = (sites == colour) & known
            weights = gaussian_filter(own.astype(np.float32), _REACH)
            level = gaussian_filter(np.where(own, roots, 0), _REACH) / np.maximum(weights, 1e-6)
            tints += level * (own - np.float32(np.mean(square == colour)))
        return tints


def _roots(values: np.ndarray) -> tuple[float, np.ndarray]:
    """A level below black, and the roots of the heights above it, in which photon noise is even."""
    low, high = np.nanquantile(values[::5, ::5], [0.001, 0.5])
    floor = float(min(low - 0.1 * (high - low), np.nanmin(values)))
    return floor, np.sqrt(values.astype(np.float32) - floor)

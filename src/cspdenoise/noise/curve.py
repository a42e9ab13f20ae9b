"""The pointwise map that gives noise the same variance at every intensity, and its inverse."""

from dataclasses import dataclass, replace

import numpy as np

from ..engine.compile.jit import kernel

KNOTS = 256  # a power of two, for the search in _interpolate
_FLAT = 5.6  # four standard errors of the variance of a block of pure noise, times its side


@kernel
def _interpolate(points: np.ndarray, xs: np.ndarray, ys: np.ndarray, slopes: np.ndarray) -> None:
    """Piecewise-linear look-up, in place, that carries the end segments on. The search has no branches."""
    for i in range(points.size):
        point = points[i]
        k, stride = 0, KNOTS // 2
        while stride:
            k += stride * (point >= xs[k + stride])
            stride //= 2
        k = min(k, KNOTS - 2)
        points[i] = ys[k] + slopes[k] * (point - xs[k])


def _look_up(points: np.ndarray, xs: np.ndarray, ys: np.ndarray) -> np.ndarray:
    out = np.array(points, dtype=np.float64, order="C")
    with np.errstate(all="ignore"):
        slopes = np.diff(ys) / np.diff(xs)
    _interpolate(out.reshape(-1), xs, ys, slopes)
    return out


@dataclass(frozen=True, eq=False)
class Curve:
    """One channel's stabiliser, as tables of ``KNOTS`` rising entries."""

    values: np.ndarray
    stabilised: np.ndarray
    means: np.ndarray  # the mean of noisy values whose stabilised mean is the entry of `stabilised`

    @classmethod
    def from_variances(cls, values: np.ndarray, variances: np.ndarray) -> "Curve":
        """The curve that takes noise of the given variances, at the given values, to variance 1."""
        deviations = np.sqrt(variances)
        rises = 2 * np.diff(values) / (deviations[1:] + deviations[:-1])
        return cls(values, np.concatenate([[0.0], np.cumsum(rises)]), values)

    def forward(self, values: np.ndarray) -> np.ndarray:
        return _look_up(values, self.values, self.stabilised)

    def inverse(self, stabilised: np.ndarray) -> np.ndarray:
        return _look_up(stabilised, self.stabilised, self.means)

    def unbiased(self, blocks: np.ndarray, stabilised: np.ndarray, sigma: float) -> "Curve":
        """This curve with an inverse that keeps means, measured on the image itself.

        Where the curve bends, the mean of noisy values is not the inverse of their stabilised mean. The gap
        is taken from those ``blocks`` (N, side, side) whose ``stabilised`` values show little but their
        noise ``sigma``. That holds at a fraction of a photon, under clipping, and for any distribution.
        """
        side = blocks.shape[1]
        means, centres = (
            np.einsum("nij->n", part).astype(np.float64) / side**2 for part in (blocks, stabilised)
        )
        spread = stabilised - centres.astype(np.float32)[:, None, None]
        flat = np.einsum("nij,nij->n", spread, spread) < side * (side + _FLAT) * sigma**2
        if not flat.any():
            return self
        centres = centres[flat]
        gaps = (means[flat] - self.inverse(centres)) / (1 - side**-2)
        # The gap changes fastest near black, so the bins are narrowest there.
        bins = np.unique((4 * np.sqrt(np.maximum(centres, 0))).astype(int), return_inverse=True)[1]
        centres, gaps = (np.bincount(bins, part) / np.bincount(bins) for part in (centres, gaps))
        return replace(
            self, means=np.maximum.accumulate(self.values + np.interp(self.stabilised, centres, gaps))
        )

    def in_units(self, origin: float, unit: float, level: float) -> "Curve":
        """The same curve for the values ``origin + unit * value``, leading to noise of ``level``."""
        return Curve(origin + unit * self.values, level * self.stabilised, origin + unit * self.means)

"""The pointwise map that gives noise the same variance at every intensity, and its inverse."""

from dataclasses import dataclass, replace

import numpy as np

from cspdenoise.engine.jit import kernel

KNOTS = 256  # a power of two, for the search in _interpolate


@kernel
def _interpolate(points: np.ndarray, xs: np.ndarray, ys: np.ndarray, out: np.ndarray) -> None:
    """Piecewise-linear look-up that carries the end segments on. The search has no branches."""
    slopes = (ys[1:] - ys[:-1]) / (xs[1:] - xs[:-1])
    for i in range(points.size):
        point = points[i]
        k, stride = 0, KNOTS // 2
        while stride:
            k += stride * (point >= xs[k + stride])
            stride //= 2
        k = min(k, KNOTS - 2)
        out[i] = ys[k] + slopes[k] * (point - xs[k])


def _look_up(points: np.ndarray, xs: np.ndarray, ys: np.ndarray) -> np.ndarray:
    out = np.array(points, dtype=np.float64, order="C")
    _interpolate(out.reshape(-1), xs, ys, out.reshape(-1))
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

    def with_bias(self, stabilised: np.ndarray, bias: np.ndarray) -> "Curve":
        """This curve, with ``bias`` added to its inverse at the rising points ``stabilised``."""
        means = self.values + np.interp(self.stabilised, stabilised, bias)
        return replace(self, means=np.maximum.accumulate(means))

    def in_units(self, origin: float, unit: float) -> "Curve":
        """The same curve for the values ``origin + unit * value``."""
        return Curve(origin + unit * self.values, unit * self.stabilised, origin + unit * self.means)

"""What every coding solver reports after an iteration, and the duality gap that certifies it."""

import math
import warnings
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...support.errors import ConvergenceWarning

_GAP_PER_SLACK = 1.6  # A first guess, which each failure raises.


class Iterate(NamedTuple):
    """One iterate on one plane. ``entries`` lists its non-zeros, and is valid only until the next.

    So is ``tighten``, which takes the tolerance aimed at, and gives a better bound at the cost of several
    iterations. The gap that it leaves is about in proportion to ``slack``.
    """

    synthesis: np.ndarray
    objective: float
    bound: float
    entries: Callable[[], tuple[np.ndarray, np.ndarray]]
    slack: float = math.inf
    tighten: Callable[[float], float] | None = None


def dual_bound(p_squared: float, p_dot_s: float, peak: float, lam: float) -> float:
    """A lower bound on the optimum: the best dual objective among the multiples of p with ‖Kᵀp‖∞ ≤ λ.

    ``peak`` is ‖Kᵀp‖∞. The multiple is at most 1, which keeps the TV duals within ±β.
    """
    if p_squared == 0:
        return 0.0
    scale = max(0.0, min(-p_dot_s / p_squared, lam / max(peak, lam)))
    return -0.5 * scale**2 * p_squared - scale * p_dot_s


def relative_gap(objective: float, bound: float) -> float:
    """How far above the optimum ``objective`` can be, as a share of itself."""
    return max(0.0, 1 - bound / objective) if objective > 0 else 0.0


class Certifier:
    """Keeps the best bound of each of some problems. It tightens them when that should reach ``tol``."""

    def __init__(self, tol: float, count: int) -> None:
        self.tol, self._bounds, self._gap_per_slack = tol, [0.0] * count, _GAP_PER_SLACK

    def gap(self, iterates: Sequence[Iterate], last: bool) -> float:
        """The relative gap of their sum. With a ``tol``, the ``last`` is as tight as it can be made."""
        objective, slack = sum(each.objective for each in iterates), sum(each.slack for each in iterates)
        gap = self._raise(objective, [each.bound for each in iterates])
        if 0 < self.tol < gap and (last or self._gap_per_slack * slack <= self.tol * objective):
            gap = self._raise(objective, [each.tighten(self.tol) if each.tighten else 0 for each in iterates])
            self._gap_per_slack *= 1.1 * min(gap / self.tol, 2)
        return gap

    def _raise(self, objective: float, bounds: list[float]) -> float:
        self._bounds = list(map(max, self._bounds, bounds))
        return relative_gap(objective, sum(self._bounds))


def warn_of_gap(iterations: int, gap: float, tol: float, stacklevel: int = 3) -> None:
    """Tell the caller's caller, or one further up, that the iterations ran out."""
    text = f"did not converge in {iterations} iterations: the duality gap is {gap:.2g}, and tol is {tol:g}"
    warnings.warn(text, ConvergenceWarning, stacklevel=stacklevel)

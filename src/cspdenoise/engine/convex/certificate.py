"""What every coding solver reports after an iteration, and the duality gap that certifies it."""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...support.errors import ConvergenceWarning


class Iterate(NamedTuple):
    """One iterate on one plane. ``entries`` lists its non-zeros, and is valid only until the next."""

    synthesis: np.ndarray
    objective: float
    bound: float
    entries: Callable[[], tuple[np.ndarray, np.ndarray]]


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


def warn_of_gap(iterations: int, gap: float, tol: float) -> None:
    """Tell the caller's caller that the iterations ran out."""
    text = f"did not converge in {iterations} iterations: the duality gap is {gap:.2g}, and tol is {tol:g}"
    warnings.warn(text, ConvergenceWarning, stacklevel=3)

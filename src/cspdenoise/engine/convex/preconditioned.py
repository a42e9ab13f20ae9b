"""Preconditioned, over-relaxed Chambolle-Pock in plain NumPy, and the rules that set its steps.

The compiled solver in `fast_coding` makes the same iterates.
"""

from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

import numpy as np

from .operators import (
    Convolution,
    differences,
    differences_adjoint,
    differences_energy,
    filtered,
    inner,
    known_part,
    largest_energy,
    shifted_inverse,
)
from .proximal import clip_pair, soft

RELAXATION = 1.8
TAU_LIMITS = 0.2, 1e4
HOLE_WEIGHT = 4.0  # An unknown pixel's step is this many times that of a filter of norm 1.
Beta = tuple[float, float] | None

_NEAR = 0.9  # Of λ: a zero whose |Dᵀp| is above this is in the working set.
_FIRST_SURVEYS, _SURVEY_PERIOD = (1, 3, 8), 20


class Steps(NamedTuple):
    """The steps of an iteration. ``gain`` is (1 + W)⁻¹ at each frequency, where W⁻¹ is the step of p."""

    tau: float
    gain: np.ndarray
    relaxation: float
    tv_step: float = 0.0
    hole_step: float = 0.0
    working_sets: bool = False


def filter_norm(filters: np.ndarray) -> float:
    """The root mean square of the filters' norms."""
    return float(np.sqrt(inner(filters, filters) / len(filters)))


def primal_step(filters: np.ndarray, s: np.ndarray, lam: float) -> float:
    """τ = 0.4·(rms(s)/λ)^0.7, and at least 0.2, for filters of unit norm.

    Scaling s and λ alike leaves it as it is.
    """
    rms, norm = np.sqrt(inner(s, s) / s.size), filter_norm(filters)
    return float(np.clip(0.4 * (rms * norm / lam) ** 0.7, *TAU_LIMITS) / norm**2)


def preconditioned_steps(
    energy: np.ndarray, tau: float, lam: float, beta: Beta = None, hole_weight: float = 0.0
) -> Steps:
    """The steps that go with ``tau``. The stronger the TV term, the more of the budget it gets."""
    share = 1.0 if beta is None else float(np.interp(max(beta) / lam, [1 / 16, 1 / 2], [0.8, 0.5]))
    gain = shifted_inverse(tau / share * energy, 1 + tau / share * hole_weight)
    return Steps(tau, gain, RELAXATION, (1 - share) / (8 * tau), tau * hole_weight)


def paper_steps(
    energy: np.ndarray, shape: tuple[int, ...], beta: Beta = None, hole_weight: float = 0.0
) -> Steps:
    """τ = σ = 1/L and no relaxation: with these the iteration is the paper's own."""
    energy = largest_energy(energy) + hole_weight
    norm = float(np.sqrt((energy if beta is None else energy + differences_energy(shape)).max())) or 1.0
    return Steps(1 / norm, np.full_like(energy, 1 / (1 + norm)), 1.0, 1 / norm, hole_weight / norm)


def working_limits(steps: Steps, lam: float, iteration: int) -> tuple[float, float] | None:
    """The |Dᵀp| and the |x| above which a coefficient is worked on, or None to keep the last choice.

    Any other has x̃ = 0 in this iteration. Without working sets the choice is made every time, and is exact.
    """
    if not steps.working_sets:
        return lam, 1e-7 * steps.tau * lam
    if iteration in _FIRST_SURVEYS or iteration % _SURVEY_PERIOD == 0:
        return _NEAR * lam, (1 - _NEAR) * steps.tau * lam
    return None


def working_set(x: np.ndarray, gradient: np.ndarray, limits: tuple[float, float]) -> np.ndarray:
    """Which coefficients to work on until the next choice. The others are held at zero."""
    return (abs(gradient) > limits[0]) | (abs(x) > limits[1])


def preconditioned_cp(
    d: Convolution, s: np.ndarray, lam: float, steps: Steps, beta: Beta = None
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Every x̃ with its Dx̃. Like the paper's algorithms, it starts with a dual step from zero.

    Where s is NaN, a free variable z takes up whatever Dx is, and so the data term does not see it.
    """
    tau, gain, relaxation, tv_step, hole_step, working_sets = steps
    s, known = known_part(s)
    x = x_new = np.zeros((len(d.spectra), *d.shape), s.dtype)
    p = dx = dx_new = z = z_new = np.zeros_like(s)
    qr, working = np.zeros((2, *x.shape), s.dtype), np.ones(x.shape, bool)
    for iteration in count(1):
        p_new = p + filtered(gain, 2 * (dx_new + z_new) - (dx + z) - s - p)
        if beta is not None:
            qr = qr + relaxation * (clip_pair(qr + tv_step * differences(2 * x_new - x), beta) - qr)
        pairs = (x, x_new), (dx, dx_new), (z, z_new), (p, p_new)
        x, dx, z, p = (old + relaxation * (new - old) for old, new in pairs)
        gradient = d.adjoint(p) if beta is None else d.adjoint(p) + differences_adjoint(qr)
        if working_sets and (limits := working_limits(steps, lam, iteration)):
            working = working_set(x, gradient, limits)
            x = working * x
        x_new = working * soft(x - tau * gradient, tau * lam)
        z_new = z if known is None else z - hole_step * (1 - known) * p
        dx_new = d.forward(x_new)
        yield x_new, dx_new

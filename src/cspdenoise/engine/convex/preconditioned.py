"""Preconditioned, over-relaxed Chambolle-Pock in plain NumPy, and the rules that set its steps.

The compiled solver in `fast_coding` makes the same iterates.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft

from .operators import Convolution, differences, differences_adjoint, differences_energy, inner
from .proximal import clip_pair, soft

RELAXATION = 1.8
TAU_LIMITS = 0.2, 1e4
Beta = tuple[float, float] | None


class Steps(NamedTuple):
    """The steps of one iteration. ``weight`` is W, the inverse of p's step, at each frequency."""

    tau: float
    weight: np.ndarray
    tv_step: float
    relaxation: float


def primal_step(filters: np.ndarray, s: np.ndarray, lam: float) -> float:
    """τ = 0.4·(rms(s)/λ)^0.7, and at least 0.2, for filters of unit norm.

    Scaling s and λ alike leaves it as it is.
    """
    rms, filter_norm = np.sqrt(inner(s, s) / s.size), np.sqrt(inner(filters, filters) / len(filters))
    return float(np.clip(0.4 * (rms * filter_norm / lam) ** 0.7, *TAU_LIMITS) / filter_norm**2)


def preconditioned_steps(energy: np.ndarray, tau: float, lam: float, beta: Beta = None) -> Steps:
    """The steps that go with ``tau``. The stronger the TV term, the more of the budget it gets."""
    share = 1.0 if beta is None else float(np.interp(max(beta) / lam, [1 / 16, 1 / 2], [0.8, 0.5]))
    return Steps(tau, tau * energy / share, (1 - share) / (8 * tau), RELAXATION)


def paper_steps(energy: np.ndarray, shape: tuple[int, ...], beta: Beta = None) -> Steps:
    """τ = σ = 1/L and no relaxation: with these the iteration is the paper's own."""
    norm = float(np.sqrt((energy if beta is None else energy + differences_energy(shape)).max())) or 1.0
    return Steps(1 / norm, np.full_like(energy, norm), 1 / norm, 1.0)


def preconditioned_cp(
    d: Convolution, s: np.ndarray, lam: float, steps: Steps, beta: Beta = None
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Every x̃ with its Dx̃. Like the paper's algorithms, it starts with a dual step from zero."""
    tau, weight, tv_step, relaxation = steps
    x = x_new = np.zeros((len(d.spectra), *s.shape), s.dtype)
    p = dx = dx_new = np.zeros_like(s)
    qr = np.zeros((2, *x.shape), s.dtype)
    while True:
        p_new = fft.irfft2((weight * fft.rfft2(p) + fft.rfft2(2 * dx_new - dx - s)) / (1 + weight), s.shape)
        if beta is not None:
            qr = qr + relaxation * (clip_pair(qr + tv_step * differences(2 * x_new - x), beta) - qr)
        x, dx, p = (old + relaxation * (new - old) for old, new in ((x, x_new), (dx, dx_new), (p, p_new)))
        gradient = d.adjoint(p) if beta is None else d.adjoint(p) + differences_adjoint(qr)
        x_new = soft(x - tau * gradient, tau * lam)
        dx_new = d.forward(x_new)
        yield x_new, dx_new

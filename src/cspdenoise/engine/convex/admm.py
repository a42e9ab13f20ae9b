"""The paper's baselines, CSC-ADMM and CDL-ADMM, after Veshki and Vorobyov.

They work in place and transform no more maps than they must: two sets an iteration for coding, as
CSC-CP does.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .operators import Convolution, filtered, inner, known_part, shifted_inverse
from .preconditioned import RELAXATION
from .proximal import soft, unit_norm

FIRST_PENALTY = 10.0


class AdmmIterate(NamedTuple):
    """The coefficients and their image, and the dual point p = Dz − s with Dᵀp/ρ."""

    x: np.ndarray
    dx: np.ndarray
    p: np.ndarray
    correction: np.ndarray
    rho: float


def _least_squares(
    d: Convolution, misfit: np.ndarray, rho: float, hole_weight: float = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """The z-step. From Dw − s, it finds the correction w − z, and p = Dz − s."""
    scaled = filtered(shifted_inverse(d.energy, rho + hole_weight), misfit)
    return d.adjoint(scaled), rho * scaled


def _shrink(x: np.ndarray, u: np.ndarray, z: np.ndarray, threshold: float) -> tuple[np.ndarray, float, float]:
    """The x-step and the u-step. Returns the new x, ‖x − z‖² and ‖x − x_prev‖²; overwrites all three."""
    relaxed = z - x
    relaxed *= RELAXATION
    relaxed += x
    u += relaxed
    x_new = soft(u, threshold)
    u -= x_new
    z -= x_new
    x -= x_new
    return x_new, inner(z, z), inner(x, x)


def _rebalance(rho: float, primal: float, change: float) -> float:
    """The factor for ρ that keeps the two residuals, given squared, within five times each other."""
    primal, dual = np.sqrt(primal), rho * np.sqrt(change)
    if primal > 5 * dual and rho < 1e6:
        return 1.2
    return 1 / 1.2 if dual > 5 * primal and rho > 1e-6 else 1.0


def csc_admm(
    d: Convolution, s: np.ndarray, lam: float, fixed_rho: float | None = None, hole_weight: float = 0.0
) -> Iterator[AdmmIterate]:
    """CSC-ADMM. Each iterate is overwritten by the next. ρ adapts unless it is given.

    Where s is NaN, a free variable y with the scaled dual v takes up whatever Dx is. It is like one more map,
    whose filter is a single tap of energy ``hole_weight``.
    """
    rho, (s, known) = fixed_rho or FIRST_PENALTY, known_part(s)
    x, u = (np.zeros((len(d.spectra), *d.shape), s.dtype) for _ in range(2))
    dx = du = y = v = np.zeros_like(s)
    while True:
        correction, p = _least_squares(d, dx - du - s + (y - v), rho, hole_weight)
        z, z_holes = x - u, y - v - hole_weight / rho * p
        z -= correction
        x, primal, change = _shrink(x, u, z, lam / rho)
        dx, dx_old = d.forward(x), dx
        # Du follows u, and saves a transform of it.
        du = du + dx_old + RELAXATION * (s + p - z_holes - dx_old) - dx
        if known is not None:
            moved = v + y + RELAXATION * (z_holes - y)
            y, v = (1 - known) * moved, known * moved
        yield AdmmIterate(x, dx, p, correction, rho)
        if fixed_rho is None and (factor := _rebalance(rho, primal, change)) != 1:
            rho *= factor
            u /= factor
            du, v = du / factor, v / factor


class ConsensusState(NamedTuple):
    """Of CDL-ADMM: each image's maps and two scaled duals, and the penalties of the two steps."""

    x: list[np.ndarray]
    coding_duals: list[np.ndarray]
    filter_duals: list[np.ndarray]
    rho: np.ndarray


def _z_step(d: Convolution, w: np.ndarray, s: np.ndarray, rho: float) -> np.ndarray:
    w -= _least_squares(d, d.forward(w) - s, rho)[0]
    return w


def _adapt(state: ConsensusState, step: int, primal: float, change: float) -> None:
    if (factor := _rebalance(float(state.rho[step]), primal, change)) != 1:
        state.rho[step] *= factor
        for u in (state.coding_duals, state.filter_duals)[step]:
            u /= factor


def cdl_admm_cycle(
    signals: Sequence[np.ndarray], lam: float, filters: np.ndarray, state: ConsensusState
) -> np.ndarray:
    """One cycle of CDL-ADMM. It updates ``state`` in place, and returns the new filters."""
    operators = {shape: Convolution(filters, shape) for shape in {s.shape for s in signals}}
    rho, filter_rho = map(float, state.rho)
    residuals = np.zeros(2)
    for v, (s, u) in enumerate(zip(signals, state.coding_duals, strict=True)):
        z = _z_step(operators[s.shape], state.x[v] - u, s, rho)
        state.x[v], *norms = _shrink(state.x[v], u, z, lam / rho)
        residuals += norms
    _adapt(state, 0, *residuals)
    if not any(x.any() for x in state.x):
        return filters

    support = np.s_[..., : filters.shape[-2], : filters.shape[-1]]
    copies, outside = [], 0.0
    for s, x, u in zip(signals, state.x, state.filter_duals, strict=True):
        w = -u
        w[support] += filters
        g = _z_step(Convolution(x, s.shape), w, s, filter_rho)
        copies.append(g[support].copy())
        u += RELAXATION * g
        u[support] += (1 - RELAXATION) * filters
        g[support] = 0
        outside += inner(g, g)
    new = unit_norm(np.mean([u[support] for u in state.filter_duals], axis=0))
    for u in state.filter_duals:
        u[support] -= new
    disagreement, change = np.array(copies) - new, new - filters
    _adapt(state, 1, outside + inner(disagreement, disagreement), len(signals) * inner(change, change))
    return new

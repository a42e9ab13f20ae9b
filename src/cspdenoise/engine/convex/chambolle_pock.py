"""The paper's four Chambolle-Pock algorithms, in plain NumPy.

The first is generic, and the others are problems to hand it. Names follow the paper: s is the highpass
image, x the coefficient maps, and p, q and r the duals.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .operators import (
    CodeConvolution,
    Convolution,
    differences,
    differences_adjoint,
    differences_energy,
    largest_energy,
)
from .proximal import clip_pair, soft, unit_norm


class Problem(NamedTuple):
    """min F(Kx) + G(x). The proximal maps, of F* and of G, take a point and a step."""

    forward: Callable[[np.ndarray], np.ndarray]
    adjoint: Callable[[np.ndarray], np.ndarray]
    prox_dual: Callable[[np.ndarray, float], np.ndarray]
    prox_primal: Callable[[np.ndarray, float], np.ndarray]
    norm: float


class State(NamedTuple):
    """The primal point, its extrapolation, and the dual point."""

    x: np.ndarray
    x_bar: np.ndarray
    p: np.ndarray


def start(x: np.ndarray, dual_shape: tuple[int, ...]) -> State:
    """The state at ``x``, with the dual at zero."""
    return State(x, x.copy(), np.zeros(dual_shape, x.dtype))


def cp_step(problem: Problem, state: State) -> State:
    """One iteration of generic CP, with τ = σ = 1/L and θ = 1."""
    tau = sigma = 1 / problem.norm
    p = problem.prox_dual(state.p + sigma * problem.forward(state.x_bar), sigma)
    x = problem.prox_primal(state.x - tau * problem.adjoint(p), tau)
    return State(x, 2 * x - state.x, p)


def chambolle_pock(problem: Problem, state: State) -> Iterator[State]:
    """Generic CP: every iterate, without end."""
    while True:
        state = cp_step(problem, state)
        yield state


def coding_problem(d: Convolution, s: np.ndarray, lam: float) -> Problem:
    """min ½‖Dx − s‖² + λ‖x‖₁ over x."""
    return Problem(
        d.forward,
        d.adjoint,
        prox_dual=lambda p, sigma: (p - sigma * s) / (1 + sigma),
        prox_primal=lambda x, tau: soft(x, tau * lam),
        norm=float(np.sqrt(largest_energy(d.energy).max())),
    )


def csc_cp(d: Convolution, s: np.ndarray, lam: float) -> Iterator[State]:
    """CSC-CP."""
    x = np.zeros((len(d.spectra), *d.shape), s.dtype)
    return chambolle_pock(coding_problem(d, s, lam), start(x, s.shape))


def cscatv_cp(d: Convolution, s: np.ndarray, lam: float, beta: tuple[float, float]) -> Iterator[State]:
    """CSCATV-CP, which adds β₁‖G₀x‖₁ + β₂‖G₁x‖₁. For grey, its dual is the 1 + 2M planes of p, q and r."""
    x = np.zeros((len(d.spectra), *s.shape), s.dtype)
    plain = coding_problem(d, s, lam)

    def stack(p: np.ndarray, qr: np.ndarray) -> np.ndarray:
        return np.concatenate([p[None], *qr])

    def pair(dual: np.ndarray) -> np.ndarray:
        return dual[1:].reshape(2, *x.shape)

    problem = Problem(
        forward=lambda x: stack(d.forward(x), differences(x)),
        adjoint=lambda dual: d.adjoint(dual[0]) + differences_adjoint(pair(dual)),
        prox_dual=lambda dual, sigma: stack(plain.prox_dual(dual[0], sigma), clip_pair(pair(dual), beta)),
        prox_primal=plain.prox_primal,
        norm=float(np.sqrt((d.energy + differences_energy(s.shape)).max())),
    )
    return chambolle_pock(problem, start(x, (1 + 2 * len(x), *s.shape)))


def dictionary_problem(codes: CodeConvolution, pixels: np.ndarray) -> Problem:
    """min ½‖Xd − S‖² over r×r filters d of unit norm."""
    return Problem(
        codes.forward,
        codes.adjoint,
        prox_dual=lambda q, sigma: (q - sigma * pixels) / (1 + sigma),
        prox_primal=lambda filters, tau: unit_norm(filters),
        norm=codes.norm_bound(),
    )


def cdl_cp_cycle(
    signals: Sequence[np.ndarray], lam: float, coding: list[State], dictionary: State
) -> tuple[State, CodeConvolution]:
    """One cycle of CDL-CP. It updates ``coding`` in place, and returns the filters' state and X."""
    filters = dictionary.x
    operators = {shape: Convolution(filters, shape) for shape in {s.shape for s in signals}}
    for v, s in enumerate(signals):
        coding[v] = cp_step(coding_problem(operators[s.shape], s, lam), coding[v])
    codes = CodeConvolution([state.x for state in coding], filters.shape[1:])
    problem = dictionary_problem(codes, np.concatenate([s.ravel() for s in signals]))
    return cp_step(problem, dictionary) if problem.norm > 0 else dictionary, codes

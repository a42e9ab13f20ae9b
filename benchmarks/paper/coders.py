"""The coding solvers under test."""

from collections.abc import Callable, Iterator
from functools import partial
from operator import attrgetter

import numpy as np

from cspdenoise.engine.convex.admm import csc_admm
from cspdenoise.engine.convex.chambolle_pock import csc_cp
from cspdenoise.engine.convex.operators import Convolution, fft_crew, inner
from cspdenoise.engine.convex.preconditioned import preconditioned_cp, preconditioned_steps, primal_step
from cspdenoise.engine.convex.solving import iterates

PAPER, ADMM, PRECONDITIONED = "CP, paper's steps", "ADMM", "CP, preconditioned"
COMPILED, COMPILED_PAPER = "CP, preconditioned, compiled", "CP, paper's steps, compiled"

Reading = Callable[[], tuple[np.ndarray, float]]
"""Gives Dx and the objective of an iterate. The work that this takes is not timed."""


def readings(
    solver: str, s: np.ndarray, filters: np.ndarray, lam: float, setting: float | None = None
) -> Iterator[Reading]:
    """A reading for every iterate. ``setting`` is a fixed ρ for ADMM, or τ for the preconditioned steps."""
    if solver in (COMPILED, COMPILED_PAPER):
        steps = "preconditioned" if solver == COMPILED else "paper"
        with fft_crew(1) as crew:
            for iterate in iterates(s, filters, lam, None, method="cp", steps=steps, crew=crew):
                yield partial(attrgetter("synthesis", "objective"), iterate)
        return
    d = Convolution(filters, s.shape)

    def reading(x: np.ndarray, dx: np.ndarray | None) -> Reading:
        def read() -> tuple[np.ndarray, float]:
            synthesis = d.forward(x) if dx is None else dx
            return synthesis, 0.5 * inner(synthesis - s, synthesis - s) + lam * float(abs(x).sum())

        return read

    if solver == PAPER:
        yield from (reading(state.x, None) for state in csc_cp(d, s, lam))
    elif solver == ADMM:
        yield from (reading(iterate.x, iterate.dx) for iterate in csc_admm(d, s, lam, setting))
    else:
        chosen = preconditioned_steps(d.energy, setting or primal_step(filters, s, lam), lam)
        yield from (reading(*pair) for pair in preconditioned_cp(d, s, lam, chosen))

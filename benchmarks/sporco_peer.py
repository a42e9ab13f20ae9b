"""SPORCO's solvers, set up as its users would for speed: float32, `FastSolve`, FFTW on every core."""

import time

import numpy as np
from sporco.admm.cbpdn import ConvBPDN
from sporco.dictlrn.cbpdndl import ConvBPDNDictLearn

from cspdenoise.engine.convex.operators import Convolution, inner


def time_to_code(s: np.ndarray, filters: np.ndarray, lam: float, goal: float) -> tuple[float, int]:
    """The seconds and iterations until the objective is at most ``goal``. Measuring it is off the clock."""
    d, paused, reached = Convolution(filters, s.shape), 0.0, False

    def has_arrived(solver: ConvBPDN) -> bool:
        nonlocal paused, reached
        start = time.perf_counter()
        x = np.ascontiguousarray(np.moveaxis(solver.getcoef().reshape(*s.shape, -1), -1, 0))
        misfit = d.forward(x) - s
        reached = 0.5 * inner(misfit, misfit) + lam * float(abs(x).sum()) <= goal
        paused += time.perf_counter() - start
        return reached

    def solve(**settings: object) -> ConvBPDN:
        options = ConvBPDN.Options({"FastSolve": True, "RelStopTol": 0, "DataType": np.float32, **settings})
        solver = ConvBPDN(np.moveaxis(filters, 0, -1), s, lam, options, dimK=0)
        solver.solve()
        return solver

    solve(MaxMainIter=1)  # FFTW makes its plans.
    start = time.perf_counter()
    solver = solve(MaxMainIter=1000, Callback=has_arrived)
    if not reached:
        raise RuntimeError("SPORCO did not reach the goal")
    return time.perf_counter() - start - paused, solver.k


def time_to_learn(
    signals: np.ndarray, first: np.ndarray, lam: float, iterations: int
) -> tuple[float, np.ndarray]:
    """The seconds that consensus ADMM takes on (V, H, W) ``signals``, and its (M, r, r) filters."""

    def solve(count: int) -> np.ndarray:
        steps = {
            name: {"rho": rho, "FastSolve": True, "DataType": np.float32}
            for name, rho in (("CBPDN", 3.0), ("CCMOD", 10.0))
        }
        options = ConvBPDNDictLearn.Options({"MaxMainIter": count, **steps}, dmethod="cns")
        arrays = (np.ascontiguousarray(np.moveaxis(array, 0, -1)) for array in (first, signals))
        return ConvBPDNDictLearn(*arrays, lam, options, dmethod="cns", dimK=1).solve()

    solve(1)
    start = time.perf_counter()
    filters = solve(iterations)
    return time.perf_counter() - start, np.moveaxis(filters.reshape(*first.shape[1:], -1), -1, 0)

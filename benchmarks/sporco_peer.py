"""SPORCO's solvers, set up for speed: float32, `FastSolve`, `HighMemSolve`, and FFTW on every core."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from sporco.admm.cbpdn import ConvBPDN, ConvBPDNMaskDcpl
from sporco.dictlrn.cbpdndl import ConvBPDNDictLearn

from cspdenoise.engine.convex.operators import Convolution, inner, known_part

LEARNING_PENALTIES = 1.5, 0.3  # The best of eight pairs, on the images that `solvers.learning` uses.
_FAST = {"FastSolve": True, "RelStopTol": 0, "DataType": np.float32}


class _Watch:
    """SPORCO's callback. It notes the time and a ``reading``, which is taken off the clock."""

    def __init__(self, reading: Callable[[Any], Any], is_enough: Callable[[Any], bool]) -> None:
        self.reading, self.is_enough = reading, is_enough
        self.trace: list[tuple[float, Any]] = []
        self._start = time.perf_counter()

    def __call__(self, solver: Any) -> bool:
        now = time.perf_counter()
        self.trace.append((now - self._start, self.reading(solver)))
        self._start += time.perf_counter() - now
        return self.is_enough(self.trace[-1][1])


def coding_trace(
    s: np.ndarray, filters: np.ndarray, lam: float, goal: float, rho: float | None
) -> list[tuple[float, float]]:
    """The seconds and the objective after each iteration, up to the first that reaches ``goal``.

    ``s`` is NaN where it is unknown. Without ``rho``, SPORCO sets the penalty itself.
    """
    d, (filled, known) = Convolution(filters, s.shape), known_part(s)
    kind, masks = (ConvBPDN, []) if known is None else (ConvBPDNMaskDcpl, [known])
    bank = np.ascontiguousarray(filters.T.swapaxes(0, 1))
    image = np.ascontiguousarray(np.moveaxis(filled, 0, -1)) if s.ndim == 3 else filled
    penalty = {} if rho is None else {"rho": rho, "AutoRho": {"Enabled": False}}

    def objective(solver: Any) -> float:
        x = np.ascontiguousarray(np.moveaxis(solver.getcoef().reshape(*d.shape, -1), -1, 0))
        misfit = np.nan_to_num(d.forward(x) - s)
        return 0.5 * inner(misfit, misfit) + lam * float(abs(x).sum())

    def solve(**settings: object) -> None:
        options = kind.Options({**_FAST, "HighMemSolve": True, **penalty, **settings})
        kind(bank, image, lam, *masks, opt=options, dimK=0).solve()

    solve(MaxMainIter=1)  # FFTW makes its plans.
    watch = _Watch(objective, lambda value: value <= goal)
    solve(MaxMainIter=1000, Callback=watch)
    if watch.trace[-1][1] > goal:
        raise RuntimeError("SPORCO did not reach the goal")
    return watch.trace


def learning_trace(
    signals: np.ndarray, first: np.ndarray, lam: float, iterations: int
) -> list[tuple[float, np.ndarray]]:
    """The seconds and the (M, r, r) filters after each cycle of consensus ADMM on (V, H, W) ``signals``."""

    def solve(**settings: object) -> None:
        coding, update = ({**_FAST, "rho": rho, "AutoRho": {"Enabled": False}} for rho in LEARNING_PENALTIES)
        steps = {"CBPDN": {**coding, "HighMemSolve": True}, "CCMOD": update}
        options = ConvBPDNDictLearn.Options({**steps, **settings}, dmethod="cns")
        arrays = (np.ascontiguousarray(np.moveaxis(array, 0, -1)) for array in (first, signals))
        ConvBPDNDictLearn(*arrays, lam, options, dmethod="cns", dimK=1).solve()

    def filters(solver: Any) -> np.ndarray:
        return np.moveaxis(solver.getdict().reshape(*first.shape[1:], -1), -1, 0).copy()

    solve(MaxMainIter=1)
    watch = _Watch(filters, lambda _: False)
    solve(MaxMainIter=iterations, Callback=watch)
    return watch.trace

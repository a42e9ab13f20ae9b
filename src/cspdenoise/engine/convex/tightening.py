"""A far tighter certificate: the dual point is moved into the feasible set, where otherwise it is scaled.

Scaling p gives up as much everywhere as its one worst constraint needs. Here each constraint that p breaks is
mended on its own patch. Nothing rests on that having worked: all of Dᵀp is taken again afterwards.
"""

from functools import partial

import numpy as np

from ...support.threads import Crew
from ..compile.jit import kernel
from ..compile.simd import fma, load_eight, store, total, zeros_eight
from .certificate import dual_bound
from .operators import inner
from .sparse_maps import Bank, Entries, Lists, SparseMaps, product
from .sweeps import survey

_MOST_ROUNDS, _MOST_CHECKS = 8, 3
_NEAR = 0.9  # Of λ. Mending one constraint can break another that is this close.


def mend(p: np.ndarray, atoms: np.ndarray, lam: float, known: np.ndarray) -> np.ndarray:
    """Project p on to each |⟨atom, p⟩| ≤ λ in turn, moving only its known pixels. `_mend` does the same."""
    for atom in atoms * known:
        if excess := np.vdot(atom, p) - np.clip(np.vdot(atom, p), -lam, lam):
            p = p - excess / np.vdot(atom, atom) * atom
    return p


class Tightener:
    """Bounds the optimum of one problem. It uses the padded image and the canvases of ``maps``."""

    def __init__(self, maps: SparseMaps, s: np.ndarray, known: np.ndarray, lam: float, crew: Crew) -> None:
        self.maps, self.s, self.known, self.lam, self.crew = maps, s, known, lam, crew
        maps.wrap(np.broadcast_to(known, s.shape).copy())
        self._padded_known = maps.padded.copy()

    def bound(self, p: np.ndarray, bank: Bank, suspects: list[Entries], tol: float) -> float:
        """A lower bound from near ``p``. The ``suspects`` are mended until they cost a small share of tol."""
        maps, p = self.maps, p * self.known
        change, allowed = np.empty_like(p), 0.1 * tol * self.lam
        maps.wrap(p)
        for _ in range(_MOST_CHECKS):
            worst = np.inf
            for _ in range(_MOST_ROUNDS):
                before = worst
                worst = max(self.crew.map(partial(self._mend, bank, suspects), range(len(suspects))))
                if worst > 2 * before:  # Filters that wrap round a tiny image on to themselves overshoot.
                    return 0.0
                p += maps.fold(change)
                maps.wrap(p)
                if worst <= allowed:
                    break
            found = self.crew.map(lambda strip: survey(maps, strip, bank, _NEAR * self.lam), maps.strips)
            suspects, peak = [entries for entries, _ in found], max(peak for _, peak in found)
            if peak - self.lam <= 2 * max(
                allowed, worst
            ):  # Or else it broke a constraint that was not listed.
                break
        return dual_bound(inner(p, p), inner(p, self.s), peak, self.lam)

    def _mend(self, bank: Bank, suspects: list[Entries], number: int) -> float:
        strip, listed = self.maps.strips[number], suspects[number]
        known = self._padded_known[self.maps.channels * strip.top :]
        where = strip.padded, known, strip.canvas
        return _mend(listed.lists, listed.count, bank.stamps, self.maps.blocks, np.float32(self.lam), *where)


@kernel
def _mend(
    lists: Lists,
    count: int,
    stamps: np.ndarray,
    blocks: np.ndarray,
    lam: float,
    padded: np.ndarray,
    known: np.ndarray,
    canvas: np.ndarray,
) -> float:
    """Leaves the change to p on the canvas, and returns the largest excess that it met."""
    for row, column in np.ndindex(canvas.shape):
        canvas[row, column] = padded[row, column]
    worst = np.float32(0)
    for entry in range(count):
        place, owner = lists[0][entry], lists[1][entry]
        gradient = product(canvas, place, stamps, owner, blocks)
        if abs(gradient) > lam:
            worst, squares = max(worst, abs(gradient) - lam), zeros_eight()
            for block, row in np.ndindex(len(blocks), 8):
                atom = load_eight(stamps, owner, 64 * block + 8 * row) * load_eight(
                    known, row, place + blocks[block]
                )
                squares = fma(atom, atom, squares)
            step = (np.copysign(lam, gradient) - gradient) / max(total(squares), np.float32(1e-30))
            for block, row in np.ndindex(len(blocks), 8):
                at = place + blocks[block]
                atom = load_eight(stamps, owner, 64 * block + 8 * row) * load_eight(known, row, at)
                store(canvas, row, at, fma(step, atom, load_eight(canvas, row, at)))
    for row, column in np.ndindex(canvas.shape):
        canvas[row, column] -= padded[row, column]
    return float(worst)

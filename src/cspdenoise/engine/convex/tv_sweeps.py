"""The primal step with the TV term, and the step on its duals, compiled. Those duals are not sparse."""

from typing import Any

import numpy as np

from ..compile.jit import kernel
from ..compile.simd import (
    WIDE,
    aligned_zeros,
    fma,
    load,
    nonzero_bits,
    round_up,
    store,
    total,
    where_positive,
    zeros,
)
from .preconditioned import Steps
from .sparse_maps import GROUP, Bank, Lists, SparseMaps, Strip
from .sweeps import TINY, Swept, clip, correlate, largest, list_lanes, walk

_MARGIN = 16  # Each row has room on either side for the neighbour from its other end.


class TvSweeper:
    """Holds x, x̃, q and r, each with a row for every row of every map."""

    def __init__(self, maps: SparseMaps, beta: tuple[float, float]) -> None:
        self.maps, self.beta = maps, (np.float32(beta[0]), np.float32(beta[1]))
        self.state = aligned_zeros(
            4, maps.height * round_up(maps.count, GROUP), maps.inside.size + 2 * _MARGIN
        )

    def sweep(self, number: int, bank: Bank, steps: Steps, lam: float, iteration: int) -> Swept:
        """Take the step on one strip, with p in ``maps.padded``."""
        strip = self.maps.strips[number]
        numbers = np.float32(steps.tau), np.float32(steps.tau * lam), np.float32(steps.relaxation)
        rest = strip.top, *numbers, *self.state, *self.beta, self.maps.width
        found = strip.nonzeros
        found.count = 0
        peak = walk(self.maps, strip, bank, found, lambda *where: _sweep_tv(*where, *rest))
        return Swept(peak, float(abs(found.lists[2][: found.count]).sum(dtype=np.float64)), np.inf)

    def dual_step(self, strip: Strip, steps: Steps) -> float:
        """Update q and r on one strip, once all are swept. Returns the TV term of x̃ there."""
        where = self.maps.inside, self.maps.height, self.maps.width, strip.top, strip.rows
        numbers = np.float32(steps.tv_step), np.float32(steps.relaxation), *self.beta
        return _step_tv_duals(*self.state, *where, *numbers)


@kernel
def _relax(old: Any, new: Any, relaxation: float) -> Any:
    moved = fma(relaxation, new - old, old)
    return where_positive(abs(moved) - TINY, moved)


@kernel
def _sweep_tv(
    padded: np.ndarray,
    taps: np.ndarray,
    inside: np.ndarray,
    tile: int,
    end: int,
    lists: Lists,
    count: int,
    top: int,
    tau: float,
    threshold: float,
    relaxation: float,
    x: np.ndarray,
    x_new: np.ndarray,
    q: np.ndarray,
    r: np.ndarray,
    beta_q: float,
    beta_r: float,
    width: int,
) -> tuple[int, int, float]:
    filters, channels = len(taps) * GROUP, taps.shape[1] // taps.shape[2]
    found, bits = np.empty((filters, WIDE), np.float32), np.empty(filters, np.uint64)
    peak = zeros()
    while tile < end and count + found.size <= len(lists[0]):
        down, left = divmod(tile * WIDE, inside.size)
        row = top + down
        column, previous = _MARGIN + left, (row * filters - filters) % len(x)
        for group in range(len(taps)):
            for index, gradient in enumerate(correlate(padded, down * channels, left, taps, group)):
                owner = group * GROUP + index
                line, mask = row * filters + owner, load(inside, 0, left)
                q_left, q_here = load(q, line, column - 1), load(q, line, column)
                r_above, r_here = load(r, previous + owner, column), load(r, line, column)
                # Relaxed duals overshoot ±β, so the gap is certified with clipped ones.
                feasible = clip(q_left, beta_q) - clip(q_here, beta_q)
                feasible = feasible + clip(r_above, beta_r) - clip(r_here, beta_r)
                peak = max(peak, abs(gradient + feasible) * mask)
                # x is relaxed only now, because the neighbours' dual step needed it as it was.
                old = _relax(load(x, line, column), load(x_new, line, column), relaxation)
                moved = fma(-tau, gradient + (q_left - q_here) + (r_above - r_here), old) * mask
                new = moved - clip(moved, threshold)
                store(x, line, column, old)
                store(x_new, line, column, new)
                store(found, owner, 0, new)
                bits[owner] = nonzero_bits(new)
        count = list_lanes(found, bits, down * channels * padded.shape[1] + left, lists, count)
        tile += 1
        if left + WIDE >= width:
            for line in range(row * filters, (row + 1) * filters):
                x[line, _MARGIN + width], x_new[line, _MARGIN + width] = (
                    x[line, _MARGIN],
                    x_new[line, _MARGIN],
                )
    return tile, count, largest(peak)


@kernel
def _step_tv_duals(
    x: np.ndarray,
    x_new: np.ndarray,
    q: np.ndarray,
    r: np.ndarray,
    inside: np.ndarray,
    height: int,
    width: int,
    top: int,
    rows: int,
    step: float,
    relaxation: float,
    beta_q: float,
    beta_r: float,
) -> float:
    filters = len(x) // height
    penalty = 0.0
    for line in range(top * filters, (top + rows) * filters):
        variation = zeros()
        for dual, beta, other, shift in ((q, beta_q, line, 1), (r, beta_r, (line + filters) % len(x), 0)):
            for left in range(0, width, WIDE):
                column = _MARGIN + left
                change = load(x_new, other, column + shift) - load(x_new, line, column)
                extrapolated = change + change - (load(x, other, column + shift) - load(x, line, column))
                old = load(dual, line, column)
                store(dual, line, column, _relax(old, clip(fma(step, extrapolated, old), beta), relaxation))
                variation = fma(beta * load(inside, 0, left), abs(change), variation)
        q[line, _MARGIN - 1] = q[line, _MARGIN + width - 1]
        penalty += total(variation)
    return penalty

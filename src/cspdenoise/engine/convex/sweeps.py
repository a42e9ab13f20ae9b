"""The primal step, compiled: x̃ = soft(x − τDᵀp, τλ), thresholded while it is still in registers.

A sweep walks a strip in tiles of one row and `WIDE` columns, and lists the non-zeros of x̃. It stops
early when the lists might overflow, and returns the next tile, the count, and ‖Kᵀp‖∞ so far.
"""

from typing import Any

import numpy as np
from numba.cpython.unsafe import numbers as bit_operations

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
from .sparse_maps import GROUP, Bank, Lists, SparseMaps, Strip

trailing_zeros: Any = bit_operations.trailing_zeros
TINY = np.float32(1e-18)  # Over-relaxed zeros decay into denormals, which are slow, unless they are cut here.
_MARGIN = 16  # With the TV term, each row has room on either side for the neighbour from its other end.


def tiled_places(shape: tuple[int, ...], indices: np.ndarray, wide: int = WIDE) -> np.ndarray:
    """Where the flat ``indices`` of (M, H, W) maps lie in the order of a sweep."""
    owners, rows, columns = np.unravel_index(indices, shape)
    tiles = rows * -(-shape[2] // wide) + columns // wide
    return (tiles * round_up(shape[0], GROUP) + owners) * wide + columns % wide


def untiled_indices(shape: tuple[int, ...], places: np.ndarray, wide: int = WIDE) -> np.ndarray:
    """The inverse of `tiled_places`. Places outside the maps raise ValueError."""
    tiled = shape[1], -(-shape[2] // wide), round_up(shape[0], GROUP), wide
    rows, tiles, owners, lanes = np.unravel_index(places, tiled)
    return np.asarray(np.ravel_multi_index((owners, rows, tiles * wide + lanes), shape))


class Sweeper:
    """The relaxed maps x of one image, stored in the order that a sweep meets them."""

    def __init__(self, maps: SparseMaps) -> None:
        self.maps = maps
        height, width = maps.shape
        self.inside = (np.arange(round_up(width, WIDE)) < width).astype(np.float32)[None]
        self.x = self._allocate(height * round_up(maps.count, GROUP), self.inside.size)

    def _allocate(self, rows: int, width: int) -> np.ndarray:
        return aligned_zeros(rows, width)

    def sweep(self, strip: Strip, bank: Bank, tau: float, lam: float, relaxation: float) -> float:
        """Take the step on one strip, with p in ``maps.padded``. Returns ‖Kᵀp‖∞ there."""
        numbers = np.float32(tau), np.float32(tau * lam), np.float32(relaxation)
        tile, end = (row * self.inside.size // WIDE for row in (strip.top, strip.top + strip.rows))
        strip.count, peak = 0, 0.0
        while tile < end:
            strip.reserve(bank.count * WIDE)
            where = self.maps.padded, bank.taps, self.inside, strip.top, tile, end, strip.lists, strip.count
            tile, strip.count, found = self._run(*where, *numbers)
            peak = max(peak, found)
        return peak

    def _run(self, *arguments: Any) -> tuple[int, int, float]:
        return _sweep(*arguments, self.x)


class TvSweeper(Sweeper):
    """A `Sweeper` with the TV term. It holds x, x̃, q and r, each with a row for every row of every map."""

    def __init__(self, maps: SparseMaps, beta: tuple[float, float]) -> None:
        super().__init__(maps)
        self.beta = np.float32(beta[0]), np.float32(beta[1])

    def _allocate(self, rows: int, width: int) -> np.ndarray:
        return aligned_zeros(4, rows, width + 2 * _MARGIN)

    def _run(self, *arguments: Any) -> tuple[int, int, float]:
        return _sweep_tv(*arguments, *self.x, *self.beta, self.maps.shape[1])

    def dual_step(self, strip: Strip, step: float, relaxation: float) -> float:
        """Update q and r on one strip, once all are swept. Returns the TV term of x̃ there."""
        numbers = np.float32(step), np.float32(relaxation), *self.beta
        return _step_tv_duals(*self.x, self.inside, *self.maps.shape, strip.top, strip.rows, *numbers)


@kernel
def _correlate(padded: np.ndarray, row: int, left: int, taps: np.ndarray, group: int) -> tuple[Any, ...]:
    """Dᵀp on one tile, for one group of filters."""
    a, b, c, d = zeros(), zeros(), zeros(), zeros()
    for i in range(taps.shape[1]):
        for j in range(taps.shape[2]):
            pixels = load(padded, row + i, left + j)
            a = fma(taps[group, i, j, 0], pixels, a)
            b = fma(taps[group, i, j, 1], pixels, b)
            c = fma(taps[group, i, j, 2], pixels, c)
            d = fma(taps[group, i, j, 3], pixels, d)
    return a, b, c, d


@kernel
def _clip(vector: Any, limit: float) -> Any:
    return min(max(vector, -limit), limit)


@kernel
def _relax(old: Any, new: Any, relaxation: float) -> Any:
    moved = fma(relaxation, new - old, old)
    return where_positive(abs(moved) - TINY, moved)


@kernel
def _list_nonzeros(tile: np.ndarray, bits: np.ndarray, place: int, lists: Lists, count: int) -> int:
    places, owners, values = lists
    for owner in range(len(bits)):
        left = bits[owner]
        while left:
            lane = trailing_zeros(left)
            left &= left - np.uint64(1)
            slot = np.uint64(count)
            places[slot], owners[slot], values[slot] = np.uint64(place) + lane, owner, tile[owner, lane]
            count += 1
    return count


@kernel
def _largest(lanes: np.ndarray) -> np.float32:
    largest = np.float32(0)
    for lane in range(WIDE):
        largest = max(largest, lanes[0, lane])
    return largest


@kernel
def _sweep(
    padded: np.ndarray,
    taps: np.ndarray,
    inside: np.ndarray,
    top: int,
    tile: int,
    end: int,
    lists: Lists,
    count: int,
    tau: float,
    threshold: float,
    relaxation: float,
    x: np.ndarray,
) -> tuple[int, int, float]:
    filters = len(taps) * GROUP
    found, bits = np.empty((filters, WIDE), np.float32), np.empty(filters, np.uint64)
    peak = zeros()
    while tile < end and count + found.size <= len(lists[0]):
        row, left = divmod(tile * WIDE, inside.size)
        for group in range(len(taps)):
            for index, gradient in enumerate(_correlate(padded, row, left, taps, group)):
                owner = group * GROUP + index
                offset = (tile * filters + owner) * WIDE
                gradient = gradient * load(inside, 0, left)
                peak = max(peak, abs(gradient))
                old = load(x, 0, offset)
                moved = fma(-tau, gradient, old)
                new = moved - _clip(moved, threshold)
                store(x, 0, offset, _relax(old, new, relaxation))
                store(found, owner, 0, new)
                bits[owner] = nonzero_bits(new)
        count = _list_nonzeros(found, bits, (row - top) * padded.shape[1] + left, lists, count)
        tile += 1
    store(found, 0, 0, peak)
    return tile, count, _largest(found)


@kernel
def _sweep_tv(
    padded: np.ndarray,
    taps: np.ndarray,
    inside: np.ndarray,
    top: int,
    tile: int,
    end: int,
    lists: Lists,
    count: int,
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
    filters = len(taps) * GROUP
    found, bits = np.empty((filters, WIDE), np.float32), np.empty(filters, np.uint64)
    peak = zeros()
    while tile < end and count + found.size <= len(lists[0]):
        row, left = divmod(tile * WIDE, inside.size)
        column, previous = _MARGIN + left, (row * filters - filters) % len(x)
        for group in range(len(taps)):
            for index, gradient in enumerate(_correlate(padded, row, left, taps, group)):
                owner = group * GROUP + index
                line, mask = row * filters + owner, load(inside, 0, left)
                q_left, q_here = load(q, line, column - 1), load(q, line, column)
                r_above, r_here = load(r, previous + owner, column), load(r, line, column)
                # Relaxed duals overshoot ±β, so the gap is certified with clipped ones.
                feasible = _clip(q_left, beta_q) - _clip(q_here, beta_q)
                feasible = feasible + _clip(r_above, beta_r) - _clip(r_here, beta_r)
                peak = max(peak, abs(gradient + feasible) * mask)
                # x is relaxed only now, because the neighbours' dual step needed it as it was.
                old = _relax(load(x, line, column), load(x_new, line, column), relaxation)
                moved = fma(-tau, gradient + (q_left - q_here) + (r_above - r_here), old) * mask
                new = moved - _clip(moved, threshold)
                store(x, line, column, old)
                store(x_new, line, column, new)
                store(found, owner, 0, new)
                bits[owner] = nonzero_bits(new)
        count = _list_nonzeros(found, bits, (row - top) * padded.shape[1] + left, lists, count)
        tile += 1
        if left + WIDE >= width:
            for line in range(row * filters, (row + 1) * filters):
                x[line, _MARGIN + width], x_new[line, _MARGIN + width] = (
                    x[line, _MARGIN],
                    x_new[line, _MARGIN],
                )
    store(found, 0, 0, peak)
    return tile, count, _largest(found)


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
                store(dual, line, column, _relax(old, _clip(fma(step, extrapolated, old), beta), relaxation))
                variation = fma(beta * load(inside, 0, left), abs(change), variation)
        q[line, _MARGIN - 1] = q[line, _MARGIN + width - 1]
        penalty += total(variation)
    return penalty

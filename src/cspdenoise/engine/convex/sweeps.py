"""The primal step, compiled: x̃ = soft(x − τDᵀp, τλ), on the few coefficients that can be non-zero.

A survey takes all of Dᵀp, in tiles of one row and `WIDE` columns, and lists the working set. A sweep takes
the step on that list alone. `preconditioned.working_set` is the same rule in plain NumPy.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba.cpython.unsafe import numbers as bit_operations

from ..compile.jit import kernel
from ..compile.simd import WIDE, fma, load, nonzero_bits, store, where_positive, zeros
from .preconditioned import Steps, working_limits
from .sparse_maps import GROUP, Bank, Entries, Lists, SparseMaps, Strip, product

trailing_zeros: Any = bit_operations.trailing_zeros
TINY = np.float32(1e-18)  # Over-relaxed zeros decay into denormals, which are slow, unless they are cut here.


class Swept(NamedTuple):
    """What a step found on one strip: ‖Kᵀp‖∞ or else infinity, ‖x̃‖₁, and Σ|x̃|·|x̃ − x|/τ."""

    peak: float
    magnitude: float
    slack: float


class Sweeper:
    """The relaxed maps x of one image, as the values of each strip's working set."""

    def __init__(self, maps: SparseMaps) -> None:
        self.maps, self.sets = maps, [Entries() for _ in maps.strips]

    def sweep(self, number: int, bank: Bank, steps: Steps, lam: float, iteration: int) -> Swept:
        """Take the step on one strip, with p in ``maps.padded``."""
        strip, peak = self.maps.strips[number], np.inf
        if limits := working_limits(steps, lam, iteration):
            self.sets[number], peak = survey(self.maps, strip, bank, limits[0], self.sets[number], limits[1])
        working, found = self.sets[number], strip.nonzeros
        found.count = 0
        found.reserve(working.count)
        numbers = np.float32(steps.tau), np.float32(steps.tau * lam), np.float32(steps.relaxation)
        found.count, magnitude, slack = _sweep(
            working.lists, working.count, strip.padded, bank.stamps, self.maps.blocks, *numbers, found.lists
        )
        return Swept(peak, magnitude, slack / steps.tau)


def survey(
    maps: SparseMaps, strip: Strip, bank: Bank, limit: float, old: Entries | None = None, least: float = 0
) -> tuple[Entries, float]:
    """Where |Dᵀp| > ``limit`` or |old| > ``least``, with the values of ``old``; and ‖Dᵀp‖∞ on the strip."""
    old, new = old or Entries(), Entries()
    new.reserve(old.count)
    numbers = np.float32(limit), np.float32(least)
    return new, walk(maps, strip, bank, new, lambda *where: _survey(*where, old.lists, old.count, *numbers))


def walk(
    maps: SparseMaps, strip: Strip, bank: Bank, found: Entries, run: Callable[..., tuple[int, int, float]]
) -> float:
    """Take a kernel over a strip's tiles, and return its peak. It pauses when ``found`` might overflow."""
    tile, end, peak = 0, strip.rows * maps.inside.size // WIDE, 0.0
    while tile < end:
        found.reserve(bank.count * WIDE * min(end - tile, 8))
        where = strip.padded, bank.taps, maps.inside, tile, end, found.lists, found.count
        tile, found.count, largest = run(*where)
        peak = max(peak, largest)
    return peak


@kernel
def correlate(padded: np.ndarray, row: int, left: int, taps: np.ndarray, group: int) -> tuple[Any, ...]:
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
def clip(vector: Any, limit: float) -> Any:
    return min(max(vector, -limit), limit)


@kernel
def list_lanes(tile: np.ndarray, bits: np.ndarray, place: int, lists: Lists, count: int) -> int:
    """Move the lanes of ``tile`` that ``bits`` name to the lists."""
    places, owners, values = lists
    for owner in range(len(bits)):
        left = bits[owner]
        while left:
            lane = trailing_zeros(left)
            left &= left - np.uint64(1)
            slot = np.uint64(count)
            places[slot], owners[slot], values[slot] = np.uint64(place) + lane, owner, tile[owner, lane]
            tile[owner, lane] = 0
            count += 1
    return count


@kernel
def largest(vector: Any) -> np.float32:
    lanes = np.empty((1, WIDE), np.float32)
    store(lanes, 0, 0, vector)
    peak = np.float32(0)
    for lane in range(WIDE):
        peak = max(peak, lanes[0, lane])
    return peak


@kernel
def _survey(
    padded: np.ndarray,
    taps: np.ndarray,
    inside: np.ndarray,
    tile: int,
    end: int,
    lists: Lists,
    count: int,
    old: Lists,
    old_count: int,
    limit: float,
    least: float,
) -> tuple[int, int, float]:
    filters, channels = len(taps) * GROUP, taps.shape[1] // taps.shape[2]
    x, bits = np.zeros((filters, WIDE), np.float32), np.empty(filters, np.uint64)
    peak, cursor = zeros(), 0
    while tile < end and count + x.size <= len(lists[0]):
        row, left = divmod(tile * WIDE, inside.size)
        for group in range(len(taps)):
            for index, gradient in enumerate(correlate(padded, row * channels, left, taps, group)):
                size = abs(gradient) * load(inside, 0, left)
                peak = max(peak, size)
                bits[group * GROUP + index] = nonzero_bits(where_positive(size - limit, size))
        place = row * channels * padded.shape[1] + left
        while cursor < old_count and old[0][cursor] < place + WIDE:
            lane, owner, value = old[0][cursor] - place, old[1][cursor], old[2][cursor]
            if lane >= 0:  # After a pause, the tiles that are done come first.
                bits[owner] |= np.uint64(abs(value) > least) << np.uint64(lane)
                x[owner, lane] = value * np.float32(bits[owner] >> np.uint64(lane) & np.uint64(1))
            cursor += 1
        count = list_lanes(x, bits, place, lists, count)
        tile += 1
    return tile, count, largest(peak)


@kernel
def _sweep(
    working: Lists,
    size: int,
    padded: np.ndarray,
    stamps: np.ndarray,
    blocks: np.ndarray,
    tau: float,
    threshold: float,
    relaxation: float,
    found: Lists,
) -> tuple[int, float, float]:
    (places, owners, x), values = working, found[2]
    for entry in range(size):
        values[entry] = product(padded, places[entry], stamps, owners[entry], blocks)
    magnitude = slack = 0.0
    for entry in range(size):
        moved = x[entry] - tau * values[entry]
        new = moved - min(max(moved, -threshold), threshold)
        relaxed = x[entry] + relaxation * (new - x[entry])
        magnitude += abs(new)
        slack += abs(new * (new - x[entry]))
        values[entry], x[entry] = new, relaxed if abs(relaxed) > TINY else np.float32(0)
    count = np.uint64(0)
    for entry in range(size):
        found[0][count], found[1][count], values[count] = places[entry], owners[entry], values[entry]
        count += np.uint64(values[entry] != 0)
    return int(count), magnitude, slack

"""One unrolled iteration as three compiled stages, which keep every plane that the gradients need.

The names are those of `plain.py`.

The loops are ordered for the caches. A filter with neighbours reads a few planes over a long run of
positions, which the processor's prefetching can follow. A filter across all the planes takes short runs,
whose inputs stay in the first-level cache, and asks for its next lines itself.
"""

import numpy as np

from ...compile.jit import helper, kernel, stage
from ...compile.simd import WIDE, copysign, fma, load, prefetch, store, zeros
from ..model import BIAS, CARRY, GROUP, HIDDEN, MIX, OWN, SLOPE, THRESHOLD
from .layout import Taps, Weights

Array = np.ndarray

_LONG, _MIDDLING, _SHORT = 768, 256, 64  # runs of positions
_TAPS = 36  # that a long run takes at a time


@helper
def _sums(
    weights: Array, row: int, source: Array, at: int, taps: Array, some: tuple, start: tuple, rectify: bool
) -> tuple:
    """``start`` plus four rows of ``weights`` times the range ``some`` of the taps, at WIDE positions."""
    a, b, c, d = start
    first = np.uint64(row)
    for tap in range(np.uint64(some[0]), np.uint64(some[1])):
        value = load(source, 0, at + taps[tap])
        if rectify:
            value = abs(value)
        a = fma(weights[first, tap], value, a)
        b = fma(weights[first + np.uint64(1), tap], value, b)
        c = fma(weights[first + np.uint64(2), tap], value, c)
        d = fma(weights[first + np.uint64(3), tap], value, d)
    return a, b, c, d


@helper
def _four(maps: Array, row: int, at: int) -> tuple:
    return load(maps, row, at), load(maps, row + 1, at), load(maps, row + 2, at), load(maps, row + 3, at)


@kernel
def add_filtered(out: Array, weights: Array, source: Array, taps: Array, grouped: bool, span: tuple) -> None:
    """``out += weights ⋆ source``. If ``grouped``, each four rows read only the same four of ``source``."""
    count = weights.shape[1]
    for first in range(span[0], span[1], _LONG):
        for tap in range(0, count, _TAPS):
            some = tap, min(tap + _TAPS, count)
            for row in range(0, len(weights), GROUP):
                base = grouped * row * source.shape[1]
                for at in range(first, min(first + _LONG, span[1]), WIDE):
                    sums = _sums(weights, row, source, at + base, taps, some, _four(out, row, at), False)
                    for j in range(GROUP):
                        store(out, row + j, at, sums[j])


@stage
def analyse(
    weights: Weights, taps: Taps, knobs: Array, k: int, mask: Array, span: tuple,
    r: Array, x: Array, c: Array, v: Array, z: Array,
) -> None:  # fmt: skip
    """The primal step ``v``, and the hidden planes ``z`` that gather its magnitudes."""
    analysis, gather, knob = weights.analysis[k], weights.gather[k], knobs[k]
    nothing = zeros(), zeros(), zeros(), zeros()
    for first in range(span[0], span[1], _MIDDLING):
        end = min(first + _MIDDLING, span[1])
        for row in range(0, len(analysis), GROUP):
            for at in range(first, end, WIDE):
                sums = _sums(analysis, row, r, at, taps.image, (0, analysis.shape[1]), nothing, False)
                for j in range(GROUP):
                    m = np.uint64(row + j)
                    prefetch(x, m, at + _MIDDLING)
                    store(v, m, at, fma(knob[CARRY, m], load(x, m, at), sums[j]))
        for part in range(first, end, _SHORT):
            for row in range(0, len(gather), GROUP):
                for at in range(part, min(part + _SHORT, end), WIDE):
                    sums = _sums(gather, row, v, at, taps.points, (0, len(analysis)), _four(c, row, at), True)
                    for j in range(GROUP):
                        q = np.uint64(row + j)
                        prefetch(c, q, at + _SHORT)
                        prefetch(z, q, at + _SHORT)
                        store(z, q, at, max(sums[j] + knob[HIDDEN, q], 0) * load(mask, 0, at))


@stage
def shrink(
    weights: Weights, taps: Taps, knobs: Array, k: int, mask: Array, span: tuple,
    v: Array, z: Array, c: Array, x: Array, w: Array,
) -> None:  # fmt: skip
    """The context ``c``, and ``x``: ``v`` thresholded by it. ``w`` gets the divisor."""
    spread, scatter, knob, around = weights.spread[k], weights.scatter[k], knobs[k], taps.context[k]
    nothing = zeros(), zeros(), zeros(), zeros()
    for row in range(0, len(spread), GROUP):
        for at in range(span[0], span[1], WIDE):
            sums = _sums(spread, row, z, at + row * z.shape[1], around, (0, len(around)), nothing, False)
            for j in range(GROUP):
                store(c, row + j, at, sums[j])
    for first in range(span[0], span[1], _SHORT):
        for row in range(0, len(scatter), GROUP):
            for at in range(first, min(first + _SHORT, span[1]), WIDE):
                prefetch(c, row // 2, at + _SHORT)
                prefetch(c, row // 2 + 1, at + _SHORT)
                sums = _sums(scatter, row, c, at, taps.points, (0, len(spread)), nothing, False)
                for j in range(GROUP):
                    m = np.uint64(row + j)
                    prefetch(v, m, at + _SHORT)
                    value = load(v, m, at)
                    size = abs(value)
                    divisor = max(fma(knob[OWN, m], size, sums[j] + (knob[BIAS, m] + np.float32(1))), 1)
                    kept = max(size - fma(knob[SLOPE, m], size, knob[THRESHOLD, m]) / divisor, 0)
                    store(x, m, at, copysign(kept, value) * load(mask, 0, at))
                    store(w, m, at, divisor)


@stage
def synthesise(
    weights: Weights, taps: Taps, knobs: Array, k: int, mask: Array, span: tuple,
    x: Array, h: Array, u_before: Array, r_before: Array, u: Array, r: Array,
) -> None:  # fmt: skip
    """The reconstruction ``u``, and the dual step ``r``."""
    keep, pull, damp = knobs[k, MIX, 0], knobs[k, MIX, 1], knobs[k, MIX, 2]
    for p in range(len(h)):
        for at in range(span[0], span[1], WIDE):
            dual = fma(pull, load(h, p, at), keep * load(r_before, p, at))
            store(r, p, at, fma(damp, load(u_before, p, at), dual))
            store(u, p, at, zeros())
    add_filtered(u, weights.synthesis[k], x, taps.maps, False, span)
    for p in range(len(h)):
        for at in range(span[0], span[1], WIDE):
            store(r, p, at, (load(r, p, at) - (pull + damp) * load(u, p, at)) * load(mask, 0, at))

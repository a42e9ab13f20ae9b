"""One unrolled iteration as three compiled stages, each over a range of flat positions.

The names are those of `plain.py`. Inference passes the same array as a stage's input and output;
training passes different ones, to keep what the gradients need. A stage walks through more planes than
the processor's own prefetching can follow, so it asks for its next lines itself.
"""

import numpy as np
from numba import njit

from ..compile.jit import kernel
from ..compile.simd import WIDE, copysign, fma, load, prefetch, store, zeros
from .layout import Taps, Weights
from .model import BIAS, CARRY, GROUP, HIDDEN, MIX, OWN, SLOPE, THRESHOLD

Array = np.ndarray


@njit(inline="always")
def four_sums(weights: Array, row: int, source: Array, at: int, taps: Array, rectify: bool) -> tuple:
    """Rows ``row`` to ``row + 3`` of ``weights`` times the taps of ``source``, at WIDE positions."""
    a = b = c = d = zeros()
    first = np.uint64(row)
    for tap in range(np.uint64(weights.shape[1])):
        value = load(source, 0, at + taps[tap])
        if rectify:
            value = abs(value)
        a = fma(weights[first, tap], value, a)
        b = fma(weights[first + np.uint64(1), tap], value, b)
        c = fma(weights[first + np.uint64(2), tap], value, c)
        d = fma(weights[first + np.uint64(3), tap], value, d)
    return a, b, c, d


@kernel
def add_filtered(out: Array, weights: Array, source: Array, taps: Array, grouped: bool, span: tuple) -> None:
    """``out += weights ⋆ source``. If ``grouped``, each four rows read only the same four of ``source``."""
    for at in range(span[0], span[1], WIDE):
        for row in range(0, len(weights), GROUP):
            sums = four_sums(weights, row, source, at + grouped * row * source.shape[1], taps, False)
            for j in range(GROUP):
                store(out, row + j, at, load(out, row + j, at) + sums[j])


@kernel
def analyse(
    weights: Weights, taps: Taps, knobs: Array, k: int, mask: Array, span: tuple,
    r: Array, x: Array, c: Array, v: Array, z: Array,
) -> None:  # fmt: skip
    """The primal step ``v``, and the hidden planes ``z`` that gather its magnitudes."""
    analysis, gather, knob = weights.analysis[k], weights.gather[k], knobs[k]
    for at in range(span[0], span[1], WIDE):
        for row in range(0, len(analysis), GROUP):
            sums = four_sums(analysis, row, r, at, taps.image, False)
            for j in range(GROUP):
                m = row + j
                prefetch(x, m, at + WIDE)
                store(v, m, at, fma(knob[CARRY, m], load(x, m, at), sums[j]))
        for row in range(0, len(gather), GROUP):
            sums = four_sums(gather, row, v, at, taps.points, True)
            for j in range(GROUP):
                q = row + j
                prefetch(c, q, at + WIDE)
                prefetch(z, q, at + WIDE)
                store(z, q, at, max(sums[j] + load(c, q, at) + knob[HIDDEN, q], 0) * load(mask, 0, at))


@kernel
def shrink(
    weights: Weights, taps: Taps, knobs: Array, k: int, mask: Array, span: tuple,
    v: Array, z: Array, c: Array, x: Array, w: Array,
) -> None:  # fmt: skip
    """The context ``c``, and ``x``: ``v`` thresholded by it. The divisor is kept if ``w`` has rows."""
    spread, scatter, knob, around = weights.spread[k], weights.scatter[k], knobs[k], taps.context[k]
    for at in range(span[0], span[1], WIDE):
        for row in range(0, len(spread), GROUP):
            sums = four_sums(spread, row, z, at + row * z.shape[1], around, False)
            for j in range(GROUP):
                for line in range(1, 8, 3):
                    prefetch(z, row + j, at + WIDE + around[line])
                prefetch(c, row + j, at + WIDE)
                store(c, row + j, at, sums[j])
        for row in range(0, len(scatter), GROUP):
            sums = four_sums(scatter, row, c, at, taps.points, False)
            for j in range(GROUP):
                m = row + j
                prefetch(v, m, at + WIDE)
                prefetch(x, m, at - 2 * taps.pitch)  # for the synthesis that follows
                value = load(v, m, at)
                size = abs(value)
                divisor = max(fma(knob[OWN, m], size, sums[j] + (knob[BIAS, m] + np.float32(1))), 1)
                kept = max(size - fma(knob[SLOPE, m], size, knob[THRESHOLD, m]) / divisor, 0)
                store(x, m, at, copysign(kept, value) * load(mask, 0, at))
                if len(w):
                    store(w, m, at, divisor)


@kernel
def synthesise(
    weights: Weights, taps: Taps, knobs: Array, k: int, mask: Array, span: tuple,
    x: Array, h: Array, u_before: Array, r_before: Array, u: Array, r: Array,
) -> None:  # fmt: skip
    """The reconstruction ``u``, and the dual step ``r``."""
    synthesis = weights.synthesis[k]
    keep, pull, damp = knobs[k, MIX, 0], knobs[k, MIX, 1], knobs[k, MIX, 2]
    for at in range(span[0], span[1], WIDE):
        for row in range(0, len(synthesis), GROUP):
            sums = four_sums(synthesis, row, x, at, taps.maps, False)
            for j in range(GROUP):
                p = row + j
                dual = fma(pull, load(h, p, at) - sums[j], keep * load(r_before, p, at))
                store(r, p, at, fma(damp, load(u_before, p, at) - sums[j], dual) * load(mask, 0, at))
                store(u, p, at, sums[j])

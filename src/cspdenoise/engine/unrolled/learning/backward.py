"""The compiled backward pass through the iterations of one scale. A leading ``g`` marks a gradient."""

from typing import NamedTuple

import numpy as np

from ...compile.jit import helper, kernel, stage
from ...compile.simd import NARROW, copysign, fma, load_narrow, store, total, where_positive, zeros_narrow
from ..model import BIAS, CARRY, GROUP, HIDDEN, MIX, OWN, SLOPE, THRESHOLD
from .forward import add_filtered, analyse, shrink, synthesise
from .layout import Taps, Weights

Array = np.ndarray


class Tape(NamedTuple):
    """The planes of every iteration of one scale. Entry 0 of x, c, u and r is the starting value."""

    x: Array
    c: Array
    u: Array
    r: Array
    v: Array
    z: Array
    w: Array


class Scratch(NamedTuple):
    """The gradients of one iteration's planes."""

    x: Array
    c: Array
    u: Array
    r: Array
    z: Array
    w: Array
    size: Array


@kernel
def record(
    weights: Weights, taps: Taps, knobs: Array, first: int, mask: Array, span: tuple, h: Array, tape: Tape
) -> None:
    """Run the iterations from number ``first`` on, and keep every plane."""
    x, c, u, r, v, z, w = tape
    _copy(r[0], h, span)
    for i in range(len(v)):
        analyse(weights, taps, knobs, first + i, mask, span, r[i], x[i], c[i], v[i], z[i])
        shrink(weights, taps, knobs, first + i, mask, span, v[i], z[i], c[i + 1], x[i + 1], w[i])
        synthesise(weights, taps, knobs, first + i, mask, span, x[i + 1], h, u[i], r[i], u[i + 1], r[i + 1])


@kernel
def rewind(
    adjoints: Weights, taps: Taps, knobs: Array, first: int, mask: Array, span: tuple, h: Array, tape: Tape,
    g: Scratch, gh: Array, gweights: Weights, gknobs: Array,
) -> None:  # fmt: skip
    """From ``g.u``, the gradient of the last ``u``, add to those of ``h``, the filters and the knobs.

    The other planes of ``g`` start at zero. Both filter banks' gradients are laid out as the model's.
    """
    x, c, u, r, v, z, w = tape
    for i in range(len(v) - 1, -1, -1):
        k = first + i
        _through_dual(knobs[k], gknobs[k], mask, span, h, u[i], u[i + 1], r[i], g.u, g.r, gh)
        add_correlation(gweights.synthesis[k], x[i + 1], g.u, taps.image, False, span)
        add_filtered(g.x, adjoints.synthesis[k], g.u, taps.image, False, span)
        _past_dual(knobs[k], span, g.u, g.r)

        _through_threshold(knobs[k], gknobs[k], span, v[i], w[i], x[i + 1], g.x, g.w, g.size)
        add_correlation(gweights.scatter[k], g.w, c[i + 1], taps.points, False, span)
        add_filtered(g.c, adjoints.scatter[k], g.w, taps.points, False, span)
        add_correlation(gweights.spread[k], g.c, z[i], taps.context[k], True, span)
        add_filtered(g.z, adjoints.spread[k], g.c, taps.context[k], True, span)

        _through_hidden(gknobs[k], span, z[i], g.z, g.c)
        add_correlation(gweights.gather[k], g.c, g.size, taps.points, False, span)
        _clear(g.size, span)
        add_filtered(g.size, adjoints.gather[k], g.c, taps.points, False, span)
        _through_carry(knobs[k], gknobs[k], span, v[i], x[i], g.size, g.x, g.w)
        add_correlation(gweights.analysis[k], g.w, r[i], taps.image, False, span)
        add_filtered(g.r, adjoints.analysis[k], g.w, taps.maps, False, span)
    for p in range(len(h)):
        for at in range(span[0], span[1], NARROW):
            store(gh, p, at, (load_narrow(gh, p, at) + load_narrow(g.r, p, at)) * load_narrow(mask, 0, at))


@kernel
def add_correlation(out: Array, g: Array, source: Array, taps: Array, grouped: bool, span: tuple) -> None:
    """Add the gradient of the weights of `add_filtered`, given the gradient ``g`` of its output."""
    count = out.shape[1]
    for row in range(0, len(out), GROUP):
        base = grouped * row * source.shape[1]
        for tap in range(0, count, 3):
            t0, t1 = base + taps[tap], base + taps[min(tap + 1, count - 1)]
            t2 = base + taps[min(tap + 2, count - 1)]
            a = b = c = d = (zeros_narrow(), zeros_narrow(), zeros_narrow())
            for at in range(span[0], span[1], NARROW):
                values = (
                    load_narrow(source, 0, at + t0),
                    load_narrow(source, 0, at + t1),
                    load_narrow(source, 0, at + t2),
                )
                a = _three_fma(values, load_narrow(g, row, at), a)
                b = _three_fma(values, load_narrow(g, row + 1, at), b)
                c = _three_fma(values, load_narrow(g, row + 2, at), c)
                d = _three_fma(values, load_narrow(g, row + 3, at), d)
            for i in range(min(3, count - tap)):
                out[row, tap + i] += total(a[i])
                out[row + 1, tap + i] += total(b[i])
                out[row + 2, tap + i] += total(c[i])
                out[row + 3, tap + i] += total(d[i])


@helper
def _three_fma(values: tuple, factor: object, sums: tuple) -> tuple:
    return fma(values[0], factor, sums[0]), fma(values[1], factor, sums[1]), fma(values[2], factor, sums[2])


@stage
def _copy(out: Array, source: Array, span: tuple) -> None:
    for row in range(len(out)):
        for at in range(span[0], span[1], NARROW):
            store(out, row, at, load_narrow(source, row, at))


@stage
def _clear(out: Array, span: tuple) -> None:
    for row in range(len(out)):
        for at in range(span[0], span[1], NARROW):
            store(out, row, at, zeros_narrow())


@stage
def _through_dual(
    knob: Array, gknob: Array, mask: Array, span: tuple,
    h: Array, u_before: Array, u: Array, r_before: Array, gu: Array, gr: Array, gh: Array,
) -> None:  # fmt: skip
    """Complete ``gu`` with what the dual step adds."""
    pull, damp = knob[MIX, 1], knob[MIX, 2]
    gkeep = gpull = gdamp = zeros_narrow()
    for p in range(len(h)):
        for at in range(span[0], span[1], NARROW):
            g = load_narrow(gr, p, at) * load_narrow(mask, 0, at)
            now = load_narrow(u, p, at)
            gkeep = fma(g, load_narrow(r_before, p, at), gkeep)
            gpull = fma(g, load_narrow(h, p, at) - now, gpull)
            gdamp = fma(g, load_narrow(u_before, p, at) - now, gdamp)
            store(gr, p, at, g)
            store(gu, p, at, load_narrow(gu, p, at) - (pull + damp) * g)
            store(gh, p, at, fma(pull, g, load_narrow(gh, p, at)))
    gknob[MIX, 0] += total(gkeep)
    gknob[MIX, 1] += total(gpull)
    gknob[MIX, 2] += total(gdamp)


@stage
def _past_dual(knob: Array, span: tuple, gu: Array, gr: Array) -> None:
    """Turn ``gu`` and ``gr`` into the dual step's share of the iteration before."""
    for p in range(len(gu)):
        for at in range(span[0], span[1], NARROW):
            g = load_narrow(gr, p, at)
            store(gu, p, at, knob[MIX, 2] * g)
            store(gr, p, at, knob[MIX, 0] * g)


@stage
def _through_threshold(
    knob: Array, gknob: Array, span: tuple, v: Array, w: Array, x: Array, gx: Array, gw: Array, sizes: Array
) -> None:
    """Turn ``gx`` into the direct gradient of ``v``; write ``gw``, and ``sizes`` = |v|."""
    for m in range(len(v)):
        threshold, slope, own = knob[THRESHOLD, m], knob[SLOPE, m], knob[OWN, m]
        gthreshold = gslope = gown = gbias = zeros_narrow()
        for at in range(span[0], span[1], NARROW):
            value, divisor = load_narrow(v, m, at), load_narrow(w, m, at)
            size, sign, inverse = abs(value), copysign(1, value), 1 / divisor
            gkept = where_positive(abs(load_narrow(x, m, at)), load_narrow(gx, m, at)) * sign
            share = gkept * inverse
            gdivisor = where_positive(divisor - 1, share * inverse * fma(slope, size, threshold))
            gthreshold = gthreshold - share
            gslope = gslope - share * size
            gown = fma(gdivisor, size, gown)
            gbias = gbias + gdivisor
            store(gx, m, at, fma(own, gdivisor, gkept - slope * share) * sign)
            store(gw, m, at, gdivisor)
            store(sizes, m, at, size)
        gknob[THRESHOLD, m] += total(gthreshold) * threshold  # of its logarithm
        gknob[SLOPE, m] += total(gslope)
        gknob[OWN, m] += total(gown)
        gknob[BIAS, m] += total(gbias)


@stage
def _through_hidden(gknob: Array, span: tuple, z: Array, gz: Array, gc: Array) -> None:
    """Move ``gz`` through the rectifier into ``gc``, and clear it."""
    for q in range(len(z)):
        gbias = zeros_narrow()
        for at in range(span[0], span[1], NARROW):
            g = where_positive(load_narrow(z, q, at), load_narrow(gz, q, at))
            gbias = gbias + g
            store(gc, q, at, g)
            store(gz, q, at, zeros_narrow())
        gknob[HIDDEN, q] += total(gbias)


@stage
def _through_carry(
    knob: Array, gknob: Array, span: tuple, v: Array, x_before: Array, gsize: Array, gx: Array, gv: Array
) -> None:
    """Write the whole gradient of ``v``, and turn ``gx`` into that of the iteration before."""
    for m in range(len(v)):
        gcarry = zeros_narrow()
        for at in range(span[0], span[1], NARROW):
            g = fma(copysign(1, load_narrow(v, m, at)), load_narrow(gsize, m, at), load_narrow(gx, m, at))
            gcarry = fma(g, load_narrow(x_before, m, at), gcarry)
            store(gv, m, at, g)
            store(gx, m, at, knob[CARRY, m] * g)
        gknob[CARRY, m] += total(gcarry)

"""Merging a plane with its aligned neighbours, by weights that follow the data from block to block.

Around each block, the planes' differences give their covariance S, once the noise's part is taken off. The
weights w sum to one, and minimise (w - e)ᵀ(S/τ)²(w - e) + Σ vₖwₖ², where e picks the plane itself and v holds
the noise variances. So a way of changing from plane to plane that is stronger than τ is kept, whatever it
is: a trend, a flash, a cut. Weaker ones are averaged away with the noise.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...support.threads import thread_map
from ..compile.jit import kernel
from ..compile.simd import fma, load_eight, store, total, zeros_eight
from .blocks import BLOCK, warp
from .sharing import shared_noise

Array = np.ndarray

NOISE_IN_GUIDE = 0.5
"""A guide is the denoised plane with this much of what was removed, in which faint changes still show."""

_LEAK = 0.7  # of a denoised plane's error, the share that is noise let through
_SHARED = 0.6  # blocks that differ by less than this share of their noise's variance are in part copies
_STRIP = 1024  # blocks that are worked on together
_RAMP = ((np.arange(BLOCK, dtype=np.float32) + 0.5) / BLOCK)[None]


class View(NamedTuple):
    """A plane as seen from the one being merged. The pictures are `padded`, and the maps are by block."""

    noisy: Array
    guide: Array
    flow: Array
    variance: Array  # of the noise
    details: Array  # its `fine_details`


def find_weights(views: Sequence[View], error: Array, thresholds: Sequence[float], jobs: int) -> Array:
    """(thresholds, views + 1, rows + 1, columns + 1): the weights at the corners of the blocks.

    The first view is the plane itself, and ``error`` the share of its noise's variance that denoising it
    alone left. After the weights comes the share that merging leaves.
    """
    count, (rows, columns) = len(views), error.shape
    products = np.empty((count * (count - 1) // 2, rows, columns), np.float32)
    weights = np.empty((len(thresholds), count + 1, rows, columns), np.float32)
    common = shared_noise([view.details for view in views])

    def compare(strip: slice) -> None:
        moved = np.empty(
            (count, len(views[0].guide), BLOCK * (strip.stop - strip.start), BLOCK * columns), "f4"
        )
        for view, channels in zip(views, moved, strict=True):
            for picture, out in zip(view.guide, channels, strict=True):
                warp(picture, view.flow[strip], strip.start, out)
        _multiply(moved.reshape(-1, BLOCK * columns), count, len(moved[0]), strip.start, products)

    def solve(strip: slice) -> None:
        own = views[0].variance[strip].ravel().astype(np.float64)
        variances = np.stack([view.variance[strip].ravel() for view in views]) / own
        noise = NOISE_IN_GUIDE**2 + (1 - NOISE_IN_GUIDE**2) * _LEAK * error[strip].ravel()
        gram = _window_means(products, count, strip.start, strip.stop) / own
        channels = len(views[0].guide)
        found = _solve(gram, variances, noise.astype(np.float64), common, channels, np.array(thresholds))
        weights[:, :, strip] = found.reshape(*found.shape[:2], -1, columns)

    thread_map(compare, _strips(rows, columns), jobs)
    thread_map(solve, _strips(rows, columns), jobs)
    rim = np.pad(weights, ((0, 0), (0, 0), (1, 1), (1, 1)), mode="edge")
    pairs = rim[..., 1:, :] + rim[..., :-1, :]
    return (pairs[..., 1:] + pairs[..., :-1]) / 4


def blend(pictures: Sequence[Array], flows: Sequence[Array], weights: Array, jobs: int) -> Array:
    """For each set of corner ``weights``, the sum of 2-D padded ``pictures``, moved by their flows."""
    rows, columns = flows[0].shape[:2]
    sums = np.zeros((len(weights), BLOCK * rows, BLOCK * columns), np.float32)

    def add(strip: slice) -> None:
        moved = np.empty((BLOCK * (strip.stop - strip.start), BLOCK * columns), np.float32)
        for k, (picture, flow) in enumerate(zip(pictures, flows, strict=True)):
            warp(picture, flow[strip], strip.start, moved)
            for corners, out in zip(weights[:, k], sums, strict=True):
                _add_weighted(moved, corners, strip.start, out)

    thread_map(add, _strips(rows, columns), jobs)
    return sums


def spread(corners: Array) -> Array:
    """A map at the corners of the blocks, as pixels."""
    out = np.zeros((BLOCK * (len(corners) - 1), BLOCK * (corners.shape[1] - 1)), np.float32)
    _add_weighted(np.ones_like(out), corners, 0, out)
    return out


def _strips(rows: int, columns: int) -> Iterator[slice]:
    step = max(_STRIP // columns, 1)
    return (slice(first, min(first + step, rows)) for first in range(0, rows, step))


@kernel
def _multiply(moved: Array, count: int, channels: int, first: int, products: Array) -> None:
    """In each block, the inner products of the other planes' differences from the first."""
    lines = channels * BLOCK
    height = len(moved) // (count * channels)
    block = np.empty((count * lines, BLOCK), np.float32)
    for i in range(height // BLOCK):
        for j in range(products.shape[2]):
            for line in range(lines):
                row = line // BLOCK * height + BLOCK * i + line % BLOCK
                own = load_eight(moved, row, BLOCK * j)
                for k in range(1, count):
                    other = load_eight(moved, k * channels * height + row, BLOCK * j)
                    store(block, k * lines + line, 0, other - own)
            pair = 0
            for a in range(1, count):
                for b in range(1, a + 1):
                    even = odd = zeros_eight()
                    for line in range(0, lines, 2):
                        one, two = a * lines + line, b * lines + line
                        even = fma(load_eight(block, one, 0), load_eight(block, two, 0), even)
                        odd = fma(load_eight(block, one + 1, 0), load_eight(block, two + 1, 0), odd)
                    products[pair, first + i, j] = total(even + odd)
                    pair += 1


@kernel
def _window_means(products: Array, count: int, start: int, stop: int) -> Array:
    """(count, count, blocks): the products a pixel, over the 3×3 blocks around each block of a strip."""
    rows, columns = products.shape[1:]
    gram, line = np.zeros((count, count, (stop - start) * columns)), np.empty(columns + 2)
    pair = 0
    for a in range(1, count):
        for b in range(1, a + 1):
            for i in range(start, stop):
                above, below = products[pair, max(i - 1, 0)], products[pair, min(i + 1, rows - 1)]
                for j in range(columns):
                    line[j + 1] = np.float64(above[j]) + products[pair, i, j] + below[j]
                line[0], line[-1] = line[1], line[-2]
                at = (i - start) * columns
                for j in range(columns):
                    gram[a, b, at + j] = gram[b, a, at + j] = (line[j] + line[j + 1] + line[j + 2]) / (
                        9 * BLOCK**2
                    )
            pair += 1
    return gram


@kernel
def _solve(
    gram: Array, variances: Array, noise: Array, common: Array, channels: int, thresholds: Array
) -> Array:
    """The weights and what they leave. Blocks are the last axis, and go through side by side."""
    count, blocks = variances.shape
    square = _squared_signal(gram, variances * noise * channels)
    shared = np.empty_like(gram)
    for a in range(count):
        for b in range(a):
            for n in range(blocks):
                distance = gram[a, a, n] + gram[b, b, n] - 2 * gram[a, b, n]
                expected = _SHARED * NOISE_IN_GUIDE**2 * channels * (variances[a, n] + variances[b, n])
                shared[a, b, n] = max(1 - distance / expected, common[a, b]) * min(
                    variances[a, n], variances[b, n]
                )
    found, system = np.zeros((len(thresholds), count + 1, blocks)), np.empty((count + 2, count, blocks))
    for t in range(len(thresholds)):
        for a in range(count):
            for b in range(a + 1):
                for n in range(blocks):
                    system[a, b, n] = square[a, b, n] / thresholds[t] ** 2
            for n in range(blocks):
                # The factor keeps the system solvable at any contrast, and errs towards the plane alone.
                system[a, a, n] = system[a, a, n] * (1 + 1e-10) + variances[a, n]
                system[count, a, n], system[count + 1, a, n] = a == 0, 1
        _eliminate(system)
        own, even, w = system[count], system[count + 1], found[t]
        scale = own.sum(axis=0) / even.sum(axis=0)
        for a in range(count):
            for n in range(blocks):
                w[a, n] = (a == 0) - own[a, n] + scale[n] * even[a, n]
                w[count, n] += w[a, n] ** 2 * variances[a, n]
            for b in range(a):
                for n in range(blocks):
                    w[count, n] += 2 * w[a, n] * w[b, n] * shared[a, b, n]
    return found


@kernel
def _squared_signal(gram: Array, noise: Array) -> Array:
    """The lower triangle of S², where S is ``gram`` less the noise, about the mean of the planes."""
    count, blocks = noise.shape
    signal, means, square = gram.copy(), np.zeros((count + 1, blocks)), np.zeros_like(gram)
    for a in range(count):
        for n in range(blocks):
            signal[a, a, n] -= noise[a, n]
        for b in range(count):
            for n in range(blocks):
                means[a, n] += signal[a, b, n] / count
        for n in range(blocks):
            means[count, n] += means[a, n] / count
    for a in range(count):
        for b in range(count):
            for n in range(blocks):
                signal[a, b, n] += means[count, n] - means[a, n] - means[b, n]
        for b in range(a + 1):
            for k in range(count):
                for n in range(blocks):
                    square[a, b, n] += signal[a, k, n] * signal[b, k, n]
    return square


@kernel
def _eliminate(system: Array) -> None:
    """Solve by Cholesky, in place: a matrix's lower triangle, and right-hand sides in the rows below it."""
    rows, count, blocks = system.shape
    for b in range(count):
        for a in range(b, rows):
            for k in range(b):
                for n in range(blocks):
                    system[a, b, n] -= system[a, k, n] * system[b, k, n]
            for n in range(blocks):
                system[a, b, n] = (
                    1 / np.sqrt(system[b, b, n]) if a == b else system[a, b, n] * system[b, b, n]
                )
    for a in range(count, rows):
        for b in range(count - 1, -1, -1):
            for k in range(b + 1, count):
                for n in range(blocks):
                    system[a, b, n] -= system[k, b, n] * system[a, k, n]
            for n in range(blocks):
                system[a, b, n] *= system[b, b, n]


@kernel
def _add_weighted(moved: Array, corners: Array, first: int, out: Array) -> None:
    """Add a strip to ``out``, times weights that run linearly between the corners of its blocks."""
    ramp = load_eight(_RAMP.copy(), 0, 0)
    for i in range(len(moved) // BLOCK):
        above, below = corners[first + i], corners[first + i + 1]
        for j in range(len(above) - 1):
            top = fma(ramp, above[j + 1] - above[j], above[j])
            slope = fma(ramp, below[j + 1] - below[j], below[j]) - top
            for line in range(BLOCK):
                y, x = BLOCK * (first + i) + line, BLOCK * j
                weight = fma(slope, _RAMP[0, line], top)
                store(out, y, x, fma(weight, load_eight(moved, BLOCK * i + line, x), load_eight(out, y, x)))

"""Denoising with a model: tiles on threads, each streamed through all its iterations in one sweep."""

from itertools import product

import numpy as np

from ...support.progress import Progress, Tally, part_of
from ...support.threads import thread_map
from ..compile.jit import kernel
from ..compile.simd import WIDE, aligned_zeros, store, zeros
from ..tiling import Cut, cuts
from .contrast import highpass
from .forward import add_filtered, analyse, shrink, synthesise
from .layout import Grid, Taps, Weights, forward_weights, row_length, taps
from .model import Model, NoiseLevels, dilation
from .pyramid import halve, make_even

Array = np.ndarray

TILES = {1: (1024, 512), 3: (512, 512)}
"""The largest tile by channels, in positions of 2×2 pixels. Its width sets a sweep's need of cache."""

_CHUNK = 3072  # positions that a stage works on before the next takes over
_AT_ONCE = 2**18  # samples: the channels of a small tile are split together


def estimate_noise_image(
    model: Model,
    image: Array,
    levels: NoiseLevels,
    jobs: int = 1,
    progress: Progress | None = None,
    tile: tuple[int, int] | None = None,
    local: Array | None = None,
    views: int = 1,
) -> Array:
    """What to subtract from ``image``: float32, (C, H, W), in the opponent basis.

    ``local`` is a smooth, positive float32 (H, W) factor on the levels. The answer is the mean over so many
    ``views``: the first four are flips, and the next four are turned as well.
    It is the same, bit for bit, for any ``jobs`` and ``tile``.
    """
    weights, knobs = forward_weights(model), model.tuned_knobs(levels.spectrum)
    noise, tile = np.zeros(image.shape, np.float32), tile or TILES[min(model.channels, 3)]
    for view in range(views):
        images = _pyramid(_viewed(image, view), len(model.depths))
        factors = [] if local is None else _pyramid(_viewed(local[None], view), len(model.depths))
        work = sum(depth * each.size for depth, each in zip(model.depths, images, strict=True))
        coarse, tally = None, Tally(work, part_of(progress or (lambda share: None), view, views))
        for scale in reversed(range(len(images))):
            found = np.zeros(images[-1].shape, np.float32) if scale else _viewed(noise, view)
            run = _ScaleRun(model, scale, weights, knobs, levels, images.pop(), coarse, found)
            run.local = make_even(factors.pop()) if factors else None
            run.solve(_tiles(*run.positions, model.halo(scale), tile, jobs), jobs, tally)
            coarse = found
    noise *= float(levels.scales[0]) / views
    if local is not None:
        noise *= local
    return noise


def _viewed(image: Array, view: int) -> Array:
    turned = image.swapaxes(1, 2) if view & 4 else image
    return turned[:, :: -1 if view & 1 else 1, :: -1 if view & 2 else 1]


def _pyramid(image: Array, scales: int) -> list[Array]:
    return [image] if scales == 1 else [image, *_pyramid(halve(make_even(image)), scales - 1)]


def _tiles(rows: int, columns: int, halo: int, tile: tuple[int, int], jobs: int) -> list[tuple[Cut, Cut]]:
    """Equal tiles, in a number that the threads share evenly if the image is large enough."""
    down, across = -(-rows // tile[0]), -(-columns // tile[1])
    while down * across % jobs and max(rows // (down + 1), columns // (across + 1)) > 2 * halo:
        if rows // (down + 1) >= columns // (across + 1):
            down += 1
        else:
            across += 1
    return list(product(cuts(rows, down, halo), cuts(columns, across, halo)))


class _ScaleRun:
    """Adds to ``noise``, in units of its own level, for the image of one scale."""

    def __init__(
        self, model: Model, scale: int, weights: Weights, knobs: Array, levels: NoiseLevels,
        image: Array, coarse: Array | None, noise: Array,
    ) -> None:  # fmt: skip
        self.model, self.scale, self.weights, self.knobs, self.levels = model, scale, weights, knobs, levels
        self.image, self.coarse, self.noise = image, coarse, noise
        self.local: Array | None = None
        self.positions = (image.shape[1] + 1) // 2, (image.shape[2] + 1) // 2

    def solve(self, tiles: list[tuple[Cut, Cut]], jobs: int, tally: Tally) -> None:
        def work(tile: tuple[Cut, Cut]) -> None:
            self._solve_tile(*tile)
            tally.add(self.model.depths[self.scale] * self.image.size / len(tiles))

        thread_map(work, tiles, jobs)

    def _solve_tile(self, rows: Cut, columns: Cut) -> None:
        model = self.model
        grid = Grid(rows.length, columns.length, model.size)
        iterations = model.iterations(self.scale)
        # Only a window of each map is alive at a time, so maps may overlap in memory: one map's
        # future lies where the next one's past was.
        lags = _lags(model, grid, iterations)
        stride = row_length(min(grid.length, int(lags[-1]) + 2 * grid.reach + _CHUNK))
        offsets, mask = taps(model, grid, stride), grid.mask()
        h = self._highpass(grid, offsets, mask, rows.read, columns.read)
        counts = model.filters, model.gather.shape[1], model.gather.shape[1]
        x, z, c = (aligned_zeros(count + grid.length // stride + 1, stride) for count in counts)
        u, r = grid.planes(len(h)), grid.planes(len(h))
        r[:] = h
        span = grid.start - grid.reach, grid.stop + grid.reach
        _sweep(self.weights, offsets, self.knobs, iterations.start, mask, span, lags, h, x, z, c, u, r)
        h -= u
        phases = grid.inside(h)[:, rows.inside, columns.inside]
        out = self.noise[:, _pixels(rows.keep), _pixels(columns.keep)]
        for i, j in np.ndindex(2, 2):
            part = out[:, i::2, j::2]  # a line short where a side is odd
            part += phases[2 * i + j :: 4, : part.shape[1], : part.shape[2]]

    def _highpass(self, grid: Grid, offsets: Taps, mask: Array, rows: slice, columns: slice) -> Array:
        """The tile less its lowpass, from which the noise found at the coarser scale is taken out."""
        level = self.levels.scales[self.scale]
        h = grid.planes(4 * len(self.image))
        tile, phases = make_even(self.image[:, _pixels(rows), _pixels(columns)]), grid.inside(h)
        step = max(_AT_ONCE // tile[0].size, 1)
        for first in range(0, len(tile), step):
            detail = highpass(tile[first : first + step], self.levels.scales[0])
            if self.local is not None:
                detail /= self.local[0, _pixels(rows), _pixels(columns)]
            for k, (i, j) in enumerate(((0, 0), (0, 1), (1, 0), (1, 1))):
                np.divide(
                    detail[:, i::2, j::2], float(level), out=phases[4 * first + k : 4 * (first + step) : 4]
                )
        if self.coarse is not None:
            coarse = grid.planes(len(self.image))
            grid.inside(coarse)[:] = self.coarse[:, rows, columns] * float(
                2 * self.levels.scales[self.scale + 1] / level
            )
            upsample = self.model.upsample[self.scale].reshape(len(h), -1)
            add_filtered(h, upsample, coarse, offsets.coarse, False, (grid.start, grid.stop))
            h *= mask
        return h


def _lags(model: Model, grid: Grid, iterations: range) -> Array:
    """How far each stage must trail the first, to find its taps written and not yet overwritten."""
    lines = np.array([(model.size // 4, dilation(k), model.size // 4) for k in iterations]).ravel()
    lags = np.cumsum(-(-lines * (grid.pitch + 1) // WIDE) * WIDE)
    return lags - lags[0]


def _pixels(positions: slice) -> slice:
    return slice(2 * positions.start, 2 * positions.stop)


@kernel
def _sweep(
    weights: Weights, taps: Taps, knobs: Array, first: int, mask: Array, span: tuple, lags: Array,
    h: Array, x: Array, z: Array, c: Array, u: Array, r: Array,
) -> None:  # fmt: skip
    """Run every stage of every iteration in place, each its ``lags`` positions behind the first."""
    for front in range(span[0], span[1] + lags[-1], _CHUNK):
        for at in range(front, min(front + _CHUNK, span[1]), WIDE):
            for m in range(weights.scatter.shape[1]):
                store(x, m, at, zeros())
            for q in range(weights.scatter.shape[2]):
                store(c, q, at, zeros())
        for stage in range(len(lags)):
            k, start = first + stage // 3, front - lags[stage]
            part = max(start, span[0]), min(start + _CHUNK, span[1])
            if part[0] >= part[1]:
                continue
            if stage % 3 == 0:
                analyse(weights, taps, knobs, k, mask, part, r, x, c, x, z)
            elif stage % 3 == 1:
                shrink(weights, taps, knobs, k, mask, part, x, z, c, x, x[:0])
            else:
                synthesise(weights, taps, knobs, k, mask, part, x, h, u, r, u, r)

"""Draw an even sample of small tiles from images of any size, and measure their spectra."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

TILE = 16
_FEWEST = 4
_MOST_MISSING = 0.15
_WILDEST = 1e6  # in units; beyond it a value marks missing data, and its square would swamp float32


@dataclass(frozen=True, eq=False)
class Tiles:
    """Tiles in a scale of their own, so that nothing after this depends on the image's range."""

    pixels: np.ndarray  # (C, N, TILE, TILE) float32: (value - origin) / unit
    varied: np.ndarray  # (N,): which tiles are not constant
    origin: float
    unit: float
    black: float  # the value that pixels were clipped to from below, or -inf
    white: float  # likewise from above, or inf


def gather_tiles(samples: Sequence[np.ndarray]) -> Tiles | None:
    """Tiles spread over ``samples``, each (C, H, W). None if too few of them vary."""
    counts = [(sample.shape[1] // TILE) * (sample.shape[2] // TILE) for sample in samples]
    total = sum(counts)
    if total < _FEWEST:
        return None
    share = min(total, max(1024, min(total // 4, 4096))) / total
    drawn = [_draw(sample, int(np.ceil(share * n))) for sample, n in zip(samples, counts, strict=True) if n]
    pixels = _fill_gaps(np.concatenate(drawn, axis=1))
    with np.errstate(over="ignore", invalid="ignore"):
        lows, highs = pixels.min(axis=2), pixels.max(axis=2)
        spans = (highs - lows).max(axis=0)
        varied = (spans > 0) & np.isfinite(spans)
        if varied.sum() < _FEWEST:
            return None
        origin, unit = middle(lows[:, varied]), middle(spans[varied])
        tame = np.maximum(highs - origin, origin - lows).max(axis=0) < _WILDEST * unit
    if (varied & tame).sum() < _FEWEST:
        return None
    scaled = (((pixels if tame.all() else pixels[:, tame]) - origin) / unit).astype(np.float32, order="C")
    black, white = (_pile_up(scaled, end, sign) for end, sign in [(scaled.min(), -1), (scaled.max(), 1)])
    return Tiles(scaled.reshape(len(scaled), -1, TILE, TILE), varied[tame], origin, unit, black, white)


def middle(values: np.ndarray) -> float:
    """The upper median: one of the values, and quicker than ``np.median``."""
    return float(np.partition(values, values.size // 2, axis=None)[values.size // 2])


def _draw(sample: np.ndarray, count: int) -> np.ndarray:
    """``count`` tiles as (C, count, TILE²) float64, copying nothing else of ``sample``."""
    rows, columns = sample.shape[1] // TILE, sample.shape[2] // TILE
    grid = sample[:, : rows * TILE, : columns * TILE].reshape(len(sample), rows, TILE, columns, TILE)
    # One tile from each equal run of the grid, at a place that does not repeat from row to row.
    starts = np.arange(count + 1) * (rows * columns) // count
    chosen = starts[:-1] + (np.arange(count) * 0.6180339887 % 1 * np.diff(starts)).astype(int)
    tiles = grid.transpose(0, 1, 3, 2, 4)[:, chosen // columns, chosen % columns]
    return tiles.astype(np.float64, order="C").reshape(len(sample), count, -1)


def _fill_gaps(pixels: np.ndarray) -> np.ndarray:
    """Drop tiles with many NaN or infinite pixels. In the rest, repeat the pixel before each gap."""
    finite = np.isfinite(pixels)
    if finite.all():
        return pixels
    usable = finite.mean(axis=2).min(axis=0) >= 1 - _MOST_MISSING
    pixels, finite = pixels[:, usable], finite[:, usable]
    source = np.where(finite, np.arange(TILE * TILE), finite.argmax(axis=2)[..., None])
    return np.take_along_axis(pixels, np.maximum.accumulate(source, axis=2), axis=2)


def _pile_up(pixels: np.ndarray, end: float, sign: int) -> float:
    return float(end) if np.count_nonzero(pixels == end) > 3 + pixels.size / 2000 else sign * np.inf


def quarters(tiles: np.ndarray) -> np.ndarray:
    """(C, N, 2S, 2S) cut into blocks of half the side, (C, 4N, S, S)."""
    side = tiles.shape[-1] // 2
    return tiles.reshape(len(tiles), -1, 2, side, 2, side).swapaxes(3, 4).reshape(len(tiles), -1, side, side)


@cache
def _basis(side: int) -> np.ndarray:
    """The DCT, with a straight ramp for its first wave, so that smooth shading reaches no other."""
    position = np.arange(side) + 0.5
    waves = np.cos(np.pi / side * np.outer(position, np.arange(side)))
    waves[:, 1] = position
    return np.linalg.qr(waves)[0].astype(np.float32)


def spectra(blocks: np.ndarray) -> np.ndarray:
    """The orthonormal transform of square blocks. Each product is too small for BLAS to use threads."""
    basis = _basis(blocks.shape[-1])
    return np.ascontiguousarray(basis.T) @ (blocks @ basis)


def band_means(products: np.ndarray, bands: np.ndarray) -> np.ndarray:
    """The means of ``products`` (..., side, side) over each mask of ``bands`` (B, side, side): (B, ...)."""
    weights = (bands / bands.sum(axis=(1, 2), keepdims=True)).astype(np.float32).reshape(len(bands), -1)
    return np.einsum("bk,...k->b...", weights, products.reshape(*products.shape[:-2], -1))

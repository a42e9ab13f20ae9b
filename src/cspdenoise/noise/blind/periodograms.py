"""The mean spectra of a picture's tiles, from the flattest to the busiest.

Noise has the same spectrum in all of them, and the scene adds ever more to it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...image.colour import to_opponent
from ..spectrum import GRID, RADIUS, correlation_of, power_of, tile_corners, tiles_at, waves_of
from .survey import Survey
from .tiles import fill_gaps

_MOST_TILES = 256
_SLICES = np.array([0, 0.05, 0.15, 0.35, 0.6, 0.85, 1])
_FLAT = 0.35  # the share of the tiles in which the noise is seen best
_RINGS = np.rint(GRID * RADIUS).astype(int)
_AXES = np.abs(np.meshgrid(*[np.fft.fftfreq(GRID)] * 2))


def choose_tiles(found: Survey, samples: Sequence[np.ndarray]) -> list[np.ndarray]:
    """For each of the ``samples``, the corners of some tiles: if possible, whole, varied and not clipped."""
    corners = [tile_corners(sample.shape, -(-2 * _MOST_TILES // len(samples))) for sample in samples]
    tiles = np.concatenate([tiles_at(*each)[..., ::3, ::3] for each in zip(samples, corners, strict=True)], 1)
    with np.errstate(all="ignore"):
        values = (tiles - np.float64(found.tiles.origin)) / found.tiles.unit
        known = abs(values) < 1e6
        values = np.where(known, values, 0)
    whole = known.mean(axis=(0, 2, 3))
    varied = np.ptp(values, axis=(2, 3)).any(axis=0) & (whole >= 0.9 * whole.max())
    usable = np.flatnonzero(found.unclipped(values, varied) if varied.any() else whole == whole.max())
    chosen = np.isin(np.arange(len(whole)), usable[:: -(-len(usable) // _MOST_TILES)])
    parts = np.split(chosen, np.cumsum([len(each) for each in corners])[:-1])
    return [each[part] for each, part in zip(corners, parts, strict=True)]


def stabilised_tiles(found: Survey, samples: Sequence[np.ndarray], corners: list[np.ndarray]) -> np.ndarray:
    """(C, N, GRID, GRID) in the opponent basis, with one level everywhere and no hot pixels."""
    parts = []
    for sample, places, uneven in zip(samples, corners, found.unevenness, strict=True):
        tiles = tiles_at(sample, places)
        tiles = fill_gaps(tiles.reshape(len(tiles), -1, GRID**2), 1)[0].reshape(tiles.shape)
        factors = uneven.at((places + GRID / 2) / sample.shape[1:]).astype(np.float32)
        parts.append(found.without_spikes(found.stabilise(tiles) / factors[:, None, None]))
    return to_opponent(np.concatenate(parts, axis=1)[found.channels])


class Periodograms(NamedTuple):
    """``slices`` hold the numbers of their tiles. The next three are logs of (C, GRID, GRID) powers."""

    slices: list[np.ndarray]
    sliced: np.ndarray  # one for each slice
    flat: np.ndarray
    typical: np.ndarray  # the geometric mean of all the tiles
    coherence: np.ndarray  # (GRID, GRID): how far colour follows brightness in the flat ones
    correlation: np.ndarray  # (C, C), in those too

    @classmethod
    def of(cls, tiles: np.ndarray) -> "Periodograms":
        """Of ``tiles`` that have lost their means."""
        waves = waves_of(tiles)
        power, count = power_of(waves) + np.float32(1e-4), tiles.shape[1]
        typical = np.log(power).mean(axis=1)
        weights = (np.exp(-_smoothed(typical)) * (RADIUS > 1 / GRID) / (RADIUS + 0.02)).astype(np.float32)
        order = np.argsort(np.einsum("cnij,cij->n", power, weights), kind="stable")
        ends = zip(np.floor(_SLICES[:-1] * count), np.ceil(_SLICES[1:] * count), strict=True)
        slices, calm = (
            [order[int(start) : int(stop)] for start, stop in ends],
            order[: int(_FLAT * count) + 1],
        )
        flat, waves = power[:, calm].mean(axis=1), waves[:, calm]
        waves /= np.sqrt(_smoothed(flat))[:, None]
        links = _smoothed((waves[1:] * waves[0].conj()).real.mean(axis=1))
        sliced = np.log([power[:, each].mean(axis=1) for each in slices])
        return cls(
            slices, sliced, np.log(flat), typical, np.sum(links**2, axis=0) ** 0.5, correlation_of(waves)
        )

    def base(self) -> np.ndarray:
        """The first guess of the noise's log power, which the network corrects."""
        return _smoothed(self.flat)

    def most(self) -> np.ndarray:
        """The noise's log power cannot be much above that of nearly the busiest tiles."""
        return _smoothed(self.sliced[-2], 2) + 0.5

    def sharpness(self) -> float:
        """The log of how much more fine detail the busiest tiles have than the flat ones."""
        return float(np.mean((self.sliced[-1] - self.flat)[0, (RADIUS > 0.15) & (RADIUS < 0.35)]))

    def flat_ratio(self, low: float, high: float) -> float:
        """The flat tiles' power between two frequencies, over that at the highest."""
        power = np.exp(self.flat)
        return float(power[:, (low < RADIUS) & (high > RADIUS)].mean() / power[:, RADIUS > 0.35].mean())

    def local_features(self) -> np.ndarray:
        """(GRID², features): what is seen at each frequency, round it, and at half and twice it."""
        base, steps = self.base(), np.fft.fftfreq(GRID, 1 / GRID)
        wide = _smoothed(base, 4)
        related = [
            wide[:, k[:, None], k] for k in (np.rint(steps / 2).astype(int), 2 * steps.astype(int) % GRID)
        ]
        maps = [*_smoothed(self.sliced), self.flat, self.typical, _round(self.flat), _round(self.typical)]
        channels = np.zeros((3, len(maps) + 4, GRID, GRID), np.float32)
        channels[: len(base)] = np.stack([base, *(each - base for each in (*maps, wide, *related))], axis=1)
        place = [self.coherence, RADIUS, np.log(RADIUS + 0.02), _AXES.min(axis=0), _AXES.max(axis=0)]
        return np.concatenate([*channels, place], dtype=np.float32).reshape(-1, GRID**2).T

    def global_features(self) -> np.ndarray:
        """For each channel: the flat tiles' power in some rings, and how much of it has a direction."""
        rings, found = _round(self.flat), np.zeros((3, 11), np.float32)
        found[: len(rings), :9] = rings[
            :, np.minimum(2 ** np.arange(9) // 20, 14), [1, 2, 3, 4, 6, 9, 12, 14, 14]
        ]
        for column, each in enumerate((self.flat, self.sliced[-2]), 9):
            found[: len(rings), column] = np.std(_smoothed(each - _round(each), 3), axis=(1, 2))
        return np.append(found, np.log(self.slices[-1].size))


def _smoothed(maps: np.ndarray, times: int = 1) -> np.ndarray:
    for axis in (-2, -1) * times:
        maps = (np.roll(maps, 1, axis) + 2 * maps + np.roll(maps, -1, axis)) / 4
    return maps


def _round(maps: np.ndarray) -> np.ndarray:
    """(C, GRID, GRID) maps with the mean of its ring at each frequency."""
    means = [np.bincount(_RINGS.ravel(), each.ravel()) / np.bincount(_RINGS.ravel()) for each in maps]
    return np.array(means)[:, _RINGS]

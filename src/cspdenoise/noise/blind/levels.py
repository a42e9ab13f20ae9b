"""Measure the noise's variance at each intensity, in the flattest 8×8 blocks.

Blocks are chosen by their lower frequencies and measured in their highest. For independent noise the two are
independent, so choosing flat blocks does not bias the measurement.
"""

from dataclasses import dataclass, replace

import numpy as np

from .tiles import Tiles, band_means, quarters, spectra

_ORDER = np.add.outer(np.arange(8), np.arange(8))
BANDS = np.array([(_ORDER >= 2) & (_ORDER < 8), _ORDER >= 8])  # lower and highest frequencies
_MOST_BINS = 16
_TEXTURE_LEAK = 0.15  # the share of texture's energy in the lower band that it has in the highest, too


@dataclass(frozen=True, eq=False)
class Levels:
    """One entry for each intensity bin of each channel."""

    channel: np.ndarray
    mean: np.ndarray
    count: np.ndarray  # of all blocks in the bin
    variance: np.ndarray
    doubt: np.ndarray  # the variance's relative standard error, with an allowance for texture
    # Whether the noise is independent, or near enough. If not, the highest frequencies say little, and the
    # variances are those of the lower band.
    independent: bool

    def of_channel(self, channel: int) -> "Levels":
        own = self.channel == channel
        columns = {name: value[own] for name, value in vars(self).items() if name != "independent"}
        return replace(self, **columns)


def measure_levels(tiles: Tiles, *, independent: bool = False) -> Levels | None:
    """Measure ``tiles``, taking the noise as ``independent`` if told to. None if no block varies."""
    blocks = quarters(tiles.pixels)
    waves = spectra(blocks)
    means = waves[..., 0, 0].astype(np.float64) / 8
    lower, highest = energies = band_means(waves**2, BANDS).astype(np.float64)
    # The mean covariance between channels: most of the texture, and none of independent noise.
    shared = np.zeros_like(energies)
    if len(blocks) > 1:
        shared += (band_means(waves.sum(axis=0) ** 2, BANDS) - energies.sum(axis=1))[:, None] / 6
    varied = (blocks != blocks[..., :1, :1]).any(axis=(2, 3)) & (np.minimum(lower, highest) > 1e-12)
    varied &= highest < 10 * lower  # no noise is so blue: that is a printed or woven pattern
    if not varied.any():
        return None
    channel = np.nonzero(varied)[0]
    means, lower, highest, shared = means[varied], lower[varied], highest[varied], shared[:, varied]

    bins = _bin(means, channel)
    count = np.bincount(bins)
    ranked, starts = lower[np.lexsort((lower, bins))], np.cumsum(count) - count
    floor, median = (ranked[starts + (share * count).astype(int)] for share in (0.15, 0.5))
    flat = (lower <= 1.5 * floor[bins]) & (highest < 5 * floor[bins]) | (lower == floor[bins])
    kept = np.bincount(bins, flat)

    def average(values: np.ndarray) -> np.ndarray:
        return np.bincount(bins, values * flat) / kept

    low, high, shared_low, shared_high = map(average, (lower, highest, *shared))
    variance = np.maximum(high - shared_high, 0.2 * high)
    falls = (low - shared_low) / variance
    fall, overlap = np.quantile(
        np.repeat([falls, shared_high / high], kept.astype(int), axis=1), 0.25, axis=1
    )
    independent = independent or (fall < (2.5 if len(blocks) == 1 else 1.6) and overlap < 0.5)
    if independent:
        texture = np.maximum(falls - 1, 0) + 0.3 * np.abs(shared_high) / variance
        texture += 0.05 * np.maximum(low / high - 4, 0)  # a border across the block takes some noise away
        variance = variance / (1 + _TEXTURE_LEAK * np.minimum(texture, 2))
        doubt = np.sqrt(2 / (BANDS[1].sum() * kept) + 0.03**2 + (0.3 * texture) ** 2)
    else:
        # Blocks of pure noise have much the same energy, and textured ones do not.
        variance = floor
        doubt = np.sqrt(2 / count + 0.12**2 + (0.6 * np.maximum(np.log(median / floor) - 0.5, 0)) ** 2)
    return Levels(np.rint(average(channel)), average(means), count, variance, doubt, bool(independent))


def _bin(means: np.ndarray, channel: np.ndarray) -> np.ndarray:
    """Number the bins from 0, with none empty.

    They are halfway between equal counts and equal widths, so that a few bright spots get bins of their own.
    """
    bins = np.empty(len(means), int)
    for index in np.unique(channel):
        own = means[channel == index]
        place = (np.argsort(np.argsort(own)) / len(own) + (own - own.min()) / (np.ptp(own) + 1e-9)) / 2
        bins[channel == index] = index * _MOST_BINS + (place * np.clip(len(own) // 12, 1, _MOST_BINS)).astype(
            int
        )
    return np.unique(bins, return_inverse=True)[1]

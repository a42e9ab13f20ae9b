"""Fit how the variance depends on the intensity: not at all, in a line, or by a free curve."""

import math
from dataclasses import dataclass

import numpy as np

from ..curve import KNOTS
from .levels import Levels
from .tiles import Tiles, middle

_ROUNDS = 5
_FREE_KNOTS = 9
_ANSCOMBE = 3 / 8  # photons added before the square root
# What a richer law must save in misfit, which is about a negative log-likelihood.
_LINE_PRICE, _FREE_PRICE, _CHANNEL_PRICE = 5.0, 14.0, 14.0


@dataclass(frozen=True, eq=False)
class Law:
    """Variances at ``KNOTS`` rising values."""

    values: np.ndarray
    variances: np.ndarray
    misfit: float
    line: tuple[float, float] | None = None  # slope and intercept, for Poisson noise

    @property
    def constant(self) -> bool:
        return bool(self.variances.min() == self.variances.max())

    def mean_variance(self, values: np.ndarray) -> float:
        """The variance of noise over ``values``, without the margin that a line's table has near black."""
        tabled = float(np.interp(values, self.values, self.variances).mean())
        return max(tabled - _ANSCOMBE * self.line[0] ** 2, 0.01 * tabled) if self.line else tabled


def fit_laws(levels: Levels, tiles: Tiles) -> list[Law]:
    """A law for each channel. They are one and the same unless the channels clearly differ."""
    channels = len(tiles.pixels)
    if not levels.independent:
        return [_free(levels, tiles)] * channels
    common = _simplest(levels, tiles)
    parts = [levels.of_channel(channel) for channel in range(channels)]
    if channels > 1 and common.misfit > _CHANNEL_PRICE:
        own = [_simplest(part, tiles) if len(part.mean) else None for part in parts]
        if sum(law.misfit for law in own if law) + _CHANNEL_PRICE < common.misfit:
            return [law or common for law in own]
    return [common] * channels


def _simplest(levels: Levels, tiles: Tiles) -> Law:
    laws = [_constant(levels, tiles)]
    if laws[0].misfit > _LINE_PRICE and (line := fit_line(levels, tiles)):
        laws.append(line)
    if min(law.misfit for law in laws) > _FREE_PRICE:
        laws.append(_free(levels, tiles))
    return min(laws, key=lambda law: law.misfit)


def _weights(errors: np.ndarray, doubt: np.ndarray) -> np.ndarray:
    """Weights for reweighted least squares under Student's t, so that a stray bin counts for little."""
    return 1 / (doubt**2 + errors**2 / 4)


def _misfit(errors: np.ndarray, doubt: np.ndarray) -> float:
    return float(2.5 * np.log1p((errors / doubt) ** 2 / 4).sum())


def _clipping_table() -> tuple[np.ndarray, np.ndarray]:
    """The mean and the variance of max(x + n, 0) for standard normal n, at x from 0 up."""
    x = np.linspace(-0.2, 4, 43)
    above = np.array([math.erfc(-value / 2**0.5) / 2 for value in x])
    density = np.exp(-(x**2) / 2) / (2 * np.pi) ** 0.5
    mean = x * above + density
    return mean, (x**2 + 1) * above + x * density - mean**2


_CLIPPING = _clipping_table()


def _spared(distance: np.ndarray, variance: np.ndarray | float) -> np.ndarray:
    """The share of ``variance`` that clipping leaves, where the mean is ``distance`` from the limit."""
    return np.interp(distance / np.sqrt(variance), *_CLIPPING, right=1.0)


def _span(tiles: Tiles) -> np.ndarray:
    return np.linspace(float(tiles.pixels.min()), float(tiles.pixels.max()), KNOTS)


def _constant(levels: Levels, tiles: Tiles) -> Law:
    variance = middle(np.repeat(levels.variance, levels.count))
    # Photon counts pile up at zero too, but the next value is a whole photon away.
    near_black = np.count_nonzero(tiles.pixels < tiles.black + 0.4 * variance**0.5)
    black = tiles.black if near_black > np.count_nonzero(tiles.pixels == tiles.black) else -np.inf
    for _ in range(_ROUNDS + 2):
        spared = _spared(levels.mean - black, variance) * _spared(tiles.white - levels.mean, variance)
        errors = np.log(levels.variance / (spared * variance))
        doubt = np.hypot(levels.doubt, 0.3 * (1 - spared))
        weights = _weights(errors, doubt)
        variance *= np.exp((weights * errors).sum() / weights.sum())
    return Law(_span(tiles), np.full(KNOTS, variance), _misfit(errors, doubt))


def fit_line(
    levels: Levels, tiles: Tiles, gain: float | None = None, offset: float | None = None
) -> Law | None:
    """Shot noise and read noise. None if the variance does not rise.

    A known ``offset`` is the black level, at which the variance may not be negative.
    """
    mean, expected = levels.mean, levels.variance
    least = 0.3 * float(levels.variance.min())
    errors = np.zeros(len(mean))
    for _ in range(_ROUNDS + 2):
        spared = _spared(tiles.white - mean, expected)
        variance, doubt = levels.variance / spared, np.hypot(levels.doubt, 0.3 * (1 - spared))
        weights = _weights(errors, doubt) / expected**2
        centre, level = (np.average(part, weights=weights) for part in (mean, variance))
        slope = gain or _slope(mean - centre, variance - level, weights)
        intercept = level - slope * centre
        if offset is not None and (intercept + slope * offset < 0 or slope <= 0):
            slope = gain or _slope(mean - offset, variance, weights)
            intercept = -slope * offset
        if not slope > 0:
            return None
        expected = np.maximum(slope * mean + intercept, least)
        errors = np.log(variance / expected)
    # The table runs far past the sample, for bright spots that it missed.
    base = intercept + _ANSCOMBE * slope**2
    low, high = _span(tiles)[[0, -1]]
    first = max(slope * low + base, _ANSCOMBE * slope**2, least)
    variances = np.geomspace(first, first + 30 * slope * (high - low), KNOTS)
    return Law(
        (variances - base) / slope, variances, _misfit(errors, doubt) + _LINE_PRICE, (slope, intercept)
    )


def _slope(x: np.ndarray, y: np.ndarray, weights: np.ndarray) -> float:
    spread = (weights * x * x).sum()
    return float((weights * x * y).sum() / spread) if spread > 1e-9 * weights.sum() else 0.0


def _free(levels: Levels, tiles: Tiles) -> Law:
    """A smooth curve in the log of the variance.

    Correlated noise is measured where texture is strong, so its curve is stiffer, is drawn towards the
    typical variance, and stays within a smaller factor of it.
    """
    stiffness, trust, reach = (0.3, 1.0, 100.0) if levels.independent else (3.0, 0.65, 3.0)
    values = _span(tiles)
    knots = np.linspace(values[0], values[-1], _FREE_KNOTS)
    hats = np.maximum(1 - np.abs(levels.mean[:, None] - knots) / (knots[1] - knots[0]), 0)
    slopes, bends = (np.diff(np.eye(_FREE_KNOTS), order, axis=0) for order in (1, 2))
    penalty = stiffness * (4 * slopes.T @ slopes + 8 * bends.T @ bends)
    logs = np.log(levels.variance)
    errors = logs - middle(np.repeat(logs, levels.count))
    for _ in range(_ROUNDS):
        # Texture can only add to a bin, so one above the curve is trusted less than one below.
        weighted = hats.T * _weights(np.where(errors > 0, 2 * errors, errors), levels.doubt)
        heights = np.linalg.solve(weighted @ hats + penalty, weighted @ logs)
        errors = logs - hats @ heights
    typical = np.average(hats @ heights, weights=levels.count)
    heights = typical + np.clip(trust * (heights - typical), -np.log(reach), np.log(reach))
    return Law(values, np.exp(np.interp(values, knots, heights)), _misfit(errors, levels.doubt) + _FREE_PRICE)

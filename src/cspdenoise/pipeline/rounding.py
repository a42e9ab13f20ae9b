"""Rounding that keeps the mean of a dim field: plain rounding turns all of 2.4 photons into 2."""

import numpy as np

_LEVELS = 128  # Above this many values over the offset, plain rounding is off by under 0.4%.
_FRACTIONS = 256


class FairRounding:
    """Rounds one channel, with thresholds chosen on a ``sample`` of its values. NaN is ignored."""

    def __init__(self, sample: np.ndarray, offset: float) -> None:
        self._lowest = np.floor(offset) - 1
        self._thresholds = self._fair_thresholds(sample[~np.isnan(sample)])

    def __call__(self, values: np.ndarray) -> np.ndarray:
        whole = np.floor(values)
        return whole + (values - whole >= self._thresholds[self._level(whole)])

    def _level(self, whole: np.ndarray) -> np.ndarray:
        return np.fmin(np.fmax(whole - self._lowest, 0), _LEVELS - 1).astype(np.intp)

    def _fair_thresholds(self, values: np.ndarray) -> np.ndarray:
        """Between each two whole numbers, the fraction from which rounding up keeps the sum there.

        It is one half where the values are spread evenly.
        """
        whole = np.floor(values)
        level, fraction = self._level(whole), values - whole
        cells = level * _FRACTIONS + np.minimum(fraction * _FRACTIONS, _FRACTIONS - 1).astype(np.intp)
        counts = np.bincount(cells, minlength=_LEVELS * _FRACTIONS).reshape(_LEVELS, _FRACTIONS)
        rounded_down = np.bincount(level, 1 - fraction, _LEVELS)
        miss = abs(counts.cumsum(axis=1) - rounded_down[:, None])
        choices = np.arange(1, _FRACTIONS + 1) / _FRACTIONS
        return choices[np.argmin(miss + abs(choices - 0.5), axis=1)]

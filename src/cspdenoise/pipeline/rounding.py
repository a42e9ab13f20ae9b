"""Keeping the mean intensities of photon-limited images, which their users measure.

The stabiliser's inverse is unbiased for a perfect denoiser. Two errors remain: shrinkage dims sparse bright
detail, and rounding turns a whole field of 2.4 photons into 2.
"""

import numpy as np

_LEVELS = 128  # Above this many values over the offset, plain rounding is off by under 0.4%.
_FRACTIONS = 256


class Photometry:
    """The correction for one channel, from the same pixels before and after denoising. NaN is ignored."""

    def __init__(self, noisy: np.ndarray, denoised: np.ndarray, offset: float, integer: bool) -> None:
        known = ~np.isnan(denoised)
        before, after = (float(np.sum(image[known] - np.float64(offset))) for image in (noisy, denoised))
        self._offset, self._ratio = offset, before / after if before > 0 and after > 0 else 1.0
        self._lowest = np.floor(offset) - 1
        self._thresholds = self._fair_thresholds(self._scaled(denoised[known])) if integer else None

    def __call__(self, denoised: np.ndarray) -> np.ndarray:
        values = self._scaled(denoised)
        if self._thresholds is None:
            return values
        whole = np.floor(values)
        return whole + (values - whole >= self._thresholds[self._level(whole)])

    def _scaled(self, values: np.ndarray) -> np.ndarray:
        return self._offset + self._ratio * (values - self._offset)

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

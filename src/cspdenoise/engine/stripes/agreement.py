"""The proof that a plane has stripes: the far parts of its lines rise and fall together.

They must do so on most lines and at most frequencies, as a noise does. A horizon is a few lines, and a fence
is a few frequencies.
"""

from collections.abc import Iterator

import numpy as np

from .cells import quarters
from .robust import TINY, correlation, deviation, median

_FEWEST_LINES = 24  # in an octave
_SURE = 4.5  # standard errors
_UNEVEN = 2.0  # a variance, over what the median says it is
_PEAK = 15  # times the median power of the frequencies nearby. A noise has so much once in 100.
# The correlation of one step with the next: -0.5 for independent lines, 0 for a random walk or sharp edges,
# and 0.4 behind a blur of one pixel.
_SHARP, _WANDERING = -0.35, 0.12


def may_have_stripes(cells: np.ndarray, faintest: float) -> bool:
    """A quick test for stripes of about the variance ``faintest`` or more. A fence may pass it too."""
    return any(
        np.quantile(median(parts) ** 2, 0.9) > 8 * faintest and _agree(parts, gap)  # A stripe gives 16 times.
        for parts, gap in _octaves(cells)
    )


def striped_octaves(cells: np.ndarray) -> list[bool]:
    """Whether each octave across the lines has stripes, from the finest on."""
    sharp = are_sharp(cells)
    return [
        _agree(parts, gap) and _is_broad(median(parts)) and (_is_dense(median(parts)) or (gap == 1 and sharp))
        for parts, gap in _octaves(cells)
    ]


def are_sharp(cells: np.ndarray) -> bool:
    """Whether what lines share belongs to single lines: a jump to the next one then comes straight back."""
    steps = _steps(cells)
    return correlation(steps[1:], steps[:-1]) < _SHARP and _is_broad(np.diff(steps))


def are_unblurred(cells: np.ndarray) -> bool:
    """Whether no lens drew what lines share: it is sharp but for some edges, or wanders from line to line."""
    steps = _steps(cells)
    steps = steps.clip(-(most := np.quantile(abs(steps), 0.97)), most)
    limit = _WANDERING if _is_dense(steps) else _SHARP
    return correlation(steps[1:], steps[:-1]) < limit and _is_broad(np.diff(steps))


def _steps(cells: np.ndarray) -> np.ndarray:
    steps = np.nan_to_num(median(quarters(np.diff(cells, axis=0))))
    return steps - median(steps)


def _octaves(cells: np.ndarray) -> Iterator[tuple[np.ndarray, int]]:
    """The four quarters of each line, filtered to the waves that are two to four gaps long, and that gap."""
    gap = 1
    while len(cells) >= _FEWEST_LINES * gap:
        parts = quarters(2 * cells[gap:-gap] - cells[: -2 * gap] - cells[2 * gap :])
        parts = parts[np.isfinite(parts).sum(axis=1) > 2]
        if len(parts) < _FEWEST_LINES * gap * 2 / 3:
            return
        yield np.nan_to_num(parts - median(parts, 0)), gap
        cells, gap = cells if gap == 1 else (cells[:-1:2] + cells[1::2]) / 2, 2


def _agree(parts: np.ndarray, gap: int) -> bool:
    limited, count = (parts / (deviation(parts, 0) + TINY)).clip(-1.5, 1.5), len(parts) / (2 * gap)
    return _fine_on_most_lines(limited, count) if gap == 1 else _coarse_on_most_lines(limited, count)


def _is_dense(shared: np.ndarray) -> bool:
    """Whether no few lines hold most of the power."""
    return bool(shared.var() < _UNEVEN * deviation(shared) ** 2)


def _is_broad(shared: np.ndarray) -> bool:
    """Whether no few frequencies do."""
    from scipy import fft, ndimage

    power = fft.dct(shared * np.hanning(len(shared)) ** 0.5) ** 2
    return bool(power.sum() < _UNEVEN * np.minimum(power, _PEAK * ndimage.median_filter(power, 31)).sum())


def _likeness(parts: np.ndarray, gap: int) -> float:
    a, b, c, d = parts.T
    return correlation(parts[:, 1:], parts[:, :-1]) if gap == 1 else correlation(a + b, c + d)


def _sureness(likeness: float, count: float) -> float:
    """A correlation between ``count`` pairs, in standard errors (Fisher's z)."""
    return float(np.arctanh(min(likeness, 0.999)) * (count - 3) ** 0.5)


def _fine_on_most_lines(parts: np.ndarray, count: float) -> bool:
    """No lens draws what changes from each line to the next, so such stripes may drift along their length."""
    whole = _likeness(parts, 1)
    return (
        1.3 * _sureness(whole, count) > _SURE  # Three pairs of quarters are compared.
        and min(_sureness(correlation(parts[:, k], parts[:, k + 1]), count) for k in range(3)) > 2
        and min(_likeness(third, 1) for third in np.array_split(parts, 3)) > whole / 3
    )


def _coarse_on_most_lines(parts: np.ndarray, count: float) -> bool:
    """Bands must be alike from end to end, and in all parts of the plane."""
    whole = _likeness(parts, 2)
    if _sureness(whole, count) < _SURE:
        return False
    (a, b, c, d), thirds = parts.T, np.array_split(parts, 3)
    weakest = min(correlation(a, c + d), correlation(d, a + b), *(_likeness(third, 2) for third in thirds))
    sizes = [(third**2).mean() for third in thirds]
    return weakest > 0.6 * whole and min(sizes) > max(sizes) / 4

"""Whether the scene repeats along the lines, as a tiled picture or a wallpaper does.

The far ends of its lines then agree, with no stripes. But stripes put their power at the frequency 0 along
the lines alone, and repeats put as much at each multiple of their own.
"""

import numpy as np

from .cells import filled
from .robust import TINY

FINE_CELLS = 256  # to a line, so that over a hundred repeats can be seen
_LINES = 16  # in a segment
_FEWEST_WAVES = 4  # along a line. A stripe that drifts has slower ones.
_SURE = 6.0  # standard errors
_ALIKE = 0.25  # of the power at the frequency 0


def repeated_octaves(cells: np.ndarray, count: int) -> list[bool]:
    """For the finest ``count`` octaves across the lines, whether what the lines share comes from repeats."""
    cells, octaves = filled(cells), []
    for _ in range(count):
        octaves.append(_heights(cells))
        cells = (cells[:-1:2] + cells[1::2]) / 2
    heights, errors = map(np.array, zip(*octaves, strict=True))
    peaks = (heights > 0.1 + _SURE * errors[:, None]).any(axis=0)
    peaks[: 2 * _FEWEST_WAVES - 1] = False
    tallest = np.max(heights, axis=1, where=peaks, initial=-np.inf)
    repeated = peaks.any() & (np.expm1(tallest) > _ALIKE * np.expm1(heights[:, 0]))
    return np.logical_or.accumulate(repeated).tolist()  # A scene is stronger still in the coarser ones.


def _heights(cells: np.ndarray) -> tuple[np.ndarray, float]:
    """How far the finest octave's log power stands out at each half wave along the lines, and its error."""
    from scipy import fft, ndimage

    count = cells.shape[1]
    segments = cells[: len(cells) // _LINES * _LINES].reshape(-1, _LINES, count)
    waves = fft.dct(segments, axis=1)[:, _LINES // 2 :].reshape(-1, count)
    power = abs(fft.rfft(waves[waves.any(axis=1)], 2 * count)[:, :count]) ** 2
    if not power.size:
        return np.zeros(count), np.inf
    # A mean of logs, so that a lattice, which has only a few of the waves across the lines, counts little.
    logs = np.log(power + 1e-9 * power.mean() + TINY).mean(axis=0)
    logs[0] += np.log(2)  # The mean log of a real number's square is lower by so much.
    return logs - ndimage.grey_opening(logs, 5, mode="mirror"), 1.3 / len(power) ** 0.5

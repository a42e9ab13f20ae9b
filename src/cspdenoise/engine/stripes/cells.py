"""A plane's lines, each cut into a few cells, and the places where one line jumps away from the next.

An array of cells has the shape (lines, cells) and holds their means, with NaN where nothing can be seen.
"""

import numpy as np

from ...image.tiles import Box, Picture
from .robust import TINY, deviation, median

CELLS = 32
_STRETCH = 64  # lines over which the usual size of a jump is taken


def cell_edges(length: int, count: int = CELLS) -> np.ndarray:
    """Where the cells of a line begin, and where the last one ends."""
    return np.arange(count + 1) * length // count


def read_cells(picture: Picture, count: int = CELLS) -> tuple[np.ndarray, np.ndarray]:
    """The cells of the rows and those of the columns, each (C, lines, cells), in one pass."""
    channels, height, width = picture.shape
    down, across = cell_edges(height, count), cell_edges(width, count)
    rows, columns = (
        np.zeros((2, channels, height, count)),
        np.zeros((2, channels, count, width)),
    )  # sums and counts
    for cell in range(count):
        for box in Box(down[cell], 0, down[cell + 1], width).strips(channels):
            strip, lines = picture.read(box), box.slices[0]
            rows[1, :, lines] = np.diff(across)
            columns[1, :, cell] += strip.shape[1]
            if (missing := np.isnan(strip)).any():
                strip = np.where(missing, 0, strip)
                rows[1, :, lines] -= np.add.reduceat(missing, across[:-1], axis=2, dtype=int)
                columns[1, :, cell] -= missing.sum(axis=1)
            rows[0, :, lines] = np.add.reduceat(strip, across[:-1], axis=2)
            columns[0, :, cell] += strip.sum(axis=1)
    return rows[0] / rows[1], np.ascontiguousarray((columns[0] / columns[1]).mT)


def seen(cells: np.ndarray) -> np.ndarray:
    """``cells`` with NaN where the picture is exactly flat, as it is where clipped, padded or drawn."""
    same = cells[1:] == cells[:-1]
    flat = np.pad(same[1:] & same[:-1], [(1, 1), (0, 0)], mode="edge")
    return np.where(flat, np.nan, cells)


def filled(cells: np.ndarray) -> np.ndarray:
    """``cells`` with each NaN interpolated from the lines on either side."""
    whole, lines = cells.copy(), np.arange(len(cells))
    for column in whole.T:
        known = np.isfinite(column)
        column[:] = np.interp(lines, lines[known], column[known]) if known.any() else 0
    return whole


def quarters(values: np.ndarray) -> np.ndarray:
    """Shape (lines, 4): the median of each quarter of each line."""
    size = values.shape[1] // 4
    return median(values[:, : 4 * size].reshape(len(values), 4, size))


def jumps(cells: np.ndarray, span: int = 1) -> np.ndarray:
    """For each line but the last, how far the next one is from it in three quarters, in usual deviations.

    With a ``span``, the means of so many lines on either side are compared, which shows a soft edge.
    """
    steps = np.diff(cells, axis=0)
    if span > 1:
        from scipy import ndimage

        steps = ndimage.correlate1d(steps, np.convolve(np.ones(span), np.ones(span)), axis=0)
    steps = quarters(steps)
    starts = np.linspace(0, len(steps), max(len(steps) // _STRETCH, 1) + 1).astype(int)
    stretches = steps[starts[:-1, None] + np.arange(np.diff(starts).min())]
    centre = median(stretches, 1)
    spread = deviation(stretches - centre[:, None], 1)
    centre, spread = (np.repeat(each, np.diff(starts), axis=0) for each in (centre, spread))
    return np.sort(np.nan_to_num(abs(steps - centre) / (spread + TINY)))[:, 1]

"""Drawing filters side by side."""

import math

import numpy as np

_TILE = 48  # About how many pixels wide a filter is drawn.
_RULE = 3


def filter_mosaic(filters: np.ndarray) -> np.ndarray:
    """(M, r, r) or (M, r, r, 3) filters as one 8-bit picture. Mid-grey is zero; each has its own scale."""
    count, size = filters.shape[:2]
    columns, zoom = math.ceil(math.sqrt(count)), max(_TILE // size, 1)
    pitch = size * zoom + _RULE
    shape = math.ceil(count / columns) * pitch + _RULE, columns * pitch + _RULE, *filters.shape[3:]
    mosaic = np.full(shape, 255, np.uint8)
    for index, taps in enumerate(filters):
        top, left = (_RULE + pitch * place for place in divmod(index, columns))
        shades = np.rint(127.5 + 127.5 * taps / (abs(taps).max() or 1))
        mosaic[top : top + size * zoom, left : left + size * zoom] = shades.repeat(zoom, 0).repeat(zoom, 1)
    return mosaic

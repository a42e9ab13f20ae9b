"""Pictures as blocks of 8×8, and moving each block by its own fraction of a pixel."""

import numpy as np

from ..compile.jit import kernel
from ..compile.simd import fma, load_eight, store, zeros_eight

Array = np.ndarray

BLOCK = 8
MARGIN = 16
"""The mirrored rim of a `padded` picture."""

_TAPS, _PHASES = 8, 32


def _lanczos() -> Array:
    """A filter for each fraction of a pixel. They are long, so that noise stays nearly white."""
    distance = np.arange(_TAPS) - (_TAPS // 2 - 1) - np.arange(_PHASES)[:, None] / _PHASES
    taps = np.sinc(distance) * np.sinc(distance / (_TAPS // 2))
    return (taps / taps.sum(axis=1, keepdims=True)).astype(np.float32)


_FILTERS = _lanczos()


def padded(image: Array) -> Array:
    """A (C, H, W) image, mirrored out to whole blocks and by `MARGIN` on every side."""
    rims = [(MARGIN, MARGIN + -length % BLOCK) for length in image.shape[1:]]
    return np.ascontiguousarray(np.pad(image, [(0, 0), *rims], mode="symmetric"), np.float32)


def block_counts(picture: Array) -> tuple[int, int]:
    """The rows and columns of blocks in a `padded` picture."""
    return (picture.shape[-2] - 2 * MARGIN) // BLOCK, (picture.shape[-1] - 2 * MARGIN) // BLOCK


def unpadded(picture: Array) -> Array:
    """The whole blocks of a `padded` picture."""
    return picture[..., MARGIN:-MARGIN, MARGIN:-MARGIN]


def block_means(picture: Array) -> Array:
    """The mean of each block of a 2-D picture that is whole blocks."""
    lines = picture.reshape(-1, BLOCK, picture.shape[1]).sum(axis=1)
    return lines.reshape(len(lines), -1, BLOCK).sum(axis=2) / BLOCK**2


@kernel
def warp(picture: Array, flow: Array, first: int, out: Array) -> None:
    """Fill ``out`` with the blocks of a 2-D padded ``picture`` that ``flow`` points to.

    ``flow`` is (rows, columns, 2), down and across in pixels, for the rows of blocks from ``first`` on.
    """
    lines = np.empty((BLOCK + _TAPS - 1, BLOCK), np.float32)
    for i in range(flow.shape[0]):
        for j in range(flow.shape[1]):
            y = int((BLOCK * (first + i) + MARGIN + np.float64(flow[i, j, 0])) * _PHASES + 0.5)
            x = int((BLOCK * j + MARGIN + np.float64(flow[i, j, 1])) * _PHASES + 0.5)
            top = min(max(y // _PHASES - (_TAPS // 2 - 1), 0), picture.shape[0] - len(lines))
            left = min(max(x // _PHASES - (_TAPS // 2 - 1), 0), picture.shape[1] - len(lines))
            down, across = y % _PHASES, x % _PHASES
            for line in range(BLOCK + _TAPS - 1):
                value = zeros_eight()
                for tap in range(_TAPS):
                    value = fma(_FILTERS[across, tap], load_eight(picture, top + line, left + tap), value)
                store(lines, line, 0, value)
            for line in range(BLOCK):
                value = zeros_eight()
                for tap in range(_TAPS):
                    value = fma(_FILTERS[down, tap], load_eight(lines, line + tap, 0), value)
                store(out, BLOCK * i + line, BLOCK * j, value)

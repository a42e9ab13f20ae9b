"""Laying samples out in memory for an encoder."""

import numpy as np


def dense(array: np.ndarray) -> np.ndarray:
    """``array`` in C order. imagecodecs checks even the strides of axes of length one, and NumPy does not."""
    return array.ravel().reshape(array.shape)


def pack_rows(rows: np.ndarray, bits: int) -> np.ndarray:
    """(H, N) unsigned values of ``bits`` bits as (H, bytes), high bits first, each row padded."""
    if bits == 1:
        return np.packbits(rows, axis=1)
    wide = np.ascontiguousarray(rows, rows.dtype.newbyteorder(">"))
    digits = np.unpackbits(wide.view(np.uint8).reshape(*rows.shape, -1), axis=2)
    return np.packbits(digits[..., -bits:].reshape(len(rows), -1), axis=1)

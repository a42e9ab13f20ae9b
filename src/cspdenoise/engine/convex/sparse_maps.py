"""Coefficient maps as lists of their non-zeros, and the products that cost only as much as those."""

import numpy as np

from ..compile.jit import kernel
from ..compile.simd import WIDE, aligned_zeros, fma, load_eight, round_up, store

Lists = tuple[np.ndarray, np.ndarray, np.ndarray]
GROUP = 4  # The kernels correlate with this many filters at once.
_STRIP_ROWS = 32  # Fixed, so that sums are taken in the same order on any number of threads.


class Bank:
    """Filters, padded with zeros and laid out for the kernels."""

    def __init__(self, filters: np.ndarray) -> None:
        count, self.size, _ = filters.shape
        self.count = round_up(count, GROUP)
        padded = np.zeros((self.count, self.size, round_up(self.size, 8)), np.float32)
        padded[:count, :, : self.size] = filters
        self.stamps = padded.reshape(self.count * self.size, -1)
        grouped = padded[..., : self.size].reshape(-1, GROUP, self.size, self.size)
        self.taps = np.ascontiguousarray(grouped.transpose(0, 2, 3, 1))


class Strip:
    """The non-zeros in a few rows: where each lies in the strip, its filter, and its value."""

    def __init__(self, top: int, rows: int, canvas: np.ndarray) -> None:
        self.top, self.rows, self.canvas = top, rows, canvas
        self.count = 0
        self.lists: Lists = np.empty(0, np.uint32), np.empty(0, np.uint16), np.empty(0, np.float32)

    def reserve(self, room: int) -> None:
        """Make sure that ``room`` more non-zeros fit."""
        if self.count + room > len(self.lists[0]):
            capacity = 3 * self.count // 2 + 2 * room
            places, owners, values = (np.resize(part[: self.count], capacity) for part in self.lists)
            self.lists = places, owners, values

    def paint(self, bank: Bank) -> None:
        """Convolve with the filters, on to this strip's canvas."""
        _scatter(*self.lists, self.count, bank.stamps, bank.size, self.canvas)


class SparseMaps:
    """The M maps of one image, in strips that threads can fill independently."""

    def __init__(self, shape: tuple[int, ...], count: int, size: int) -> None:
        self.shape, self.count, self.size = shape, count, size
        height, width = shape
        self.stride = round_up(width, WIDE) + round_up(size, 16)
        tops = range(0, height, _STRIP_ROWS)
        self.padded = aligned_zeros(height + size - 1, self.stride)
        self._canvases = aligned_zeros(len(tops), min(height, _STRIP_ROWS) + size - 1, self.stride)
        self.strips = [
            Strip(top, min(_STRIP_ROWS, height - top), canvas)
            for top, canvas in zip(tops, self._canvases, strict=True)
        ]

    def wrap(self, image: np.ndarray) -> None:
        """Copy ``image`` to ``self.padded``, continued round its lower and right edges."""
        _wrap(image, self.size, self.padded)

    def fold(self) -> np.ndarray:
        """Dx, once every strip is painted."""
        image = np.empty(self.shape, np.float32)
        _fold(self._canvases, self.size, image)
        return image

    def convolve(self, bank: Bank) -> np.ndarray:
        """Dx, which is also Xd."""
        for strip in self.strips:
            strip.paint(bank)
        return self.fold()

    def correlate(self, image: np.ndarray) -> np.ndarray:
        """Xᵀq, cut to the filters' support."""
        self.wrap(image)
        sums = np.zeros((self.count * self.size, round_up(self.size, 8)), np.float32)
        for strip in self.strips:
            _gather(*strip.lists, strip.count, self.padded[strip.top :], self.size, sums)
        return sums.reshape(self.count, self.size, -1)[..., : self.size]

    def norms(self) -> np.ndarray:
        """‖x_m‖₁ and ‖x_m‖², as two rows."""
        sums = np.zeros((2, self.count))
        for strip in self.strips:
            _add_norms(*strip.lists[1:], strip.count, sums)
        return sums

    def entries(self) -> tuple[np.ndarray, np.ndarray]:
        """The non-zeros' flat indices in an (M, H, W) array, ascending, and their values."""
        indices, values = [], []
        for strip in self.strips:
            places, owners, found = (part[: strip.count] for part in strip.lists)
            rows, columns = np.divmod(places.astype(np.int64), self.stride)
            indices.append(
                np.ravel_multi_index((owners, strip.top + rows, columns), (self.count, *self.shape))
            )
            values.append(found)
        flat = np.concatenate(indices)
        order = np.argsort(flat)
        return flat[order], np.concatenate(values)[order]


@kernel
def _scatter(
    places: np.ndarray,
    owners: np.ndarray,
    values: np.ndarray,
    count: int,
    stamps: np.ndarray,
    size: int,
    canvas: np.ndarray,
) -> None:
    for row in range(canvas.shape[0]):
        for column in range(canvas.shape[1]):
            canvas[row, column] = 0
    for left in range(0, size, 8):
        for entry in range(count):
            place, first, value = places[entry] + left, owners[entry] * size, values[entry]
            for row in range(size):
                stamp = load_eight(stamps, first + row, left)
                store(canvas, row, place, fma(value, stamp, load_eight(canvas, row, place)))


@kernel
def _gather(
    places: np.ndarray,
    owners: np.ndarray,
    values: np.ndarray,
    count: int,
    padded: np.ndarray,
    size: int,
    sums: np.ndarray,
) -> None:
    for left in range(0, size, 8):
        for entry in range(count):
            place, first, value = places[entry] + left, owners[entry] * size, values[entry]
            for row in range(size):
                patch = load_eight(padded, row, place)
                store(sums, first + row, left, fma(value, patch, load_eight(sums, first + row, left)))


@kernel
def _add_norms(owners: np.ndarray, values: np.ndarray, count: int, sums: np.ndarray) -> None:
    for entry in range(count):
        sums[0, owners[entry]] += abs(values[entry])
        sums[1, owners[entry]] += values[entry] ** 2


@kernel
def _wrap(image: np.ndarray, size: int, padded: np.ndarray) -> None:
    height, width = image.shape
    for row in range(len(padded)):
        source, target = image[row % height], padded[row]
        for column in range(width):
            target[column] = source[column]
        for column in range(size - 1):
            target[width + column] = target[column]


@kernel
def _fold(canvases: np.ndarray, size: int, image: np.ndarray) -> None:
    height, width = image.shape
    for strip in range(len(canvases)):
        top = strip * _STRIP_ROWS
        for row in range(min(_STRIP_ROWS, height - top)):
            source, target = canvases[strip, row], image[top + row]
            for column in range(width):
                target[column] = source[column]
            for column in range(width, width + size - 1):
                target[column % width] += source[column]
    for strip in range(len(canvases)):
        top = strip * _STRIP_ROWS
        rows = min(_STRIP_ROWS, height - top)
        for row in range(rows, rows + size - 1):
            source, target = canvases[strip, row], image[(top + row) % height]
            for column in range(width):
                target[column] += source[column]
            for column in range(width, width + size - 1):
                target[column % width] += source[column]

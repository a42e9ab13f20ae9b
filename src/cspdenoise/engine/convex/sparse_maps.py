"""Coefficient maps as lists of their non-zeros, and the products that cost only as much as those.

The kernels see an image with the rows of its channels interleaved. A colour filter is then just a filter
three times as tall, and nothing in them knows of colour.
"""

from typing import Any

import numpy as np

from ..compile.jit import kernel
from ..compile.simd import WIDE, aligned_zeros, fma, load_eight, round_up, store, total, zeros_eight

Lists = tuple[np.ndarray, np.ndarray, np.ndarray]
GROUP = 4  # The kernels correlate with this many filters at once.
STRIP_ROWS = 32  # Fixed, so that sums are taken in the same order on any number of threads.
_STREAMS = 4


class Bank:
    """Filters, padded with zeros. ``taps`` has them in groups, and ``stamps`` has each as blocks of 8×8."""

    def __init__(self, filters: np.ndarray) -> None:
        count, size = len(filters), filters.shape[-1]
        tall = filters.reshape(count, -1, size, size).swapaxes(1, 2).reshape(count, -1, size)
        self.count, rows = round_up(count, GROUP), tall.shape[1]
        padded = np.zeros((self.count, round_up(rows, 8), round_up(size, 8)), np.float32)
        padded[:count, :rows, :size] = tall
        self.stamps = aligned_zeros(self.count, padded[0].size)
        blocks = padded.reshape(self.count, -1, 8, padded.shape[2] // 8, 8).swapaxes(2, 3)
        self.stamps[...] = blocks.reshape(self.count, -1)
        grouped = padded[:, :rows, :size].reshape(-1, GROUP, rows, size)
        self.taps = np.ascontiguousarray(grouped.transpose(0, 2, 3, 1))


class Entries:
    """Some coefficients of a strip: where each lies in the strip, its filter, and its value."""

    def __init__(self) -> None:
        self.count = 0
        self.lists: Lists = np.empty(0, np.uint32), np.empty(0, np.uint16), np.empty(0, np.float32)

    def reserve(self, room: int) -> None:
        """Make sure that ``room`` more fit."""
        if self.count + room > len(self.lists[0]):
            places, owners, values = (np.empty(3 * (self.count + room) // 2, old.dtype) for old in self.lists)
            for new, old in zip((places, owners, values), self.lists, strict=True):
                new[: self.count] = old[: self.count]
            self.lists = places, owners, values


class Strip:
    """A few rows of the maps: their non-zeros, the part of p under them, and the canvas that they paint."""

    def __init__(self, top: int, rows: int, padded: np.ndarray, canvas: np.ndarray) -> None:
        self.top, self.rows, self.padded, self.canvas = top, rows, padded, canvas
        self.nonzeros = Entries()


class SparseMaps:
    """The M maps of one image, of (H, W) or (C, H, W), in strips that threads can fill independently."""

    def __init__(self, shape: tuple[int, ...], count: int, size: int) -> None:
        self.shape, self.count, self.size = shape, count, size
        self.planes = self.channels, self.height, self.width = (1, *shape)[-3:]
        self.stride = round_up(self.width, WIDE) + round_up(size, 16)
        self._stamp = round_up(self.channels * size, 8), round_up(size, 8)
        self.blocks = np.add.outer(np.arange(0, self._stamp[0], 8) * self.stride, range(0, size, 8)).ravel()
        self.inside = (np.arange(round_up(self.width, WIDE)) < self.width).astype(np.float32)[None]

        def reach(rows: int) -> int:
            return self.channels * (rows - 1) + self._stamp[0]

        tops, tallest = range(0, self.height, STRIP_ROWS), min(self.height, STRIP_ROWS)
        self.padded = aligned_zeros(reach(len(tops) * tallest), self.stride)
        self._canvases = aligned_zeros(len(tops), reach(tallest), self.stride)
        self.strips = [
            Strip(
                top,
                min(tallest, self.height - top),
                self.padded[self.channels * top :][: len(canvas)],
                canvas,
            )
            for top, canvas in zip(tops, self._canvases, strict=True)
        ]

    def wrap(self, image: np.ndarray, rows: slice = slice(None)) -> None:
        """Copy ``rows`` of ``image`` to ``self.padded``, continued round its lower and right edges."""
        _wrap(image.reshape(self.planes), *rows.indices(self.height)[:2], self.size, self.padded)

    def paint(self, strip: Strip, bank: Bank) -> None:
        """Convolve a strip with the filters, on to its canvas."""
        _scatter(strip.nonzeros.lists, strip.nonzeros.count, bank.stamps, self.blocks, strip.canvas)

    def fold(self, image: np.ndarray, rows: slice = slice(None)) -> np.ndarray:
        """Set ``rows`` of ``image`` to the sum of the canvases."""
        _fold(self._canvases, *rows.indices(self.height)[:2], self.size, image.reshape(self.planes))
        return image

    def convolve(self, bank: Bank) -> np.ndarray:
        """Dx, which is also Xd."""
        for strip in self.strips:
            self.paint(strip, bank)
        return self.fold(np.empty(self.shape, np.float32))

    def correlate(self, image: np.ndarray) -> np.ndarray:
        """Xᵀq, cut to the filters' support."""
        self.wrap(image)
        sums = np.zeros((self.count, 64 * len(self.blocks)), np.float32)
        for strip in self.strips:
            _gather(strip.nonzeros.lists, strip.nonzeros.count, strip.padded, self.blocks, sums)
        tall = (
            sums.reshape(self.count, -1, self._stamp[1] // 8, 8, 8).swapaxes(2, 3).reshape(-1, *self._stamp)
        )
        cut = tall[:, : self.channels * self.size, : self.size].reshape(self.count, self.size, -1, self.size)
        return cut.swapaxes(1, 2).reshape(self.count, *self.shape[:-2], self.size, self.size)

    def norms(self) -> np.ndarray:
        """‖x_m‖₁ and ‖x_m‖², as two rows."""
        sums = np.zeros((2, self.count))
        for strip in self.strips:
            _add_norms(strip.nonzeros.lists, strip.nonzeros.count, sums)
        return sums

    def entries(self, parts: list[Entries] | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The flat indices in (M, H, W), ascending, and the values: of the non-zeros, or of ``parts``."""
        parts = parts or [strip.nonzeros for strip in self.strips]
        counts = sum(np.bincount(part.lists[1][: part.count], minlength=self.count) for part in parts)
        slots = np.cumsum(counts) - counts
        indices, values = np.empty(np.sum(counts), np.int64), np.empty(np.sum(counts), np.float32)
        for strip, part in zip(self.strips, parts, strict=True):
            where = strip.top, self.channels * self.stride, self.height, self.width
            _sort_out(part.lists, part.count, *where, slots, indices, values)
        return indices, values

    def split(self, indices: np.ndarray, values: np.ndarray) -> list[Entries]:
        """The inverse of `entries`."""
        owners, rows, columns = np.unravel_index(indices, (self.count, self.height, self.width))
        parts = []
        for strip in self.strips:
            chosen = np.flatnonzero(rows // STRIP_ROWS == strip.top // STRIP_ROWS)
            places = (rows[chosen] - strip.top) * self.channels * self.stride + columns[chosen]
            order, part = np.argsort(places), Entries()
            part.reserve(len(chosen))
            part.count = len(chosen)
            for target, source in zip(part.lists, (places, owners[chosen], values[chosen]), strict=True):
                target[: part.count] = source[order]
            parts.append(part)
        return parts


@kernel
def product(image: np.ndarray, place: int, stamps: np.ndarray, owner: int, blocks: np.ndarray) -> Any:
    """One entry of Dᵀp: a filter times the patch of ``image`` at ``place``."""
    sums = zeros_eight()
    for block in range(len(blocks)):
        for row in range(8):
            patch = load_eight(image, row, place + blocks[block])
            sums = fma(patch, load_eight(stamps, owner, 64 * block + 8 * row), sums)
    return total(sums)


@kernel
def _scatter(lists: Lists, count: int, stamps: np.ndarray, blocks: np.ndarray, canvas: np.ndarray) -> None:
    places, owners, values = lists
    for row in range(canvas.shape[0]):
        for column in range(canvas.shape[1]):
            canvas[row, column] = 0
    # Neighbours overlap, and each would wait for the last one's stores. So read at several places.
    length = -(-count // _STREAMS)
    for block in range(len(blocks)):
        for first in range(length):
            for entry in range(first, count, length):
                place, owner, value = places[entry] + blocks[block], owners[entry], values[entry]
                for row in range(8):
                    stamp = load_eight(stamps, owner, 64 * block + 8 * row)
                    store(canvas, row, place, fma(value, stamp, load_eight(canvas, row, place)))


@kernel
def _gather(lists: Lists, count: int, padded: np.ndarray, blocks: np.ndarray, sums: np.ndarray) -> None:
    places, owners, values = lists
    for block in range(len(blocks)):
        for entry in range(count):
            place, owner, value = places[entry] + blocks[block], owners[entry], values[entry]
            for row in range(8):
                patch, tap = load_eight(padded, row, place), 64 * block + 8 * row
                store(sums, owner, tap, fma(value, patch, load_eight(sums, owner, tap)))


@kernel
def _add_norms(lists: Lists, count: int, sums: np.ndarray) -> None:
    _, owners, values = lists
    for entry in range(count):
        sums[0, owners[entry]] += abs(values[entry])
        sums[1, owners[entry]] += values[entry] ** 2


@kernel
def _sort_out(
    lists: Lists,
    count: int,
    top: int,
    pitch: int,
    height: int,
    width: int,
    slots: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
) -> None:
    for entry in range(count):
        row, column = divmod(lists[0][entry], np.uint32(pitch))
        owner = lists[1][entry]
        indices[slots[owner]] = (owner * height + top + row) * width + column
        values[slots[owner]] = lists[2][entry]
        slots[owner] += 1


@kernel
def _wrap(image: np.ndarray, top: int, bottom: int, size: int, padded: np.ndarray) -> None:
    channels, height, width = image.shape
    for row in range(top, bottom):
        for copy in range(row, height + size - 1, height):
            for channel in range(channels):
                source, target = image[channel, row], padded[copy * channels + channel]
                for column in range(width):
                    target[column] = source[column]
                for column in range(size - 1):
                    target[width + column] = target[column]


@kernel
def _fold(canvases: np.ndarray, top: int, bottom: int, size: int, image: np.ndarray) -> None:
    channels, height, width = image.shape
    image[:, top:bottom] = 0
    for strip in range(len(canvases)):
        first = strip * STRIP_ROWS
        for line in range(min(STRIP_ROWS, height - first) + size - 1):
            row = (first + line) % height
            for channel in range(channels if top <= row < bottom else 0):
                source, target = canvases[strip, line * channels + channel], image[channel, row]
                for column in range(width):
                    target[column] += source[column]
                for column in range(width, width + size - 1):
                    target[column % width] += source[column]

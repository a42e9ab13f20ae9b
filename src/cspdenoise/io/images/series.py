"""Files that hold one or more arrays, each with its own axes, which are read a few planes at a time."""

import gzip
import tempfile
from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass
from math import prod
from typing import BinaryIO

import numpy as np

from ...image.axes import Layout, Plane
from .source import Calibration, Series, Source

GZIP = b"\x1f\x8b"


@dataclass(frozen=True)
class _Run:
    """A series' first plane, the layout of a block, and what reads one."""

    plane: int
    part: Layout
    read: Callable[[int], np.ndarray]


class SeriesSource(Source):
    """A reader whose `parse` calls `add_series` for each array."""

    _runs: list[_Run]

    def add_series(
        self,
        layout: Layout,
        plane: Plane,
        read: Callable[[int], np.ndarray],
        calibration: Calibration | None = None,
    ) -> None:
        """``read`` gives the values of the n-th `Layout.block` of the array, in any shape."""
        if not self.series:
            self._runs = []
        part = layout.block()
        self.check_size(*part.plane_shape, len(part))
        self.check_count(len(self.planes) + len(layout))
        self._runs.append(_Run(len(self.planes), part, read))
        self.planes += layout.placed(plane, self.planes[-1].group + 1 if self.planes else 0)
        self.series.append(Series(layout, calibration))
        self.layout = None if self.series[1:] else layout

    def _run_of(self, index: int) -> _Run:
        return self._runs[bisect_right(self._runs, index, key=lambda run: run.plane) - 1]

    def decode(self, number: int) -> np.ndarray:
        """A block is numbered as its first plane is."""
        run = self._run_of(number)
        values = run.read((number - run.plane) // len(run.part))
        return np.array(values, self.planes[number].dtype).reshape(run.part.shape)

    def plane_from(self, index: int) -> np.ndarray:
        run = self._run_of(index)
        within = (index - run.plane) % len(run.part)
        return run.part.view(self.block(index - within), within)

    def stored_blocks(self, start: int, layout: Layout, dtype: np.dtype) -> Callable[[int], np.ndarray]:
        """What reads the blocks of an array that lies whole in the file, from the byte ``start``."""
        length = prod(layout.block().shape) * dtype.itemsize
        self.check_size(*layout.plane_shape)
        if start + prod(layout.shape) * dtype.itemsize > self.size:
            raise ValueError("it ends early")

        def read(number: int) -> np.ndarray:
            self.file.seek(start + number * length)
            return np.frombuffer(self.file.read(length), dtype)

        return read

    def unzip(self, claimed: Callable[[BinaryIO], int]) -> None:
        """If the file is gzipped, go on with a temporary copy of what it holds, in which one can seek.

        ``claimed`` reads the header and gives the length to expect, so that no more is unpacked.
        """
        zipped = self.file.read(2) == GZIP
        self.file.seek(0)
        if zipped:
            stream = self.opened.enter_context(gzip.GzipFile(fileobj=self.file))
            self.file = self.opened.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            length = claimed(stream)  # type: ignore[arg-type]
            stream.seek(0)
            while self.file.tell() <= length and self.file.write(stream.read(2**20)):
                pass
            self.size = self.file.tell()
            self.file.seek(0)

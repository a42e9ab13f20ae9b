"""How crops and weights are laid out for training, whose gradients are sums over whole planes.

An image is split into its four 2×2 phases, which turns a stride-2 filter into an ordinary one on
4C half-size planes. Each plane is one flat row of memory: its lines follow each other with a gap of
zeros between them. A filter tap is then just an offset, and no loop has an edge case.
"""

from typing import NamedTuple

import numpy as np

from ...compile.simd import WIDE, aligned_zeros, round_up
from ..model import GROUP, Model, dilation


class Grid(NamedTuple):
    """A ``rows`` × ``columns`` plane in flat memory, for filters of ``size``."""

    rows: int
    columns: int
    size: int

    @property
    def gap(self) -> int:
        return max(2, self.size // 4)

    @property
    def pitch(self) -> int:
        return self.columns + self.gap

    @property
    def reach(self) -> int:
        """No tap is further away than this."""
        return round_up(self.gap * (self.pitch + 1), WIDE)

    @property
    def start(self) -> int:
        return 2 * self.reach

    @property
    def stop(self) -> int:
        return self.start + round_up(self.rows * self.pitch, WIDE)

    @property
    def length(self) -> int:
        """An odd number of cache lines, so that equal columns of different rows do not evict each other."""
        return round_up(self.stop + 2 * self.reach, 32) + 16

    def planes(self, *shape: int) -> np.ndarray:
        return aligned_zeros(*shape, self.length)

    def inside(self, planes: np.ndarray) -> np.ndarray:
        """The (..., rows, columns) view of flat planes."""
        lines = planes[..., self.start : self.start + self.rows * self.pitch]
        return lines.reshape(*planes.shape[:-1], self.rows, self.pitch)[..., : self.columns]

    def phases(self, planes: np.ndarray) -> np.ndarray:
        """The (C, rows, 2, columns, 2) view of 4C flat planes: a reshape away from the image."""
        return self.inside(planes.reshape(-1, 2, 2, self.length)).transpose(0, 3, 1, 4, 2)

    def mask(self) -> np.ndarray:
        mask = self.planes(1)
        self.inside(mask)[:] = 1
        return mask


class Weights(NamedTuple):
    """A model's filters as (K, outputs, taps) matrices, in the order of `Taps`."""

    analysis: np.ndarray
    gather: np.ndarray
    spread: np.ndarray
    scatter: np.ndarray
    synthesis: np.ndarray


class Taps(NamedTuple):
    """Offsets from a position of the first plane that a filter reads."""

    image: np.ndarray  # a filter's pixels, in phase planes
    maps: np.ndarray  # the same filter's coefficients, seen from one pixel
    points: np.ndarray  # one position of every map
    context: np.ndarray  # (K, taps), the 3×3 neighbours in a group of context planes
    coarse: np.ndarray  # the 3×3 neighbours in each channel of the coarser scale


def _matrices(array: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(array.reshape(*array.shape[:2], -1), np.float32)


def _by_phase(bank: np.ndarray) -> np.ndarray:
    """(K, M, C, r, r) filters as (K, 4C, M r²/4): what each phase plane takes from the maps."""
    total, filters, channels, size, _ = bank.shape
    split = bank.reshape(total, filters, channels, size // 2, 2, size // 2, 2)
    return _matrices(split.transpose(0, 2, 4, 6, 1, 3, 5).reshape(total, 4 * channels, -1))


def forward_weights(model: Model) -> Weights:
    plain = (model.analysis, model.gather, model.spread, model.scatter)
    return Weights._make([*map(_matrices, plain), _by_phase(model.synthesis)])


def adjoint_weights(model: Model) -> Weights:
    """The transpose of each of `forward_weights`."""
    groups = model.spread.reshape(len(model.spread), -1, GROUP, GROUP, 9)
    return Weights(
        _by_phase(model.analysis),
        _matrices(model.gather.swapaxes(1, 2)),
        _matrices(groups.swapaxes(2, 3)[..., ::-1].reshape(model.spread.shape)),
        _matrices(model.scatter.swapaxes(1, 2)),
        _matrices(model.synthesis),
    )


def taps(model: Model, grid: Grid) -> Taps:
    total, filters, channels = model.analysis.shape[:3]
    half = grid.size // 2
    centre = (half - 1) // 2 * (grid.pitch + 1)
    c, i, j = np.indices((channels, grid.size, grid.size)).reshape(3, -1)
    image = (4 * c + i % 2 * 2 + j % 2) * grid.length + i // 2 * grid.pitch + j // 2 - centre
    m, i, j = np.indices((filters, half, half)).reshape(3, -1)
    maps = m * grid.length - (i * grid.pitch + j - centre)
    around = (np.arange(-1, 2)[:, None] * grid.pitch + np.arange(-1, 2)).ravel()
    context = [(np.arange(GROUP)[:, None] * grid.length + dilation(k) * around).ravel() for k in range(total)]
    coarse = (np.arange(channels)[:, None] * grid.length + around).ravel()
    return Taps(image, maps, np.arange(filters) * grid.length, np.array(context), coarse)

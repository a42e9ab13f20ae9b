"""The compiled coding solver. It makes the iterates of `preconditioned.preconditioned_cp`."""

import math
from itertools import pairwise

import numpy as np
from scipy import fft

from ...support.threads import Crew
from ..compile.jit import kernel
from .certificate import Iterate, dual_bound
from .preconditioned import Beta, Steps
from .sparse_maps import Bank, SparseMaps, Strip
from .sweeps import TINY, Sweeper, TvSweeper

_FFT_BLOCK = 2**17  # Pixels.


class FastCoder:
    """Codes one float32 plane. The filters and the steps may change between iterations."""

    def __init__(self, s: np.ndarray, filters: np.ndarray, lam: float, beta: Beta, crew: Crew) -> None:
        self.s, self.lam, self.crew = np.ascontiguousarray(s), lam, crew
        self.maps = SparseMaps(s.shape, len(filters), filters.shape[-1])
        self.sweeper = Sweeper(self.maps) if beta is None else TvSweeper(self.maps, beta)
        self.p, self.dx = np.zeros((2, *s.shape), np.float32)
        self.residual = -self.s  # 2Dx̃ − Dx − s − p, which drives the next dual step.
        self._spectrum = np.empty((s.shape[0], s.shape[1] // 2 + 1), np.complex64)

    def step(self, bank: Bank, steps: Steps) -> Iterate:
        """One dual step, then one primal step."""
        self._dual_step(steps)
        self.maps.wrap(self.p)

        def primal_step(strip: Strip) -> tuple[float, float]:
            peak = self.sweeper.sweep(strip, bank, steps.tau, self.lam, steps.relaxation)
            strip.paint(bank)
            return peak, _sum_magnitudes(strip.lists[2], strip.count)

        peaks, magnitudes = zip(*self.crew.map(primal_step, self.maps.strips), strict=True)
        penalty = self.lam * sum(magnitudes)
        if isinstance(tv := self.sweeper, TvSweeper):
            parts = self.crew.map(lambda strip: tv.dual_step(strip, *steps[2:]), self.maps.strips)
            penalty += sum(parts)
        synthesis = self.maps.fold()
        misfit, *products = _settle(
            synthesis, self.s, self.p, np.float32(steps.relaxation), self.dx, self.residual
        )
        bound = dual_bound(products[0], products[1], max(peaks), self.lam)
        return Iterate(synthesis, 0.5 * misfit + penalty, bound, self.maps.entries)

    def _dual_step(self, steps: Steps) -> None:
        """p += relaxation·F⁻¹[F(residual) / (1 + W)], in blocks that fit the cache."""
        blocks = min(math.ceil(self.s.size / _FFT_BLOCK), *steps.weight.shape)
        rows, columns = (
            [slice(*ends) for ends in pairwise(length * i // blocks for i in range(blocks + 1))]
            for length in steps.weight.shape
        )

        def forward(part: slice) -> None:
            self._spectrum[part] = fft.rfft(self.residual[part])

        def precondition(part: slice) -> None:
            block = fft.fft(self._spectrum[:, part], axis=0)
            _precondition(block.view(np.float32), steps.weight, part.start, np.float32(steps.relaxation))
            self._spectrum[:, part] = fft.ifft(block, axis=0, overwrite_x=True)

        def backward(part: slice) -> None:
            self.p[part] += fft.irfft(self._spectrum[part], self.s.shape[1])

        for work, parts in ((forward, rows), (precondition, columns), (backward, rows)):
            self.crew.map(work, parts)

    def follow_filters(self, bank: Bank) -> None:
        """Bring Dx up to date with new filters. The last step must have been unrelaxed."""
        moved = self.maps.convolve(bank)
        self.residual += moved - self.dx
        self.dx = moved


@kernel
def _precondition(pairs: np.ndarray, weight: np.ndarray, left: int, relaxation: float) -> None:
    for row in range(len(pairs)):
        weights = weight[row, left:]
        for column in range(pairs.shape[1] // 2):
            gain = relaxation / (np.float32(1) + weights[column])
            pairs[row, 2 * column] *= gain
            pairs[row, 2 * column + 1] *= gain


@kernel
def _sum_magnitudes(values: np.ndarray, count: int) -> float:
    total = 0.0
    for entry in range(count):
        total += abs(values[entry])
    return total


@kernel
def _settle(
    dx_new: np.ndarray, s: np.ndarray, p: np.ndarray, relaxation: float, dx: np.ndarray, residual: np.ndarray
) -> tuple[float, float, float]:
    """Relax Dx and set the residual. Returns ‖Dx̃ − s‖², ‖p‖² and ⟨p, s⟩."""
    misfit = p_squared = p_dot_s = 0.0
    for i in range(s.shape[0]):
        row_misfit = row_squared = row_dot = np.float32(0)
        for j in range(s.shape[1]):
            error, change = dx_new[i, j] - s[i, j], dx_new[i, j] - dx[i, j]
            row_misfit += error * error
            row_squared += p[i, j] * p[i, j]
            row_dot += p[i, j] * s[i, j]
            residual[i, j] = error + change - p[i, j]
            moved = dx[i, j] + relaxation * change
            dx[i, j] = moved if abs(moved) > TINY else np.float32(0)
        misfit += np.float64(row_misfit)
        p_squared += np.float64(row_squared)
        p_dot_s += np.float64(row_dot)
    return misfit, p_squared, p_dot_s

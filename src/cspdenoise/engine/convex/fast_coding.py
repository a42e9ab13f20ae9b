"""The compiled coding solver. It makes the iterates of `preconditioned.preconditioned_cp`."""

from functools import cached_property, partial
from itertools import pairwise

import numpy as np
from scipy import fft

from ...support.threads import Crew
from ..compile.jit import kernel
from .certificate import Iterate, dual_bound
from .operators import known_part, weigh
from .preconditioned import Beta, Steps
from .sparse_maps import Bank, SparseMaps
from .sweeps import TINY, Sweeper, Swept, survey
from .tightening import Tightener
from .tv_sweeps import TvSweeper

_FFT_BLOCK = 2**16  # Pixels, at most.


class FastCoder:
    """Codes one float32 image, NaN where unknown. The filters and the steps may change between iterations."""

    def __init__(self, s: np.ndarray, filters: np.ndarray, lam: float, beta: Beta, crew: Crew) -> None:
        self.s, self.known = known_part(np.ascontiguousarray(s))
        self.lam, self.crew, self.iteration = lam, crew, 0
        self.maps = SparseMaps(s.shape, len(filters), filters.shape[-1])
        self.sweeper = Sweeper(self.maps) if beta is None else TvSweeper(self.maps, beta)
        self.p, self.dx = np.zeros((2, *s.shape), np.float32)
        self.z = None if self.known is None else np.zeros_like(self.s)
        self.residual = -self.s  # 2Dx̃ − Dx − s − p, which drives the next dual step.
        self._weights = np.ones((1, s.shape[-1]), np.float32) if self.known is None else self.known
        self._spectrum = np.empty((*s.shape[:-1], s.shape[-1] // 2 + 1), np.complex64)
        self._transformed = False
        blocks = min(-(-s.size // _FFT_BLOCK), *self._spectrum.shape[-2:])
        self._rows, self._columns = (
            [slice(*ends) for ends in pairwise(length * i // blocks for i in range(blocks + 1))]
            for length in self._spectrum.shape[-2:]
        )

    def step(self, bank: Bank, steps: Steps) -> Iterate:
        """One dual step, then one primal step."""
        self.iteration += 1
        self._dual_step(steps)
        swept = self.crew.map(partial(self._primal_step, bank, steps), range(len(self.maps.strips)))
        peaks, magnitudes, slacks = zip(*swept, strict=True)
        penalty, peak = self.lam * sum(magnitudes), max(peaks)
        if isinstance(tv := self.sweeper, TvSweeper):
            penalty += sum(self.crew.map(lambda strip: tv.dual_step(strip, steps), self.maps.strips))
        if self.known is not None and peak < np.inf:
            peak += self._peak(bank, self.p * (1 - self.known))  # The dual point is p without that part.
        synthesis = np.empty_like(self.s)
        sums = self.crew.map(partial(self._settle, synthesis, steps), self._rows)
        misfit, p_squared, p_dot_s, discord = map(sum, zip(*sums, strict=True))
        bound = dual_bound(p_squared, p_dot_s, peak, self.lam)
        iterate = Iterate(synthesis, 0.5 * misfit + penalty, bound, self.maps.entries)
        if steps.working_sets:
            return iterate._replace(slack=sum(slacks) + 0.5 * discord, tighten=partial(self._tighten, bank))
        return iterate

    def _dual_step(self, steps: Steps) -> None:
        """p += relaxation·F⁻¹[gain·F(residual)], in blocks that fit the cache."""

        def precondition(part: slice) -> None:
            block = weigh(steps.gain[..., part], fft.fft(self._spectrum[..., part], axis=-2))
            self._spectrum[..., part] = fft.ifft(block, axis=-2, overwrite_x=True)

        def backward(part: slice) -> None:
            change = fft.irfft(self._spectrum[..., part, :], self.maps.width)
            change *= steps.relaxation
            self.p[..., part, :] += change
            self.maps.wrap(self.p, part)

        if not self._transformed:
            self.crew.map(self._transform, self._rows)
        self.crew.map(precondition, self._columns)
        self.crew.map(backward, self._rows)
        self._transformed = steps.working_sets  # Then nothing else moves the residual, and `_settle` goes on.

    def _transform(self, part: slice) -> None:
        self._spectrum[..., part, :] = fft.rfft(self.residual[..., part, :])

    def _primal_step(self, bank: Bank, steps: Steps, number: int) -> Swept:
        swept = self.sweeper.sweep(number, bank, steps, self.lam, self.iteration)
        self.maps.paint(self.maps.strips[number], bank)
        return swept

    def _settle(self, synthesis: np.ndarray, steps: Steps, part: slice) -> tuple[float, ...]:
        self.maps.fold(synthesis, part)
        images = (
            each.reshape(self.maps.planes) for each in (synthesis, self.s, self.p, self.dx, self.residual)
        )
        sums = _settle(*images, self._weights, part.start, part.stop, np.float32(steps.relaxation))
        if self.z is not None:
            move = steps.hole_step * (self._weights[part] - 1) * self.p[..., part, :]
            self.residual[..., part, :] += self.z[..., part, :] + 2 * move
            self.z[..., part, :] += steps.relaxation * move
        if self._transformed:
            self._transform(part)
        return sums

    def _peak(self, bank: Bank, image: np.ndarray) -> float:
        self.maps.wrap(image)
        return max(self.crew.map(lambda strip: survey(self.maps, strip, bank, 1e30)[1], self.maps.strips))

    @cached_property
    def _tightener(self) -> Tightener:
        return Tightener(self.maps, self.s, self._weights, self.lam, self.crew)

    def _tighten(self, bank: Bank, tol: float) -> float:
        assert isinstance(self.sweeper, Sweeper)
        return self._tightener.bound(self.p, bank, self.sweeper.sets, tol)

    def follow_filters(self, bank: Bank) -> None:
        """Bring Dx up to date with new filters. The last step must have been unrelaxed."""
        moved = self.maps.convolve(bank)
        self.residual += moved - self.dx
        self.dx, self._transformed = moved, False


@kernel
def _settle(
    dx_new: np.ndarray,
    s: np.ndarray,
    p: np.ndarray,
    dx: np.ndarray,
    residual: np.ndarray,
    known: np.ndarray,
    top: int,
    bottom: int,
    relaxation: float,
) -> tuple[float, ...]:
    """Relax Dx and set the residual. Returns ‖Dx̃ − s‖², ‖p‖², ⟨p, s⟩ and ‖Dx̃ − s − p‖², where known."""
    misfit = p_squared = p_dot_s = discord = 0.0
    for c in range(len(s)):
        for i in range(top, bottom):
            row_misfit = row_squared = row_dot = row_discord = np.float32(0)
            weights = known[i % len(known)]
            for j in range(s.shape[2]):
                error, change = dx_new[c, i, j] - s[c, i, j], dx_new[c, i, j] - dx[c, i, j]
                row_misfit += weights[j] * error * error
                row_squared += weights[j] * p[c, i, j] * p[c, i, j]
                row_dot += p[c, i, j] * s[c, i, j]
                row_discord += weights[j] * (error - p[c, i, j]) ** 2
                residual[c, i, j] = error + change - p[c, i, j]
                moved = dx[c, i, j] + relaxation * change
                dx[c, i, j] = moved if abs(moved) > TINY else np.float32(0)
            misfit += np.float64(row_misfit)
            p_squared += np.float64(row_squared)
            p_dot_s += np.float64(row_dot)
            discord += np.float64(row_discord)
    return misfit, p_squared, p_dot_s, discord

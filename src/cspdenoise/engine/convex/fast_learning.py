"""CDL-CP with preconditioned steps, on the compiled kernels."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import TypeVar

import numpy as np

from ...support.threads import Crew
from ..compile.simd import round_up
from .fast_coding import FastCoder
from .learners import Learner
from .operators import Convolution, filter_energy, inner
from .preconditioned import HOLE_WEIGHT, TAU_LIMITS, Steps, preconditioned_steps
from .proximal import unit_norm
from .sparse_maps import GROUP, Bank
from .sweeps import Sweeper

Result = TypeVar("Result")

_TAU_FACTOR = 0.6  # Of rms(s)/λ. With moving filters, longer steps than coding's settle the codes sooner.
_SIGMA = 0.5
_STEP_BUDGET = 0.9  # σc‖XT^½‖², which CP needs below 1.
_FILTER_STEPS = 2


class FastLearner(Learner):
    """A cycle is one unrelaxed coding step and two CP steps on the filters.

    Filter m takes the step c·T_m, where T_m = 1/‖x_m‖², so that rare filters move as fast as common ones.
    """

    snapshot_version = 2

    def __init__(self, signals: Sequence[np.ndarray], filters: np.ndarray, lam: float, crew: Crew) -> None:
        super().__init__(signals, filters, lam)
        self.crew = crew
        self.coders = [FastCoder(s, filters, lam, None, crew) for s in signals]
        self.q = [np.zeros_like(s) for s in signals]
        self.norms = np.zeros((2, len(filters)))
        self.leading = np.zeros_like(filters)  # The power iteration's vector.
        rms = np.sqrt(sum(inner(s, s) for s in self.signals) / sum(np.isfinite(s).sum() for s in signals))
        self.tau = float(np.clip(_TAU_FACTOR * rms / lam, *TAU_LIMITS))

    def cycle(self) -> None:
        self._coding_step()
        self._filter_steps()
        bank = Bank(self.filters)
        self._each(lambda coder, _: coder.follow_filters(bank))

    def _each(self, work: Callable[[FastCoder, np.ndarray], Result]) -> list[Result]:
        """``work`` on every coder and its q."""
        return self.crew.map(lambda pair: work(*pair), list(zip(self.coders, self.q, strict=True)))

    def _coding_step(self) -> None:
        bank, shapes = Bank(self.filters), {s.shape for s in self.signals}
        steps = {shape: self._steps(shape) for shape in shapes}

        def code(coder: FastCoder) -> np.ndarray:
            coder.step(bank, steps[coder.s.shape])
            return coder.maps.norms()

        self.norms[...] = sum(self.crew.share(code, self.coders))

    def _steps(self, shape: tuple[int, ...]) -> Steps:
        energy, hole_weight = filter_energy(self.filters, shape), HOLE_WEIGHT * self.has_holes
        return preconditioned_steps(energy, self.tau, self.lam, None, hole_weight)._replace(relaxation=1)

    def _filter_steps(self) -> None:
        used = self.norms[1] > 1e-20
        if not used.any():
            return
        scales = (used / np.where(used, self.norms[1], 1)).astype(np.float32)
        scales = scales.reshape(-1, *[1] * (self.filters.ndim - 1))
        step = _STEP_BUDGET / (_SIGMA * self._squared_norm(np.sqrt(scales))) * scales
        extrapolated = self.filters
        for _ in range(_FILTER_STEPS):
            moved = unit_norm(self.filters - step * self._dual_step(Bank(extrapolated)))
            extrapolated = 2 * moved - self.filters
            self.filters[...] = moved

    def _dual_step(self, extrapolated: Bank) -> np.ndarray:
        """Update q, and return Xᵀq."""

        def update(coder: FastCoder, q: np.ndarray) -> np.ndarray:
            q += _SIGMA * (coder.maps.convolve(extrapolated) - coder.s)
            q /= 1 + _SIGMA
            if coder.known is not None:
                q *= coder.known
            return coder.maps.correlate(q)

        return np.sum(self._each(update), axis=0)

    def _squared_norm(self, roots: np.ndarray) -> float:
        """‖XT^½‖², by a power iteration that goes on from the last cycle's. It is never below 1."""
        vector = self.leading + 0.01 * self.filters  # Filters that just came into use need a start.
        bank = Bank(roots * vector / np.sqrt(inner(vector, vector)))
        image = roots * np.sum(
            self._each(lambda coder, _: coder.maps.correlate(coder.maps.convolve(bank))), axis=0
        )
        norm = max(float(np.sqrt(inner(image, image))), 1.0)
        self.leading[...] = image / norm
        return norm

    def syntheses(self) -> list[np.ndarray]:
        return [coder.dx for coder in self.coders]

    def usage(self) -> np.ndarray:
        return self.norms[0]

    def _state(self) -> list[np.ndarray]:
        coding = (array for coder in self.coders for array in (coder.p, coder.dx, coder.residual))
        holes = (coder.z for coder in self.coders if coder.z is not None)
        return [self.norms, self.leading, *self.q, *coding, *holes]

    def snapshot(self) -> dict[str, np.ndarray]:
        """Each image's maps are kept as their non-zeros in an (M, H, W) array."""
        saved = super().snapshot()
        for v, coder in enumerate(self.coders):
            assert isinstance(coder.sweeper, Sweeper)
            indices, values = coder.maps.entries(coder.sweeper.sets)
            saved[f"map_indices_{v}"], saved[f"map_values_{v}"] = indices[values != 0], values[values != 0]
        return saved

    def restore(self, saved: Mapping[str, np.ndarray]) -> None:
        super().restore(saved)
        first = 1 + len(self._state())
        for v, coder in enumerate(self.coders):
            if saved["format_version"] == 1:
                indices, values = self._version_1_maps(saved, first + v, coder.dx)
            else:
                indices, values = saved[f"map_indices_{v}"], saved[f"map_values_{v}"]
            if values.shape != indices.shape or not np.isfinite(values).all():
                raise ValueError("its numbers are not valid")
            assert isinstance(coder.sweeper, Sweeper)
            coder.sweeper.sets = coder.maps.split(indices, values)

    def _version_1_maps(
        self, saved: Mapping[str, np.ndarray], number: int, dx: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Version 1 has the maps in tiles of 16 or 64 columns. The right width is the one that gives Dx."""
        values, places = saved[f"values_{number}"], saved.get(f"indices_{number}")
        if places is None:
            places, values = np.flatnonzero(values), values[values != 0]
        d = Convolution(self.filters, dx.shape)
        for wide in (16, 64):
            with suppress(ValueError):
                maps = np.zeros((len(self.filters), *dx.shape), np.float32)
                tiled = len(dx), -(-dx.shape[1] // wide), round_up(len(maps), GROUP), wide
                rows, tiles, owners, lanes = np.unravel_index(places, tiled)
                indices = np.asarray(np.ravel_multi_index((owners, rows, tiles * wide + lanes), maps.shape))
                maps.flat[indices] = values
                error = d.forward(maps) - dx
                if inner(error, error) <= 1e-6 * inner(dx, dx):
                    return indices, values
        raise ValueError("its maps do not give its images")

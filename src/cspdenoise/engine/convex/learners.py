"""Dictionary learning as objects that take one cycle at a time, and can be saved between cycles."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .admm import FIRST_PENALTY, ConsensusState, cdl_admm_cycle
from .chambolle_pock import cdl_cp_cycle, start
from .operators import CodeConvolution, inner, known_part
from .proximal import unit_norm

_UNUSED_SHARE = 0.01  # Of the mean filter's ‖x_m‖₁.
_CANDIDATES = 64  # Patches looked at for each replacement.


def random_filters(count: int, size: int, seed: int, colour: bool = False) -> np.ndarray:
    """Gaussian filters of unit norm."""
    shape = (count, 3, size, size) if colour else (count, size, size)
    return unit_norm(np.random.default_rng(seed).standard_normal(shape).astype(np.float32))


class Learner(ABC):
    """Learns ``filters`` from float32 highpass images, each at least as large as a filter, NaN if unknown."""

    def __init__(self, signals: Sequence[np.ndarray], filters: np.ndarray, lam: float) -> None:
        self.filters, self.lam = filters.copy(), lam
        self.signals, self.known = zip(*map(known_part, signals), strict=True)
        self.pixels = sum(int(np.isfinite(s if s.ndim == 2 else s[0]).sum()) for s in signals)
        self.has_holes = any(known is not None for known in self.known)

    @property
    def snapshot_version(self) -> int:
        """The first format version of checkpoints that had the layout of `snapshot`."""
        return 2 if self.has_holes or self.filters.ndim == 4 else 1

    @abstractmethod
    def cycle(self) -> None:
        """Take a step on the coefficients, then on the filters, which change in place."""

    @abstractmethod
    def syntheses(self) -> list[np.ndarray]:
        """Dx for each image."""

    @abstractmethod
    def usage(self) -> np.ndarray:
        """‖x_m‖₁ for each filter, over all the images."""

    @abstractmethod
    def _state(self) -> list[np.ndarray]:
        """Every array besides the filters that the next cycle depends on. They are not copies."""

    def residuals(self) -> list[np.ndarray]:
        """s − Dx for each image, and zero where s is unknown."""
        images = zip(self.signals, self.syntheses(), self.known, strict=True)
        return [s - dx if known is None else known * (s - dx) for s, dx, known in images]

    def objective(self) -> float:
        """½‖Dx − s‖² + λ‖x‖₁, summed over the images."""
        return 0.5 * sum(inner(r, r) for r in self.residuals()) + self.lam * float(self.usage().sum())

    def replace_unused(self, rng: np.random.Generator) -> int:
        """Swap each filter that has fallen out of use for a badly coded patch. Returns how many."""
        usage = self.usage()
        unused = np.flatnonzero(usage <= _UNUSED_SHARE * usage.mean())
        if not len(unused):
            return 0
        shape = self.filters.shape[1:]
        views = (sliding_window_view(residual, shape) for residual in self.residuals())
        windows = [view if len(shape) == 2 else view[0] for view in views]
        replaced = 0
        for index in unused:
            images = (windows[v] for v in rng.integers(len(windows), size=_CANDIDATES))
            patches = np.array([image[tuple(rng.integers(image.shape[:2]))] for image in images])
            energies = (patches**2).reshape(_CANDIDATES, -1).sum(axis=1)
            if energies.max() > 1e-12:
                self.filters[index] = unit_norm(patches)[energies.argmax()]
                replaced += 1
        return replaced

    def snapshot(self) -> dict[str, np.ndarray]:
        """The state, for `restore`. Arrays that are mostly zero are kept as their non-zeros."""
        saved = {}
        for number, array in enumerate([self.filters, *self._state()]):
            used = array.ravel() != 0
            if 4 * np.count_nonzero(used) < array.size:
                saved[f"indices_{number}"] = np.flatnonzero(used)
                array = array.ravel()[saved[f"indices_{number}"]]
            saved[f"values_{number}"] = array
        return saved

    def restore(self, saved: Mapping[str, np.ndarray]) -> None:
        """Take up a `snapshot` of a learner like this one. Anything else raises LookupError or ValueError."""
        for number, array in enumerate([self.filters, *self._state()]):
            values = saved[f"values_{number}"]
            if values.dtype != array.dtype or not np.isfinite(values).all():
                raise ValueError("its numbers are not valid")
            if f"indices_{number}" in saved:
                array[...] = 0
                array.flat[saved[f"indices_{number}"]] = values
            else:
                array[...] = values.reshape(array.shape)


class _DenseLearner(Learner):
    """A learner in plain NumPy, whose maps are ordinary arrays."""

    _codes: CodeConvolution | None = None

    @abstractmethod
    def _maps(self) -> list[np.ndarray]: ...

    def _zero_maps(self) -> list[np.ndarray]:
        return [np.zeros((len(self.filters), *s.shape[-2:]), np.float32) for s in self.signals]

    def _fill_holes(self) -> None:
        """Minimise over the unknown pixels too, which sets them to Dx, so that they exert no pull."""
        if self.has_holes:
            for s, dx, known in zip(self.signals, self.syntheses(), self.known, strict=True):
                if known is not None:
                    np.copyto(s, dx, where=known == 0)

    def _filled(self) -> list[np.ndarray]:
        return [s for s, known in zip(self.signals, self.known, strict=True) if known is not None]

    def syntheses(self) -> list[np.ndarray]:
        codes = self._codes or CodeConvolution(self._maps(), self.filters.shape[1:])
        return codes.split(codes.forward(self.filters))

    def usage(self) -> np.ndarray:
        return np.array([abs(x).sum(axis=(1, 2)) for x in self._maps()], np.float64).sum(axis=0)


class PaperLearner(_DenseLearner):
    """CDL-CP with the paper's steps."""

    def __init__(self, signals: Sequence[np.ndarray], filters: np.ndarray, lam: float) -> None:
        super().__init__(signals, filters, lam)
        self.coding = [start(x, s.shape) for x, s in zip(self._zero_maps(), signals, strict=True)]
        self.dictionary = start(self.filters, (sum(s.size for s in signals),))

    def cycle(self) -> None:
        self._codes = None
        moved, self._codes = cdl_cp_cycle(self.signals, self.lam, self.coding, self.dictionary)
        self.filters[...] = moved.x
        self.dictionary = moved._replace(x=self.filters)
        self._fill_holes()

    def _maps(self) -> list[np.ndarray]:
        return [state.x for state in self.coding]

    def _state(self) -> list[np.ndarray]:
        return [*self.dictionary[1:], *(array for state in self.coding for array in state), *self._filled()]


class AdmmLearner(_DenseLearner):
    """CDL-ADMM."""

    def __init__(self, signals: Sequence[np.ndarray], filters: np.ndarray, lam: float) -> None:
        super().__init__(signals, filters, lam)
        filter_duals = [np.zeros((len(filters), *s.shape), np.float32) for s in signals]
        self.state = ConsensusState(
            self._zero_maps(), self._zero_maps(), filter_duals, np.full(2, FIRST_PENALTY)
        )

    def cycle(self) -> None:
        self.filters[...] = cdl_admm_cycle(self.signals, self.lam, self.filters, self.state)
        self._fill_holes()

    def _maps(self) -> list[np.ndarray]:
        return self.state.x

    def _state(self) -> list[np.ndarray]:
        x, coding_duals, filter_duals, rho = self.state
        return [rho, *x, *coding_duals, *filter_duals, *self._filled()]

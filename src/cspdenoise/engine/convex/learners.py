"""Dictionary learning as objects that take one cycle at a time, and can be saved between cycles."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .admm import FIRST_PENALTY, ConsensusState, cdl_admm_cycle
from .chambolle_pock import cdl_cp_cycle, start
from .operators import CodeConvolution, inner
from .proximal import unit_norm

_UNUSED_SHARE = 0.01  # Of the mean filter's ‖x_m‖₁.
_CANDIDATES = 64  # Patches looked at for each replacement.


def random_filters(count: int, size: int, seed: int) -> np.ndarray:
    """Gaussian filters of unit norm."""
    return unit_norm(np.random.default_rng(seed).standard_normal((count, size, size)).astype(np.float32))


class Learner(ABC):
    """Learns ``filters`` from float32 highpass images, each at least as large as a filter."""

    snapshot_version = 1

    def __init__(self, signals: Sequence[np.ndarray], filters: np.ndarray, lam: float) -> None:
        self.signals, self.filters, self.lam = signals, filters.copy(), lam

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
        """s − Dx for each image."""
        return [s - dx for s, dx in zip(self.signals, self.syntheses(), strict=True)]

    def objective(self) -> float:
        """½‖Dx − s‖² + λ‖x‖₁, summed over the images."""
        return 0.5 * sum(inner(r, r) for r in self.residuals()) + self.lam * float(self.usage().sum())

    def replace_unused(self, rng: np.random.Generator) -> int:
        """Swap each filter that has fallen out of use for a badly coded patch. Returns how many."""
        usage = self.usage()
        unused = np.flatnonzero(usage <= _UNUSED_SHARE * usage.mean())
        if not len(unused):
            return 0
        windows = [sliding_window_view(residual, self.filters.shape[1:]) for residual in self.residuals()]
        replaced = 0
        for index in unused:
            images = (windows[v] for v in rng.integers(len(windows), size=_CANDIDATES))
            patches = np.array([image[tuple(rng.integers(image.shape[:2]))] for image in images])
            energies = (patches**2).sum(axis=(1, 2))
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
        return [np.zeros((len(self.filters), *s.shape), np.float32) for s in self.signals]

    def syntheses(self) -> list[np.ndarray]:
        codes = self._codes or CodeConvolution(self._maps(), self.filters.shape[-1])
        return codes.split(codes.forward(self.filters))

    def usage(self) -> np.ndarray:
        return np.array([abs(x).sum(axis=(1, 2)) for x in self._maps()], np.float64).sum(axis=0)


class PaperLearner(_DenseLearner):
    """CDL-CP with the paper's steps."""

    def __init__(self, signals: Sequence[np.ndarray], filters: np.ndarray, lam: float) -> None:
        super().__init__(signals, filters, lam)
        self.coding = [start(x, x.shape[1:]) for x in self._zero_maps()]
        self.dictionary = start(self.filters, (sum(s.size for s in signals),))

    def cycle(self) -> None:
        self._codes = None
        moved, self._codes = cdl_cp_cycle(self.signals, self.lam, self.coding, self.dictionary)
        self.filters[...] = moved.x
        self.dictionary = moved._replace(x=self.filters)

    def _maps(self) -> list[np.ndarray]:
        return [state.x for state in self.coding]

    def _state(self) -> list[np.ndarray]:
        return [*self.dictionary[1:], *(array for state in self.coding for array in state)]


class AdmmLearner(_DenseLearner):
    """CDL-ADMM."""

    def __init__(self, signals: Sequence[np.ndarray], filters: np.ndarray, lam: float) -> None:
        super().__init__(signals, filters, lam)
        self.state = ConsensusState(
            self._zero_maps(), self._zero_maps(), self._zero_maps(), np.full(2, FIRST_PENALTY)
        )

    def cycle(self) -> None:
        self.filters[...] = cdl_admm_cycle(self.signals, self.lam, self.filters, self.state)

    def _maps(self) -> list[np.ndarray]:
        return self.state.x

    def _state(self) -> list[np.ndarray]:
        return [self.state.rho, *self.state.x, *self.state.coding_duals, *self.state.filter_duals]

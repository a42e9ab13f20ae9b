"""The options of `code` and `learn`, as the command and the Python function both hand them down.

Those functions give the meanings. Making one checks each value, and those that exclude each other.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

from ..io.images.formats import DEFAULT_MAX_PIXELS
from ..io.weights.dictionaries import LARGEST_SIZE, MOST_FILTERS, Dictionary
from ..support.checks import CODING_METHODS, check_beta, check_count, check_method, check_number
from ..support.errors import OptionError
from ..support.wording import option

_BETA_PER_LAMBDA = 0.02


@dataclass(frozen=True, kw_only=True, eq=False)
class _SolverOptions:
    """``steps`` may be left as None. It then becomes the default, but for ADMM, which has none."""

    lam: float = 0.05
    method: str = "cp"
    steps: str | None = None
    jobs: int | None = None

    def _settle(self, **values: object) -> None:
        for name, value in values.items():
            object.__setattr__(self, name, value)

    def _check(self, methods: Sequence[str]) -> None:
        self._settle(steps=check_method(self.method, self.steps, methods), lam=check_number("lam", self.lam))
        if self.jobs is not None:
            check_count("jobs", self.jobs)


@dataclass(frozen=True, kw_only=True, eq=False)
class CodingOptions(_SolverOptions):
    """How to code an image."""

    beta: float | Sequence[float] | None = None
    iterations: int
    tol: float

    def __post_init__(self) -> None:
        self._check(CODING_METHODS)
        default = _BETA_PER_LAMBDA * self.lam if self.method == "atv" else None
        self._settle(
            tol=check_number("tol", self.tol, zero=True),
            iterations=check_count("iterations", self.iterations),
            beta=check_beta(self.method, default if self.beta is None else self.beta),
        )

    @property
    def betas(self) -> tuple[float, float] | None:
        """β₁ and β₂, if the method has them."""
        return cast("tuple[float, float] | None", self.beta)


@dataclass(frozen=True, kw_only=True, eq=False)
class LearningOptions(_SolverOptions):
    """How to learn plain filters. What is None of their shape follows from ``init``, or is the default."""

    filters: int | None = None
    size: int | None = None
    colour: bool | None = None
    init: Dictionary | None = None
    iterations: int = 200
    seed: int = 0
    memory: int = 512
    max_pixels: int = DEFAULT_MAX_PIXELS

    def __post_init__(self) -> None:
        self._check(("cp", "admm"))
        for name, least in (("iterations", 1), ("seed", 0), ("memory", 1)):
            self._settle(**{name: check_count(name, getattr(self, name), least=least)})
        for name, most in (("filters", MOST_FILTERS), ("size", LARGEST_SIZE)):
            if getattr(self, name) is not None:
                check_count(name, getattr(self, name), most=most)
        if self.colour not in (None, True, False):
            raise OptionError(f"{option('colour')} must be True or False, not {self.colour!r}")

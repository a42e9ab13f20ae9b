"""Checks on the options that coding, learning and the convex denoiser share."""

import math
from collections.abc import Sequence
from numbers import Integral, Real

from .errors import OptionError
from .memory import memory_limit
from .wording import option

CODING_METHODS = ("cp", "atv", "admm")


def check_number(name: str, value: object, *, zero: bool = False) -> float:
    """``value`` as a finite float, positive unless ``zero`` is allowed."""
    number = float(value) if isinstance(value, Real) else math.nan
    if not (0 < number < math.inf or (zero and number == 0)):
        raise OptionError(f"{option(name)} must be {'zero or ' * zero}a positive number, not {value!r}")
    return number


def check_count(name: str, value: object, *, least: int = 1, most: int = 2**63 - 1) -> int:
    """``value`` as a whole number within bounds."""
    if not isinstance(value, Integral) or int(value) < least:
        raise OptionError(f"{option(name)} must be a whole number of at least {least}, not {value!r}")
    if int(value) > most:
        raise OptionError(f"{option(name)} must be at most {most}, not {value!r}")
    return int(value)


def check_method(method: str, steps: str | None, methods: Sequence[str] = CODING_METHODS) -> str | None:
    """The kind of steps that ``method`` takes, where None stands for "not given". ADMM has none."""
    if method not in methods:
        raise OptionError(f"{option('method')} must be one of {', '.join(methods)}, not {method!r}")
    if steps not in (None, "preconditioned", "paper"):
        raise OptionError(f"{option('steps')} must be preconditioned or paper, not {steps!r}")
    if method != "admm":
        return steps or "preconditioned"
    if steps is not None:
        raise OptionError(f"{option('steps')} applies to the Chambolle-Pock methods, not to admm")
    return None


def check_beta(method: str, beta: float | Sequence[float] | None) -> tuple[float, float] | None:
    """β₁ and β₂, from one number or two."""
    if beta is None:
        return None
    if method != "atv":
        raise OptionError(f"{option('beta')} applies to the method atv, not to {method}")
    parts = list(beta) if hasattr(beta, "__iter__") else [beta]
    if len(parts) not in (1, 2):
        raise OptionError(f"{option('beta')} must be one number or two, not {beta!r}")
    return check_number("beta", parts[0], zero=True), check_number("beta", parts[-1], zero=True)


def require_memory(needed: int, job: str, advice: str) -> None:
    """Refuse a job whose ``needed`` bytes would leave the system less than a tenth of the memory."""
    if needed > 0.9 * (limit := memory_limit()):
        sizes = f"needs about {needed / 1e9:,.1f} GB of memory, out of {limit / 1e9:,.1f} GB in all"
        raise OptionError(f"{job} {sizes}: {advice}")

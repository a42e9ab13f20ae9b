"""The methods by name, with the options that each takes. Importing this loads no library."""

from importlib import import_module
from typing import TYPE_CHECKING, NamedTuple

from ..options import Options
from ..support.errors import OptionError
from ..support.wording import option

if TYPE_CHECKING:
    from .protocol import Method


class Entry(NamedTuple):
    """``module`` has a function ``make(name, options)``. ``takes`` names options that not all methods do."""

    module: str
    takes: tuple[str, ...] = ()


METHODS = {
    "unrolled": Entry("unrolled", ("preset",)),
    "cp": Entry("convex", ("lam", "iterations", "tol", "steps")),
    "atv": Entry("convex", ("lam", "iterations", "tol", "steps", "beta")),
    "admm": Entry("convex", ("lam", "iterations", "tol")),
}


def make_method(options: Options) -> "Method":
    """The method that ``options`` name, or else the one that their dictionary is for."""
    from ..io.weights.models import is_model

    name = options.method
    if name is None:
        name = "unrolled" if options.dictionary is None or is_model(options.dictionary) else "cp"
    if not isinstance(name, str) or name not in METHODS:
        raise OptionError(f"{option('method')} must be one of {', '.join(METHODS)}, not {name!r}")
    for own in dict.fromkeys(each for entry in METHODS.values() for each in entry.takes):
        if own not in METHODS[name].takes and getattr(options, own) is not None:
            *others, last = (method for method, entry in METHODS.items() if own in entry.takes)
            owners = f"methods {', '.join(others)} and {last}" if others else f"method {last}"
            raise OptionError(f"{option(own)} applies to the {owners}, not to {name}")
    return import_module(f"{__package__}.{METHODS[name].module}").make(name, options)

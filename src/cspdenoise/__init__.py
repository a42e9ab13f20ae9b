"""Image denoising by convolutional sparse coding, solved with the Chambolle-Pock algorithm.

The names in ``__all__`` are the public interface. Every submodule is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "1.0.0"
__all__ = ["__version__", "code", "denoise", "learn"]

if TYPE_CHECKING:
    from .coding import code
    from .denoising import denoise
    from .learning import learn

# Imported on first use, so that `cspdenoise --help` loads neither NumPy nor numba.
_HOMES = {"code": "coding", "denoise": "denoising", "learn": "learning"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)

"""Image denoising by convolutional sparse coding, solved with the Chambolle-Pock algorithm.

The names in ``__all__`` are the public interface. Every submodule is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "1.0.0"
__all__ = [
    "Codes",
    "ConvergenceWarning",
    "LearnedDictionary",
    "NoiseModel",
    "__version__",
    "code",
    "denoise",
    "estimate_noise",
    "learn",
]

if TYPE_CHECKING:
    from .coding import Codes, code
    from .denoising import denoise, estimate_noise
    from .errors import ConvergenceWarning
    from .learning import LearnedDictionary, learn
    from .noise.model import NoiseModel

# Imported on first use, so that `cspdenoise --help` loads neither NumPy nor numba.
_HOMES = {
    "Codes": "coding",
    "ConvergenceWarning": "errors",
    "LearnedDictionary": "learning",
    "NoiseModel": "noise.model",
    "code": "coding",
    "denoise": "denoising",
    "estimate_noise": "denoising",
    "learn": "learning",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)

"""The one decorator that compiles a kernel."""

from collections.abc import Callable
from typing import Any

import numba


def kernel(function: Callable[..., Any]) -> Any:
    """Compile ``function`` as serial code that releases the GIL, cached on disk."""
    return numba.njit(nogil=True, cache=True, fastmath=True, error_model="numpy")(function)

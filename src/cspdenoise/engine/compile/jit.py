"""The one decorator that compiles a kernel."""

import contextlib
from collections.abc import Callable
from typing import Any

import numba

from .simd import WIDE


def kernel(function: Callable[..., Any]) -> Any:
    """Compile ``function`` as serial code that releases the GIL, cached on disk."""
    dispatcher: Any = numba.njit(nogil=True, fastmath=True, error_model="numpy")(function)
    try:
        from .cache import attach

        attach(dispatcher, function)
    except (ImportError, AttributeError):  # This numba has moved the private names that our cache needs.
        function.__qualname__ += f"_{WIDE}"  # Its own cache tells kernels apart by name.
        with contextlib.suppress(RuntimeError):  # Its own cache refuses when no folder is writable.
            return numba.njit(nogil=True, fastmath=True, error_model="numpy", cache=True)(function)
    return dispatcher

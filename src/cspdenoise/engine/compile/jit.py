"""The decorators that compile kernels and their parts."""

import contextlib
from collections.abc import Callable
from typing import Any

import numba

from .simd import WIDE

_FLAGS: dict[str, Any] = {"fastmath": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_INNER: dict[str, Any] = _FLAGS | {"no_cpython_wrapper": True}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile ``function`` as serial code that releases the GIL, cached on disk."""
    dispatcher: Any = numba.njit(**_FLAGS, nogil=True)(function)
    try:
        from .cache import attach

        attach(dispatcher, function)
    except (ImportError, AttributeError):  # This numba has moved the private names that our cache needs.
        function.__qualname__ += f"_{WIDE}"  # Its own cache tells kernels apart by name.
        with contextlib.suppress(RuntimeError):  # Its own cache refuses when no folder is writable.
            return numba.njit(**_FLAGS, nogil=True, cache=True)(function)
    return dispatcher


def stage(function: Callable[..., Any]) -> Any:
    """A function that only kernels call. Leaving out Python's way in saves time in compiling."""
    return numba.njit(**_INNER)(function)


def helper(function: Callable[..., Any]) -> Any:
    """A `stage` that LLVM inlines, which compiles far sooner than numba's own inlining."""
    return numba.njit(**_INNER, forceinline=True)(function)

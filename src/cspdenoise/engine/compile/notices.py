"""Tells a listener that kernels are being compiled. Importing this does not load numba."""

from collections.abc import Callable

_listeners: list[Callable[[], None]] = []


def on_first_compile(listener: Callable[[], None]) -> None:
    """Call ``listener`` once, just before the next kernel that is not in the cache is compiled."""
    _listeners[:] = [listener]


def compiling() -> None:
    """Announce a compilation. numba's compiler lock is held, so threads come here one at a time."""
    if _listeners:
        _listeners.pop()()

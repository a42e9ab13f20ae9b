"""Callbacks that get the share of the work that is done, and may raise to cancel it."""

import threading
from collections.abc import Callable

Progress = Callable[[float], None]


def part_of(progress: Progress, index: int, count: int) -> Progress:
    """The callback for part ``index`` of ``count`` equal ones."""
    return lambda share: progress((index + share) / count)


class Tally:
    """Adds up the work of several threads. Only the thread that made it calls ``progress``."""

    def __init__(self, total: float, progress: Progress) -> None:
        self._total, self._done, self._progress = total, 0.0, progress
        self._lock, self._owner = threading.Lock(), threading.get_ident()

    def add(self, work: float) -> None:
        with self._lock:
            self._done += work
        if threading.get_ident() == self._owner:
            self._progress(min(self._done / self._total, 1))

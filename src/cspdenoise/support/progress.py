"""Callbacks that get the share of the work that is done, and may raise to cancel it."""

from collections.abc import Callable

Progress = Callable[[float], None]


def part_of(progress: Progress, index: int, count: int) -> Progress:
    """The callback for part ``index`` of ``count`` equal ones."""
    return lambda share: progress((index + share) / count)

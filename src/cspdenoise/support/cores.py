"""How many cores to use, and running work on them."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from .checks import check_count

Item = TypeVar("Item")
Result = TypeVar("Result")


def core_count(jobs: int | None = None) -> int:
    """``jobs`` if it is given, or else every core that this process may use."""
    if jobs is None:
        affinity = getattr(os, "sched_getaffinity", None)
        return len(affinity(0)) if affinity else os.cpu_count() or 1
    return check_count("jobs", jobs)


def thread_map(work: Callable[[Item], Result], items: Iterable[Item], jobs: int) -> Iterator[Result]:
    """``map`` on ``jobs`` threads. The pool lives for one call, so forking between calls is safe."""
    items = list(items)
    if jobs == 1 or len(items) < 2:
        yield from map(work, items)
        return
    pool = ThreadPoolExecutor(min(jobs, len(items)))
    try:
        yield from pool.map(work, items)
    finally:
        pool.shutdown(cancel_futures=True)

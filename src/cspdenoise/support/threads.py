"""The one thread pool. It lives for one call of the library, so forking between calls is safe."""

from collections import deque
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, nullcontext
from typing import Any, Self, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


class Crew:
    """The calling thread and ``jobs - 1`` helpers, which stay for the length of its ``with`` block.

    ``lend(count)`` is a context in which some library uses that many threads of its own. It is given all
    the cores, except during a `map`.
    """

    def __init__(self, jobs: int, lend: Callable[[int], AbstractContextManager[Any]] = nullcontext) -> None:
        self.jobs, self._lend = jobs, lend
        self._busy = False
        self._failures: list[BaseException] = []
        self._exits = ExitStack()

    def __enter__(self) -> Self:
        self._pool = self._exits.enter_context(ThreadPoolExecutor(max(self.jobs - 1, 1)))
        self._exits.enter_context(self._lend(self.jobs))
        return self

    def __exit__(self, *_: object) -> None:
        self._failures.append(CancelledError())
        self._exits.close()

    def check(self) -> None:
        """Long work calls this now and then, to give up once another thread has failed."""
        if self._failures:
            raise CancelledError

    def share(self, work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        """`map`, for work that can use the crew itself: it is left to, unless the items divide well."""
        if len(items) % self.jobs and len(items) < 4 * self.jobs:
            return [work(item) for item in items]
        return self.map(work, items)

    def map(self, work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        """The results in order. A `map` inside another's work stays on its own thread."""
        if self._busy:
            return [work(item) for item in items]
        waiting = deque(enumerate(items))
        results: list[Any] = [None] * len(items)

        def drain() -> None:
            while not self._failures:
                try:
                    index, item = waiting.popleft()
                except IndexError:
                    return
                try:
                    results[index] = work(item)
                except BaseException as failure:
                    self._failures.append(failure)

        self._busy = True
        helpers = [self._pool.submit(drain) for _ in range(min(self.jobs, len(items)) - 1)]
        with self._lend(1):
            drain()
        for helper in helpers:
            if not helper.cancel():
                helper.result()
        self._busy = False
        if self._failures:
            raise self._failures[0]
        return results


def thread_map(work: Callable[[Item], Result], items: Iterable[Item], jobs: int) -> list[Result]:
    """`Crew.map`, on a crew made for it."""
    with Crew(jobs) as crew:
        return crew.map(work, list(items))

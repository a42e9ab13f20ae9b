"""Which iterations to look at, and what an iteration costs."""

import time
from collections.abc import Callable, Iterator, Mapping
from typing import TypeVar

import numpy as np

Result = TypeVar("Result")

_WARM_UP, _TURN = 8, 3


def sampled(step: Callable[[], Result], iterations: int) -> Iterator[tuple[int, Result]]:
    """Call ``step`` so many times. Yields the first 50 results, then one about every 3%, and the last."""
    due = 1
    for done in range(1, iterations + 1):
        result = step()
        if done >= min(due, iterations):
            yield done, result
            due = done + (1 if done < 50 else done // 30)


def costs(steps: Mapping[str, Callable[[], object]], turns: int) -> dict[str, float]:
    """The median CPU seconds of each step. They take turns, so that a slow spell falls on all alike."""
    for step in steps.values():
        for _ in range(_WARM_UP):
            step()
    times: dict[str, list[float]] = {name: [] for name in steps}
    for _ in range(turns):
        for name, step in steps.items():
            for _ in range(_TURN):
                start = time.process_time()
                step()
                times[name].append(time.process_time() - start)
    # Where the clock ticks more slowly than a step, as on Windows, the median is zero.
    return {name: float(np.median(each) or np.mean(each)) or 1e-6 for name, each in times.items()}

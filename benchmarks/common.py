"""What the benchmarks share: timing, and writing tables into the manual."""

import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[1]
DOCS = ROOT / "docs"


def best_time(job: Callable[[], object], repeats: int = 3) -> float:
    """The shortest wall-clock time of ``repeats`` calls, in seconds."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    return min(times)


def table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    """A Markdown table."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def publish(page: Path, name: str, text: str) -> None:
    """Print ``text``, and put it between the markers ``begin name`` and ``end name`` of ``page``."""
    print(text, end="\n\n", flush=True)
    begin, end = f"<!-- begin {name} -->", f"<!-- end {name} -->"
    before, found, rest = page.read_text(encoding="utf-8").partition(begin)
    if not found or end not in rest:
        raise ValueError(f"{page} has no block named {name}")
    page.write_text(f"{before}{begin}\n{text}\n{rest[rest.index(end) :]}", encoding="utf-8")


def middle(array: np.ndarray, sizes: tuple[int, ...]) -> np.ndarray:
    """At most so much of each leading axis."""
    return array[
        tuple(slice(max(n - k, 0) // 2, (n + k) // 2) for n, k in zip(array.shape, sizes, strict=False))
    ]

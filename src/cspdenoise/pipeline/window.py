"""The planes around those being cleaned: each denoised alone, and linked to the next by their motion."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..methods.across import Across, Frame, Link, arms_of
from ..methods.protocol import Method
from ..support.progress import Progress, part_of
from ..support.threads import thread_map
from .neighbours import Neighbourhood
from .opened import Cleaned, Opened
from .stabilising import Stabilised


class _Part(NamedTuple):
    stable: Stabilised
    across: Across
    frame: Frame


class Window:
    """To `move` it, `prepare` the planes that this names, and then `link` them. Any thread may `clean`."""

    def __init__(self, method: Method, neighbourhood: Neighbourhood) -> None:
        self._method, self._neighbourhood = method, neighbourhood
        self._planes: dict[int, tuple[Opened, list[_Part]]] = {}
        self._links: dict[tuple[int, int], list[Link | None]] = {}

    def move(self, batch: range) -> list[int]:
        """Forget what lies too far from the planes ``batch``, and name those that they still need."""
        lines = (line.planes for index in batch for line in self._neighbourhood.lines(index))
        needed = set(batch).union(*lines)
        near = range(batch.start - self._neighbourhood.span, batch.stop + self._neighbourhood.span)
        self._planes = {k: held for k, held in self._planes.items() if k in needed or k in near}
        self._links = {pair: link for pair, link in self._links.items() if self._planes.keys() >= {*pair}}
        return sorted(needed - self._planes.keys())

    def prepare(self, index: int, opened: Opened, jobs: int, progress: Progress) -> None:
        parts = []
        for done, part in enumerate(opened.parts):
            stable, noisy = opened.stabilise(part, jobs)
            across = Across(self._method, part.noise.bands)
            parts.append(
                _Part(stable, across, across.prepare(noisy, jobs, part_of(progress, done, len(opened.parts))))
            )
        self._planes[index] = opened, parts

    def link(self, batch: range, jobs: int) -> None:
        def find(pair: tuple[int, int]) -> list[Link | None]:
            firsts, seconds = (self._planes[index][1] for index in pair)
            return [a.across.link(a.frame, b.frame) for a, b in zip(firsts, seconds, strict=True)]

        lines = (line.planes for index in batch for line in self._neighbourhood.lines(index))
        pairs = sorted({pair for planes in lines for pair in pairwise(planes)} - self._links.keys())
        self._links.update(zip(pairs, thread_map(find, pairs, jobs), strict=True))

    def clean(self, index: int, jobs: int, progress: Progress) -> Cleaned:
        (opened, parts), used = self._planes[index], set()

        def result(number: int) -> tuple[Stabilised, np.ndarray]:
            (stable, across, frame), arms = parts[number], []
            for axis, planes, own in self._neighbourhood.lines(index):
                frames = [self._planes[k][1][number].frame for k in planes]
                both = arms_of(own, frames, [self._links[pair][number] for pair in pairwise(planes)])
                if any(both):
                    arms.append(both)
                    used.add(axis)
            return stable, across.clean(frame, arms, jobs, part_of(progress, number, len(parts)))

        return opened.close(map(result, range(len(parts))))._replace(across=frozenset(used))

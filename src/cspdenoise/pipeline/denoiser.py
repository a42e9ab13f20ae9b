"""The one path from an image to its result. The command and the Python functions both take it."""

from collections.abc import Callable, Iterator, Sequence
from math import prod
from typing import TypeVar

import numpy as np

from ..image.axes import Plane
from ..image.stack import Stack
from ..methods.table import make_method
from ..options import Options
from ..support.errors import OptionError
from ..support.progress import Progress
from ..support.wording import option
from .cleaning import Cleaner
from .findings import Findings
from .neighbours import Neighbourhood
from .opened import Cleaned

Written = TypeVar("Written")


class Denoiser:
    """Options and the method that they ask for. It serves any number of images, from any thread."""

    def __init__(self, options: Options) -> None:
        self.options, self.method = options, make_method(options)
        if options.across not in ("auto", "none") and not self.method.neighbours:
            user = f"the method {self.method.name}"
            if self.method.name == "unrolled":
                user = f"the version 1 model {options.dictionary}"
            raise OptionError(f"{option('across')} {options.across}: {user} takes one plane at a time")

    def cleaner(self, image: Stack) -> Cleaner:
        """Measure ``image``, to clean its planes at any time."""
        return Cleaner(image, self.method, self.options)

    def samples_held(self, planes: Sequence[Plane]) -> int:
        """About how many of an image's samples are in memory at a time."""
        held = Neighbourhood(planes, self.options.across, self.method.neighbours).held
        return held * max(prod(plane.shape) for plane in planes)

    def run(
        self,
        image: Stack,
        write: Callable[[Iterator[np.ndarray]], Written],
        jobs: int,
        progress: Progress,
        only: range | None = None,
    ) -> tuple[Written, Findings]:
        """Read, measure, denoise and write. Planes stream: each is made as ``write`` asks for it.

        With ``only``, ``write`` gets just those planes, the same as in a whole run.
        """
        cleaner = self.cleaner(image)
        cleaned = cleaner.planes(range(len(image.planes)) if only is None else only, jobs, progress)
        findings = cleaner.findings()
        return write(noted(cleaned, findings)), findings


def noted(planes: Iterator[Cleaned], findings: Findings) -> Iterator[np.ndarray]:
    """The pixels of ``planes``. What was found in each is added to ``findings`` as it passes."""

    def note(plane: Cleaned) -> np.ndarray:
        for seen in plane.seen:
            findings.add(seen)
        findings.axes |= plane.across
        return plane.pixels

    return map(note, planes)

"""The one path from an image to its result. The command and the Python functions both take it."""

from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from ..image.stack import Stack
from ..methods.table import make_method
from ..options import Options
from ..support.progress import Progress
from .cleaning import Cleaner
from .findings import Findings
from .measuring import measure, read_samples

Written = TypeVar("Written")


class Denoiser:
    """Options and the method that they ask for. It serves any number of images, from any thread."""

    def __init__(self, options: Options) -> None:
        self.options, self.method = options, make_method(options)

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
        samples = read_samples(image)
        measured = measure(samples, self.options, surely_noisy=not self.method.needs_noise)
        findings = Findings(image, measured, self.options)
        cleaner = Cleaner(self.method, self.options, measured, findings)
        cleaned = cleaner.planes(image, range(len(image.planes)) if only is None else only, jobs, progress)
        return write(cleaned), findings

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
        self, image: Stack, write: Callable[[Iterator[np.ndarray]], Written], jobs: int, progress: Progress
    ) -> tuple[Written, Findings]:
        """Read, measure, denoise and write. Planes stream: each is made as ``write`` asks for it."""
        samples = read_samples(image)
        parts = measure(samples, self.options)
        cleaned = Cleaner(self.method, self.options, parts).planes(image, jobs, progress)
        written = write(cleaned)
        return written, Findings.of(parts, self.options, self.method)

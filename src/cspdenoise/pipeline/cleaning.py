"""From noisy planes to clean ones, a few at a time: stabilise, run the method, and restore the samples."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..image.axes import Plane
from ..image.samples import rounded
from ..image.stack import Stack
from ..methods.protocol import Method, Noisy
from ..noise.model import white_levels
from ..options import Options
from ..support.progress import Progress, part_of
from ..support.threads import thread_map
from .measuring import Part
from .stabilising import Stabilised

_SMALL_PLANE = 2**20  # Up to this many pixels, threads take whole planes of a stack, and not tiles.


@dataclass(frozen=True)
class Cleaner:
    """Cleans the planes of one image, whose noise is in ``parts`` by `Plane.group`."""

    method: Method
    options: Options
    parts: dict[int, list[Part]]

    def planes(self, image: Stack, jobs: int, progress: Progress) -> Iterator[np.ndarray]:
        """The clean planes in order, each made when it is asked for."""
        planes = image.planes
        small = len(planes) >= jobs and all(p.shape[0] * p.shape[1] <= _SMALL_PLANE for p in planes)
        together = jobs if small else 1

        def clean(task: tuple[int, np.ndarray]) -> np.ndarray:
            index, pixels = task

            def advance(share: float) -> None:
                if index % together == 0:
                    progress(min((index + share * together) / len(planes), 1))

            return self._plane(planes[index], pixels, jobs // together, advance)

        for first in range(0, len(planes), together):
            indices = range(first, min(first + together, len(planes)))
            yield from thread_map(clean, [(index, image.read(index)) for index in indices], together)

    def _plane(self, plane: Plane, pixels: np.ndarray, jobs: int, progress: Progress) -> np.ndarray:
        out, parts, strength = None, self.parts[plane.group], self.options.strength
        for done, part in enumerate(parts):
            if strength == 0 or (part.noise.kind == "none" and self.method.needs_noise):
                continue
            stable, bands = Stabilised(plane, pixels, part, strength, jobs), part.noise.bands
            if not self.method.takes_correlated:
                bands = np.broadcast_to(white_levels(bands), bands.shape)
            noisy = Noisy(stable.image, bands, strength, plane.span())
            denoised = self.method.clean(noisy, jobs, part_of(progress, done, len(parts)))
            out = _unchanged(plane, pixels) if out is None else out  # only now, to keep the peak memory low
            stable.put(denoised, out)
        progress(1)
        return _unchanged(plane, pixels) if out is None else out


def _unchanged(plane: Plane, pixels: np.ndarray) -> np.ndarray:
    return pixels.copy() if pixels.dtype == plane.dtype else rounded(plane, pixels)

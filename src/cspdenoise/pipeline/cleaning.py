"""From noisy planes to clean ones, a few at a time: stabilise, run the method, and restore the samples."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..image.axes import Plane
from ..image.samples import converted, put_values, retyped, spreading, values
from ..image.stack import Stack
from ..methods.protocol import Method, Noisy
from ..noise.model import white_levels
from ..options import Options
from ..support.progress import Progress, part_of
from ..support.threads import thread_map
from .findings import Findings
from .forms.protocol import give_all, take_all
from .measuring import Measured, Part, without_padding
from .stabilising import Stabilised

_SMALL_PLANE = 2**20  # Up to this many pixels, threads take whole planes of a stack, and not tiles.


@dataclass(frozen=True)
class Cleaner:
    """Cleans the planes of one image, as ``measured`` by `Plane.group`, and adds to ``findings``."""

    method: Method
    options: Options
    measured: dict[int, Measured]
    findings: Findings

    def planes(self, image: Stack, wanted: range, jobs: int, progress: Progress) -> Iterator[np.ndarray]:
        """The ``wanted`` clean planes in order, each made when it is asked for."""
        small = all(plane.shape[0] * plane.shape[1] <= _SMALL_PLANE for plane in image.planes)
        together = jobs if small and len(wanted) >= jobs else 1

        def clean(task: tuple[int, np.ndarray]) -> np.ndarray:
            done, pixels = task

            def advance(share: float) -> None:
                if done % together == 0:
                    progress(min((done + share * together) / len(wanted), 1))

            return self._plane(image.planes[wanted[done]], pixels, jobs // together, advance)

        for first in range(0, len(wanted), together):
            batch = range(first, min(first + together, len(wanted)))
            yield from thread_map(clean, [(done, image.read(wanted[done])) for done in batch], together)

    def _plane(self, plane: Plane, pixels: np.ndarray, jobs: int, progress: Progress) -> np.ndarray:
        """The picture inside the forms is cleaned as a plane of floats."""
        (forms, parts), dtype = self.measured[plane.group], self.options.dtype
        if not forms or self.options.strength == 0:
            return self._parts(plane, pixels, parts, jobs, progress)
        colours = slice(plane.colours)
        picture = without_padding(values(plane, pixels, colours), 0 if plane.limits is None else 1)
        pictures = take_all(forms, picture)
        inner = np.moveaxis(pictures[-1].astype(np.result_type(pictures[-1], np.float32), copy=False), 0, -1)
        floats = Plane(inner.shape, inner.dtype, inner.shape[2], sensor=plane.sensor)
        cleaner = replace(self, options=replace(self.options, dtype=None))
        cleaned = np.moveaxis(cleaner._parts(floats, inner, parts, jobs, progress), -1, 0)
        out, cleaned = converted(plane, pixels, dtype), give_all(forms, pictures, cleaned)
        put_values(retyped(plane, dtype), out, colours, cleaned * spreading(plane, dtype))
        return out

    def _parts(
        self, plane: Plane, pixels: np.ndarray, parts: list[Part], jobs: int, progress: Progress
    ) -> np.ndarray:
        out = None
        for done, part in enumerate(parts):
            if self.options.strength == 0 or (part.noise.kind == "none" and self.method.needs_noise):
                continue
            stable = Stabilised(plane, pixels, part, self.options, jobs)
            denoised = self.method.clean(
                self._noisy(plane, part, stable), jobs, part_of(progress, done, len(parts))
            )
            # Only now, to keep the peak memory low.
            out = converted(plane, pixels, self.options.dtype) if out is None else out
            stable.put(denoised, out)
            self.findings.add(stable.seen)
        progress(1)
        return converted(plane, pixels, self.options.dtype) if out is None else out

    def _noisy(self, plane: Plane, part: Part, stable: Stabilised) -> Noisy:
        bands = part.noise.bands * stable.uneven.plane
        if not self.method.takes_correlated:
            bands = np.broadcast_to(white_levels(bands), bands.shape)
        return Noisy(stable.image, bands, self.options.strength, plane.span(), stable.local)

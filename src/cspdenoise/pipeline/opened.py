"""One plane on its way to a method and back: through its forms, and one part of its channels at a time."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..image.axes import Plane
from ..image.flats import without_padding
from ..image.samples import converted, put_values, retyped, spreading, values
from ..methods.protocol import Method, Noisy
from ..noise.model import white_levels
from ..options import Options
from .findings import Seen
from .forms.protocol import give_all, take_all
from .measuring import Measured, Part
from .stabilising import Stabilised


class Cleaned(NamedTuple):
    """A plane's result, what was found in it, and the axes along which its neighbours were used."""

    pixels: np.ndarray
    seen: list[Seen]
    across: frozenset[str] = frozenset()


class Opened:
    """``parts`` are those that the method is to see. The picture inside the forms is a plane of floats."""

    def __init__(
        self, plane: Plane, pixels: np.ndarray, measured: Measured, method: Method, options: Options
    ) -> None:
        self._outer, self._dtype, self._method = (plane, pixels), options.dtype, method
        self._forms = measured.forms if options.strength else ()
        self.parts = [
            part
            for part in measured.parts
            if options.strength and not (part.noise.kind == "none" and method.needs_noise)
        ]
        if self._forms:
            picture = values(plane, pixels, slice(plane.colours))
            self._pictures = take_all(self._forms, without_padding(picture, plane.step()))
            inner = self._pictures[-1]
            pixels = np.moveaxis(inner.astype(np.result_type(inner, np.float32), copy=False), 0, -1)
            plane = Plane(pixels.shape, pixels.dtype, pixels.shape[2], sensor=plane.sensor)
            options = replace(options, dtype=None)
        self._plane, self._pixels, self._options = plane, pixels, options

    def _white(self) -> float:
        """The top of a photo's range, which starts at 0. Infinite if the values are not such a photo's."""
        plane, pixels = self._outer
        if plane.limits:
            return plane.limits[1] if plane.limits[0] == 0 else np.inf
        least, most = (end.reduce(pixels[..., :3], None) for end in (np.fmin, np.fmax))
        return np.inf if least < 0 or most > 255 else 1 if most <= 1 else 255

    def stabilise(self, part: Part, jobs: int) -> tuple[Stabilised, Noisy]:
        stable = Stabilised(self._plane, self._pixels, part, self._options, jobs, self._white)
        bands = part.noise.bands * stable.uneven.plane
        if not self._method.takes_correlated:
            bands = np.broadcast_to(white_levels(bands), bands.shape)
        return stable, Noisy(stable.image, bands, self._options.strength, self._plane.span(), stable.local)

    def close(self, results: Iterable[tuple[Stabilised, np.ndarray]]) -> Cleaned:
        """Restore the samples from what the method made of each part."""
        out, seen = None, []
        for stable, denoised in results:
            # Only now, to keep the peak memory low.
            out = converted(self._plane, self._pixels, self._options.dtype) if out is None else out
            stable.put(denoised, out)
            seen.append(stable.seen)
        out = converted(self._plane, self._pixels, self._options.dtype) if out is None else out
        if self._forms:
            (plane, pixels), dtype = self._outer, self._dtype
            cleaned = give_all(self._forms, self._pictures, np.moveaxis(out, -1, 0))
            out = converted(plane, pixels, dtype)
            put_values(retyped(plane, dtype), out, slice(plane.colours), cleaned * spreading(plane, dtype))
        return Cleaned(out, seen)

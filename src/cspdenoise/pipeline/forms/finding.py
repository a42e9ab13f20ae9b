"""Finding the forms of a group of planes, from the outermost in."""

from dataclasses import dataclass, replace

import numpy as np

from ...image.axes import Plane
from ...image.flats import without_padding
from ...options import CHOICES, Options
from ...support.errors import OptionError
from ...support.wording import option
from .enlargement import Enlargement
from .levelling import Levelling
from .mosaic import Mosaic
from .protocol import Form
from .repeats import Repeats
from .tint import Tint


@dataclass(frozen=True)
class Found:
    """``pictures`` are what lies inside the ``forms``. ``step`` is between the values that they can hold."""

    pictures: list[np.ndarray]
    step: float
    rgb: bool
    forms: tuple[Form, ...] = ()

    @property
    def mosaic(self) -> bool:
        return any(isinstance(form, Mosaic) for form in self.forms)

    @property
    def enlargement(self) -> tuple[float, float] | None:
        return next((form.factors for form in self.forms if isinstance(form, Enlargement)), None)

    @property
    def middle(self) -> np.ndarray:
        return self.pictures[len(self.pictures) // 2]

    def inside(self, form: Form | None) -> "Found":
        if form is None:
            return self
        pictures, step = self.pictures, self.step
        if isinstance(form, Enlargement):  # Shrinking would smear the padding's edge into the noise.
            pictures, step = [without_padding(picture, step) for picture in pictures], step / 2
        pictures = [form.take(picture) for picture in pictures]
        return replace(
            self, pictures=pictures, step=step, rgb=len(pictures[0]) == 3, forms=(*self.forms, form)
        )


def find_forms(plane: Plane, pictures: list[np.ndarray], options: Options, *, as_stored: bool) -> Found:
    """A given ``sigma`` takes the picture as it is stored, but for a mosaic, which has its own option."""
    found = Found(pictures, plane.step(), plane.rgb)
    if plane.cfa and options.cfa == "auto" and plane.cfa not in CHOICES["cfa"]:
        return found.inside(Levelling(plane.cfa))
    if mosaic := _mosaic(plane, found, options, guess=not as_stored):
        return found.inside(mosaic)
    if as_stored or options.sigma is not None or plane.sensor:
        return found
    found = found.inside(Repeats.find(found.middle))
    if plane.rgb and plane.colours == 3 and (options.noise is None or options.noise.bands.shape[1] == 1):
        found = found.inside(Tint.find(found.pictures, found.step))
    if options.noise is not None:
        return found.inside(options.noise._enlargement and Enlargement(options.noise._enlargement))
    if options.gain is None and options.offset is None and (found.rgb or len(found.middle) == 1):
        found = found.inside(Enlargement.find(found.middle, found.step))
    return found


def _mosaic(plane: Plane, found: Found, options: Options, *, guess: bool) -> Mosaic | None:
    cfa = (plane.cfa or "auto") if options.cfa == "auto" else options.cfa
    possible = plane.colours == 1 and min(plane.shape[:2]) >= 2
    if cfa == "auto":
        if not (possible and guess) or plane.sensor:
            return None
        if options.noise is not None:
            return Mosaic.find(found.middle, surely=True) if options.noise._mosaic else None
        return Mosaic.find(found.middle)
    if cfa != "none" and not possible:
        size = "×".join(map(str, plane.shape))
        raise OptionError(f"{option('cfa')} {cfa} is for a grey picture of at least 2×2, and this is {size}")
    return None if cfa == "none" else Mosaic(cfa)

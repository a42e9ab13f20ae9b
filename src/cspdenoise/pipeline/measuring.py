"""Finding what an image's planes are, and their noise: one model for each channel of a whole stack."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from math import prod
from typing import NamedTuple

import numpy as np

from ..image.axes import Plane
from ..image.colour import is_colour, varies
from ..image.flats import is_drawn, without_padding
from ..image.samples import values
from ..image.stack import Stack, spread_evenly
from ..noise.blind.fit import fit_noise
from ..noise.blind.levels import Mixing
from ..noise.model import NoiseModel, no_noise, white_noise
from ..options import Options
from ..support.errors import OptionError
from .forms.finding import Found, find_forms
from .forms.protocol import Form
from .reuse import check_suits

_SAMPLED_PIXELS = 2**21  # of a stack
_MOST_SAMPLED_PLANES = 64


class Part(NamedTuple):
    """Channels of a picture that are denoised together, and their noise."""

    channels: slice
    noise: NoiseModel


class Measured(NamedTuple):
    """The ``forms`` to take a group's planes through, and the ``parts`` of the picture inside them."""

    forms: tuple[Form, ...]
    parts: list[Part]


class Samples(NamedTuple):
    """The `values` of a few planes of one group, and the description of its first."""

    plane: Plane
    pictures: list[np.ndarray]


def read_samples(image: Stack) -> Iterator[Samples]:
    """A few planes of each `Plane.group`, spread evenly. Each group is read when it is asked for."""
    members = defaultdict(list)
    for index, plane in enumerate(image.planes):
        members[plane.group].append(index)
    for indices in members.values():
        first = image.planes[indices[0]]
        count = min(max(_SAMPLED_PIXELS // prod(first.shape[:2]), 3), _MOST_SAMPLED_PLANES, len(indices))
        chosen = [indices[k] for k in spread_evenly(count, len(indices))]
        pictures = [values(image.planes[k], image.read(k), slice(first.colours)) for k in chosen]
        _check_magnitude(pictures[0])
        yield Samples(first, pictures)


def measure(
    samples: Iterable[Samples], options: Options, *, surely_noisy: bool = False
) -> dict[int, Measured]:
    """Each group's noise: as the options give it, or else fitted."""
    return {each.plane.group: _measure_group(each, options, surely_noisy) for each in samples}


def shared_model(measured: Measured) -> NoiseModel:
    """One model for a whole picture. Where its channels are apart, that of the noisiest."""
    return max((part.noise for part in measured.parts), key=lambda noise: noise.sigma)


def _measure_group(samples: Samples, options: Options, surely_noisy: bool) -> Measured:
    plane, pictures = samples
    found = find_forms(plane, pictures, options, as_stored=surely_noisy)
    parts: list[Part] = []
    for channels in _channel_sets(found):
        chosen = [picture[channels] for picture in found.pictures]
        if found.mosaic and parts:  # The two greens have one noise.
            noise = parts[0].noise
        elif options.noise is not None:
            noise = check_suits(options.noise, chosen)
        elif options.sigma is not None:
            sigma = options.sigma.in_values(options.data_range or plane.span())
            noise = white_noise(sigma, len(chosen[0]), _typical(chosen[0]))
        else:
            noise = _fitted(chosen, found, options, surely_noisy or plane.sensor)
        parts.append(Part(channels, noise))
    if options.lam is None and all(part.noise.kind == "none" for part in parts) and found.forms:
        return Measured((), [Part(slice(plane.colours), parts[0].noise)])
    return Measured(found.forms, parts)


def _fitted(pictures: list[np.ndarray], found: Found, options: Options, surely_noisy: bool) -> NoiseModel:
    if options.gain is None and options.offset is None and all(map(is_drawn, pictures)):
        blank = not any(varies(channel) for picture in pictures for channel in picture)
        return no_noise(len(pictures[0]), "" if blank else "it is a mask or a drawing")
    noise = fit_noise(
        [without_padding(picture, found.step) for picture in pictures],
        step=found.step,
        gain=options.gain,
        offset=options.offset,
        surely_noisy=surely_noisy,
        mixing=Mixing.RESAMPLED if found.enlargement else Mixing.NONE if found.mosaic else Mixing.UNKNOWN,
    )
    return replace(noise, _mosaic=found.mosaic, _enlargement=found.enlargement)


def _channel_sets(found: Found) -> list[slice]:
    if found.mosaic:
        return [slice(0, 3), slice(3, 6)]
    singles = [slice(k, k + 1) for k in range(len(found.pictures[0]))]
    return [slice(0, 3), *singles[3:]] if found.rgb and is_colour(found.pictures) else singles


def _some_values(image: np.ndarray) -> np.ndarray:
    few = image[:, :: -(-image.shape[1] // 64), :: -(-image.shape[2] // 64)].astype(np.float64)
    return few[np.isfinite(few)]


def _typical(image: np.ndarray) -> float:
    few = _some_values(image)
    return float(np.quantile(few, 0.5, method="lower")) if few.size else 0.0


def _check_magnitude(image: np.ndarray) -> None:
    """The solvers work in float32. A few values beyond it are left alone, but not a whole picture."""
    sizes = np.setdiff1d(abs(_some_values(image)), 0)
    if len(sizes) > 3 and (sizes[-1] < 1e-30 or sizes[0] > 1e30):
        raise OptionError(f"the values reach {sizes[-1]:.0e}: scale them to between 1e-30 and 1e30")

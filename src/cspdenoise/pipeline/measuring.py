"""Finding the noise of an image's planes: one model for each channel, shared by a whole stack."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from math import prod
from typing import NamedTuple

import numpy as np

from ..image.axes import Plane
from ..image.samples import values
from ..image.stack import Stack
from ..noise.blind.fit import fit_noise
from ..noise.model import NoiseModel, white_noise
from ..options import Options
from ..support.errors import OptionError

_SAMPLED_PIXELS = 2**21  # of a stack
_MOST_SAMPLED_PLANES = 64
_FEW_LEVELS = 3


class Part(NamedTuple):
    """Channels of a plane that are denoised together, and their noise."""

    channels: slice
    noise: NoiseModel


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
        chosen = [indices[(2 * k + 1) * len(indices) // (2 * count)] for k in range(count)]
        pictures = [values(image.planes[k], image.read(k), slice(first.colours)) for k in chosen]
        _check_magnitude(pictures[0])
        yield Samples(first, pictures)


def measure(samples: Iterable[Samples], options: Options) -> dict[int, list[Part]]:
    """The parts of each group. With a ``sigma`` their noise is white, and otherwise it is fitted."""
    return {
        plane.group: [
            Part(channels, _noise(plane, [picture[channels] for picture in pictures], options))
            for channels in _channel_sets(plane, pictures)
        ]
        for plane, pictures in samples
    }


def shared_model(parts: list[Part]) -> NoiseModel:
    """One model for a picture. Grey stored as RGB has that of its grey, and stains that of the noisiest."""
    return max((part.noise for part in parts), key=lambda noise: noise.sigma)


def _noise(plane: Plane, pictures: list[np.ndarray], options: Options) -> NoiseModel:
    if options.sigma is not None:
        sigma = options.sigma.in_values(options.data_range or plane.span())
        return white_noise(sigma, len(pictures[0]), _typical(pictures[0]))
    if options.gain is None and options.offset is None and _few_levels(pictures):
        return white_noise(0, len(pictures[0]))
    return fit_noise(
        pictures, step=0 if plane.limits is None else 1, gain=options.gain, offset=options.offset
    )


def _channel_sets(plane: Plane, samples: list[np.ndarray]) -> list[slice]:
    singles = [slice(k, k + 1) for k in range(plane.colours)]
    return [slice(0, 3), *singles[3:]] if plane.rgb and _is_colour(samples) else singles


def _is_colour(samples: list[np.ndarray]) -> bool:
    """False for grey stored as RGB, and for an RGB container with an empty channel, as microscopes write."""
    differs = any(np.any((each[k] < each[1]) | (each[k] > each[1])) for each in samples for k in (0, 2))
    return differs and all(any(_varies(sample[k]) for sample in samples) for k in range(3))


def _varies(channel: np.ndarray) -> bool:
    return any(np.fmax.reduce(part, None) > np.fmin.reduce(part, None) for part in (channel[:1], channel))


def _few_levels(samples: list[np.ndarray]) -> bool:
    """Whether the pictures are masks or dithered ones, whose speckle is the picture itself."""
    if np.unique(_some_values(samples[0])).size > _FEW_LEVELS:
        return False
    return all(np.unique(sample[np.isfinite(sample)]).size <= _FEW_LEVELS for sample in samples)


def _some_values(image: np.ndarray) -> np.ndarray:
    few = image[:, :: -(-image.shape[1] // 64), :: -(-image.shape[2] // 64)].astype(np.float64)
    return few[np.isfinite(few)]


def _typical(image: np.ndarray) -> float:
    few = _some_values(image)
    return float(np.quantile(few, 0.5, method="lower")) if few.size else 0.0


def _check_magnitude(image: np.ndarray) -> None:
    """The solvers work in float32. A few values beyond it are left alone, but not a whole picture."""
    sizes = np.setdiff1d(abs(_some_values(image)), 0)
    if len(sizes) > _FEW_LEVELS and (sizes[-1] < 1e-30 or sizes[0] > 1e30):
        raise OptionError(f"the values reach {sizes[-1]:.0e}: scale them to between 1e-30 and 1e30")

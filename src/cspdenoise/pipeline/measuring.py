"""Finding the noise of an image's planes: one model for each channel, shared by a whole stack."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from numbers import Real
from typing import NamedTuple

import numpy as np

from ..image.axes import Plane
from ..image.samples import values
from ..noise.fit import fit_noise
from ..noise.model import NoiseModel, white_noise
from ..support.checks import check_number
from ..support.errors import OptionError

Reader = Callable[[int], np.ndarray]

_SAMPLED_PIXELS = 2**21  # of a stack
_MOST_SAMPLED_PLANES = 64
_FEW_LEVELS = 3


class Part(NamedTuple):
    """Channels of a plane that are denoised together, and their noise."""

    channels: slice
    noise: NoiseModel


def check_detector(gain: float | None, offset: float | None) -> None:
    if gain is not None:
        check_number("gain", gain)
    if offset is not None and not (isinstance(offset, Real) and np.isfinite(float(offset))):
        raise OptionError(f"offset must be a finite number, not {offset!r}")


def sample_values(planes: Sequence[Plane], indices: Sequence[int], read: Reader) -> list[np.ndarray]:
    """The `values` of a few of the planes ``indices``, spread evenly."""
    height, width, _ = planes[indices[0]].shape
    count = min(max(_SAMPLED_PIXELS // (height * width), 3), _MOST_SAMPLED_PLANES, len(indices))
    chosen = [indices[(2 * k + 1) * len(indices) // (2 * count)] for k in range(count)]
    samples = [values(planes[index], read(index), slice(planes[index].colours)) for index in chosen]
    _check_magnitude(samples[0])
    return samples


def fit_samples(
    plane: Plane, samples: list[np.ndarray], gain: float | None, offset: float | None
) -> NoiseModel:
    if gain is None and offset is None and _few_levels(samples):
        return white_noise(0, len(samples[0]))
    return fit_noise(samples, step=0 if plane.limits is None else 1, gain=gain, offset=offset)


def measure_groups(
    planes: Sequence[Plane], read: Reader, sigma: float | None, gain: float | None, offset: float | None
) -> dict[int, list[Part]]:
    """The parts of each `Plane.group`. With ``sigma`` their noise is white, and otherwise it is fitted."""
    members = defaultdict(list)
    for index, plane in enumerate(planes):
        members[plane.group].append(index)
    groups = {}
    for group, indices in members.items():
        plane = planes[indices[0]]
        samples = sample_values(planes, indices, read)
        parts = []
        for channels in _channel_sets(plane, samples):
            chosen = [sample[channels] for sample in samples]
            if sigma is None:
                parts.append(Part(channels, fit_samples(plane, chosen, gain, offset)))
            else:
                parts.append(Part(channels, white_noise(sigma, len(chosen[0]), _typical(chosen[0]))))
        groups[group] = parts
    return groups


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

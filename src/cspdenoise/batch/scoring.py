"""Comparing an image with its clean counterpart, plane by plane."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import fmean

import numpy as np

from ..axes import Plane
from ..report.metrics import decibels, squared_error, ssim


@dataclass(frozen=True)
class Stack:
    """The planes of an image, and how to read one."""

    planes: Sequence[Plane]
    read: Callable[[int], np.ndarray]

    def scored(self) -> list[int]:
        """The planes that hold image data."""
        return [index for index, plane in enumerate(self.planes) if plane.colours]

    def colours(self, index: int) -> np.ndarray:
        """A plane without its alpha and other extra samples."""
        return self.read(index)[..., : self.planes[index].colours]

    def sizes(self) -> list[tuple[int, int, int]]:
        """The width, height and channels of each plane of image data."""
        return [(plane.shape[1], plane.shape[0], plane.colours) for plane in self.planes if plane.colours]

    def describe_size(self) -> str:
        sizes = self.sizes()
        if not sizes:
            return "without image data"
        width, height, channels = sizes[0]
        text = f"{width}x{height}" + (f" with {channels} channels" if channels > 1 else "")
        return text if len(sizes) == 1 else f"{len(sizes)} planes of {text}"


def peak(plane: Plane, data_range: float | None) -> float:
    """The range that percentages and scores refer to."""
    return data_range or (plane.limits[1] - plane.limits[0] if plane.limits else 1.0)


def on_scale_of(target: Plane, image: Stack, index: int, data_range: float | None) -> np.ndarray:
    """The colours of one plane of ``image``, in the values that ``target`` would give them.

    Integers span their limits, and floats 0 to 1. A ``data_range`` is that of the target's values, and
    of any floats.
    """
    values, limits = image.colours(index), image.planes[index].limits
    if values.shape[2] != target.colours:  # WebP stores grey as colour.
        values = values.mean(axis=2, keepdims=True)
    if limits == target.limits or (limits is None and data_range):
        return values
    low, high = limits or (0, 1)
    new_low, new_high = target.limits or (0, data_range or 1)
    scaled = np.subtract(values, low, dtype=np.float64)
    scaled *= new_high - new_low
    scaled /= high - low
    scaled += new_low
    return scaled


def score(
    clean: Stack, image: Stack, scale: Stack, data_range: float | None, check: Callable[[], None]
) -> tuple[float | None, float | None]:
    """The PSNR of all planes together and their mean SSIM, in the values of ``scale``.

    ``check`` is called for each plane, and may raise to cancel.
    """
    error, count, similarities = 0.0, 0, []
    for in_clean, in_image, in_scale in zip(clean.scored(), image.scored(), scale.scored(), strict=True):
        check()
        target = scale.planes[in_scale]
        pair = (
            on_scale_of(target, clean, in_clean, data_range),
            on_scale_of(target, image, in_image, data_range),
        )
        plane_error, plane_count = squared_error(*pair, peak(target, data_range))
        error, count = error + plane_error, count + plane_count
        similarities.append(ssim(*pair, peak(target, data_range)))
    known = [value for value in similarities if value is not None]
    return decibels(error, count), fmean(known) if known else None

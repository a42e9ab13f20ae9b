"""Bringing an image to the paper's units, in which an integer type's range is [0, 1], and back."""

import numpy as np
from numpy.typing import ArrayLike

from ..support.errors import OptionError
from ..support.wording import option
from .axes import Layout, type_limits
from .samples import nearest_integers


def unit_planes(image: ArrayLike, channel_axis: int | None = None) -> np.ndarray:
    """One grey or RGB picture as finite floats, (1 or 3, H, W), without its alpha."""
    planes = _scaled(image, channel_axis)
    if not np.isfinite(planes).all():
        raise OptionError("the image has NaN or infinite pixels")
    return _moderate(planes)


def known_planes(
    image: ArrayLike, channel_axis: int | None = None, mask: ArrayLike | None = None
) -> np.ndarray:
    """`unit_planes`, with NaN in every channel of a pixel that is NaN in any, or that ``mask`` has false."""
    planes = _scaled(image, channel_axis)
    known = ~np.isnan(planes).any(axis=0)
    if not known.any():
        raise OptionError("the image has NaN in every pixel")
    if mask is not None:
        known &= checked_mask(mask, known.shape)
        if not known.any():
            raise OptionError(f"the image has NaN in every pixel that {option('mask')} calls known")
    planes[:, ~known] = np.nan
    return _moderate(planes)


def checked_mask(mask: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    """Where ``mask`` is neither zero nor NaN. It must be of ``shape``, (H, W), and have such a pixel."""
    mask, name = np.asarray(mask), option("mask")
    if mask.dtype.kind not in "biuf":
        raise OptionError(f"{name} must be an array of booleans or numbers, not of {mask.dtype}")
    if mask.shape != shape:
        raise OptionError(f"{name} has the shape {mask.shape}, and must have the image's, {shape}")
    known: np.ndarray = (mask > 0) | (mask < 0)
    if not known.any():
        raise OptionError(f"{name} has no known pixel: true or non-zero means known")
    return known


def _scaled(image: ArrayLike, channel_axis: int | None) -> np.ndarray:
    image = np.asarray(image)
    layout = Layout(image.shape, channel_axis=channel_axis)
    if len(layout) > 1:
        raise OptionError(f"one grey or RGB picture is needed, not a stack of shape {image.shape}")
    plane = layout.planes(image.dtype)[0]
    precision = np.float64 if image.dtype.itemsize > (4 if plane.limits is None else 2) else np.float32
    planes: np.ndarray = np.moveaxis(layout.view(image, 0)[..., : plane.colours], -1, 0).astype(
        precision, order="C"
    )
    if plane.limits is not None:
        low, high = plane.limits
        planes = (planes - float(low)) / float(high - low)
    return planes


def _moderate(planes: np.ndarray) -> np.ndarray:
    peak = max(np.fmax.reduce(planes, None), -np.fmin.reduce(planes, None))
    if peak == np.inf:
        raise OptionError("the image has infinite pixels: make them NaN to leave them out")
    if peak > 1e30:
        raise OptionError(f"the image has values as large as {peak:.3g}: scale it to below 1e30")
    return planes


def in_type(picture: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """A picture in the paper's units, rounded and clipped to the values of ``dtype``."""
    limits = type_limits(dtype)
    if limits is None:
        return picture.astype(dtype)
    low, high = limits
    return nearest_integers(low + picture.astype(np.float64) * (high - low), limits, dtype)

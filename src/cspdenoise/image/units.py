"""Bringing an image to the paper's units, in which an integer type's range is [0, 1], and back."""

import numpy as np
from numpy.typing import ArrayLike

from ..support.errors import OptionError
from .axes import Layout, type_limits
from .samples import nearest_integers


def unit_planes(image: ArrayLike, channel_axis: int | None = None) -> np.ndarray:
    """One grey or RGB picture as finite floats, (1 or 3, H, W), without its alpha."""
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
    if not np.isfinite(planes).all():
        raise OptionError("the image has NaN or infinite pixels, which only denoise can take")
    if (peak := max(planes.max(), -planes.min())) > 1e30:
        raise OptionError(f"the image has values as large as {peak:.3g}: scale it to below 1e30")
    return planes


def in_type(picture: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """A picture in the paper's units, rounded and clipped to the values of ``dtype``."""
    limits = type_limits(dtype)
    if limits is None:
        return picture.astype(dtype)
    low, high = limits
    return nearest_integers(low + picture.astype(np.float64) * (high - low), limits, dtype)

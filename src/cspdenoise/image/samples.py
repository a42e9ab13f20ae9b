"""From a plane's stored samples to numbers that can be denoised, and back."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..support.errors import OptionError
from ..support.wording import option
from .axes import Plane, type_limits
from .tiles import Box, Picture

_STRIP = 2**16  # pixels converted at a time, so that no float64 copy of a large plane is made


def retyped(plane: Plane, dtype: str | None) -> Plane:
    """``plane`` as the option ``dtype`` makes it. Values keep their scale, but 8 bits are spread over 16."""
    if dtype is None or plane.dtype == dtype:
        return plane
    nodata = None if plane.nodata is None else plane.nodata * spreading(plane, dtype)
    return replace(plane, dtype=np.dtype(dtype), limits=type_limits(np.dtype(dtype)), nodata=nodata)


def spreading(plane: Plane, dtype: str | None) -> int:
    """What the option ``dtype`` multiplies the values of ``plane`` by."""
    return 257 if dtype == "uint16" and plane.limits == (0, 255) else 1


def converted(plane: Plane, pixels: np.ndarray, dtype: str | None) -> np.ndarray:
    """A copy of a plane's ``pixels``, in its own type or in ``dtype``, which must be able to hold them."""
    target = retyped(plane, dtype)
    if pixels.dtype == target.dtype:
        return pixels.copy()
    if target is not plane and (cause := _unfit(plane, pixels, target)):
        raise OptionError(f"{option('dtype')} {dtype} cannot hold {cause}")
    if target.limits is None and not np.isfinite(pixels).all():
        return pixels.astype(target.dtype)
    out, spread = np.empty(pixels.shape, target.dtype), spreading(plane, dtype)
    for rows in strips(*pixels.shape[:2]):
        out[rows] = rounded(target, pixels[rows] if spread == 1 else pixels[rows] * np.float32(spread))
    return out


def _unfit(plane: Plane, pixels: np.ndarray, target: Plane) -> str | None:
    """What of ``plane`` would be lost in ``target``."""
    if plane.premultiplied and (plane.limits is None or target.limits is None):
        return "colours that are multiplied by alpha"
    if target.limits and not np.isfinite(pixels).all():
        return "NaN or infinite values"
    known = pixels[np.isfinite(pixels)] if pixels.dtype.kind == "f" else pixels
    low, high = (float(known.min()), float(known.max())) if known.size else (0, 0)
    most = 2**24 if plane.limits else float(np.finfo(np.float32).max)
    least, most = target.limits or (-most, most)
    # Noise that was added for a trial may go beyond the type, and is clipped as it would be without dtype.
    low, high = np.clip([low, high], *plane.limits) if plane.limits else (low, high)
    fractions = target.limits and plane.limits is None and high - low < 4 and (known % 1).any()
    if low < least - 0.5 or high > most + 0.5 or fractions:
        return f"values from {low:.6g} to {high:.6g}, and they keep their scale"
    return None


def strips(height: int, width: int) -> Iterator[slice]:
    rows = max(_STRIP // width, 1)
    return (slice(top, top + rows) for top in range(0, height, rows))


def values(plane: Plane, pixels: np.ndarray, channels: slice) -> np.ndarray:
    """Some channels of (H, W, S) ``pixels``, channels first, with NaN in every sample to be left alone.

    Those are the ones under zero alpha, and missing or infinite ones. With none, it is usually a view.
    """
    image = pixels[..., channels].transpose(2, 0, 1)
    if image.dtype.kind == "b":
        image = image.view(np.uint8)
    hidden: np.ndarray | bool = False if image.dtype.kind != "f" else ~np.isfinite(image)
    if plane.nodata is not None:
        hidden = hidden | (image == plane.nodata)
    if plane.alpha is not None:
        hidden = hidden | ~(pixels[..., plane.alpha] > 0)
    if not plane.premultiplied and not np.any(hidden):
        return image
    image = image.astype(np.result_type(image.dtype, np.float32))
    np.copyto(image, np.nan, where=hidden)
    if plane.premultiplied:
        image /= _opacity(plane, pixels)
    return image


def picture_of(plane: Plane, pixels: np.ndarray, channels: slice) -> Picture:
    """Those `values`, to be read a box at a time."""

    def read(box: Box) -> np.ndarray:
        return values(plane, pixels[box.slices], channels)

    return Picture((len(range(plane.colours)[channels]), *plane.shape[:2]), read)


def put_values(plane: Plane, out: np.ndarray, channels: slice, image: np.ndarray) -> None:
    """The inverse of `values`, rounded and clipped, into ``out``. Where ``image`` is NaN, ``out`` stays."""
    if plane.premultiplied:
        opacity = _opacity(plane, out)
        image = image * opacity if plane.limits is None else np.minimum(image, plane.limits[1]) * opacity
    samples = rounded(plane, image)
    known = ~np.isnan(image) if np.isnan(image.min()) else True
    if plane.nodata is not None:
        known = known & (samples != plane.nodata)
    places = np.moveaxis(out[..., channels], -1, 0)
    for channel, place in enumerate(places):  # All at once, NumPy would copy three samples at a time.
        np.copyto(place, samples[channel], where=known[channel] if isinstance(known, np.ndarray) else True)


def rounded(plane: Plane, image: np.ndarray) -> np.ndarray:
    """``image`` in the plane's type and range."""
    with np.errstate(invalid="ignore"):
        if plane.limits is None:
            largest = np.finfo(plane.dtype).max
            return np.clip(image, -largest, largest).astype(plane.dtype)
        return nearest_integers(image, plane.limits, plane.dtype)


def nearest_integers(image: np.ndarray, limits: tuple[int, int], dtype: np.dtype) -> np.ndarray:
    """``image`` rounded, and clipped to ``limits``."""
    low, high = limits
    # The top of a 64-bit type is not a float64, and would round up and wrap.
    top = high if high < 2**53 else np.nextafter(high, 0)
    whole = np.asarray(np.rint(image, dtype=np.result_type(image, dtype, np.float32)))
    return np.clip(whole, low, top, out=whole).astype(dtype)


def _opacity(plane: Plane, pixels: np.ndarray) -> np.ndarray:
    return pixels[..., plane.alpha] / (plane.limits[1] if plane.limits else 1)

"""Reading an image plane by plane, and writing it back with everything but the noise."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from types import ModuleType

import numpy as np

from ...image.axes import Layout, Plane, check_axes
from ...image.samples import retyped
from ...support.errors import FileError
from ..paths.atomic import atomic_write, check_writable
from ..paths.reading import Refusal, open_input, reading
from .conversion import adapt, check_dtype, convert, reduced_top
from .formats import DEFAULT_MAX_PIXELS, FORMATS, HEAD_BYTES, format_named, format_of_content, why_refused
from .source import Description, Source, Target


def _codec(format: str) -> ModuleType:
    """A format's module, imported on first use so that no file pays for another format's libraries."""
    return import_module(f"{__package__}.codecs.{format}")


@contextmanager
def open_image(
    path: str | Path, *, axes: str | None = None, max_pixels: int = DEFAULT_MAX_PIXELS
) -> Iterator[Source]:
    """Open an image by its content, whatever its suffix. Only its headers are decoded.

    Parameters
    ----------
    axes
        One letter for each axis of a TIFF or ``.npy`` file, in place of what the file says.
    max_pixels
        A header that claims more for one plane is refused.

    Raises
    ------
    FileError
        If the file is missing, damaged, too large or of a kind that is not read.
    """
    axes = None if axes is None else check_axes(axes)
    with open_input(path) as file:
        with reading(path, "file"):
            head = file.read(HEAD_BYTES)
        format = format_of_content(head)
        if format is None:
            raise FileError(path, why_refused(path, head))
        yield _codec(format).Reader(Path(path), file, axes, max_pixels)


def _as_written(source: Description, format: str, target: Target) -> Description:
    """``source`` as ``format`` will hold it."""
    title, capacity = FORMATS[format].title, _codec(format).capacity
    own = isinstance(source, Source) and source.format == format
    if isinstance(source, Source) and capacity(target) != capacity(Target(source.path)):
        own = False  # The suffix asks for another variant, as from .pam to .ppm.
    try:
        if target.quality is not None and not FORMATS[format].has_quality:
            raise Refusal(f"--quality is for JPEG and WebP, and the output is {title}")
        if target.dtype and not (own and all(plane.dtype == target.dtype for plane in source.planes)):
            check_dtype(source.planes, target.dtype, capacity(target), title)
            own = own and capacity(target).retypes
        return source if own else convert(source.exported(target.dtype), capacity(target), title)
    except Refusal as refusal:
        raise FileError(source.path if isinstance(source, Source) else target.path, str(refusal)) from None


def check_output(target: Target, source: Source) -> None:
    """Raise now the `FileError` that `write_image` would raise before its first plane."""
    _as_written(source, target.format or source.format, target)
    check_writable(target.path, overwrite=target.overwrite)


def write_image(target: Target, source: Source, planes: Iterable[np.ndarray]) -> list[str]:
    """Write a copy of ``source`` with ``planes`` in place of its own, taking them one at a time.

    Returns the names of what the output does not hold.
    """
    return _write(source, planes, target.format or source.format, target)


def _write(source: Description, planes: Iterable[np.ndarray], format: str, target: Target) -> list[str]:
    image = _as_written(source, format, target)
    with atomic_write(target.path, overwrite=target.overwrite) as temporary:
        with temporary.open("wb") as file:
            adapted = _adapted(planes, source, image, target.dtype)
            try:
                dropped = _codec(format).write(file, image, adapted, target)
            except Refusal as refusal:
                raise FileError(target.path, str(refusal)) from None
            next(adapted, None)  # Lets the generator behind it run to its end.
        in_place = isinstance(source, Source) and source.path.resolve() == target.path.resolve()
        if isinstance(source, Source) and in_place and os.name == "nt":
            source.file.close()  # Windows cannot replace a file that is open.
    return list(dict.fromkeys(image.metadata.lost + dropped))


def _checked(planes: Iterable[np.ndarray], described: list[Plane], dtype: str | None) -> Iterator[np.ndarray]:
    for pixels, plane in zip(planes, described, strict=True):
        plane = retyped(plane, dtype)
        if (pixels.shape, pixels.dtype) != (plane.shape, plane.dtype):
            raise ValueError(f"a plane of {pixels.dtype} {pixels.shape} is not {plane.dtype} {plane.shape}")
        yield pixels


def _adapted(
    planes: Iterable[np.ndarray], source: Description, image: Description, dtype: str | None
) -> Iterator[np.ndarray]:
    """The planes of ``source``, as those of ``image``."""
    checked = _checked(planes, source.planes, dtype)
    if image is source:
        return checked
    steps = zip(source.export(checked, dtype), source.exported(dtype).planes, image.planes, strict=True)
    return (adapt(*step) for step in steps)


def read_picture(path: str | Path, *, max_pixels: int = DEFAULT_MAX_PIXELS) -> np.ndarray:
    """One still image without its alpha, as (H, W) grey or (H, W, 3) RGB.

    White is the type's highest value: lesser bit depths are scaled up. CMYK is turned to RGB by the
    plain formula, with no colour profile.
    """
    with open_image(path, max_pixels=max_pixels) as source:
        plane = source.planes[0]
        if len(source.planes) > 1:
            raise FileError(path, f"holds {len(source.planes)} planes, and one picture is needed here")
        cmyk = plane.model == "CMYK" and plane.limits is not None
        if not (plane.colours == 1 or plane.rgb or cmyk):
            raise FileError(
                path, f"holds {plane.model or 'separate channels'}, and grey or RGB is needed here"
            )
        pixels = source.read(0)
    shown = replace(
        plane, shape=(*plane.shape[:2], plane.colours), alpha=None, premultiplied=False, model=None
    )
    pixels = adapt(pixels, plane, shown)
    if plane.limits and (cmyk or reduced_top(plane)):
        light = pixels / plane.limits[1]
        if cmyk:
            light = (1 - light[..., :3]) * (1 - light[..., 3:])
        pixels = np.rint(light * np.iinfo(plane.dtype).max)
    return np.array(pixels if pixels.shape[2] > 1 else pixels[..., 0], plane.dtype, order="C")


def _describe(array: np.ndarray, target: Target) -> tuple[Description, np.ndarray, str]:
    """The description, the one plane and the format of a bare picture."""
    format = format_named(target.path.suffix)
    if array.dtype.kind == "f" and array.dtype.name not in _codec(format).capacity(target).types:
        array = np.rint(np.nan_to_num(array).clip(0, 1) * 255).astype(np.uint8)
    layout = Layout(array.shape, "YXS"[: array.ndim])
    return Description(layout.planes(array.dtype), layout), layout.view(array, 0), format


def check_picture(path: str | Path, array: np.ndarray) -> None:
    """Raise now if the format of ``path`` cannot hold an array of this shape and type."""
    target = Target(Path(path))
    image, _, format = _describe(array, target)
    _as_written(image, format, target)


def write_picture(path: str | Path, array: np.ndarray, *, overwrite: bool) -> None:
    """Write an (H, W) or (H, W, 3) array in the format that the suffix of ``path`` names.

    Where the format has no floats, they are taken to lie in [0, 1] and written at 8 bits.
    """
    target = Target(Path(path), overwrite=overwrite)
    image, plane, format = _describe(array, target)
    _write(image, [plane], format, target)

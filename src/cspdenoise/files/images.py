"""Reading an image plane by plane, and writing it back with everything but the noise."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import imageio.v3 as iio
import numpy as np

from ..axes import Layout
from ..errors import FileError
from .atomic import atomic_write, check_writable
from .formats import DEFAULT_MAX_PIXELS, FORMATS, HEAD_BYTES, format_of_content, format_of_suffix, why_refused
from .reading import open_input, reading


class Source:
    """An open image."""

    def __init__(self, path: Path, format: str, array: np.ndarray, axes: str | None) -> None:
        self.path, self.format, self.array, self.layout = path, format, array, Layout(array.shape, axes)
        self.planes = self.layout.planes(array.dtype)

    def read(self, index: int) -> np.ndarray:
        """Plane ``index`` as (H, W, S)."""
        return self.layout.view(self.array, index)


@contextmanager
def open_image(
    path: str | Path, *, axes: str | None = None, max_pixels: int = DEFAULT_MAX_PIXELS
) -> Iterator[Source]:
    """Open an image, whatever its suffix."""
    with open_input(path) as file, reading(path, "image"):
        head = file.read(HEAD_BYTES)
        format = format_of_content(head)
        if format is None:
            raise FileError(path, why_refused(head))
        array = np.load(path) if format == "npy" else iio.imread(path)
        source = Source(Path(path), format, array, axes)
    yield source


def check_output(
    path: str | Path,
    source: Source,
    *,
    format: str | None = None,
    quality: int | None = None,
    overwrite: bool,
) -> None:
    """Raise now what `write_image` would raise before its first plane."""
    check_writable(path, overwrite=overwrite)


def write_image(
    path: str | Path,
    source: Source,
    planes: Iterable[np.ndarray],
    *,
    format: str | None = None,
    quality: int | None = None,
    overwrite: bool,
) -> list[str]:
    """Write ``planes`` in place of those of ``source``, and list what was dropped."""
    array = np.empty_like(source.array)
    with atomic_write(path, overwrite=overwrite) as temporary, temporary.open("wb") as file:
        for index, plane in enumerate(planes):
            source.layout.view(array, index)[...] = plane
        if (format or source.format) == "npy":
            np.save(file, array)
        else:
            iio.imwrite(file, array, extension=FORMATS[format or source.format].suffixes[0])
    return []


def read_picture(path: str | Path, *, max_pixels: int = DEFAULT_MAX_PIXELS) -> np.ndarray:
    """One still image without its alpha, as (H, W) or (H, W, 3)."""
    with open_image(path, max_pixels=max_pixels) as source:
        return source.read(0)[..., :3] if source.planes[0].rgb else source.read(0)[..., 0]


def write_picture(path: str | Path, array: np.ndarray, *, overwrite: bool) -> None:
    """Write an (H, W) or (H, W, 3) array in the format of the suffix of ``path``."""
    source = Source(Path(path), format_of_suffix(path) or "png", array, None)
    write_image(path, source, [source.read(0)], overwrite=overwrite)

"""GDAL's ways of marking the pixels that hold no data, other than NaN, alpha and its tag."""

import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np
import tifffile

from ...sidecars import AUXILIARY, MASK

GDAL_METADATA = 42112
Validity = Callable[[np.ndarray], np.ndarray]  # From (H, W, S) pixels to where they hold data, as (H, W).


def auxiliary_xml(path: Path) -> str:
    """What GDAL has noted beside a file that it could not change."""
    with suppress(OSError), open(f"{path}{AUXILIARY}", errors="replace") as file:
        return file.read(2**24)
    return ""


def noted_nodata(xml: str) -> str | None:
    found = re.search(r"<NoDataValue[^>]*>([^<]+)<", xml)
    return found[1] if found else None


def by_colour(xml: str, samples: int) -> Validity | None:
    """For NODATA_VALUES: a pixel is missing only where every band has its value."""
    found = re.search(r'"NODATA_VALUES"[^>]*>([^<]+)<', xml)
    with suppress(ValueError):
        if found and len(colour := np.array(found[1].split(), float)) == samples:
            return lambda pixels: (pixels != colour).any(axis=2)
    return None


def by_mask_file(path: Path, shape: tuple[int, ...]) -> Validity | None:
    """For a mask beside the image, which has one band or one for each of the image's."""
    with suppress(OSError, ValueError, IndexError), tifffile.TiffFile(f"{path}{MASK}") as file:
        if file.pages.first.shaped[2:4] == shape:
            return lambda _: _read_mask(f"{path}{MASK}")
    return None


def _read_mask(path: str) -> np.ndarray:
    with tifffile.TiffFile(path) as file:
        return unmasked(file.pages.first.asarray(squeeze=False))


def unmasked(mask: np.ndarray) -> np.ndarray:
    """Where all samples of a page that is a mask are set."""
    return np.asarray(mask.all(axis=(0, 1, 4)))

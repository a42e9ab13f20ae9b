"""Dictionaries of plain filters: ours as ``.npz``, and other people's as ``.npy`` or MATLAB ``.mat``."""

import os
from collections.abc import Mapping
from math import prod
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ...support.errors import FileError, OptionError
from ..paths.reading import Refusal, open_input, reading
from .archive import load_archive, load_array, save_archive
from .shipped import shipped_names, shipped_path

DEFAULT_DICTIONARY = "general-32"
MOST_FILTERS, LARGEST_SIZE = 4096, 128
_MOST_VALUES = MOST_FILTERS * LARGEST_SIZE**2

Dictionary = str | os.PathLike[str] | ArrayLike


def save_dictionary(
    path: str | Path, filters: np.ndarray, origin: Mapping[str, ArrayLike], *, overwrite: bool
) -> None:
    """Write ``filters``, with the facts in ``origin`` on how they were learned. Colour needs version 2."""
    version = 2 if filters.ndim == 4 else 1
    save_archive(path, "dictionary", {"filters": filters, **origin}, overwrite=overwrite, version=version)


def load_filters(dictionary: Dictionary | None) -> np.ndarray:
    """The float32 filters, (M, r, r) or (M, 3, r, r), of a shipped name, a file or an array.

    All faults are `OptionError`.
    """
    if dictionary is None:
        dictionary = DEFAULT_DICTIONARY
    if not isinstance(dictionary, str | os.PathLike):
        try:
            return _checked(np.asarray(dictionary))
        except (Refusal, ValueError) as error:
            raise OptionError(f"dictionary: {error}") from None
    path = shipped_path(dictionary) or Path(dictionary)
    try:
        with reading(path, "dictionary"):
            if not path.exists():
                raise Refusal(f"no such file, nor one of the shipped names ({', '.join(shipped_names())})")
            return _checked(_read(path))
    except FileError as error:
        raise OptionError(f"dictionary {dictionary}: {error.cause}") from None


def _read(path: Path) -> np.ndarray:
    with open_input(path) as file:
        head = file.read(10)
    if head.startswith(b"\x93NUMPY"):
        return load_array(path, max_bytes=16 * _MOST_VALUES)
    if head.startswith(b"MATLAB"):
        if head.endswith(b"7.3"):
            raise Refusal("MATLAB's v7.3 format is not read: save it again with -v7")
        return _read_matlab(path)
    if not head.startswith(b"PK"):
        raise Refusal("is not an .npz, .npy or MATLAB .mat file (pickles are never loaded)")
    arrays = load_archive(path, max_bytes=16 * _MOST_VALUES)
    kind = str(arrays.get("kind", "dictionary"))
    if kind not in ("dictionary", "codes"):
        raise Refusal(f"is of the kind {kind[:40]!r}, and not a dictionary of plain filters")
    if "filters" not in arrays:
        raise Refusal("has no array named 'filters'")
    return arrays["filters"]


def _read_matlab(path: Path) -> np.ndarray:
    from scipy.io import loadmat, whosmat

    with open_input(path) as file:
        shapes = {name: shape for name, shape, kind in whosmat(file) if kind in ("double", "single")}
        banks = [name for name, shape in shapes.items() if len(shape) > 1 and shape[0] == shape[1] > 1]
        banks = [name for name in banks if len(shapes[name]) > 2] or banks
        names = [name for name in ("D", "filters") if name in shapes][:1] or banks
        if len(names) != 1:
            raise Refusal("needs one r×r×M array, or one that is named D")
        if prod(shapes[names[0]]) > _MOST_VALUES:
            raise Refusal(f"its shape {shapes[names[0]]} is too large for a dictionary")
        file.seek(0)
        array = np.atleast_3d(loadmat(file, variable_names=names)[names[0]])
    if _is_sporcos_colour(array.shape) and array.shape[-1] > 1:
        return _from_sporcos_colour(array)
    if array.shape[0] != array.shape[1] or prod(array.shape[2:]) != max(array.shape[2:]):
        raise Refusal(f"its filters must be r×r×M or r×r×3×M, not {'×'.join(map(str, array.shape))}")
    return np.moveaxis(array.reshape(*array.shape[:2], -1), -1, 0)


def _is_sporcos_colour(shape: tuple[int, ...]) -> bool:
    """r×r×3×M, or r×r×3×1×M as its learners return."""
    return len(shape) > 3 and shape[0] == shape[1] and shape[2:-1] in ((3,), (3, 1))


def _from_sporcos_colour(array: np.ndarray) -> np.ndarray:
    return array.reshape(*array.shape[:3], array.shape[-1]).transpose(3, 2, 0, 1)


def _checked(filters: np.ndarray) -> np.ndarray:
    if filters.dtype.kind not in "fiu":
        raise Refusal(f"its filters must be real numbers, not {filters.dtype}")
    if _is_sporcos_colour(filters.shape) and filters.shape != (3, 3, 3, 3):  # That one could be either.
        filters = _from_sporcos_colour(filters)
    size = filters.shape[-1] if filters.size and filters.ndim else -1
    if filters.shape[1:] not in ((size, size), (3, size, size)):
        shapes = "(M, r, r), or in colour (M, 3, r, r) or (r, r, 3, M)"
        raise Refusal(f"its filters must have the shape {shapes}, not {filters.shape}")
    if len(filters) > MOST_FILTERS or size > LARGEST_SIZE:
        raise Refusal(f"its shape {filters.shape} is beyond {MOST_FILTERS} filters of size {LARGEST_SIZE}")
    if not np.isfinite(filters).all():
        raise Refusal("its filters hold NaN or infinite values")
    peak = max(float(filters.max()), -float(filters.min()))
    if peak == 0:
        raise Refusal("its filters are all zero")
    if not 1e-6 <= peak <= 1e6:
        raise Refusal(f"its filters reach {peak:.3g}: scale them to about unit norm")
    return np.array(filters, np.float32, order="C")

"""The file of sparse codes that ``cspdenoise code`` writes."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from .archive import save_archive


def save_codes(
    path: str | Path,
    *,
    filters: np.ndarray,
    lowpass: np.ndarray,
    shape: tuple[int, ...],
    indices: np.ndarray,
    values: np.ndarray,
    known: np.ndarray,
    origin: Mapping[str, ArrayLike],
    overwrite: bool,
) -> None:
    """Write all that rebuilds the image, with the facts in ``origin`` on how it was coded.

    Colour filters, and a mask of the ``known`` pixels, need version 2.
    """
    arrays = {
        "filters": filters,
        "lowpass": lowpass,
        "shape": np.array(shape, np.int64),
        "indices": indices.astype(np.int64),
        "values": values,
    }
    if not known.all():
        arrays["mask"] = known
    version = 2 if filters.ndim == 4 or "mask" in arrays else 1
    save_archive(path, "codes", {**arrays, **origin}, overwrite=overwrite, compress=True, version=version)

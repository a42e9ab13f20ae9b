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
    origin: Mapping[str, ArrayLike],
    overwrite: bool,
) -> None:
    """Write all that rebuilds the image, with the facts in ``origin`` on how it was coded."""
    arrays = {
        "filters": filters,
        "lowpass": lowpass,
        "shape": np.array(shape, np.int64),
        "indices": indices.astype(np.int64),
        "values": values,
    }
    save_archive(path, "codes", {**arrays, **origin}, overwrite=overwrite, compress=True)

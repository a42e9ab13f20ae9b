"""The split of an image with unknown pixels, which are NaN."""

import numpy as np

from .split import mean_split

_SWEEPS = 30  # At each scale.


def masked_split(image: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The 3×3 mean of the known pixels, interpolated where there are none, and the rest, still with NaNs."""
    unknown = np.isnan(image)
    if not unknown.any():
        return mean_split(image)
    with np.errstate(invalid="ignore"):
        lowpass = mean_split(np.where(unknown, 0, image))[0] / mean_split((~unknown).astype(image.dtype))[0]
    for index in np.ndindex(image.shape[:-2]):
        _interpolate(lowpass[index])
    return lowpass, image - lowpass


def _interpolate(plane: np.ndarray) -> None:
    """Stretch a membrane over the NaNs: each becomes the mean of its four neighbours, from coarse to fine."""
    rows, columns = np.nonzero(np.isnan(plane))
    if not len(rows) or plane.size == 1:
        return
    height, width = plane.shape
    blocks = np.pad(plane, [(0, height % 2), (0, width % 2)], "edge").reshape(-(-height // 2), 2, -1, 2)
    with np.errstate(invalid="ignore"):
        coarse = np.nansum(blocks, (1, 3)) / (~np.isnan(blocks)).sum((1, 3), plane.dtype)
    _interpolate(coarse)
    plane[rows, columns] = coarse[rows // 2, columns // 2]
    neighbours = [
        np.ravel_multi_index((rows + down, columns + right), plane.shape, "clip")
        for down, right in ((-1, 0), (1, 0), (0, -1), (0, 1))
    ]
    for _ in range(_SWEEPS):
        plane[rows, columns] = sum(plane.take(side) for side in neighbours) / 4

"""Keeping thumbnails and pyramid levels in step with the picture that they were made from."""

import numpy as np
from PIL import Image

from .pages import Form


def is_reduction(level: Form, picture: Form) -> bool:
    """Whether ``level`` could be ``picture`` made smaller, and not a mask or a label."""
    (height, width), (full_height, full_width) = level.shaped[2:4], picture.shaped[2:4]
    same_samples = all(level.shaped[k] == picture.shaped[k] for k in (0, 1, 4))
    same_values = (level.dtype, level.bits, level.photometric) == (
        picture.dtype,
        picture.bits,
        picture.photometric,
    )
    in_proportion = abs(height * full_width - width * full_height) <= full_width + full_height
    return same_samples and same_values and in_proportion and width <= full_width


def update_level(level: np.ndarray, form: Form, noisy: np.ndarray, clean: np.ndarray) -> np.ndarray:
    """Add to ``level`` the mean change of the pixels that each of its own covers.

    Unlike a level made afresh, this leaves alpha, missing values and an unchanged picture as they were.
    """
    level, limits = level.copy(), form.plane().limits
    for plane, layer, sample in np.ndindex(form.shaped[0], form.shaped[1], form.shaped[4]):
        where = np.s_[plane, layer, :, :, sample]
        with np.errstate(invalid="ignore", over="ignore"):
            change = np.subtract(clean[where], noisy[where], dtype=np.result_type(level, np.float32))
            change = np.nan_to_num(change.astype(np.float32, copy=False), copy=False, posinf=0, neginf=0)
        mean = np.asarray(Image.fromarray(change).resize(form.shaped[3:1:-1], Image.Resampling.BOX))
        old = level[where]
        new = np.rint(old + mean).clip(*limits) if limits else old + mean
        changed = (mean != 0) & (old != form.nodata) & (new != form.nodata)
        old[changed] = new[changed]
    return level

"""Keeping what a model sees within the contrast that it was trained on.

A model rebuilds the highpass from sparse codes, with a small relative error. Beside a star, or everywhere
as the noise level nears zero, that error would outgrow the noise. So steps between neighbours are cut to a
height that is still plainly signal. What is cut away is never removed, and the noise round it still is.
"""

import numpy as np

from ...support.threads import thread_map
from ..split import mean_split
from .pyramid import halve, make_even

STEEPEST = 24  # in noise levels
_BUSIEST = 5.5  # a highpass of so many noise levels leaves nothing to gain
_STRIP = 64  # rows, an even number


def highpass(image: np.ndarray, level: float) -> np.ndarray:
    """The highpass of a (..., H, W) image whose steps were cut to `STEEPEST` times ``level``."""
    detail, limit = mean_split(image)[1], STEEPEST * float(level)
    if np.ptp(image) > limit:
        down, across = (np.diff(image, axis=axis) for axis in (-2, -1))
        if max(abs(down).max(initial=0), abs(across).max(initial=0)) > limit:
            down, across = (
                _bend(down - down.clip(-limit, limit), -2),
                _bend(across - across.clip(-limit, limit), -1),
            )
            mixed = _bend(np.diff(down, axis=-1), -1) + _bend(np.diff(across, axis=-2), -2)
            detail -= down + across - mixed / 2
    return detail


def fade(removed: np.ndarray, image: np.ndarray, level: float, jobs: int) -> None:
    """Scale down, in place, what is ``removed`` from a (C, H, W) image where its detail dwarfs the noise."""

    def fade_strip(top: int) -> None:
        above = min(top, 1)
        detail = mean_split(image[:, top - above : top + _STRIP + 1])[1][:, above : above + _STRIP]
        detail /= _BUSIEST * level
        if abs(detail).max() > 1:
            busy = np.maximum(halve(make_even(np.mean(detail**2, axis=0, keepdims=True))), 1)
            part = removed[:, top : top + _STRIP]
            part /= busy.repeat(2, axis=1).repeat(2, axis=2)[:, : part.shape[1], : part.shape[2]]

    thread_map(fade_strip, range(0, image.shape[1], _STRIP), jobs)


def _bend(steps: np.ndarray, axis: int) -> np.ndarray:
    """Each value less the mean of three along ``axis``, from the ``steps`` between the values."""
    edge = np.zeros((), steps.dtype)
    return np.diff(steps, axis=axis, prepend=edge, append=edge) / -3

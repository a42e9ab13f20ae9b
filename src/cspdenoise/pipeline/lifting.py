"""Applying `noise.shadows` to a picture that is restored a strip at a time."""

from collections.abc import Callable

import numpy as np

from ..noise.model import NoiseModel
from ..noise.shadows import BLOCK, FAINTEST, Shadows, block_moments, judged_rows, no_moments
from ..support.threads import thread_map

Rows = Callable[[slice], np.ndarray]
"""Gives some rows of a (3, H, W) picture, in its own values."""

_STRIP = 16 * BLOCK


class Lift:
    """The bias in the shadows of one colour photo, whose range ends at ``white``."""

    def __init__(self, shadows: Shadows, white: float, height: int) -> None:
        self._shadows, self._white, self._height = shadows, white, height

    @classmethod
    def find(
        cls, noise: NoiseModel, white: float, shape: tuple[int, int], noisy: Rows, clean: Rows, jobs: int
    ) -> "Lift | None":
        """None unless the camera's ``noise`` is strong, and shows that it was clipped."""
        if not FAINTEST * white < noise.sigma:
            return None

        moments = no_moments(*shape)

        def measure(top: int) -> None:
            before, after = (rows(slice(top, top + _STRIP)) / np.float32(white) for rows in (noisy, clean))
            found = block_moments(before, np.where(np.isnan(after), before, after))
            moments[:, :, top // BLOCK : (top + _STRIP) // BLOCK] = found

        first = {int(row) * BLOCK // _STRIP * _STRIP for row in judged_rows(moments.shape[2])}
        thread_map(measure, first, jobs)
        if not (shadows := Shadows(moments, noise.bands / white)).share:
            return None
        thread_map(measure, set(range(0, shape[0], _STRIP)) - first, jobs)
        return cls(shadows, white, shape[0])

    def undo(self, image: np.ndarray, rows: slice, share: float) -> None:
        """Take a ``share`` of the bias out of ``image``, which holds those ``rows`` of the result."""
        image += share * self._white * self._shadows.offsets(range(self._height)[rows], image.shape[2])
        np.clip(image, 0, self._white, out=image)

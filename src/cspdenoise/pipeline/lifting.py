"""Applying `noise.shadows` to a picture that is restored a strip at a time."""

from collections.abc import Callable

import numpy as np

from ..noise.model import NoiseModel
from ..noise.shadows import BLOCK, FAINTEST, Shadows, block_moments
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
        cls, noise: NoiseModel, white: float, height: int, noisy: Rows, clean: Rows, jobs: int
    ) -> "Lift | None":
        """None unless the camera's ``noise`` is strong, and shows that it was clipped."""
        if not FAINTEST * white < noise.sigma:
            return None

        def moments(top: int) -> np.ndarray:
            before, after = (rows(slice(top, top + _STRIP)) / np.float32(white) for rows in (noisy, clean))
            return block_moments(before, np.where(np.isnan(after), before, after))

        parts = thread_map(moments, range(0, height, _STRIP), jobs)
        shadows = Shadows(np.concatenate(parts, axis=2), noise.bands / white)
        return cls(shadows, white, height) if shadows.share else None

    def undo(self, image: np.ndarray, rows: slice, share: float) -> None:
        """Take a ``share`` of the bias out of ``image``, which holds those ``rows`` of the result."""
        image += share * self._white * self._shadows.offsets(range(self._height)[rows], image.shape[2])
        np.clip(image, 0, self._white, out=image)

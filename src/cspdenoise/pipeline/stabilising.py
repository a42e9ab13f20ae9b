"""Some channels of a plane on their way to a method, which wants even noise and no holes, and back."""

from collections.abc import Callable
from math import isqrt

import numpy as np

from ..image.axes import Plane
from ..image.samples import fill_holes, put_values, strips, values
from ..support.threads import thread_map
from .measuring import Part
from .rounding import Photometry

_RESOLUTION = 2**22  # Float32 cannot hold the noise of a value this many deviations away from the rest.
_PHOTOMETRY_PIXELS = 2**19


class Stabilised:
    """``image`` is the float32 (C, H, W) picture to denoise. `put` stores what a method made of it."""

    def __init__(self, plane: Plane, pixels: np.ndarray, part: Part, strength: float, jobs: int) -> None:
        self._plane, self._pixels, self._strength, self._jobs = plane, pixels, strength, jobs
        self._channels, self._noise = part
        self.image = np.empty((self._noise.bands.shape[1], *plane.shape[:2]), np.float32)
        self._each_strip(self._stabilise)
        self._missing = np.isnan(self.image) if np.isnan(self.image.min()) else None
        if self._missing is not None:
            for channel in self.image:
                fill_holes(channel)

    def put(self, denoised: np.ndarray, out: np.ndarray) -> None:
        """Write the samples that ``denoised`` stands for into ``out``, a copy of the pixels."""
        corrections = self._photometry(denoised)

        def restore(rows: slice) -> None:
            image = self._restored(denoised, rows, slice(None))
            for channel, correct in enumerate(corrections):
                image[channel] = correct(image[channel])
            put_values(self._plane, out[rows], self._channels, image)

        self._each_strip(restore)

    def _each_strip(self, work: Callable[[slice], None]) -> None:
        thread_map(work, strips(*self._plane.shape[:2]), self._jobs)

    def _values(self, rows: slice, columns: slice) -> np.ndarray:
        return values(self._plane, self._pixels[rows, columns], self._channels)

    def _forward(self, image: np.ndarray) -> np.ndarray:
        """The stabilised values, with NaN in the samples to be left alone."""
        missing = np.isnan(image)
        with np.errstate(over="ignore"):
            stable = self._noise.stabilise(np.where(missing, 0, image) if missing.any() else image)
        largest = min(_RESOLUTION * self._strength * float(self._noise.bands.max()) or np.inf, 1e30)
        stable[missing | ~(abs(stable) <= largest)] = np.nan
        return stable

    def _stabilise(self, rows: slice) -> None:
        self.image[:, rows] = self._forward(self._values(rows, slice(None)))

    def _restored(self, denoised: np.ndarray, rows: slice, columns: slice) -> np.ndarray:
        image = self._noise.restore(denoised[:, rows, columns])
        if self._strength < 1:
            # The unbiased inverse expects the noise to be gone. Take back its correction for the share left.
            noisy = self._values(rows, columns)
            image += (1 - self._strength**2) * (
                noisy - self._noise.restore(np.nan_to_num(self._forward(noisy)))
            )
        if self._missing is not None:
            image[self._missing[:, rows, columns]] = np.nan
        return image

    def _photometry(self, denoised: np.ndarray) -> list[Photometry]:
        """A correction for each channel of a photon-limited image, and none for any other."""
        if self._noise.offset is None:
            return []
        few = slice(None, None, isqrt(denoised[0].size // _PHOTOMETRY_PIXELS) | 1)
        pairs = zip(self._values(few, few), self._restored(denoised, few, few), strict=True)
        return [Photometry(*pair, self._noise.offset, self._plane.limits is not None) for pair in pairs]

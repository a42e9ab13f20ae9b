"""What is known about an image's noise."""

from dataclasses import dataclass, field
from itertools import cycle
from typing import Literal

import numpy as np

from .curve import Curve
from .unevenness import Flat

Kind = Literal["none", "white", "poisson", "camera"]

SCALES = 4
# Each scale's share of an image's Haar coefficients. The last stands for all coarser ones too.
_SCALE_SHARES = np.array([3 / 4, 3 / 16, 3 / 64, 1 / 64])
# Each scale's weight in the variance at which the convex methods do best, on simulated cameras.
_WHITE_WEIGHTS = np.array([0.8, 0.2, 0.0, 0.0])


def pixel_sigma(bands: np.ndarray) -> float:
    """The standard deviation of a pixel's noise, given its bands."""
    return float(np.sqrt(np.average(bands**2, axis=0, weights=_SCALE_SHARES).mean()))


def white_levels(bands: np.ndarray) -> np.ndarray:
    """Shape (C,): the white level at which the convex methods do best, in each opponent channel."""
    return np.sqrt(np.average(bands**2, axis=0, weights=_WHITE_WEIGHTS))


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """The noise of a grey or an RGB image.

    Attributes
    ----------
    kind
        "none": no noise could be measured. "white": independent pixels, one level at every intensity.
        "poisson": the variance grows in line with the signal. "camera": anything else.
    sigma
        The typical standard deviation, in the image's own values.
    bands
        Shape (4, C): the standard deviation of the stabilised noise in the orthonormal Haar details of
        scales 1 (finest) to 4. For RGB the columns are (R+G+B)/√3, (R−B)/√2 and (R−2G+B)/√6.
    gain, offset, read_noise
        For "poisson", the variance at the value y is ``gain * (y - offset) + read_noise**2``, averaged over
        the channels. An image cannot tell read noise from a lower offset, so ``read_noise`` is None unless
        the offset was given. All are None for other kinds.
    """

    kind: Kind
    sigma: float
    bands: np.ndarray = field(repr=False)
    gain: float | None = None
    offset: float | None = None
    read_noise: float | None = None
    # One curve a channel. With none, stabilising only takes the origin away.
    _curves: tuple[Curve, ...] = field(default=(), repr=False)
    _origin: float = field(default=0.0, repr=False)
    # What each plane is compared with, to find its own level. With none, the level is the same everywhere.
    _flat: Flat | None = field(default=None, repr=False)
    _cut: bool | None = field(default=None, repr=False)  # whether it was clipped at black, if that is known
    _rough: bool = field(default=False, repr=False)  # whether it is a processed photo's, and no measurement's
    _mosaic: bool = field(default=False, repr=False)  # whether it is of a mosaic's colours
    _enlargement: tuple[float, float] | None = field(default=None, repr=False)  # undone before measuring
    _remark: str = field(default="", repr=False)  # why there is none, or what is in doubt

    def __post_init__(self) -> None:
        self.bands.setflags(write=False)

    @property
    def correlated(self) -> bool:
        """Whether the stabilised noise differs between scales or opponent channels."""
        return bool(self.bands.max() > self.bands.min())

    def describe(self) -> str:
        """One line with the kind of noise and its level."""
        if self.kind == "none":
            return "no measurable noise"
        name = "Poisson" if self.kind == "poisson" else self.kind
        text = f"{'correlated ' if self.correlated else ''}{name} noise, sigma {_rounded(self.sigma)}"
        figures = {"gain": self.gain, "offset": self.offset, "read noise": self.read_noise}
        known = ", ".join(
            f"{label} {_rounded(value)}" for label, value in figures.items() if value is not None
        )
        return f"{text} ({known})" if known else text

    def stabilise(self, image: np.ndarray) -> np.ndarray:
        """Map ``image`` (C, H, W), pixel by pixel, to float32 values whose noise is as ``bands`` says."""
        out = np.empty(image.shape, np.float32)
        if self._curves:
            for channel, curve in zip(range(len(image)), cycle(self._curves)):
                out[channel] = curve.forward(image[channel])
        else:
            np.subtract(image, np.float64(self._origin), out=out)
        return out

    def restore(self, denoised: np.ndarray) -> np.ndarray:
        """Map a stabilised and then denoised image (C, H, W) back to the image's values, as float64.

        This is not the algebraic inverse of `stabilise`, which would darken a photon-limited image: it
        gives the mean that the noisy values had.
        """
        if not self._curves:
            return denoised + np.float64(self._origin)
        return np.stack([curve.inverse(plane) for plane, curve in zip(denoised, cycle(self._curves))])


def white_noise(sigma: float, channels: int, origin: float = 0.0) -> NoiseModel:
    """White Gaussian noise of a known level, or no noise for 0.

    Stabilising subtracts ``origin``, which keeps float32 precise for values far from zero.
    """
    bands = np.full((SCALES, channels), float(sigma))
    return NoiseModel("white" if sigma > 0 else "none", float(sigma), bands, _origin=origin)


def no_noise(channels: int, reason: str) -> NoiseModel:
    return NoiseModel("none", 0.0, np.zeros((SCALES, channels)), _remark=reason)


def deviation_at(noise: NoiseModel, value: float, channel: int) -> float:
    """The standard deviation of one channel's noise at ``value``, before any clipping."""
    level = pixel_sigma(noise.bands)
    if not noise._curves:
        return level
    curve = noise._curves[channel % len(noise._curves)]
    return level * float(np.interp(value, curve.values, np.gradient(curve.values, curve.stabilised)))


def _rounded(value: float) -> str:
    return f"{value:.0f}" if 100 <= abs(value) < 1e7 else f"{value:.3g}"

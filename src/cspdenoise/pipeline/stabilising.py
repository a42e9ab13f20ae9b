"""Some channels of a plane on their way to a method, which wants even noise and no holes, and back."""

from collections.abc import Callable
from math import isqrt

import numpy as np

from ..image.axes import Plane
from ..image.flats import find_padding
from ..image.samples import fill_holes, put_values, retyped, spreading, strips, values
from ..noise.clipping import find_limits, unclip
from ..noise.model import deviation_at, pixel_sigma
from ..noise.review import Misfit, review
from ..noise.spikes import find_spikes, stand_alone
from ..noise.unevenness import Unevenness, draw_cells, measure_unevenness, usable_blocks
from ..options import Options
from ..support.threads import thread_map
from .findings import Seen
from .lifting import Lift
from .measuring import Part
from .rounding import FairRounding

_RESOLUTION = 2**22  # Float32 cannot hold the noise of a value this many deviations away from the rest.
_SAMPLED_PIXELS = 2**19
_FEW_SATURATED = 0.003  # So few are the tips of peaks, where the noise is far from the Gaussian of `unclip`.


class Stabilised:
    """``image`` is the float32 (C, H, W) picture to denoise. `put` stores what a method made of it.

    Its noise is as the part's model says, times ``uneven``. Padding and spikes are filled in from their
    surroundings. ``seen`` says what was found. ``white`` gives the top of the range, if it is a photo's.
    """

    def __init__(
        self,
        plane: Plane,
        pixels: np.ndarray,
        part: Part,
        options: Options,
        jobs: int,
        white: Callable[[], float],
    ) -> None:
        self._white = white
        self._plane, self._pixels, self._options, self._jobs = plane, pixels, options, jobs
        self._channels, self._noise = part
        picture = self._values(slice(None), slice(None))
        # With a λ of their own, people want the paper's model, and nothing besides.
        careful = options.lam is None
        self._limits = find_limits(picture if careful else picture[:, :1, :1])
        padding = find_padding(picture, plane.step()) if careful else None
        self.image: np.ndarray = np.empty(picture.shape, np.float32)
        self._each_strip(lambda rows: self._stabilise(picture, padding, rows))
        self.uneven = self._unevenness(picture)
        self.local = self.uneven.map(*plane.shape[:2])
        self._missing: np.ndarray | None = None  # a bit for each sample that is to be left alone
        if np.isnan(self.image.min()):
            self._missing = np.packbits(np.isnan(self.image), axis=-1)
            for channel in self.image:
                fill_holes(channel)
        self.seen = Seen(self.uneven)
        if padding is not None:
            self.seen.padding = int(padding.sum())
            self._leave_alone(slice(None), padding)
        if careful:
            self._despike()

    def put(self, denoised: np.ndarray, out: np.ndarray) -> None:
        """Write the samples that ``denoised`` stands for into ``out``, a copy of the pixels."""
        target, spread = (
            retyped(self._plane, self._options.dtype),
            spreading(self._plane, self._options.dtype),
        )
        self._left = self._share_left(denoised) if self._options.strength < 1 else 0.0
        roundings = self._roundings(denoised) if target.limits and spread == 1 else []
        lift = self._lift(denoised)
        self.seen.shadows, self.seen.misfit = lift is not None, self._review(denoised)

        def restore(rows: slice) -> None:
            image = self._restored(denoised, rows, slice(None))
            if lift:
                lift.undo(image, rows, min(self._options.strength, 1))
            for channel, rounding in enumerate(roundings):
                image[channel] = rounding(image[channel])
            put_values(target, out[rows], self._channels, image if spread == 1 else image * spread)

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
        largest = min(_RESOLUTION * self._options.strength * float(self._noise.bands.max()) or np.inf, 1e30)
        stable[missing | ~(abs(stable) <= largest)] = np.nan
        return stable

    def _stabilise(self, picture: np.ndarray, padding: np.ndarray | None, rows: slice) -> None:
        self.image[:, rows] = self._forward(picture[:, rows])
        if padding is not None:
            # A saturated area is a true part of the picture's shape, and need not be filled in.
            hidden = padding[rows] & (picture[:, rows] != self._limits.white)
            self.image[:, rows][hidden] = np.nan

    def _unevenness(self, picture: np.ndarray) -> Unevenness:
        if self._noise._flat is None:
            return Unevenness()
        blocks = draw_cells(self.image)
        usable = usable_blocks(draw_cells(picture)) & np.isfinite(blocks).all(axis=(-2, -1))
        self._cells = np.nan_to_num(blocks), usable
        return measure_unevenness(*self._cells, self._noise._flat)

    def _review(self, denoised: np.ndarray) -> Misfit | None:
        if self._noise._flat is None or self._options.strength < 1 or self._options.lam is not None:
            return None
        before, usable = self._cells
        return review(before, draw_cells(denoised), usable, self._noise._flat.times(self.uneven.plane))

    def _despike(self) -> None:
        """Spikes never reach the method. Those that are kept count as missing from here on."""
        choice, noise = self._options.outliers, self._noise
        remove = choice == "remove" or (choice == "auto" and (noise._rough or self._plane.sensor))
        level = self.uneven.plane * pixel_sigma(noise.bands) * (1 if self.local is None else self.local[:, :])
        found = thread_map(lambda channel: find_spikes(channel, level), self.image, self._jobs)
        for number, (channel, spikes) in enumerate(zip(self.image, found, strict=True)):
            sure = spikes.outlying & (stand_alone(channel, *spikes[:2]) | (choice == "remove"))
            hidden = sure | ~spikes.outlying
            channel.flat[spikes.places[hidden]] = spikes.stand_ins[hidden]
            self.seen.outliers += int(sure.sum())
            self.seen.removed += int(sure.sum()) * remove
            if sure.any() and not remove:
                kept = np.zeros(channel.shape, bool)
                kept.flat[spikes.places[sure]] = True
                self._leave_alone(number, kept)

    def _leave_alone(self, channels: int | slice, mask: np.ndarray) -> None:
        bits = np.packbits(mask, axis=-1)
        if self._missing is None:
            self._missing = np.zeros((len(self.image), *bits.shape), np.uint8)
        self._missing[channels] |= bits

    def _share_left(self, denoised: np.ndarray) -> float:
        """How much of the noise's variance is still in ``denoised``."""
        few = _few(denoised)
        before, after = self._forward(self._values(few, few)), denoised[:, few, few].astype(np.float64)
        taken = np.nan_to_num((before - after) * (before + after - 2 * after.mean()))
        variance = (self.uneven.plane * pixel_sigma(self._noise.bands)) ** 2
        return float(np.clip(1 - taken.mean() / variance, 0, 1)) if variance else 0.0

    def _restored(self, denoised: np.ndarray, rows: slice, columns: slice) -> np.ndarray:
        noise = self._noise
        image = noise.restore(denoised[:, rows, columns])
        if self._left:
            # The unbiased inverse expects the noise to be gone. Take back its correction for the share left.
            noisy = self._values(rows, columns)
            image += self._left * (noisy - noise.restore(np.nan_to_num(self._forward(noisy))))
        if self._missing is not None:
            missing = np.unpackbits(self._missing[:, rows], axis=-1, count=self.image.shape[2])
            image[missing.view(bool)[..., columns]] = np.nan
        self._unclip(image)
        return image

    def _unclip(self, image: np.ndarray) -> None:
        noise, (black, white, _, saturated) = self._noise, self._limits
        scale = self.uneven.plane * min(self._options.strength, 1)
        for number, channel in enumerate(() if noise._rough else image):
            if saturated > _FEW_SATURATED:
                unclip(channel, white, -scale * deviation_at(noise, white, number))
            if np.isfinite(black):
                deviation = scale * deviation_at(noise, black, number)
                if noise._cut is not False and self._limits.cuts_black(deviation):
                    unclip(channel, black, deviation)
        for limit, beyond in ((black, np.less_equal), (white, np.greater_equal)):
            if np.isfinite(limit) and (reached := beyond(image, limit)).any():
                image[reached] = limit
                self.seen.limits.add(limit)

    def _lift(self, denoised: np.ndarray) -> Lift | None:
        if self._options.shadows == "keep" or self._options.lam is not None or self._plane.sensor:
            return None
        if len(denoised) != 3 or not self._noise.correlated:
            return None
        return Lift.find(
            self._noise,
            self._white(),
            self._plane.shape[:2],
            lambda rows: self._values(rows, slice(None)),
            lambda rows: self._restored(denoised, rows, slice(None)),
            self._jobs,
        )

    def _roundings(self, denoised: np.ndarray) -> list[FairRounding]:
        """One for each channel of a photon-limited image, and none for any other."""
        lowest = self._limits.black if self._noise.offset is None else self._noise.offset
        if self._noise.offset is None and not (self._noise.sigma < 1 and np.isfinite(lowest)):
            return []
        few = _few(denoised)
        return [FairRounding(channel, lowest) for channel in self._restored(denoised, few, few)]


def _few(image: np.ndarray) -> slice:
    return slice(None, None, isqrt(image[0].size // _SAMPLED_PIXELS) | 1)

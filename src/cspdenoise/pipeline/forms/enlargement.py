"""A picture that was enlarged by interpolation, so that its noise has nothing near the finest scale."""

from dataclasses import dataclass

import numpy as np
from PIL import Image

from ...image.samples import fill_holes

_SIDE = 32  # of the tiles whose spectra are taken
_MOST_TILES = 400
_TAIL = 0.1  # An interpolated noise has this share beyond its own grid, of what it has from 0.4 of that on.
_LEAST, _MOST = 1.38, 6.0  # factors. Turning a picture softens it as much as enlarging it 1.3 times.
_LEAST_IN_COLOUR = 1.9  # Demosaicing softens a photo nearly as much, and the camera model knows that.
_BOLD, _STEEPER = 1.8, 1.7  # From this factor on, shrinking would make a smooth texture look like noise.
_SHARP = 9.0  # What lies beyond the grid is kept where it has over so many times its usual energy.


@dataclass(frozen=True)
class Enlargement:
    """The factors down and across. They need not be exact: the noise is measured after shrinking."""

    factors: tuple[float, float]

    @classmethod
    def find(cls, picture: np.ndarray, step: float) -> "Enlargement | None":
        tiles = _tiles(picture[len(picture) // 2])
        if len(tiles) < 9 or _has_jpeg_grid(tiles):
            return None
        window = np.hanning(_SIDE + 2)[1:-1]
        window /= np.sqrt(np.sum(window**2))
        factors = []
        for lines in (tiles.swapaxes(1, 2), tiles):
            # Differences along the other axis take most of the picture away, and leave this axis's spectrum.
            spectra = np.mean(abs(np.fft.rfft(np.diff(lines, axis=1) * window, 4 * _SIDE)) ** 2, axis=1)
            spectra = np.maximum(spectra - step**2 / 6, 0)
            shares = spectra / (spectra[:, 8:].sum(axis=1, keepdims=True) + 1e-30)
            flattest = np.argsort(shares[:, 8:20].sum(axis=1))[: len(shares) * 2 // 3]
            # An edge that is sharper than the noise shows noise reduction, and no enlargement.
            factors.append(
                min(
                    _factor(np.median(shares[flattest], axis=0), True),
                    1.25 * _factor(shares.mean(axis=0), False),
                )
            )
        if max(factors) < _LEAST or min(factors) < 1.2 < _LEAST + 0.3 > max(factors):
            return None
        if len(picture) == 3 and max(factors) < _LEAST_IN_COLOUR:
            return None
        down, across = (factor if factor > 1.2 else 1.0 for factor in factors)
        return cls((down, across))

    def describe(self) -> str:
        return f"enlarged about {max(self.factors):.2g} times"

    def take(self, picture: np.ndarray) -> np.ndarray:
        shape = [max(round(side / by), 1) for side, by in zip(picture.shape[1:], self.factors, strict=True)]
        small = _resized(_filled(picture), shape)
        if (holes := np.isnan(picture)).any():
            small[_resized(holes, shape, Image.Resampling.BOX) > 0.5] = np.nan
        return small

    def give(self, picture: np.ndarray, taken: np.ndarray, cleaned: np.ndarray) -> np.ndarray:
        from scipy.ndimage import uniform_filter

        whole = _filled(picture)
        before = _resized(whole, taken.shape[1:])
        beyond = whole - _resized(before, picture.shape[1:])
        cleaned = np.where(np.isnan(cleaned), before, cleaned)
        after, removed = _resized(cleaned, picture.shape[1:]), before - cleaned
        side = 2 * int(max(self.factors)) + 3
        energy = uniform_filter(beyond**2, (1, side, side))
        # What lies beyond is noise as far as it is in proportion to the noise that was found there.
        noise = _resized(uniform_filter(removed**2, (1, 7, 7)), picture.shape[1:], Image.Resampling.BILINEAR)
        usual = noise * np.median(energy[:, ::7, ::7] / (noise[:, ::7, ::7] + 1e-30))
        kept = np.clip(1 - np.minimum(_SHARP * usual, noise) / np.maximum(energy, 1e-30), 0, 1)
        return np.where(np.isnan(picture), np.nan, after + kept * beyond)


def _filled(picture: np.ndarray) -> np.ndarray:
    picture = picture.astype(np.float32)
    for channel in picture:
        fill_holes(channel)
    return picture


def _resized(
    picture: np.ndarray, shape: "list[int] | tuple[int, ...]", method: int = Image.Resampling.LANCZOS
) -> np.ndarray:
    size = shape[1], shape[0]
    return np.array([Image.fromarray(plane.astype(np.float32)).resize(size, method) for plane in picture])


def _tiles(channel: np.ndarray) -> np.ndarray:
    """Tiles with no hole, and with little clipping or padding."""
    rows, columns = (side // _SIDE for side in channel.shape)
    grid = channel[: rows * _SIDE, : columns * _SIDE].reshape(rows, _SIDE, columns, _SIDE).swapaxes(1, 2)
    chosen = np.unique(np.linspace(0, rows * columns - 1, min(rows * columns, _MOST_TILES)).astype(int))
    tiles = grid[np.divmod(chosen, max(columns, 1))].astype(np.float64)
    tiles = tiles[(abs(tiles) < 1e30).all(axis=(1, 2))]
    ends = (end(tiles, axis=(1, 2), keepdims=True) for end in (np.min, np.max))
    tiles = tiles[np.maximum(*((tiles == end).mean(axis=(1, 2)) for end in ends)) < 0.3]
    return tiles - tiles.mean(axis=(1, 2), keepdims=True)


def _has_jpeg_grid(tiles: np.ndarray) -> bool:
    """Whether one line in eight stands out. Enlarging 2 or 4 times marks every second or fourth alike."""
    for axis in (1, 2):
        steps = abs(np.diff(tiles, 2, axis=axis)).mean(axis=3 - axis)[:, :24]
        phases = (
            np.mean(steps / (steps.mean(axis=1, keepdims=True) + 1e-30), axis=0).reshape(3, 8).mean(axis=0)
        )
        if abs(phases[:4] - phases[4:]).max() < 0.05 + 0.25 / len(tiles) ** 0.5:
            return False
    return True


def _factor(spectrum: np.ndarray, strict: bool) -> float:
    """By how much a grid can be coarsened until its loss from ``spectrum`` reaches `_TAIL`."""
    beyond = np.cumsum(spectrum[::-1])[::-1] - spectrum / 2 - spectrum[-1] / 2
    for cutoff in np.arange(len(spectrum) - 1, (len(spectrum) - 1) / _MOST, -0.25):
        lost, wider = np.interp([cutoff, 0.4 * cutoff], np.arange(len(spectrum)), beyond)
        if lost >= _TAIL * wider:
            factor = float((len(spectrum) - 1) / cutoff)
            return 1.0 if strict and factor > _BOLD and not _falls_off(spectrum, cutoff) else factor
    return 1.0 if strict else _MOST


def _falls_off(spectrum: np.ndarray, cutoff: float) -> bool:
    """Interpolation cuts a spectrum off ever more steeply. A lens lets it sink evenly."""
    before, at, after = np.log(np.interp([0.5, 1, 1.5], np.arange(len(spectrum)) / cutoff, spectrum) + 1e-12)
    return bool(at - after > _STEEPER * (before - at))

"""Narrow peaks that the spectra of all parts of a plane share, and which of them make a lattice."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from .robust import TINY, median

_REACH = 6  # bins on each side, from which a peak's surroundings are taken
_MOST_PEAKS = 32
_SURE, _LIKELY = 7.0, 4.0  # times the surroundings


class Peak(NamedTuple):
    """``frequency`` is in cycles a pixel, down and across. A peak is ``everywhere`` if no window lacks it."""

    frequency: np.ndarray
    variance: float
    everywhere: bool

    def alternates(self, width: float) -> bool:
        """Whether it sets odd lines apart from even ones. Many sensors do that, and no lens resolves it."""
        slow, fast = sorted(abs(self.frequency))
        return bool(slow < width and fast > 0.5 - width)


def find_peaks(windows: np.ndarray) -> list[Peak]:
    """The peaks in the spectra of ``windows`` (count, H, W), strongest first."""
    windows, unit = _scaled(windows)
    if len(windows) < 3:
        return []
    shape = np.array(windows.shape[1:])
    taper = np.outer(*(np.sin(np.pi * (np.arange(side) + 0.5) / side) for side in shape)).astype(np.float32)
    spectra = np.fft.rfft2(windows * taper, norm="ortho")  # With no norm, NumPy takes nine times as long.
    powers = (spectra.real**2 + spectra.imag**2) / (taper**2).mean()
    # A geometric mean: what only some of the windows hold counts for little.
    logs = np.log(powers + 1e-3 * median(powers[:, ::3, ::3].reshape(len(powers), -1))[:, None, None] + TINY)
    power = _whole(np.exp(logs.mean(axis=0)), shape[1])
    places = _candidates(power)
    peaks = []
    patches = _patches(power, places)
    for place, patch, around in zip(places, patches, _surroundings(patches), strict=True):
        core = patch[_REACH - 1 : _REACH + 2, _REACH - 1 : _REACH + 2]
        height = core[1, 1] / around
        if height < _LIKELY:
            continue
        excess = np.maximum(core - around, 0)
        shift = np.array([excess.sum(axis=1), excess.sum(axis=0)]) @ [-1, 0, 1] / excess.sum()
        steps = np.arange(-1, 2)
        each = _at(powers, place[0] + steps[:, None], place[1] + steps, shape).mean(axis=(1, 2))
        lacking = np.sort(each)[len(each) // 8] < 0.15 * np.median(each) + around
        frequency = wrapped((place + shift) / shape)
        twins = 2 if (2 * place % shape).any() else 1  # The highest frequency is its own mirror image.
        variance = twins * float(excess.sum() / shape.prod()) * unit**2
        peaks.append(Peak(frequency, variance, bool(height > _SURE and not lacking)))
    return sorted(peaks, key=lambda peak: -peak.variance)


def wrapped(frequency: np.ndarray) -> np.ndarray:
    """The alias between −½ and ½."""
    return frequency - np.round(frequency)


def alike(first: np.ndarray, second: np.ndarray, tolerance: float | np.ndarray) -> np.ndarray:
    """Whether frequencies are those of one real wave."""
    apart = [abs(wrapped(first - sign * second)).max(axis=-1) for sign in (1, -1)]
    return np.minimum(*apart) <= tolerance


def families(peaks: list[Peak], width: float) -> list[list[Peak]]:
    """The peaks, grouped with their harmonics. ``width`` is that of a bin."""
    left, groups = list(peaks), []
    orders = np.arange(1, 17)[:, None]
    while left:
        tolerances = width * (1.5 + 0.05 * orders[:, 0])
        # The strongest peak need not be the fundamental.
        options = []
        for base in left:
            multiples = orders * base.frequency
            members = [bool(alike(multiples, peak.frequency, tolerances).any()) for peak in left]
            options.append(members if members[0] else [False] * len(left))
        best = max(options, key=sum)
        groups.append([peak for peak, member in zip(left, best, strict=True) if member])
        left = [peak for peak, member in zip(left, best, strict=True) if not member]
    return groups


def in_lattice(peak: Peak, peaks: list[Peak], width: float) -> bool:
    """Whether peaks in other directions belong with ``peak``, as those of a crystal, a weave or a grid do.

    They do if one is as long or at right angles, or if two add up to it.
    """
    own, length = peak.frequency, np.hypot(*peak.frequency)
    if peak.alternates(width):
        return False
    others = [
        other.frequency
        for other in peaks
        if other.variance > peak.variance / (16 if other.everywhere else 4)
        and abs(own[0] * other.frequency[1] - own[1] * other.frequency[0])
        > 0.3 * length * np.hypot(*other.frequency)
        and not alike(np.arange(1, 6)[:, None] * own, other.frequency, 1.5 * width).any()
    ]
    for other in others:
        size = np.hypot(*other)
        if abs(size - length) < 0.08 * length + width or abs(own @ other) < 0.05 * size * length:
            return True
    return any(alike(a + sign * b, own, width) for a, b in combinations(others, 2) for sign in (1, -1))


def _scaled(windows: np.ndarray) -> tuple[np.ndarray, float]:
    """The windows that are not blank, centred, scaled and without NaN or far outliers, and their unit."""
    few = windows[:, ::5, ::5].reshape(len(windows), -1)
    middles = median(few)
    spreads = median(abs(few - middles[:, None]))
    shown = spreads > 0
    unit = float(spreads[shown].max(initial=0))
    scaled = ((windows[shown] - middles[shown, None, None]) / unit).astype(np.float32, copy=False)
    scaled[np.isnan(scaled)] = 0
    return scaled.clip(-30, 30, out=scaled), unit


def _whole(half: np.ndarray, width: int) -> np.ndarray:
    """The whole of a real picture's power spectrum."""
    mirrored = np.roll(half[::-1], 1, axis=0)[:, (width - 1) // 2 : 0 : -1]
    return np.hstack([half, mirrored])


def _at(halves: np.ndarray, rows: np.ndarray, columns: np.ndarray, shape: np.ndarray) -> np.ndarray:
    sign = np.where(columns % shape[1] > shape[1] // 2, -1, 1)
    return halves[:, sign * rows % shape[0], sign * columns % shape[1]]


def _candidates(power: np.ndarray) -> np.ndarray:
    """Local maxima that stand above the bins at some distance in every direction, one of each pair."""
    half = power.shape[1] // 2 + 1
    padded = np.pad(power, _REACH, mode="wrap")[:, : half + 2 * _REACH]

    def shifted(down: int, across: int) -> np.ndarray:
        return padded[_REACH + down :][: len(power), _REACH + across :][:, :half]

    own = power[:, :half]
    lines = [(_REACH, 0), (0, _REACH), (4, 4), (4, -4)]
    around = np.sqrt(np.max([shifted(y, x) * shifted(-y, -x) for y, x in lines], axis=0))
    heights = own / (around + TINY)
    rows, columns = np.nonzero(heights > _LIKELY / 2)
    steps = np.arange(-2, 3) + _REACH
    tops = padded[rows[:, None, None] + steps[:, None], columns[:, None, None] + steps].max(axis=(1, 2))
    places = np.stack([rows, columns], axis=1)
    mirrored = (2 * columns % power.shape[1] == 0) & (2 * rows > len(power))
    slow = np.hypot(np.minimum(rows, len(power) - rows), columns) <= 2.5
    places = places[(own[rows, columns] >= tops) & ~mirrored & ~slow]
    return places[np.argsort(-heights[*places.T], kind="stable")[:_MOST_PEAKS]]


def _patches(power: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The square of bins round each of ``places``."""
    rows, columns = ((places[:, k, None] + np.arange(-_REACH, _REACH + 1)) % power.shape[k] for k in range(2))
    return power[rows[:, :, None], columns[:, None]]


def _surroundings(patches: np.ndarray) -> np.ndarray:
    """The power around the middle of each patch, along the line on which it is highest.

    An edge or a stripe makes a ridge in the spectrum, and a point on a ridge is no peak.
    """
    angles = np.arange(12) * np.pi / 12
    steps = np.r_[-_REACH:-2, 3 : _REACH + 1]
    rows, columns = (np.rint(_REACH + np.outer(turn(angles), steps)).astype(int) for turn in (np.sin, np.cos))
    return np.exp(np.log(patches[:, rows, columns] + TINY).mean(axis=2).max(axis=1))

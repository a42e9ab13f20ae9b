"""Hot and dead pixels: single samples that stand far out from all their neighbours."""

from typing import NamedTuple

import numpy as np

from ..engine.compile.jit import kernel

_HEIGHT = 6.3  # in noise levels, above the neighbours' median
_ALONE = 2.5  # and this many times further from it than all of them but one, which no lens could focus
_DWARFS = 4.0
_PEPPERED = 5e-4  # of the pixels
_SHALLOW = 0.2  # of the cold pixels
_SPECK = 3  # pixels that touch
_NOISE_LIKE, _FLAT = 3.0, 2.0  # in noise levels
_TAIL = 0.75  # Heights from this share of the threshold up to it show how heavy the noise's own tail is.


class Spikes(NamedTuple):
    """Flat indices in an (H, W) picture, and what to put in their place. The rest are not ``outlying``."""

    places: np.ndarray
    stand_ins: np.ndarray
    outlying: np.ndarray


def find_spikes(picture: np.ndarray, level: float | np.ndarray) -> Spikes:
    """The spikes of a stabilised float32 (H, W) picture, in which the noise has ``level``.

    A photomultiplier's noise has many tall pulses of its own. Then only those beyond its tail are
    outliers, and the others are merely cut down to a height that a method will take for noise.
    """
    if min(picture.shape) < 3:
        return Spikes(np.zeros(0, np.int64), np.zeros(0, np.float32), np.zeros(0, bool))
    room = picture.size // 16
    places, medians = np.empty(room, np.int64), np.empty(room, np.float32)
    least = _TAIL * _HEIGHT * float(np.min(level))
    count = _scan(np.ascontiguousarray(picture), least, places, medians, np.empty(8, np.float32))
    places, medians = places[:count], medians[:count]
    heights = abs(picture.flat[places] - medians) / (level if np.isscalar(level) else np.take(level, places))
    chosen, tall = np.zeros((2, count), bool)
    hot, cold = picture.flat[places] > medians, picture.flat[places] < medians
    for side in (hot, cold):
        least = _HEIGHT
        while _in_tail(heights[side], least, picture.size):
            least /= _TAIL
        chosen |= side & (heights >= least)
        tall |= side & (least > _HEIGHT)
    cut = medians + (picture.flat[places] - medians) * np.minimum(_NOISE_LIKE / heights, 1)
    # A texture has a tail of its own, on both sides, and is not flat round its tall pixels.
    tall &= _ring(picture, places, medians) * heights < _FLAT * abs(picture.flat[places] - medians)
    tall &= (hot & (hot.sum() > 5 * cold.sum())) | (cold & (cold.sum() > 5 * hot.sum()))
    tall |= chosen
    spikes = Spikes(places[tall], np.where(chosen, medians, cut)[tall], chosen[tall])
    # A noise's dips come in all depths, down to those that barely show. Drawn dots do not.
    shallow = (cold & (heights < _HEIGHT)).sum() > _SHALLOW * cold.sum()
    if shallow and (tall & cold).sum() > max(10 * hot.sum(), _PEPPERED * picture.size):
        return _with_all_cold(spikes, picture, level)
    return spikes


def _with_all_cold(spikes: Spikes, picture: np.ndarray, level: float | np.ndarray) -> Spikes:
    """Where cold pixels are so common that they come in pairs, every speck is cut to what a noise has.

    A thin line dips too, and so does a corner. The one is too long, and the other has no flat ground.
    """
    from scipy.ndimage import label, median_filter

    medians = median_filter(picture, 3, mode="mirror")
    floor = medians - np.float32(_NOISE_LIKE - 0.5) * level
    below = picture < floor
    dips, patches = np.flatnonzero(below), label(below, np.ones((3, 3)))[0][below]
    dips = dips[np.bincount(patches)[patches] <= _SPECK]
    ground = medians.flat[dips]
    dips = dips[_ring(picture, dips, ground) < ground - floor.flat[dips]]
    dips = np.setdiff1d(dips, spikes.places[spikes.outlying])
    found = dips, floor.flat[dips], np.zeros(len(dips), bool)
    return Spikes(
        *(np.concatenate([old[spikes.outlying], new]) for old, new in zip(spikes, found, strict=True))
    )


def stand_alone(picture: np.ndarray, places: np.ndarray, stand_ins: np.ndarray) -> np.ndarray:
    """Which spikes also dwarf what lies two pixels away. The others may be a fine pattern's or a glint."""
    return abs(picture.flat[places] - stand_ins) > _DWARFS * _ring(picture, places, stand_ins)


def _ring(picture: np.ndarray, places: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """How far the pixels two away from ``places`` stray from ``centres``: the fourth furthest of sixteen."""
    ring = np.argwhere(np.pad(np.zeros((3, 3)), 1, constant_values=1)) - 2
    rows, columns = (
        (at[:, None] + steps).clip(0, side - 1)
        for at, steps, side in zip(np.divmod(places, picture.shape[1]), ring.T, picture.shape, strict=True)
    )
    return np.sort(abs(picture[rows, columns] - centres[:, None]), axis=1)[:, -4]


def _in_tail(heights: np.ndarray, least: float, pixels: int) -> bool:
    """Whether many heights lie just over ``least``, and their number is falling as that of a noise does."""
    under, over = np.histogram(heights, [_TAIL * least, least, least / _TAIL])[0]
    return over > 3 + pixels / 20_000 and under > 1.3 * over


@kernel
def _scan(
    picture: np.ndarray, least: float, places: np.ndarray, medians: np.ndarray, around: np.ndarray
) -> int:
    """``around`` is room for eight values: making it here would lengthen the compiling."""
    rows, columns = picture.shape
    count = 0
    for y in range(rows):
        up, down = abs(y - 1), rows - 1 - abs(rows - 2 - y)
        for x in range(columns):
            left, right = abs(x - 1), columns - 1 - abs(columns - 2 - x)
            value = picture[y, x]
            a, b, c, d = picture[up, x], picture[down, x], picture[y, left], picture[y, right]
            if max(abs(value - a), abs(value - b), abs(value - c), abs(value - d)) < least:
                continue
            around[0], around[1], around[2], around[3] = a, b, c, d
            around[4], around[5] = picture[up, left], picture[up, right]
            around[6], around[7] = picture[down, left], picture[down, right]
            for i in range(1, 8):
                while i and around[i - 1] > around[i]:
                    around[i - 1], around[i] = around[i], around[i - 1]
                    i -= 1
            median = (around[3] + around[4]) / 2
            rival = around[6] - median if value > median else median - around[1]
            spread = max(rival, (around[6] - around[1]) / 2)
            if abs(value - median) >= max(least, _ALONE * spread) and count < len(places):
                places[count], medians[count] = y * columns + x, median
                count += 1
    return count

"""Finding a plane's pattern: first ripple, then bad lines and stripes, each in what the others leave."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ...image.tiles import Box, Picture
from .bad_lines import find_bad_lines
from .cells import read_cells
from .evidence import Evidence, grain_variance, weigh
from .lines import Stripes, find_stripes
from .pattern import Layer, Pattern, mixed
from .peaks import Peak, alike, families, find_peaks, in_lattice
from .repeats import FINE_CELLS, repeated_octaves
from .ripple import Ripple, fit_ripple
from .robust import correlation, median

SMALLEST = 48  # pixels a side
_WINDOW = 192  # likewise
_FAINTEST = 0.004  # of the noise's variance. Denoising leaves nothing to be seen of less.
_FAINTEST_COLOUR = 0.2  # Demosaicing leaves faint waves, and a noise far stronger than its finest grain.
_LOUDEST = 4.0  # times the noise's variance, for a wave that might as well be a texture
_LONGEST = 12  # pixels, the period of such a wave
_MANY_WAVES = 6  # So many unrelated waves of a like strength are those of a scene that repeats.
_PILED = 0.002  # of the samples, at a value where the picture is clipped
_HIDING = 0.1  # An instrument changes the scene's contrast by less than this share.
_ROUGH = 0.6  # the correlation of a line with the next. A lens makes them more alike.


def find_pattern(picture: Picture, step: float = 0.0) -> Pattern | None:
    """The stripes, bad lines and ripple of ``picture``, or None if it has none.

    It is grey or RGB. ``step`` lies between the values that the samples can hold: a pattern that
    rounding would hide is left.
    """
    if min(picture.shape[1:]) < SMALLEST:
        return None
    with np.errstate(all="ignore"):
        view, components = View.of(picture, step), range(picture.shape[0])
        scene: list[Peak] = []
        for component in components:
            view = _without_ripple(view, component, scene)
        for along_rows in (True, False):
            for component in components:
                if (better := _without_lines(view, component, along_rows)) is not view:
                    view = _without_lines(better, component, along_rows)  # Loud stripes hide bad lines.
    return view.pattern if view.pattern.layers else None


@dataclass(frozen=True)
class View:
    """A picture, seen without the pattern that has been found so far. ``boxes`` are those of nine windows."""

    picture: Picture
    step: float
    boxes: list[Box]
    pattern: Pattern

    @classmethod
    def of(cls, picture: Picture, step: float) -> "View":
        boxes = _windows(picture.shape[1:])
        few = np.array([picture.read(box)[:, ::3, ::3] for box in boxes], float)
        ends = float(np.fmin.reduce(few, None)), float(np.fmax.reduce(few, None))
        low, high = (
            end if np.mean(few == end) > _PILED else side * np.inf
            for end, side in zip(ends, (-1, 1), strict=True)
        )
        return cls(picture, step, boxes, Pattern((), (low, high)))

    def less(self, component: int, *layers: Layer) -> "View":
        added = tuple((component, layer) for layer in layers)
        return replace(self, pattern=replace(self.pattern, layers=self.pattern.layers + added))

    def read(self, box: Box) -> np.ndarray:
        tile = self.pattern.remove(self.picture, box)
        tile[np.isinf(tile)] = np.nan
        return tile

    def lines(self, component: int, along_rows: bool, start: int, stop: int) -> np.ndarray:
        _, height, width = self.picture.shape
        lines = mixed(
            self.read(Box(start, 0, stop, width) if along_rows else Box(0, start, height, stop)), component
        )
        return lines if along_rows else lines.T

    def strips(self, component: int) -> Iterator[tuple[int, np.ndarray]]:
        """Each one's top, and its pixels about the picture's median, without NaN."""
        middle = median(mixed(self.windows[..., ::5, ::5], component).ravel())
        for box in self.picture.box.strips(self.picture.shape[0]):
            yield box.top, np.nan_to_num(mixed(self.read(box), component) - middle, copy=False)

    @cached_property
    def windows(self) -> np.ndarray:
        """Shape (C, 9, H, W)."""
        return np.stack([self.read(box) for box in self.boxes], axis=1)

    @cached_property
    def cells(self) -> tuple[np.ndarray, np.ndarray]:
        """Those of the rows, and those of the columns."""
        return read_cells(Picture(self.picture.shape, self.read))

    @cached_property
    def fine_cells(self) -> tuple[np.ndarray, np.ndarray]:
        return read_cells(
            Picture(self.picture.shape, self.read), min(FINE_CELLS, min(self.picture.shape[1:]) // 2)
        )

    def repeats(self, component: int, along_rows: bool, octaves: int) -> list[bool]:
        return repeated_octaves(mixed(self.fine_cells[not along_rows], component), octaves)

    def weigh(self, component: int, layers: Sequence[Layer]) -> Evidence:
        windows = mixed(self.windows, component)
        pattern = [
            sum(layer.render(window, box.top, box.left) for layer in layers)
            for window, box in zip(windows, self.boxes, strict=True)
        ]
        clipped = np.isin(self.windows, self.pattern.limits).any(axis=0)
        return weigh(np.where(clipped, np.nan, windows).astype(float), np.array(pattern, float))

    @cached_property
    def faintest(self) -> float:
        """The variance of a pattern that just shows beside noise and rounding, or in a clean picture."""
        noise = grain_variance(mixed(self.windows[:, :, :64], 0))
        rounding = len(self.windows) * self.step**2 / (12 if noise > 2 * self.step**2 else 1)
        return max((_FAINTEST_COLOUR if len(self.windows) == 3 else _FAINTEST) * noise, rounding)


def _windows(sides: Sequence[int]) -> list[Box]:
    """Three rows of three. In a large picture they are staggered, so that no tiling makes them all alike."""
    corners, sizes = [], [min(side // 4 * 2, _WINDOW) for side in sides]
    for side, size, places, stride in zip(sides, sizes, np.indices((3, 3)), (4, 7), strict=True):
        margin, shifts = (side - 2 * size) // 8, stride * np.arange(9) % 9 / 4 - 1
        starts = np.linspace(margin, side - size - margin, 3)[places.ravel()]
        corners.append((starts + shifts * margin * (size == _WINDOW)).astype(int).tolist())
    return [Box(top, left, top + sizes[0], left + sizes[1]) for top, left in zip(*corners, strict=True)]


def _without_ripple(view: View, component: int, scene: list[Peak]) -> View:
    """Adds to ``scene`` the peaks that belong to the scene. They do so in the other components too."""
    peaks, width = find_peaks(mixed(view.windows, component)), 1 / min(view.boxes[0].size)

    def fit(peak: Peak) -> Ripple:
        return fit_ripple(view.strips(component), view.picture.shape[1:], peak.frequency, width)

    groups = families(peaks, width)
    for family in groups:
        first = family[0]
        if not first.everywhere or first.variance < view.faintest:
            continue
        known = any(alike(first.frequency, peak.frequency, 2 * width) for peak in scene)
        crowded = sum(other[0].variance > first.variance / 16 for other in groups) >= _MANY_WAVES
        if known or crowded or in_lattice(first, peaks, width):
            scene += family
            continue
        evidence = view.weigh(component, [wave := fit(first)])
        if not _is_laid_over(
            wave, family, peaks, evidence._replace(hiding=0) if first.alternates(width) else evidence
        ):
            scene += family
        else:
            harmonics = [fit(peak) for peak in family[1:] if peak.variance > view.faintest]
            view = view.less(component, wave, *harmonics)
    return view


def _is_laid_over(wave: Ripple, family: list[Peak], peaks: list[Peak], evidence: Evidence) -> bool:
    """Whether the instrument added ``wave``, the strongest of its ``family``. In doubt it is the scene's."""
    own, waves = sum(peak.variance for peak in family), sum(peak.variance for peak in peaks)
    scene = evidence.rest + evidence.pattern - waves - evidence.noise * (not wave.along_an_axis)
    if max(evidence.hiding, wave.gain) > _HIDING or evidence.pattern < 0.6 * family[0].variance:
        return False
    if waves > scene:  # They are all that there is to see: fringes, or a lattice.
        return False
    if (
        own > 1.1 * family[0].variance
    ):  # Hum has few harmonics. Bars have, and so have amplifiers that take turns.
        likeness = sum(peak.variance * np.cos(2 * np.pi * np.hypot(*peak.frequency)) for peak in family) / own
        return wave.along_an_axis and wave.steady and likeness < _ROUGH
    return wave.steady or (
        evidence.pattern < _LOUDEST * evidence.noise and np.hypot(*wave.frequency) > 1 / _LONGEST
    )


def _without_lines(view: View, component: int, along_rows: bool) -> View:
    cells, read = mixed(view.cells[not along_rows], component), partial(view.lines, component, along_rows)
    bad = find_bad_lines(cells, read, along_rows)
    mended = view.less(component, bad) if bad and np.median(abs(bad.excess)) > view.step else view
    stripes = _stripes(mended, component, along_rows)
    if bad and (bad.certain or (stripes and _is_rough(stripes))):
        view = mended
    return view.less(component, stripes) if stripes else view


def _stripes(view: View, component: int, along_rows: bool) -> Stripes | None:
    cells, length = mixed(view.cells[not along_rows], component), view.picture.shape[1 + along_rows]
    repeats = partial(view.repeats, component, along_rows)
    if (found := find_stripes(cells, length, along_rows, view.faintest, repeats)) is None:
        return None
    evidence = view.weigh(component, [found])
    laid_over = _is_rough(found) or evidence.hiding < _HIDING
    return (
        found if laid_over and found.gains.std() < 2 * _HIDING and evidence.pattern > view.faintest else None
    )


def _is_rough(stripes: Stripes) -> bool:
    """Whether a line differs from the next nearly as much as from any other, as no scene's lines do."""
    return correlation(stripes.offsets[1:], stripes.offsets[:-1]) < _ROUGH

"""Stripes: an offset for each line, which may follow the brightness or change slowly along the line.

The cells are split into octave bands across the lines. In each band a stripe is what all cells of a line
share, and the scene is what they do not. A band has stripes if the far ends of its lines agree, on most
lines. They are then found by weighted least squares, in which a cell counts less the busier the scene is
there, and shrunk by their variance against their error (a Wiener filter).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .agreement import are_sharp, are_unblurred, may_have_stripes, striped_octaves
from .bands import Band, octave_bands, response, stripe_modes
from .cells import CELLS, cell_edges, filled, jumps, quarters, seen
from .robust import TINY, median

_COSINES = 5  # that shape a stripe along its length; the first is the constant
_EDGE = 4.5  # A jump of so many usual deviations is no ordinary stripe.
_SOFTEST = 6  # lines, over which an edge is looked for
_WIDEST_LONE = 3  # lines side by side


@dataclass(frozen=True, eq=False)
class Stripes:
    """Line ``i`` has ``gains[i] * (value - level) + offsets[i] @ shapes`` too much."""

    along_rows: bool
    offsets: np.ndarray  # (lines, shapes)
    shapes: np.ndarray  # (shapes, length)
    gains: np.ndarray  # (lines,)
    level: float

    def describe(self) -> str:
        return f"stripes along the {'rows' if self.along_rows else 'columns'}"

    def render(self, tile: np.ndarray, top: int, left: int) -> np.ndarray:
        """The stripes in a ``tile`` (H, W) of the plane."""
        values, first, start = (tile, top, left) if self.along_rows else (tile.T, left, top)
        lines, places = slice(first, first + values.shape[0]), slice(start, start + values.shape[1])
        total = self.gains[lines, None] * (values - self.level)
        for offsets, shape in zip(self.offsets.T, self.shapes, strict=True):
            total += offsets[lines, None] * shape[places]
        return total if self.along_rows else total.T


def find_stripes(
    cells: np.ndarray, length: int, along_rows: bool, faintest: float, repeats: Callable[[int], list[bool]]
) -> Stripes | None:
    """The stripes that ``cells`` show, in lines of ``length`` pixels, unless they are far too faint.

    ``repeats`` says, for a number of octaves, in which the lines agree because the scene repeats along them.
    """
    visible = seen(cells)
    usable = np.isfinite(visible).mean(axis=0) > 0.25
    if usable.sum() < CELLS // 4 or not may_have_stripes(visible[:, usable], faintest):
        return None
    level = float(median(visible.ravel()))
    unit = float(np.nanmean(abs(visible - level))) + TINY
    visible = (visible[:, usable] - level) / unit
    plain, lone = _without_edges(visible)
    proved = striped_octaves(np.where(np.isnan(visible), np.nan, plain))
    if any(proved):
        proved = [agree and not own for agree, own in zip(proved, repeats(len(proved)), strict=True)]
    edges = cell_edges(length)
    cosines = np.cos(np.pi * np.arange(_COSINES)[:, None] * (np.arange(length) + 0.5) / length)
    shapes = (np.add.reduceat(cosines, edges[:-1], axis=1) / np.diff(edges))[:, usable]
    amounts = np.zeros((len(cells), _COSINES + 1))
    if any(proved):
        amounts += _fit(list(octave_bands(plain, visible, shapes)), proved)
    if are_sharp(visible):
        amounts[:, 0] += lone  # Among sharp stripes, lone lines are stripes too.
    dominant = amounts.var(axis=0).sum() > _detail_along(visible) / 2
    if not amounts.any() or (dominant and not are_unblurred(visible)):
        return (
            None  # Soft lines that are most of what there is to see are the subject: layers, or a spectrum.
        )
    amounts -= amounts.mean(axis=0)
    used = amounts[:, :-1].any(axis=0)
    offsets = (unit * amounts[:, :-1][:, used]).astype(np.float32)
    return Stripes(
        along_rows, offsets, cosines[used].astype(np.float32), amounts[:, -1].astype(np.float32), level
    )


def _detail_along(cells: np.ndarray) -> float:
    """The variance of the scene along the lines. Noise adds nothing to the product of neighbours."""
    whole = filled(cells)
    whole -= whole.mean(axis=1, keepdims=True)
    return float((whole[:, 1:] * whole[:, :-1]).mean())


def _without_edges(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """``cells`` without holes and without what jumps all along a line, and the offsets of the lone lines.

    A jump that does not come back within a few lines is an edge, such as a horizon.
    """
    from scipy import ndimage

    plain, jumped = filled(cells), jumps(cells) > _EDGE
    ground = ndimage.median_filter(plain, (2 * _WIDEST_LONE + 1, 1), mode="mirror")
    excess = (np.r_[jumped, False] | np.r_[False, jumped])[:, None] * (plain - ground)
    parts = quarters(excess)
    lone = median(parts) * (np.ptp(parts, axis=1) < abs(median(parts)))
    plain -= excess
    edges = np.maximum(jumps(plain), jumps(plain, _SOFTEST)) > _EDGE
    plain[1:] -= np.cumsum(np.diff(ground, axis=0) * edges[:, None], axis=0)
    return plain, lone


def _fit(bands: list[Band], proved: list[bool]) -> np.ndarray:
    """Shape (lines, terms): how much each line has of each shape, and last of the brightness.

    Where stripes are not ``proved``, their spectrum is taken to go on from the finer octave, at most.
    """
    from scipy import ndimage

    lines, _, terms = bands[0].basis.shape
    total, density = np.zeros((lines, terms)), 0.0
    modes = stripe_modes(bands[proved.index(True)])
    form = modes @ modes.T
    for band in bands:
        white = float((response(np.linspace(0, 0.5, 4096), band.octave) ** 2).mean())
        mode = band.basis @ modes[:, 0]
        shared, error = band.halves(mode, fitted := band.first_guess(mode))
        shared, error = band.halves(mode, fitted := band.solve(form * (abs(shared) + 2 * error), fitted)[1])
        if (
            modes.shape[1] > 1 and proved[0] and band.octave == 0
        ):  # The halves of drifting stripes share little.
            shared = max(shared, float(np.median((fitted**2).mean(axis=1))))
        variance = max(shared, 0)
        if not any(proved[band.octave : band.octave + 1]):
            doubt = 2 * error / (lines / 2 ** (band.octave + 1)) ** 0.5
            variance = min(variance + doubt, density * white * (2 if shared > 3 * error else 1))
        density = variance / white
        if variance > 0:
            amounts, fitted = band.solve(form * variance, fitted)
            # What is far stronger in one place than stripes are in most is the scene's.
            power = ndimage.uniform_filter1d((fitted**2).mean(axis=1), 2 ** (band.octave + 2) + 1)
            total += amounts / np.maximum(power / variance - 2, 1)[:, None]
    return total

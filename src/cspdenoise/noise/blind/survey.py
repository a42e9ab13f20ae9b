"""Everything that is measured on an image's tiles, up to the point where the network judges it."""

from dataclasses import dataclass

import numpy as np

from ..curve import Curve
from .features import summarise
from .laws import Law, fit_laws
from .levels import measure_levels
from .tiles import Tiles


@dataclass(frozen=True, eq=False)
class Survey:
    laws: list[Law]
    independent: bool  # whether the laws' variances are those of a pixel, supposing independent noise
    curves: list[Curve]
    stabilised: np.ndarray  # the tiles' pixels through the curves
    telling: np.ndarray  # which tiles are neither flat nor clipped
    features: np.ndarray
    reference: float


def survey(tiles: Tiles) -> Survey | None:
    """Fit the variance laws, stabilise the tiles by them, and sum them up. None if nothing varies."""
    levels = measure_levels(tiles)
    if levels is None:
        return None
    laws = fit_laws(levels, tiles)
    curves, stabilised = stabilise(tiles, laws)
    telling = _telling(tiles)
    features, reference = summarise(stabilised[:, telling])
    return Survey(laws, levels.independent, curves, stabilised, telling, features, reference)


def stabilise(tiles: Tiles, laws: list[Law]) -> tuple[list[Curve], np.ndarray]:
    """The curves that take each law to variance 1, and the tiles' pixels through them."""
    curves = [Curve.from_variances(law.values, law.variances) for law in laws]
    planes = [curve.forward(plane) for curve, plane in zip(curves, tiles.pixels, strict=True)]
    return curves, np.array(planes, np.float32)


def _telling(tiles: Tiles) -> np.ndarray:
    varied, means = tiles.varied, tiles.pixels.mean(axis=(0, 2, 3))
    span = np.ptp(means)
    # JPEG spreads clipped values over a few levels, so go by nearness.
    unclipped = varied & (means > tiles.black + 0.015 * span) & (means < tiles.white - 0.03 * span)
    return unclipped if unclipped.sum() >= varied.sum() / 4 else varied

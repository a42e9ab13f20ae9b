"""The trained estimator: whether a picture has noise, whether that is white, and its power at each frequency.

One small network reads the whole picture. A second runs at each frequency, and hears from the first.
``tools/train_noise_network.py`` trains both, on the decibels that their answer costs.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..perceptron import forward, load_layers
from ..spectrum import GRID, Spectrum
from .features import coarse_shapes, summarise
from .periodograms import Periodograms, choose_tiles, stabilised_tiles
from .survey import Survey

WEIGHTS = Path(__file__).with_name("whole.npz"), Path(__file__).with_name("frequency.npz")


class Evidence(NamedTuple):
    """``periodograms`` are relative to the ``reference`` level, and that is relative to the laws."""

    features: np.ndarray
    periodograms: Periodograms
    reference: float

    @classmethod
    def of(cls, found: Survey, tiles: np.ndarray) -> "Evidence":
        kept = found.unclipped(found.tiles.pixels, found.tiles.varied)
        features, reference = summarise(found.stabilised[found.channels][:, kept])
        detail = ((tiles - tiles.mean(axis=(2, 3), keepdims=True)) / reference).clip(-1e6, 1e6)
        periodograms, levels, law = Periodograms.of(detail), found.levels, found.laws[0]
        level = reference * found.level()
        logs = [levels.fall, reference, levels.doubt.min(), 1 + max(law.misfit, 0) / len(levels.mean)]
        logs += [
            np.clip(level / found.span(), 1e-3, 1),
            0.02 + min(found.tiles.step * found.tiles.unit / level, 5),
        ]
        own = [levels.independent_pixels, law.plain, law.line is not None, *np.log(logs)]
        shapes = coarse_shapes(detail[0], periodograms.slices)
        features = np.concatenate([features, periodograms.global_features(), own, shapes])
        return cls(features, periodograms, reference)


class Verdict(NamedTuple):
    odds: float  # the log-odds that there is noise
    white_odds: float  # those that it is white
    white: bool  # whether it is best taken as white
    spectrum: Spectrum  # of the noise, if there is any, relative to the laws
    sharpness: float  # of the scene


def judge(found: Survey, samples: Sequence[np.ndarray]) -> Verdict:
    features, seen, reference = Evidence.of(
        found, stabilised_tiles(found, samples, choose_tiles(found, samples))
    )
    whole, ((weights, biases), *others) = map(load_layers, WEIGHTS)
    logits, hints = np.split(forward(whole, features)[-1], [2])
    # A product for each row of frequencies is too small for BLAS to start threads.
    local = seen.local_features().reshape(GRID, GRID, -1)
    changes = np.moveaxis(forward([(weights, biases + hints), *others], local)[-1], -1, 0)
    logs = np.minimum(seen.base() + changes[: len(seen.flat)].clip(-9, 3), seen.most())
    power, channels = np.exp(logs, dtype=np.float64), len(found.laws)
    spectrum = Spectrum(power, seen.correlation)
    if len(power) < channels:
        spectrum = Spectrum(power.repeat(channels, axis=0), np.eye(channels))
    odds, white = logits.clip(-30, 30).tolist()
    taken = bool(white > _least_white_odds(seen))
    return Verdict(odds, white, taken, spectrum.times(reference), seen.sharpness())


def _least_white_odds(seen: Periodograms) -> float:
    """A slight correlation costs little to miss in a sharp scene, and much in a soft one.

    But it costs far more to take a texture for one, and a few tiles cannot show it.
    """
    if abs(np.log(seen.flat_ratio(0.12, 0.24))) < 0.07:
        return -2.5
    untextured = np.interp(seen.sharpness(), [0.3, 1.2], [1, -0.4]) if len(seen.slices[-1]) > 2 else -1.2
    return float(np.interp(seen.flat_ratio(0.04, 0.1), [2, 4], [untextured, -1.2]))

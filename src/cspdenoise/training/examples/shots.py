"""Whole noisy shots with their truth, brought to the form in which a model will meet them."""

import numpy as np

from ...engine.unrolled.learning.gradient import Example
from ...engine.unrolled.model import NoiseLevels
from ...image.colour import to_opponent
from ...noise.model import NoiseModel
from ...noise.spectrum import haar_bands
from .source import CROP, turned

_LEVEL_DOUBT, _BAND_DOUBT = 0.15, 0.1  # about how far off the blind fit's logarithms are


def stabilised(noisy: np.ndarray, truth: np.ndarray, noise: NoiseModel, *, told: bool) -> Example:
    """Both pictures through the stabiliser of ``noise``, with its levels or, if ``told``, the true ones.

    The weight makes the error relative to the shot's own. With no noise it is 0.
    """
    noisy, truth = noise.stabilise(noisy), noise.stabilise(truth)
    error = float(np.var(noisy - truth))
    if noise.kind == "none" or not error:
        return Example(noisy, truth, NoiseLevels.from_bands(np.ones_like(noise.bands)), 0.0)
    levels = NoiseLevels.from_bands(haar_bands(noisy - truth) if told else noise.bands)
    squared_level = levels.scales[0] ** 2
    weight = 0.5 * squared_level / max(error, 0.02 * squared_level)
    return Example(to_opponent(noisy), to_opponent(truth), levels, weight)


def crop_of(shot: Example, rng: np.random.Generator, *, swap: bool) -> Example:
    top, left = (rng.integers(length - CROP + 1) for length in shot.noisy.shape[1:])
    crop = np.s_[:, top : top + CROP, left : left + CROP]
    noisy, clean = np.split(turned(np.concatenate([shot.noisy[crop], shot.clean[crop]]), rng, swap=swap), 2)
    return shot._replace(noisy=noisy, clean=clean)


def misjudged(example: Example, rng: np.random.Generator) -> Example:
    """``example`` with its levels about as wrong as a blind fit's."""
    levels = example.levels
    bands = levels.scales[0] * np.exp(levels.spectrum).reshape(-1, len(example.noisy))
    errors = rng.normal(0, _LEVEL_DOUBT) + rng.normal(0, _BAND_DOUBT, bands.shape).cumsum(axis=0)
    wrong = NoiseLevels.from_bands(bands * np.exp(errors))
    return example._replace(levels=wrong, weight=example.weight * (wrong.scales[0] / levels.scales[0]) ** 2)


def root_loss(error: float) -> tuple[float, float]:
    """Shots differ tenfold in how much of their noise can go. The root brings their decibels closer."""
    root = (error + 0.005) ** 0.5
    return root, 0.5 / root

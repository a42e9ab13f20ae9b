"""One frame of the gauntlet, from its seed to its score."""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

import cspdenoise

from . import scenes
from .mishaps import MISHAPS, Frame

SCENES = "cells", "beads", "grey photo", "cells", "colour photo"
PHOTONS = 10, 60, 600


class Score(NamedTuple):
    """Gains over the noisy frame, in dB."""

    blind: float
    told: float

    @property
    def lost(self) -> float:
        return self.told - self.blind


def shoot(number: int, photos: Sequence[np.ndarray], side: int) -> Frame:
    """A frame under photon and read noise. Its ``number`` chooses the scene and the light."""
    rng, scene = np.random.default_rng([number, 0]), SCENES[number % len(SCENES)]
    if "photo" in scene:
        light = scenes.photo(photos[number % len(photos)], side, "colour" in scene, rng)
    else:
        light = getattr(scenes, scene)(side, rng)
    light = light * PHOTONS[number % len(PHOTONS)]
    gain, black = 2 * 5 ** rng.random(), float(rng.choice([100, 400]))
    noisy = np.rint(gain * rng.normal(rng.poisson(light), rng.uniform(0.5, 2)) + black)
    told = cspdenoise.denoise(noisy, gain=gain, offset=black, jobs=1)
    return Frame(noisy, gain * light + black, told, np.ones((side, side, 1), bool), black)


def befall(frame: Frame, names: Sequence[str], number: int) -> Frame:
    """``frame`` after the mishaps, stored as floats or in the least type that holds it."""
    rng = np.random.default_rng([number, 1, *map(list(MISHAPS).index, names)])
    for name in names:
        frame = MISHAPS[name](frame, rng)
    low, high = frame.noisy.min(), frame.noisy.max()
    if low < 0 or high > 65535 or (rng.random() < 0.3 and high != 255):
        stored = frame.noisy.astype(np.float32)
    else:
        stored = np.rint(frame.noisy).astype(np.uint8 if high < 255.5 else np.uint16)
    return Frame(stored, frame.truth, frame.told, frame.scored, frame.black)


def score(frame: Frame) -> Score:
    """The told result is rounded as the blind one has to be."""
    with warnings.catch_warnings(action="ignore"):
        blind = cspdenoise.denoise(frame.noisy, jobs=1)
    told = frame.told if blind.dtype.kind == "f" else np.rint(frame.told)
    before, *after = (
        np.mean((image - frame.truth)[frame.scored[..., 0]] ** 2) for image in (frame.noisy, blind, told)
    )
    return Score(*(float(10 * np.log10(before / error)) for error in after))

"""How much of the level that was measured to take for noise, where it might be a photo's own texture."""

import numpy as np

from ..model import pixel_sigma
from .network import Verdict

# By channels: as the log-odds that the image is clean rise between these, the level fades from full to none.
# A colour photo gets the benefit of the doubt for longer, since a camera's own JPEG can look nearly clean.
_FADE = {1: (1.2, 3.5), 3: (1.2, 4.6)}
_USUAL = 0.014  # of the range. Noise that is louder than this is seldom hard to recognise.
_SUSPICION, _MOST_SUSPICION = 9.0, 4.0  # log-odds, for each factor e beyond that
# For noise with no fine colour: log-odds, and the share of the range that its level may reach at each.
_CEILING = (-9.0, -7.0, -5.5, -2.0), (1.0, 0.05, 0.024, 0.019)
_UNDER_DETAIL = np.array([0.9, 0.3, 0.3])


def confidence(verdict: Verdict, loudness: float, channels: int) -> float:
    """From 0 to 1. ``loudness`` is the measured deviation as a share of the picture's range."""
    odds = _odds(verdict)
    if verdict.independent < 0.5:
        odds += np.clip(_SUSPICION * np.log(loudness / _USUAL), 0, _MOST_SUSPICION)
    return float(np.interp(odds, _FADE[channels], [1, 0]))


def of_finished_photo(bands: np.ndarray, verdict: Verdict, loudness: float) -> np.ndarray:
    """Colour ``bands``, corrected as far as they look like what a camera's own noise reduction leaves.

    That has little fine colour. It is weakest in flat places, which is where it is measured, so the level is
    raised, by shares that were chosen on cameras' JPEGs. Texture has as little colour, and is louder.
    """
    colour = bands[0, 1:].mean() / bands[0, 0]
    likeness = np.interp(colour, [0.3, 0.42], [1, 0]) * np.interp(loudness, [0.03, 0.05], [1, 0])
    likeness *= np.interp(bands[1, 0] / bands[0, 0], [1.15, 1.35], [0, 1]) * (1 - verdict.clean) ** 0.3
    raised = bands * (1 + likeness * _UNDER_DETAIL)
    room = np.interp(_odds(verdict), *_CEILING) / (loudness * pixel_sigma(raised) / pixel_sigma(bands))
    return raised * min(room, 1) ** np.interp(colour, [0.2, 0.3], [1, 0])


def _odds(verdict: Verdict) -> float:
    return float(np.log(verdict.clean / max(1 - verdict.clean, 1e-9)))

"""What a form does, and several of them one inside the other."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np


class Form(Protocol):
    """Works on (C, H, W) pictures in the image's own values, with NaN in the samples to be left alone."""

    def describe(self) -> str:
        """What was found, in a few words."""

    def take(self, picture: np.ndarray) -> np.ndarray:
        """The picture that ``picture`` shows, which has a simpler noise."""

    def give(self, picture: np.ndarray, taken: np.ndarray, cleaned: np.ndarray) -> np.ndarray:
        """What becomes of ``picture`` now that what was ``taken`` from it is ``cleaned``."""


def take_all(forms: Sequence[Form], picture: np.ndarray) -> list[np.ndarray]:
    """``picture``, and what each form in turn takes from the one before."""
    pictures = [picture]
    for form in forms:
        pictures.append(form.take(pictures[-1]))
    return pictures


def give_all(forms: Sequence[Form], pictures: list[np.ndarray], cleaned: np.ndarray) -> np.ndarray:
    """The way back from `take_all`."""
    for depth in reversed(range(len(forms))):
        cleaned = forms[depth].give(pictures[depth], pictures[depth + 1], cleaned)
    return cleaned

"""Training examples from real pairs: a noisy picture, and a clean one or a second shot of the same scene."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ...engine.unrolled.learning.gradient import Example
from ...noise.model import NoiseModel
from .shots import crop_of, misjudged, root_loss, stabilised


class Pair(NamedTuple):
    """Float32 (C, H, W) pictures on one scale, and the noise that was measured in the first."""

    noisy: np.ndarray
    reference: np.ndarray
    noise: NoiseModel


class PairExamples:
    """Crops are flipped and never turned, since a real noise may have a direction, as stripes do."""

    loss = staticmethod(root_loss)

    def __init__(self, training: Sequence[Pair], held_out: Sequence[Pair], *, told: bool = False) -> None:
        self._told = told
        self._shots, self._held_out = (
            [stabilised(*pair, told=told) for pair in pairs] for pairs in (training, held_out)
        )
        self._pictures = [picture for pair in training for picture in pair[:2]]

    def draw(self, step: int, rng: np.random.Generator) -> Example:
        example = crop_of(self._shots[int(rng.integers(len(self._shots)))], rng, swap=False)
        return misjudged(example, rng) if self._told else example

    def held_out(self) -> list[Example]:
        return self._held_out

    def pictures(self) -> Iterable[np.ndarray]:
        return self._pictures

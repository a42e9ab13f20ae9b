"""What the training run asks of a source of examples, and the crops that all sources take."""

from collections.abc import Iterable, Sequence
from typing import Protocol

import numpy as np

from ...engine.unrolled.learning.gradient import Example

CROP = 80


class Source(Protocol):
    """Examples that depend on the step and its random numbers alone, so that a run can resume."""

    def draw(self, step: int, rng: np.random.Generator) -> Example:
        """One square example, whose side is a multiple of 8."""

    def held_out(self) -> list[Example]:
        """Examples of any size that are never drawn."""

    def pictures(self) -> Iterable[np.ndarray]:
        """What the examples are made from. A checkpoint keeps their digest."""

    def loss(self, error: float) -> tuple[float, float]:
        """What an example's weighted mean squared ``error`` costs, and the slope of that."""


class Mixture:
    """Examples from two sources. The first one's loss serves both."""

    def __init__(self, main: Source, other: Source, share_of_other: float) -> None:
        self._sources: Sequence[Source] = main, other
        self._share, self.loss = share_of_other, main.loss

    def draw(self, step: int, rng: np.random.Generator) -> Example:
        return self._sources[int(rng.random() < self._share)].draw(step, rng)

    def held_out(self) -> list[Example]:
        return [example for source in self._sources for example in source.held_out()]

    def pictures(self) -> Iterable[np.ndarray]:
        return (picture for source in self._sources for picture in source.pictures())


def random_crop(image: np.ndarray, side: int, rng: np.random.Generator) -> np.ndarray:
    top, left = (rng.integers(length - side + 1) for length in image.shape[1:])
    return image[:, top : top + side, left : left + side]


def turned(image: np.ndarray, rng: np.random.Generator, *, swap: bool = True) -> np.ndarray:
    """One of the eight flips and turns, as float32. Without ``swap``, rows stay rows."""
    down, across, swapped = rng.integers(2, size=3)
    image = image[:, :: 1 - 2 * down, :: 1 - 2 * across]
    return np.ascontiguousarray(image.swapaxes(1, 2) if swap and swapped else image, np.float32)

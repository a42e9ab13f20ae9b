"""A grey picture of angles, such as an MR phase image or an interferogram, whose values wrap round."""

from dataclasses import dataclass, replace

import numpy as np

from ...image.filters import window_means
from ...image.tiles import Box, Picture, with_holes
from ..findings import Findings
from .step import Step

_FEWEST = 30  # pairs of neighbours that lie on either side of the seam
_NEAR = 0.15  # turns, between two such neighbours
_WINDOW, _COHERENT = 9, 0.3  # Random angles have a coherence of about 0.1 over so many pixels a side.
_LEVELS = np.array([-0.2, -0.1, -0.05, 0.05, 0.1, 0.2])  # in turns from the seam


@dataclass(frozen=True)
class WrappedPhase(Step):
    """Its values go from ``low`` through one ``turn``.

    It is denoised twice, once as it is and once turned by a half. Each pixel is then taken from the copy
    in which it lies far from the seam, so nothing is averaged across that. Where the angles are random, as in
    the air round a head, they are left alone.
    """

    low: float
    turn: float
    wraps: bool = True  # its result

    @classmethod
    def find(cls, picture: np.ndarray, spacing: float) -> "WrappedPhase | None":
        """Neighbours step across the ends of the range about as often as across any level nearby."""
        low, high = float(np.fmin.reduce(picture, None)), float(np.fmax.reduce(picture, None))
        if not 64 * spacing < high - low < 1e30:
            return None
        turn = high - low + spacing
        turns = np.subtract(picture[0], low - spacing / 2, dtype=np.result_type(picture.dtype, np.float32))
        turns /= turn
        seam = sum(np.count_nonzero(abs(np.diff(turns, axis=axis)) > 1 - _NEAR) for axis in (0, 1))
        if seam < _FEWEST or np.count_nonzero((picture == low) | (picture == high)) > seam / 2:  # clipped
            return None
        first = np.concatenate([turns[1:].ravel(), turns[:, 1:].ravel()])
        second = np.concatenate([turns[:-1].ravel(), turns[:, :-1].ravel()])
        lower, upper = np.minimum(first, second), np.maximum(first, second)
        across = upper - lower > 1 - _NEAR
        near = upper - lower < _NEAR
        if near.sum() + seam < 2.4 * _NEAR * np.isfinite(lower).sum():  # Chance brings 2 * _NEAR so near.
            return None
        # A level is also crossed by the pairs that reach it over the seam.
        crossed = [
            np.sum(near & (lower < level) & (level <= upper))
            + np.sum(across & ((level <= lower) | (upper < level)))
            for level in _LEVELS % 1
        ]
        return cls(low, turn) if seam / 3 < min(crossed) and np.median(crossed) < 3 * seam else None

    def findings(self) -> Findings:
        return Findings(found=(f"angles that wrap round after {self.turn:.4g}",))

    def continuous(self) -> Step:
        return replace(self, wraps=False)

    def inner_shape(self, picture: Picture) -> tuple[int, int, int]:
        return 2, *picture.shape[1:]

    def forward(self, picture: Picture, box: Box) -> np.ndarray:
        return self._copies(picture, box)[0]

    def backward(self, picture: Picture, denoised: Picture, box: Box) -> np.ndarray:
        copies, from_seam = self._copies(picture, box)
        changes, share = denoised.read(box) - copies, (4 * from_seam - 0.5).clip(0, 1)  # of the first copy
        return self._wrapped(copies[:1] + share * changes[:1] + (1 - share) * changes[1:])

    def _copies(self, picture: Picture, box: Box) -> tuple[np.ndarray, np.ndarray]:
        """Both copies, and how many turns the first one is from its seam.

        A pixel goes to the same side of the seam as the mean of its neighbours, which leaves a clean edge.
        """
        values = picture.read(wider := box.grown(_WINDOW // 2 + 1, picture.shape)).astype(np.float64)
        with np.errstate(invalid="ignore"):
            angles = 2 * np.pi * (values - self.low) / self.turn
            phasors = np.nan_to_num(np.concatenate([np.sin(angles), np.cos(angles)]))
            local = np.arctan2(*box.cut(window_means(window_means(phasors, 3), 3), wider)) / (2 * np.pi)
            values = with_holes(values, _coherence(angles) < _COHERENT)
            values = box.cut(values, wider) + np.array([0, self.turn / 2])[:, None, None]
            means = self.low + self.turn * np.stack([local % 1, local + 0.5])
            return values + self.turn * np.rint((means - values) / self.turn), abs(local)

    def _wrapped(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            return self.low + (values - self.low) % self.turn if self.wraps else values


def _coherence(angles: np.ndarray) -> np.ndarray:
    """From 0 to 1: how alike the steps from pixel to pixel are nearby, however steep they may be."""
    steps = np.concatenate([np.diff(angles, axis=axis, append=np.nan) for axis in (1, 2)])
    sines, cosines = (window_means(np.nan_to_num(each(steps)), _WINDOW) for each in (np.sin, np.cos))
    return np.sqrt(sines**2 + cosines**2).mean(axis=0, keepdims=True)

"""A picture that was enlarged by repeating its rows and columns."""

from dataclasses import dataclass

import numpy as np

_LEAST_SHARE = 0.08  # of the lines, that repeat the one before
_LONGEST_RUN = 6  # Larger squares are the picture itself, as in a chart or a mask.


@dataclass(frozen=True)
class Repeats:
    """Each plane's repeated lines are found anew, so nothing is ever merged that differs."""

    factor: float

    @classmethod
    def find(cls, picture: np.ndarray) -> "Repeats | None":
        lines = _first_lines(picture)
        factor = max(len(first) / first.sum() for first in lines)
        return cls(float(factor)) if factor > 1 else None

    def describe(self) -> str:
        return f"pixels repeated {self.factor:.2g} times"

    def take(self, picture: np.ndarray) -> np.ndarray:
        rows, columns = _first_lines(picture)
        return picture[:, rows][:, :, columns]

    def give(self, picture: np.ndarray, taken: np.ndarray, cleaned: np.ndarray) -> np.ndarray:
        rows, columns = (np.cumsum(first) - 1 for first in _first_lines(picture))
        return cleaned[:, rows][:, :, columns]


def _first_lines(picture: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return _first_rows(picture), _first_rows(picture.swapaxes(1, 2))


def _first_rows(picture: np.ndarray) -> np.ndarray:
    """Which rows do not repeat the one before. All, unless repeats are common and evenly spread."""
    everything = np.ones(picture.shape[1], bool)
    for part in (picture[:, :, :: picture.shape[2] // 64 + 1], picture):  # A few columns mostly settle it.
        above, below = part[:, :-1], part[:, 1:]
        repeats = ~((above < below) | (above > below)).max(axis=(0, 2))
        if repeats.sum() < max(_LEAST_SHARE * len(repeats), 4):
            return everything
    varied = (np.fmax.reduce(below, axis=2) > np.fmin.reduce(below, axis=2)).any(axis=0)
    first = np.concatenate([[True], ~(repeats & varied)])
    runs = np.diff(np.flatnonzero(first), append=len(first))[varied[np.flatnonzero(first) - 1]][1:-1]
    if len(runs) < 8 or runs.mean() < 1 + _LEAST_SHARE:
        return everything
    shortest, longest = np.quantile(runs, [0.05, 0.95])
    return first if longest <= min(shortest + 1, _LONGEST_RUN) else everything

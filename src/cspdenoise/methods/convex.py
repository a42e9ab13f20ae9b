"""Denoising with the convex model: the image's 3×3 mean, plus the sparse code of the rest."""

import math
import threading
from collections.abc import Callable, Sequence
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len

from ..engine.convex.certificate import relative_gap, warn_of_gap
from ..engine.convex.operators import mean_split
from ..engine.convex.solving import iterates, root_mean_square, working_bytes
from ..image.colour import from_opponent, to_opponent
from ..support.checks import check_beta, check_count, check_method, check_number, refuse_steps_for_admm
from ..support.crew import Crew

# λ = FACTOR·σ·(σ/rms(s))^POWER, and β = BETA_PER_LAMBDA·λ. `python -m benchmarks.lambda_rule` fits them.
FACTOR, POWER, BETA_PER_LAMBDA = 3.5, 1.4, 0.01

_TILE = 576  # The longest side of a tile with its halo.
_WIDTH_UNIT = 64  # The kernels work on multiples of this many columns in any case.
_MEMORY = 800 * 10**6  # For all the tiles that are worked on at once.
_STILL = 0.005  # The picture has stopped changing when an iteration moves it by this share of σ.
_MOST_ITERATIONS = 2000


def lambda_for(sigma: float, rms: float, factor: float = FACTOR, power: float = POWER) -> float:
    """λ for noise of ``sigma`` in a highpass image of ``rms``. The more of it is signal, the less is cut."""
    return factor * sigma * (sigma / max(rms, 0.9 * sigma)) ** power


class _Cut(NamedTuple):
    """A tile along one axis: the pixels that it reads, mirrored at the edges, and those it answers for."""

    read: np.ndarray
    inside: slice
    keep: slice


def _cuts(length: int, halo: int, rounded: Callable[[int], int]) -> list[_Cut]:
    count = math.ceil(length / max(_TILE - 2 * halo, 2 * halo))
    cuts = []
    for start, stop in pairwise(length * i // count for i in range(count + 1)):
        padded = rounded(stop - start + 2 * halo)
        before = (padded - (stop - start)) // 2
        read = (start - before + np.arange(padded)) % (2 * length)
        inside = slice(before, before + stop - start)
        cuts.append(_Cut(np.minimum(read, 2 * length - 1 - read), inside, slice(start, stop)))
    return cuts


class ConvexDenoiser:
    """The methods ``cp``, ``atv`` and ``admm``. Options that are None follow from the noise level.

    With no ``tol``, a tile stops once its picture stops changing, or after ``iterations``.
    """

    def __init__(
        self,
        method: str,
        filters: np.ndarray,
        lam: float | None = None,
        beta: float | Sequence[float] | None = None,
        iterations: int | None = None,
        tol: float | None = None,
        steps: str | None = None,
    ) -> None:
        refuse_steps_for_admm(method, steps)
        self.method, self.filters, self.steps = method, filters, "preconditioned" if steps is None else steps
        check_method(method, self.steps)
        self.lam = None if lam is None else check_number("lambda", lam)
        self.beta = check_beta(method, beta)
        self.iterations = _MOST_ITERATIONS if iterations is None else check_count("iterations", iterations)
        self.tol = None if tol is None else check_number("tol", tol, zero=True)

    def clean(
        self,
        image: np.ndarray,
        sigmas: Sequence[float],
        *,
        unit: float = 1.0,
        jobs: int = 1,
        progress: Callable[[float], None] | None = None,
    ) -> np.ndarray:
        """Denoise a float32 (1 or 3, H, W) image with noise of ``sigmas`` in its opponent channels.

        ``unit`` is the image value that a given λ or β calls 1. A channel with no noise is left as it is,
        unless λ was given. ``progress`` may be called from any of the threads, one at a time.
        """
        halo = 2 * self.filters.shape[-1]
        rows = _cuts(image.shape[1], halo, lambda length: next_fast_len(length, real=True))
        columns = _cuts(image.shape[2], halo, lambda length: length + -length % _WIDTH_UNIT)
        tiles = list(product(rows, columns))
        lams = self._lambdas(image, sigmas, tiles) if self.lam is None else [self.lam * unit] * len(image)
        if len(tiles) > 1:
            each = working_bytes((len(rows[0].read), len(columns[0].read)), len(self.filters), self.method)
            jobs = min(jobs, max(_MEMORY // each, 1))
        cleaned, tally = np.empty_like(image), _Tally(len(tiles) * len(image), progress)

        def clean_tile(tile: tuple[_Cut, _Cut]) -> None:
            down, across = tile
            channels = to_opponent(image[:, down.read[:, None], across.read])
            for channel, sigma, lam in zip(channels, sigmas, lams, strict=True):
                if lam > 0:
                    lowpass, s = mean_split(channel)
                    channel[...] = lowpass + self._solve(s, lam, self._beta(lam, unit), sigma, crew, tally)
                tally.advance(1)
            cleaned[:, down.keep, across.keep] = from_opponent(channels[:, down.inside, across.inside])

        with Crew(jobs) as crew:
            crew.share(clean_tile, tiles)
        if self.tol and tally.worst_gap:
            warn_of_gap(self.iterations, tally.worst_gap, self.tol)
        return cleaned

    def _lambdas(
        self, image: np.ndarray, sigmas: Sequence[float], tiles: list[tuple[_Cut, _Cut]]
    ) -> list[float]:
        """One λ a channel for the whole image, since a λ for each tile would show as seams."""
        levels = [
            [root_mean_square(s) for s in mean_split(to_opponent(image[:, down.keep, across.keep]))[1]]
            for down, across in tiles
        ]
        norm = root_mean_square(self.filters) * self.filters.shape[-1]
        return [
            norm * lambda_for(float(sigma), root_mean_square(level)) if sigma > 0 else 0.0
            for sigma, level in zip(sigmas, np.transpose(levels), strict=True)
        ]

    def _beta(self, lam: float, unit: float) -> tuple[float, float] | None:
        if self.beta is not None:
            return self.beta[0] * unit, self.beta[1] * unit
        return (BETA_PER_LAMBDA * lam,) * 2 if self.method == "atv" else None

    def _solve(
        self,
        s: np.ndarray,
        lam: float,
        beta: tuple[float, float] | None,
        sigma: float,
        crew: Crew,
        tally: "_Tally",
    ) -> np.ndarray:
        """Dx for one channel of one tile."""
        solver = iterates(s, self.filters, lam, beta, method=self.method, steps=self.steps, crew=crew)
        # The paper's steps are short, so that a small change says less.
        still = _STILL * (sigma or lam) / (10 if self.steps == "paper" else 1)
        previous = np.zeros_like(s)
        for _ in range(self.iterations):
            synthesis, objective, bound, _entries = next(solver)
            gap = relative_gap(objective, bound)
            crew.check()
            tally.advance(0)
            if self.tol is None:
                # In the first iterations the picture may stand still only because it has not started.
                if gap < 0.2 and root_mean_square(synthesis - previous) <= still:
                    break
                previous = synthesis
            elif gap <= self.tol > 0:
                break
        else:
            if self.tol:
                tally.fell_short(gap)
        return synthesis


class _Tally:
    """What the threads of one run have done so far."""

    def __init__(self, parts: int, progress: Callable[[float], None] | None) -> None:
        self.worst_gap = 0.0
        self._parts, self._done, self._progress = parts, 0, progress
        self._lock = threading.Lock()

    def advance(self, parts: int) -> None:
        with self._lock:
            self._done += parts
            if self._progress:
                self._progress(self._done / self._parts)

    def fell_short(self, gap: float) -> None:
        with self._lock:
            self.worst_gap = max(self.worst_gap, gap)

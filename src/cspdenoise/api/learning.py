"""Learning a dictionary of convolutional filters from images."""

import os
import time
import warnings
from collections.abc import Callable, Iterable
from contextlib import nullcontext
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

from ..engine.convex.fast_learning import FastLearner
from ..engine.convex.learners import AdmmLearner, Learner, PaperLearner, random_filters
from ..engine.convex.operators import fft_crew
from ..engine.convex.proximal import unit_norm
from ..engine.convex.solving import root_mean_square, working_bytes, working_scale, working_weight
from ..io.images.finding import find_images
from ..io.weights.checkpoints import Checkpoint, fingerprint
from ..io.weights.dictionaries import LARGEST_SIZE, MOST_FILTERS, Dictionary, load_filters
from ..support.checks import check_count, check_method, check_number, require_memory
from ..support.cores import core_count
from ..support.errors import ConvergenceWarning, OptionError
from ..training.signals import Picture, choose_signals

_REPLACEMENT_PERIOD = 20
_HISTORY = np.dtype([("iteration", int), ("seconds", float), ("objective", float), ("replaced", int)])


class _Default(int):
    """A default that gives way to the shape of ``init``, as the same number given outright does not."""


_FILTERS, _SIZE = _Default(32), _Default(8)


@dataclass(frozen=True, eq=False)
class LearnedDictionary:
    """What `learn` found.

    Attributes
    ----------
    filters : ndarray, (M, r, r)
        Float32, each of unit norm.
    objective : float
        ½‖Dx − s‖² + λ‖x‖₁ at the last iteration, summed over what was learned from.
    pixels : int
        How many pixels that was.
    crops : int
        How many crops they were cut as, or 0 if every image was used whole.
    history : structured ndarray, (iterations,)
        The fields ``iteration``, ``seconds``, ``objective`` and ``replaced``, a count of unused filters.
    """

    filters: np.ndarray = field(repr=False)
    objective: float
    pixels: int
    crops: int
    history: np.ndarray = field(repr=False)


def learn(
    images: Iterable[Picture] | Picture,
    *,
    filters: int = _FILTERS,
    size: int = _SIZE,
    lam: float = 0.05,
    method: str = "cp",
    steps: str = "preconditioned",
    iterations: int = 200,
    seed: int = 0,
    init: Dictionary | None = None,
    memory: int = 512,
    checkpoint: str | os.PathLike[str] | None = None,
    jobs: int | None = None,
    progress: Callable[[float], None] | None = None,
) -> LearnedDictionary:
    """Find filters of unit norm that minimise the objective of `code`, summed over ``images``.

    Filters that fall out of use are replaced by badly coded patches. The same seed gives the same
    filters, on any number of cores, and whether or not the run was interrupted.

    Parameters
    ----------
    images : iterable of arrays or paths, or one array, file or folder
        Of any sizes, and scaled as in `code`. Colour is turned to grey.
    filters, size : int
        How many filters, and their height and width. With ``init``, they default to its shape.
    lam : float
        The weight λ of sparsity.
    method : {"cp", "admm"}
        Chambolle-Pock, or consensus ADMM.
    steps : {"preconditioned", "paper"}
        For ``cp``.
    iterations : int
        The number of cycles, each a step on the coefficients and then on the filters.
    seed : int
        Seeds the first filters, the crops and the replacements.
    init : str, path or array_like of (M, r, r), optional
        The dictionary to start from, in place of random filters.
    memory : int
        The solver's budget in megabytes. If the images need more, it learns from crops of them.
    checkpoint : path, optional
        A file to save the work to, every few seconds and on Ctrl-C. If it exists, the run goes on from it.
        It is left in place.
    jobs : int, optional
        The number of cores; all by default.
    progress : callable, optional
        Called after each cycle with the share done. It may raise to cancel.

    Returns
    -------
    LearnedDictionary

    Raises
    ------
    ValueError
        For a bad option, image, dictionary or checkpoint.

    Examples
    --------
    >>> learn([np.eye(32), np.tri(48)], filters=4, size=5, iterations=30).filters.shape
    (4, 5, 5)
    """
    check_method(method, steps, ("cp", "admm"))
    lam, iterations = check_number("lam", lam), check_count("iterations", iterations)
    seed, budget = check_count("seed", seed, least=0), check_count("memory", memory) * 10**6
    crew, first = fft_crew(core_count(jobs)), _first_filters(filters, size, init, seed)
    fast = method == "cp" and steps == "preconditioned"

    def cost(shape: tuple[int, ...], wide: int = 16) -> int:
        return working_bytes(shape, len(first), "cp", wide) * (1 if fast else 5)

    def prepare(wide: int) -> tuple[list[np.ndarray], bool, float, Checkpoint | None]:
        signals, cropped = choose_signals(listed, first.shape[-1], partial(cost, wide=wide), budget, seed)
        require_memory(sum(cost(s.shape) for s in signals), "learning", "lower the memory budget")
        rms = root_mean_square(np.concatenate([s.ravel() for s in signals]))
        if rms == 0:
            raise OptionError("the images are flat: there is nothing to learn from")
        scale = working_scale(rms)
        signals = [(s / scale).astype(np.float32) for s in signals]
        if checkpoint is None:
            return signals, cropped, scale, None
        settings = {"method": method, "steps": steps, "lambda": lam, "seed": seed, "shape": first.shape}
        digests = {"the digest of the first filters": [first], "the digest of the images": signals}
        settings |= {name: fingerprint(digests[name]) for name in digests}
        return signals, cropped, scale, Checkpoint(Path(checkpoint), settings, kind.snapshot_version)

    listed, kind = _listed(images), FastLearner if fast else PaperLearner if method == "cp" else AdmmLearner
    signals, cropped, scale, store = prepare(16)
    if store and store.path.exists() and not store.is_resumable():
        # With AVX-512, version 1 reckoned the budget by rows of 64, and so may have cut other crops.
        signals, cropped, scale, store = prepare(64)
    problem = signals, first, working_weight(lam, scale)
    learner = (
        FastLearner(*problem, crew) if fast else (PaperLearner if method == "cp" else AdmmLearner)(*problem)
    )
    with crew:
        history = _run(learner, iterations, seed, store, progress)
    history["objective"] *= scale * scale
    if not learner.usage().any():
        text = "no filter is in use, so nothing was learned: lower lambda, or run more iterations"
        warnings.warn(text, ConvergenceWarning, stacklevel=2)
    pixels = sum(s.size for s in signals)
    return LearnedDictionary(
        learner.filters, float(history["objective"][-1]), pixels, cropped * len(signals), history
    )


def _listed(images: Iterable[Picture] | Picture) -> list[Picture]:
    listed: list[Picture]
    if isinstance(images, str | os.PathLike):
        listed = [*find_images(Path(images), recursive=False)] if os.path.isdir(images) else [images]
    elif isinstance(images, np.ndarray) and (images.ndim < 3 or (images.ndim == 3 and images.shape[-1] <= 4)):
        listed = [images]
    else:
        listed = list(images) if isinstance(images, Iterable) else []
    if not listed:
        raise OptionError("there are no images to learn from")
    return listed


def _first_filters(count: int, size: int, init: Dictionary | None, seed: int) -> np.ndarray:
    if init is None:
        count, size = (
            check_count("filters", count, most=MOST_FILTERS),
            check_count("size", size, most=LARGEST_SIZE),
        )
        return random_filters(count, size, seed)
    first = load_filters(init)
    for name, given, actual in (("filters", count, len(first)), ("size", size, first.shape[-1])):
        if not isinstance(given, _Default) and given != actual:
            raise OptionError(f"{name} is {given}, but in the dictionary to start from it is {actual}")
    used = first.any(axis=(1, 2), keepdims=True)
    return np.where(used, unit_norm(first), random_filters(len(first), first.shape[-1], seed))


def _run(
    learner: Learner,
    iterations: int,
    seed: int,
    store: Checkpoint | None,
    progress: Callable[[float], None] | None,
) -> np.ndarray:
    """Take the cycles that are still to do, and return the history of all of them."""
    rows = []
    if store and store.path.exists():
        with store.restoring() as saved:
            learner.restore(saved)
            rows = saved["history"].astype(_HISTORY, casting="same_kind").tolist()
            if len(rows) > iterations:
                raise OptionError(
                    f"cannot resume from {store.path}: it has already run {len(rows)} iterations"
                )
    resumed, start = len(rows), time.perf_counter() - (rows[-1][1] if rows else 0)

    def snapshot() -> dict[str, np.ndarray]:
        return learner.snapshot() | {"history": np.array(rows, _HISTORY)}

    with store.keeping(snapshot) if store else nullcontext(lambda: None) as step_done:
        for done in range(resumed, iterations):
            due = done and done % _REPLACEMENT_PERIOD == 0
            replaced = learner.replace_unused(np.random.default_rng([seed, done])) if due else 0
            learner.cycle()
            rows.append((done + 1, time.perf_counter() - start, learner.objective(), replaced))
            if progress:
                progress((done + 1 - resumed) / (iterations - resumed))
            step_done()
    return np.array(rows, _HISTORY)

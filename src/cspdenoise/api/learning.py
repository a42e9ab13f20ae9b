"""Learning a dictionary of convolutional filters from images."""

import os
import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..engine.convex.fast_learning import FastLearner
from ..engine.convex.learners import AdmmLearner, Learner, PaperLearner, random_filters
from ..engine.convex.operators import fft_crew
from ..engine.convex.proximal import unit_norm
from ..engine.convex.solving import root_mean_square, working_bytes, working_scale, working_weight
from ..io.images.finding import find_images
from ..io.weights.checkpoints import Checkpoint, fingerprint
from ..io.weights.dictionaries import Dictionary, load_filters
from ..support.checks import require_memory
from ..support.cores import core_count
from ..support.errors import ConvergenceWarning, OptionError
from ..support.threads import Crew
from ..support.wording import option
from ..training.signals import Picture, choose_signals
from .solver_options import LearningOptions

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
    filters : ndarray, (M, r, r) or (M, 3, r, r)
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
    colour: bool | None = None,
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
        Of any sizes, and scaled as in `code`. NaN pixels are left out.
    filters, size : int
        How many filters, and their height and width. With ``init``, they default to its shape.
    colour : bool, optional
        Learn filters that span R, G and B. Otherwise colour is turned to grey, unless ``init`` is in colour.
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
    init : str, path or array_like, optional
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
    options = LearningOptions(
        filters=None if isinstance(filters, _Default) else filters,
        size=None if isinstance(size, _Default) else size,
        colour=colour,
        lam=lam,
        method=method,
        steps=None if steps == "preconditioned" else steps,
        iterations=iterations,
        seed=seed,
        init=init,
        memory=memory,
        jobs=jobs,
    )
    return learn_dictionary(listed_images(images), options, checkpoint, progress)


def learn_dictionary(
    images: Sequence[Picture],
    options: LearningOptions,
    checkpoint: str | os.PathLike[str] | None,
    progress: Callable[[float], None] | None,
) -> LearnedDictionary:
    """The work of `learn`, which the command does too."""
    first = _first_filters(options)
    with fft_crew(core_count(options.jobs)) as crew:
        learner, store, scale, crops = _prepare(images, first, options, checkpoint, crew)
        if store and store.path.exists() and not store.is_resumable():
            # With AVX-512, version 1 reckoned the budget by rows of 64, and so may have cut other crops.
            learner, store, scale, crops = _prepare(images, first, options, checkpoint, crew, wide=64)
        history = _run(learner, options, store, progress)
    history["objective"] *= scale * scale
    if not learner.usage().any():
        text = "no filter is in use, so nothing was learned: lower lambda, or run more iterations"
        warnings.warn(text, ConvergenceWarning, stacklevel=3)
    return LearnedDictionary(learner.filters, float(history["objective"][-1]), learner.pixels, crops, history)


class _Prepared(NamedTuple):
    learner: Learner
    store: Checkpoint | None
    scale: float  # What the images were divided by.
    crops: int


def _prepare(
    images: Sequence[Picture],
    first: np.ndarray,
    options: LearningOptions,
    checkpoint: str | os.PathLike[str] | None,
    crew: Crew,
    wide: int = 16,
) -> _Prepared:
    fast = options.steps == "preconditioned"

    def cost(shape: tuple[int, ...]) -> int:
        return working_bytes(shape, len(first), "cp", wide) * (1 if fast else 10 if first.ndim == 4 else 5)

    signals, cropped = choose_signals(
        images, first.shape[1:], cost, options.memory * 10**6, options.seed, options.max_pixels
    )
    require_memory(sum(cost(s.shape) for s in signals), "learning", f"lower {option('memory')}")
    if not any(np.nan_to_num(s).any() for s in signals):
        raise OptionError("the images are flat: there is nothing to learn from")
    if first.ndim == 4 and not any(np.nan_to_num(np.diff(s, axis=0)).any() for s in signals):
        raise OptionError(f"the images are grey, and colour filters ({option('colour')}) need colour images")
    scale = working_scale(root_mean_square(np.concatenate([s[~np.isnan(s)] for s in signals])))
    signals = [(s / scale).astype(np.float32) for s in signals]
    problem = signals, first, working_weight(options.lam, scale)
    plain = AdmmLearner if options.method == "admm" else PaperLearner
    learner, store = FastLearner(*problem, crew) if fast else plain(*problem), None
    if checkpoint is not None:
        settings = {
            "method": options.method,
            "steps": options.steps or "preconditioned",
            "lambda": options.lam,
            "seed": options.seed,
            "shape": first.shape,
            "the digest of the first filters": fingerprint([first]),
            "the digest of the images": fingerprint(signals),
        }
        store = Checkpoint(Path(checkpoint), settings, learner.snapshot_version)
    return _Prepared(learner, store, scale, cropped * len(signals))


def listed_images(images: Iterable[Picture] | Picture) -> list[Picture]:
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


def _first_filters(options: LearningOptions) -> np.ndarray:
    if options.init is None:
        return random_filters(
            options.filters or _FILTERS, options.size or _SIZE, options.seed, bool(options.colour)
        )
    first = load_filters(options.init)
    count, size, colour = len(first), first.shape[-1], first.ndim == 4
    for name, actual in (("filters", count), ("size", size)):
        if (given := getattr(options, name)) not in (None, actual):
            raise OptionError(
                f"{option(name)} is {given}, but in the dictionary to start from it is {actual}"
            )
    if options.colour not in (None, colour):
        kind = "in colour" if colour else "grey"
        raise OptionError(f"{option('colour')} does not fit the dictionary to start from, which is {kind}")
    first, unused = unit_norm(first), ~first.reshape(count, -1).any(axis=1)
    first[unused] = random_filters(count, size, options.seed, colour)[unused]
    return first


def _run(
    learner: Learner,
    options: LearningOptions,
    store: Checkpoint | None,
    progress: Callable[[float], None] | None,
) -> np.ndarray:
    """Take the cycles that are still to do, and return the history of all of them."""
    rows, iterations, seed = [], options.iterations, options.seed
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

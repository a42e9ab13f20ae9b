"""Convolutional sparse coding of one image."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..engine.convex.certificate import relative_gap, warn_of_gap
from ..engine.convex.operators import fft_crew
from ..engine.convex.solving import iterates, working_bytes
from ..engine.split import mean_split
from ..image.axes import Layout
from ..image.units import unit_planes
from ..io.weights.dictionaries import Dictionary, load_filters
from ..support.checks import check_beta, check_count, check_method, check_number, require_memory
from ..support.cores import core_count

_BETA_PER_LAMBDA = 0.02


@dataclass(frozen=True, eq=False)
class Codes:
    """The sparse codes of an image, in the units of ``lam``.

    Attributes
    ----------
    filters : ndarray, (M, r, r)
        The dictionary.
    lowpass : ndarray, (H, W) or (3, H, W)
        The 3×3 mean of the image.
    reconstruction : ndarray, (H, W) or (H, W, 3)
        ``lowpass + Dx``, with its channel axis where the image had it. It is not clipped.
    shape : tuple
        Of the coefficients: (M, H, W), or (3, M, H, W) in colour.
    indices, values : ndarray
        The flat indices of the non-zero coefficients, ascending, and their values.
    beta : tuple or None
        The weights of the horizontal and the vertical differences, for the method ``atv``.
    objective, gap : float
        The objective, and the relative duality gap: the optimum is at least ``objective * (1 - gap)``.
    iterations : int
        How many were run.
    history : structured ndarray, (iterations,)
        The fields ``iteration``, ``seconds``, ``objective`` and ``gap``.
    """

    filters: np.ndarray = field(repr=False)
    lowpass: np.ndarray = field(repr=False)
    reconstruction: np.ndarray = field(repr=False)
    shape: tuple[int, ...]
    indices: np.ndarray = field(repr=False)
    values: np.ndarray = field(repr=False)
    beta: tuple[float, float] | None
    objective: float
    gap: float
    iterations: int
    history: np.ndarray = field(repr=False)

    @cached_property
    def coefficients(self) -> np.ndarray:
        """The dense coefficient maps, built on first use."""
        dense = np.zeros(self.shape, self.values.dtype)
        dense.flat[self.indices] = self.values
        return dense


def code(
    image: ArrayLike,
    dictionary: Dictionary | None = None,
    *,
    lam: float = 0.05,
    method: str = "cp",
    steps: str = "preconditioned",
    beta: float | Sequence[float] | None = None,
    iterations: int = 2000,
    tol: float = 1e-2,
    channel_axis: int | None = None,
    jobs: int | None = None,
    progress: Callable[[float], None] | None = None,
) -> Codes:
    """Find sparse maps x that minimise ½‖Dx − s‖² + λ‖x‖₁, where s is the image less its 3×3 mean.

    Dx is the sum of the circular convolutions of each filter with its map.

    Parameters
    ----------
    image : array_like, (H, W) or (H, W, 3)
        Integers are scaled to [0, 1] by their type's range, and floats are taken as they are. Colour is
        coded as R, G and B. Alpha is left out.
    dictionary : str, path or array_like of (M, r, r), optional
        A shipped name, a file, or the filters. The default is ``"general-32"``.
    lam : float
        The weight λ of sparsity.
    method : {"cp", "atv", "admm"}
        Chambolle-Pock; the same with β₁‖G₀x‖₁ + β₂‖G₁x‖₁, the maps' total variation, added; or ADMM.
    steps : {"preconditioned", "paper"}
        For ``cp`` and ``atv``. Both reach the same minimum, the first far sooner.
    beta : float or pair of floats, optional
        For ``atv``: the weights of the horizontal and the vertical differences. The default is λ/50.
    iterations : int
        The most to run.
    tol : float
        Stop at this relative duality gap. With 0, exactly ``iterations`` are run.
    channel_axis : int, optional
        The axis of the colours, if it is not the last.
    jobs : int, optional
        The number of cores; all by default. The result does not depend on it.
    progress : callable, optional
        Called after each iteration with an estimate of the share done. It may raise to cancel.

    Returns
    -------
    Codes

    Raises
    ------
    ValueError
        For a bad option, dictionary or image, or a job that cannot fit in memory.

    Warns
    -----
    ConvergenceWarning
        If the iterations ran out before ``tol`` was reached.

    Examples
    --------
    >>> codes = code(np.eye(32), lam=0.1)
    >>> codes.coefficients.shape, codes.gap <= 0.01
    ((32, 32, 32), True)
    """
    check_method(method, steps)
    lam, tol = check_number("lam", lam), check_number("tol", tol, zero=True)
    iterations, beta = check_count("iterations", iterations), check_beta(method, beta)
    if method == "atv" and beta is None:
        beta = (_BETA_PER_LAMBDA * lam,) * 2
    filters, image = load_filters(dictionary), np.asarray(image)
    check_fit(Layout(image.shape, channel_axis=channel_axis).plane_shape, len(filters), method)
    lowpass, highpass = mean_split(unit_planes(image, channel_axis))

    history, done, start = [], 0.0, time.perf_counter()
    with fft_crew(core_count(jobs)) as crew:
        solvers = [iterates(s, filters, lam, beta, method=method, steps=steps, crew=crew) for s in highpass]
        for iteration in range(1, iterations + 1):
            channels = [next(solver) for solver in solvers]
            objective = sum(channel.objective for channel in channels)
            gap = relative_gap(objective, sum(channel.bound for channel in channels))
            history.append((iteration, time.perf_counter() - start, objective, gap))
            if tol and gap <= tol:
                break
            if progress:
                # The gap falls about as a power of the iteration count.
                done = max(done, iteration / iterations, math.sqrt(tol / gap) if tol else 0)
                progress(done)
    if tol and gap > tol:
        warn_of_gap(iterations, gap, tol)

    shape = (len(filters), *highpass.shape[1:])
    indices, values = zip(*(channel.entries() for channel in channels), strict=True)
    reconstruction = lowpass + [channel.synthesis for channel in channels]
    grey = len(channels) == 1
    return Codes(
        filters=filters,
        lowpass=lowpass[0] if grey else lowpass,
        reconstruction=reconstruction[0]
        if grey
        else np.moveaxis(reconstruction, 0, -1 if channel_axis is None else channel_axis),
        shape=shape if grey else (len(channels), *shape),
        indices=np.concatenate([part + number * math.prod(shape) for number, part in enumerate(indices)]),
        values=np.concatenate(values),
        beta=beta,
        objective=objective,
        gap=gap,
        iterations=len(history),
        history=np.array(
            history, [("iteration", int), ("seconds", float), ("objective", float), ("gap", float)]
        ),
    )


def check_fit(shape: tuple[int, int, int], filters: int, method: str) -> None:
    """Refuse to code an image of (H, W, samples) that memory cannot hold."""
    height, width, samples = shape
    needed = (3 if samples > 2 else 1) * working_bytes((height, width), filters, method)
    require_memory(
        needed,
        f"coding {width}×{height} pixels with {filters} filters",
        "crop the image, or use fewer filters",
    )

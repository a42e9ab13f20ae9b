"""Convolutional sparse coding of one image."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from ..engine.convex.certificate import Certifier, Iterate, warn_of_gap
from ..engine.convex.operators import fft_crew
from ..engine.convex.solving import iterates, working_bytes
from ..engine.masked_split import masked_split
from ..image.axes import Layout
from ..image.units import known_planes
from ..io.weights.dictionaries import Dictionary, load_filters
from ..support.checks import require_memory
from ..support.cores import core_count
from ..support.errors import OptionError
from ..support.wording import option
from .solver_options import CodingOptions

_HISTORY = np.dtype([("iteration", int), ("seconds", float), ("objective", float), ("gap", float)])


@dataclass(frozen=True, eq=False)
class Codes:
    """The sparse codes of an image, in the units of ``lam``.

    Attributes
    ----------
    filters : ndarray, (M, r, r) or (M, 3, r, r)
        The dictionary.
    lowpass : ndarray, (H, W) or (3, H, W)
        The 3×3 mean of the image's known pixels, interpolated where there are none.
    reconstruction : ndarray, (H, W) or (H, W, 3)
        ``lowpass + Dx``, with its channel axis where the image had it. It is not clipped.
    shape : tuple
        Of the coefficients: (M, H, W), or (3, M, H, W) for a colour image with grey filters.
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
    mask: ArrayLike | None = None,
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

    Dx is the sum of the circular convolutions of each filter with its map. The first term and the mean
    cover only the known pixels, and the reconstruction fills in the rest.

    Parameters
    ----------
    image : array_like, (H, W) or (H, W, 3)
        Integers are scaled to [0, 1] by their type's range, and floats are taken as they are. NaN pixels are
        unknown. Alpha is left out.
    dictionary : str, path or array_like of (M, r, r) or (M, 3, r, r), optional
        A shipped name, a file, or the filters. The default is ``"general-32"``. Grey filters code R, G and B
        apart, and colour filters together, with one map each.
    mask : array_like, (H, W), optional
        True or non-zero where the pixel is known. The values of the others do not matter.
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
        For a bad option, dictionary, image or mask, or a job that cannot fit in memory.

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
    options = CodingOptions(
        lam=lam,
        method=method,
        steps=None if steps == "preconditioned" else steps,
        beta=beta,
        iterations=iterations,
        tol=tol,
        jobs=jobs,
    )
    filters, image = load_filters(dictionary), np.asarray(image)
    check_fit(Layout(image.shape, channel_axis=channel_axis).plane_shape, filters, options)
    planes = known_planes(image, channel_axis, mask)
    return find_codes(planes, filters, options, progress, -1 if channel_axis is None else channel_axis)


def check_fit(shape: tuple[int, int, int], filters: np.ndarray, options: CodingOptions) -> None:
    """Refuse to code an image of (H, W, samples) that ``filters`` do not suit, or that memory cannot hold."""
    height, width, samples = shape
    if filters.ndim == 4 and samples < 3:
        raise OptionError(f"the image is grey, and {option('dictionary')} has colour filters: give grey ones")
    problems = 3 if samples > 2 and filters.ndim == 3 else 1
    require_memory(
        problems * working_bytes((*filters.shape[1:-2], height, width), len(filters), options.method),
        f"coding {width}×{height} pixels with {len(filters)} filters",
        "crop the image, or use fewer filters",
    )


def find_codes(
    planes: np.ndarray,
    filters: np.ndarray,
    options: CodingOptions,
    progress: Callable[[float], None] | None,
    channel_axis: int = -1,
) -> Codes:
    """The work of `code`, which the command does too, on the `known_planes` of an image."""
    lowpass, highpass = masked_split(planes)
    problems = highpass if filters.ndim == 3 else highpass[None]
    solved, history = _solve(problems, filters, options, progress)
    if options.tol and history["gap"][-1] > options.tol:
        warn_of_gap(options.iterations, history["gap"][-1], options.tol, stacklevel=4)

    shape, grey = (len(filters), *planes.shape[1:]), len(planes) == 1
    indices, values = zip(*(each.entries() for each in solved), strict=True)
    reconstruction = lowpass + np.reshape([each.synthesis for each in solved], lowpass.shape)
    return Codes(
        filters=filters,
        lowpass=lowpass[0] if grey else lowpass,
        reconstruction=reconstruction[0] if grey else np.moveaxis(reconstruction, 0, channel_axis),
        shape=shape if len(solved) == 1 else (len(solved), *shape),
        indices=np.concatenate([part + number * math.prod(shape) for number, part in enumerate(indices)]),
        values=np.concatenate(values),
        beta=options.betas,
        objective=float(history["objective"][-1]),
        gap=float(history["gap"][-1]),
        iterations=len(history),
        history=history,
    )


def _solve(
    problems: np.ndarray,
    filters: np.ndarray,
    options: CodingOptions,
    progress: Callable[[float], None] | None,
) -> tuple[list[Iterate], np.ndarray]:
    """Iterate on all the problems in step, until their summed gap is small. Also returns the history."""
    tol, iterations, history = options.tol, options.iterations, []
    certifier, done, start = Certifier(tol, len(problems)), 0.0, time.perf_counter()
    with fft_crew(core_count(options.jobs)) as crew:
        solver = partial(iterates, method=options.method, steps=options.steps, crew=crew, working_sets=True)
        streams = [solver(s, filters, options.lam, options.betas) for s in problems]
        for iteration in range(1, iterations + 1):
            latest = [next(stream) for stream in streams]
            gap = certifier.gap(latest, last=iteration == iterations)
            history.append(
                (iteration, time.perf_counter() - start, sum(each.objective for each in latest), gap)
            )
            if tol and gap <= tol:
                break
            if progress:
                # The gap falls about as a power of the iteration count.
                done = max(done, iteration / iterations, math.sqrt(tol / gap) if tol else 0)
                progress(done)
    return latest, np.array(history, _HISTORY)

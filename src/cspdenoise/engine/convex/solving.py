"""Every coding solver behind one interface: an endless stream of certified iterates."""

from collections.abc import Iterator
from itertools import repeat

import numpy as np

from ...support.threads import Crew
from ..compile.simd import round_up
from .admm import csc_admm
from .certificate import Iterate, dual_bound
from .fast_coding import FastCoder
from .operators import Convolution, filter_energy, inner, known_part
from .preconditioned import HOLE_WEIGHT, Beta, filter_norm, paper_steps, preconditioned_steps, primal_step
from .sparse_maps import GROUP, Bank

_TYPICAL_RMS = 0.04  # Of the highpass of a photo in [0, 1].
_LARGEST_WEIGHT = 1e12  # No larger λ or β changes the answer, and this one is safe in float32.


def working_scale(rms: float) -> float:
    """What to divide a signal by to make it as large as a photo's. A photo's own is left alone."""
    return 1.0 if rms == 0 or 0.1 < rms / _TYPICAL_RMS < 10 else rms / _TYPICAL_RMS


def root_mean_square(values: np.ndarray) -> float:
    """Safe from overflow and underflow, whatever the size of the values."""
    peak = float(abs(values).max())
    scaled = values / (peak or 1)
    return peak * float(np.sqrt(inner(scaled, scaled) / values.size))


def working_weight(weight: float, scale: float) -> float:
    """λ or β for a signal that was divided by ``scale``."""
    return float(np.clip(weight / scale, 1 / _LARGEST_WEIGHT**2, _LARGEST_WEIGHT))


def working_bytes(shape: tuple[int, ...], count: int, method: str, wide: int = 16) -> int:
    """About the most memory that coding an image of (H, W) or (3, H, W) with ``count`` filters takes.

    It decides what is learned from, so it must not depend on the processor.
    """
    channels, height, width = (1, *shape)[-3:]
    if method == "admm":
        return 4 * height * width * ((8 + 2 * channels) * count + 16 * channels**2)
    copies = 4.7 if method == "atv" else 1.25
    return int(4 * height * round_up(width, wide) * (copies * round_up(count, GROUP) + 12 * channels))


def iterates(
    s: np.ndarray,
    filters: np.ndarray,
    lam: float,
    beta: Beta,
    *,
    method: str,
    steps: str | None,
    crew: Crew,
    working_sets: bool = False,
) -> Iterator[Iterate]:
    """Code the image ``s``, of any magnitude and NaN where unknown, in float32. The results are in its units.

    ``working_sets`` lets preconditioned CP skip the coefficients that stay zero, and tighten its bound.
    """
    dtype, (filled, known) = s.dtype, known_part(s)
    scale = working_scale(root_mean_square(filled))
    s, lam = (s / scale).astype(np.float32, copy=False), working_weight(lam, scale)
    if beta is not None:
        beta = working_weight(beta[0], scale), working_weight(beta[1], scale)
    hole_weight = 0.0 if known is None else HOLE_WEIGHT * filter_norm(filters) ** 2

    def in_units(iterate: Iterate) -> Iterate:
        def entries() -> tuple[np.ndarray, np.ndarray]:
            indices, values = iterate.entries()
            return indices, values.astype(dtype) * scale

        synthesis, objective, bound, _, slack, tighten = iterate
        return Iterate(
            synthesis.astype(dtype) * scale,
            objective * scale**2,
            bound * scale**2,
            entries,
            slack * scale**2,
            None if tighten is None else lambda tol: tighten(tol) * scale**2,
        )

    def compiled() -> Iterator[Iterate]:
        coder, energy = FastCoder(s, filters, lam, beta, crew), filter_energy(filters, s.shape)
        if steps == "paper":
            chosen = paper_steps(energy, s.shape, beta, hole_weight)
        else:
            tau = primal_step(filters, coder.s if known is None else coder.s[..., known > 0], lam)
            chosen = preconditioned_steps(energy, tau, lam, beta, hole_weight)
            chosen = chosen._replace(working_sets=working_sets and beta is None)
        return map(coder.step, repeat(Bank(filters)), repeat(chosen))

    stream = _admm(s, filters, lam, hole_weight) if method == "admm" else compiled()
    return stream if scale == 1 else map(in_units, stream)


def _admm(s: np.ndarray, filters: np.ndarray, lam: float, hole_weight: float) -> Iterator[Iterate]:
    d, (filled, known) = Convolution(filters, s.shape), known_part(s)
    for x, dx, p, correction, rho in csc_admm(d, s, lam, hole_weight=hole_weight):

        def entries(x: np.ndarray = x) -> tuple[np.ndarray, np.ndarray]:
            return np.flatnonzero(x), x[x != 0]

        misfit = dx - filled
        if known is not None:
            misfit, p = known * misfit, known * p
            correction = d.adjoint(p / rho)
        objective = 0.5 * inner(misfit, misfit) + lam * float(abs(x).sum())
        peak = rho * float(max(correction.max(), -correction.min()))
        yield Iterate(dx, objective, dual_bound(inner(p, p), inner(p, filled), peak, lam), entries)

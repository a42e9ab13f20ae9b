"""Every coding solver behind one interface: an endless stream of certified iterates."""

from collections.abc import Iterator

import numpy as np

from ...support.threads import Crew
from ..compile.simd import round_up
from .admm import csc_admm
from .certificate import Iterate, dual_bound
from .fast_coding import FastCoder
from .operators import Convolution, filter_energy, inner
from .preconditioned import Beta, paper_steps, preconditioned_steps, primal_step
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
    """About the most memory that coding one plane with ``count`` filters takes.

    It decides what is learned from, so it must not depend on the processor.
    """
    height, width = shape
    if method == "admm":
        return 4 * height * width * (10 * count + 16)
    copies = 4.7 if method == "atv" else 1.25
    return int(4 * height * round_up(width, wide) * (copies * round_up(count, GROUP) + 12))


def iterates(
    s: np.ndarray, filters: np.ndarray, lam: float, beta: Beta, *, method: str, steps: str, crew: Crew
) -> Iterator[Iterate]:
    """Code the plane ``s``, of any magnitude, in float32. The results are in its own units."""
    scale = working_scale(root_mean_square(s))
    dtype = s.dtype
    s, lam = (s / scale).astype(np.float32), working_weight(lam, scale)
    if beta is not None:
        beta = working_weight(beta[0], scale), working_weight(beta[1], scale)

    def in_units(iterate: Iterate) -> Iterate:
        def entries() -> tuple[np.ndarray, np.ndarray]:
            indices, values = iterate.entries()
            return indices, values.astype(dtype) * scale

        synthesis = iterate.synthesis.astype(dtype) * scale
        return Iterate(synthesis, iterate.objective * scale * scale, iterate.bound * scale * scale, entries)

    stream = _admm(s, filters, lam) if method == "admm" else _compiled(s, filters, lam, beta, steps, crew)
    return stream if scale == 1 else map(in_units, stream)


def _compiled(
    s: np.ndarray, filters: np.ndarray, lam: float, beta: Beta, steps: str, crew: Crew
) -> Iterator[Iterate]:
    energy = filter_energy(filters, s.shape)
    if steps == "paper":
        chosen = paper_steps(energy, s.shape, beta)
    else:
        chosen = preconditioned_steps(energy, primal_step(filters, s, lam), lam, beta)
    coder, bank = FastCoder(s, filters, lam, beta, crew), Bank(filters)
    while True:
        yield coder.step(bank, chosen)


def _admm(s: np.ndarray, filters: np.ndarray, lam: float) -> Iterator[Iterate]:
    for x, dx, p, correction, rho in csc_admm(Convolution(filters, s.shape), s, lam):

        def entries(x: np.ndarray = x) -> tuple[np.ndarray, np.ndarray]:
            return np.flatnonzero(x), x[x != 0]

        misfit = dx - s
        objective = 0.5 * inner(misfit, misfit) + lam * float(abs(x).sum())
        peak = rho * float(max(correction.max(), -correction.min()))
        yield Iterate(dx, objective, dual_bound(inner(p, p), inner(p, s), peak, lam), entries)

"""Fit the convex denoiser's rule for λ and β: python -m benchmarks.lambda_rule DATA.

It fits on the training images that the shipped dictionaries never saw, and scores on CBSD68.
The constants are in `methods/convex.py`.
"""

import argparse
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cspdenoise.engine.convex.solving import root_mean_square
from cspdenoise.engine.split import mean_split
from cspdenoise.image.colour import to_opponent
from cspdenoise.image.units import unit_planes
from cspdenoise.io.images.files import read_picture
from cspdenoise.methods import convex
from cspdenoise.methods.protocol import Noisy
from cspdenoise.options import Options
from cspdenoise.report.metrics import psnr
from cspdenoise.training.photos import HELD_OUT_EVERY

from .common import DOCS, publish, table

SIDE = 96
LAMBDA_PER_SIGMA = np.geomspace(0.3, 6, 8)
BETA_PER_LAMBDA = 0.01, 0.1


class Case(NamedTuple):
    """One channel of one crop, at one noise level."""

    clean: np.ndarray
    noisy: np.ndarray
    sigma: float

    def level(self) -> float:
        """rms(s)/σ."""
        return root_mean_square(mean_split(self.noisy)[1]) / self.sigma

    def score(self, lam: float, beta: float | None = None, tol: float | None = None) -> float:
        denoiser = convex.make("cp" if beta is None else "atv", Options(lam=lam, beta=beta, tol=tol))
        noisy = Noisy(self.noisy[None], np.full((4, 1), self.sigma))
        return psnr(self.clean, denoiser.clean(noisy, 1, lambda share: None)[0], 1) or 0.0


def cases_in(folder: Path, every: int) -> list[Case]:
    rng, cases = np.random.default_rng(0), []
    for path in sorted(path for path in folder.rglob("*") if path.is_file())[::every]:
        planes = to_opponent(unit_planes(read_picture(path)))
        grey = planes[0] / len(planes) ** 0.5
        for plane, sigma in (*product([grey], (5, 15, 25, 50)), (planes[-1], 15)):
            top, left = (rng.integers(length - SIDE) for length in plane.shape)
            clean = plane[top : top + SIDE, left : left + SIDE]
            cases.append(
                Case(clean, clean + sigma / 255 * rng.standard_normal(clean.shape, np.float32), sigma / 255)
            )
    return cases


def curves(cases: list[Case]) -> np.ndarray:
    """Each case's PSNR at each of `LAMBDA_PER_SIGMA`."""
    return np.array([[case.score(ratio * case.sigma) for ratio in LAMBDA_PER_SIGMA] for case in cases])


def fit(cases: list[Case]) -> tuple[tuple[float, float], tuple[float, float]]:
    """The factor and the power of the best constant, and of the best rule."""
    scores, levels = curves(cases), [case.level() for case in cases]

    def expected(constants: tuple[float, float]) -> float:
        return sum(
            np.interp(np.log(convex.lambda_for(1, level, *constants)), np.log(LAMBDA_PER_SIGMA), curve)
            for level, curve in zip(levels, scores, strict=True)
        )

    factors = np.arange(1, 5, 0.1)
    constant, rule = (max(product(factors, powers), key=expected) for powers in ([0], np.arange(0, 2.1, 0.1)))
    return constant, rule


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    data = parser.parse_args().data
    constant, rule = fit(cases_in(data / "train", HELD_OUT_EVERY))
    cases = cases_in(data / "test" / "cbsd68", 3)

    def scores(constants: tuple[float, float], beta: float | None = None, tol: float | None = None) -> list:
        lams = ((case, case.sigma * convex.lambda_for(1, case.level(), *constants)) for case in cases)
        return [case.score(lam, beta and beta * lam, tol) for case, lam in lams]

    ruled = scores(rule)
    rows = [
        (f"the fitted constant: λ = {constant[0]:.1f}σ", scores(constant)),
        (f"the fitted rule: λ = {rule[0]:.1f}σ·(σ/rms(s))^{rule[1]:.1f}", ruled),
        ("that rule, run to a gap of 1e-3", scores(rule, tol=1e-3)),
        *((f"that rule, `atv` with β = {ratio}λ", scores(rule, ratio)) for ratio in BETA_PER_LAMBDA),
        ("each crop's best λ, chosen with its clean picture", np.maximum(curves(cases).max(axis=1), ruled)),
    ]
    text = table(
        [f"{len(cases)} crops of CBSD68", "mean PSNR, dB"],
        [(name, f"{np.mean(each):.2f}") for name, each in rows],
    )
    publish(DOCS / "benchmarks" / "solvers.md", "lambda-rule", text)


if __name__ == "__main__":
    main()

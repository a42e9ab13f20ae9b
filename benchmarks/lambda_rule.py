"""Fit the convex denoiser's rule for λ and β: python -m benchmarks.lambda_rule DATA.

It uses the training images that the shipped dictionaries never saw. The constants are in `convex.py`.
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

    def ruled(self, *constants: float) -> float:
        return convex.lambda_for(self.sigma, root_mean_square(mean_split(self.noisy)[1]), *constants)

    def score(self, lam: float, beta: float | None = None, tol: float | None = None) -> float:
        denoiser = convex.make("cp" if beta is None else "atv", Options(lam=lam, beta=beta, tol=tol))
        noisy = Noisy(self.noisy[None], np.full((4, 1), self.sigma))
        return psnr(self.clean, denoiser.clean(noisy, 1, lambda share: None)[0], 1) or 0.0


def held_out_cases(data: Path) -> list[Case]:
    rng, cases = np.random.default_rng(0), []
    for path in sorted(path for path in (data / "train").rglob("*") if path.is_file())[::HELD_OUT_EVERY]:
        planes = to_opponent(unit_planes(read_picture(path)))
        grey = planes[0] / len(planes) ** 0.5
        for plane, sigma in (*product([grey], (5, 15, 25, 50)), (planes[-1], 15)):
            top, left = (rng.integers(length - SIDE) for length in plane.shape)
            clean = plane[top : top + SIDE, left : left + SIDE]
            cases.append(
                Case(clean, clean + sigma / 255 * rng.standard_normal(clean.shape, np.float32), sigma / 255)
            )
    return cases


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    cases = held_out_cases(parser.parse_args().data)
    curves = np.array([[case.score(ratio * case.sigma) for ratio in LAMBDA_PER_SIGMA] for case in cases])

    def expected(constants: tuple[float, float]) -> float:
        ratios = np.log([case.ruled(*constants) / case.sigma for case in cases])
        return np.mean(
            [np.interp(r, np.log(LAMBDA_PER_SIGMA), c) for r, c in zip(ratios, curves, strict=True)]
        )

    factors = np.arange(1, 5, 0.1)
    fitted = max(product(factors, np.arange(0, 2.1, 0.1)), key=expected)
    constant = max(product(factors, [0.0]), key=expected)
    rows = [
        ("each crop's own best λ", curves.max(axis=1).mean()),
        (f"the best constant: λ = {constant[0]:.1f}σ", expected(constant)),
        (f"the best rule: λ = {fitted[0]:.1f}σ·(σ/rms(s))^{fitted[1]:.1f}", expected(fitted)),
    ]
    for name, beta, tol in (
        ("that rule, run until the picture stops changing", None, None),
        ("that rule, run to a gap of 1e-3", None, 1e-3),
        *((f"that rule, `atv` with β = {ratio}λ", ratio, None) for ratio in BETA_PER_LAMBDA),
    ):
        lams = ((case, case.ruled(*fitted)) for case in cases)
        rows.append((name, np.mean([case.score(lam, beta and beta * lam, tol) for case, lam in lams])))
    text = table(
        [f"{len(cases)} held-out crops", "mean PSNR, dB"], [(name, f"{score:.2f}") for name, score in rows]
    )
    publish(DOCS / "benchmarks" / "solvers.md", "lambda-rule", text)


if __name__ == "__main__":
    main()

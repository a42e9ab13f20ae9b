"""Time `code` and `learn` beside SPORCO, and how they scale: python -m benchmarks.solvers DATA."""

import argparse
import sys
from functools import cache, partial
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

import cspdenoise
from cspdenoise.engine.convex.learners import random_filters
from cspdenoise.engine.convex.preconditioned import primal_step
from cspdenoise.engine.masked_split import masked_split
from cspdenoise.image.units import unit_planes
from cspdenoise.io.images.files import read_picture
from cspdenoise.io.weights.dictionaries import load_filters
from cspdenoise.report.metrics import psnr

from . import sporco_peer
from .common import DOCS, best_time, publish, table
from .grey_images import CAMERA, read_grey
from .process import measure

PAGE = DOCS / "benchmarks" / "solvers.md"
NOISE, MISSING, NEAR = 14 / 255, 0.3, 1.001
LAMBDA, CYCLES = 0.05, 200  # The defaults of `learn`.
CODING_HEADER = [
    "case",
    "SPORCO, its own ρ",
    "SPORCO, our ρ",
    "the default call",
    "times sooner",
    "stopped at 1e-3",
    "times sooner",
]

_CODE_IN_A_PROCESS = """
import sys, numpy, cspdenoise, imageio.v3
image = numpy.pad(imageio.v3.imread(sys.argv[1]), (0, 512), "symmetric")
cspdenoise.code(image[:64, :64])
if sys.argv[2] == "whole":
    cspdenoise.code(image)
"""


class Case(NamedTuple):
    """An image of (H, W) or (3, H, W), NaN where it is unknown, and how to code it."""

    kind: str
    image: np.ndarray
    lam: float
    dictionary: str = "general-32"

    def code(self, **options: float) -> cspdenoise.Codes:
        axis = 0 if self.image.ndim == 3 else None
        return cspdenoise.code(self.image, self.dictionary, lam=self.lam, channel_axis=axis, **options)


def noisy(image: np.ndarray) -> np.ndarray:
    return image + NOISE * np.random.default_rng(0).standard_normal(image.shape, np.float32)


def holed(image: np.ndarray) -> np.ndarray:
    return np.where(np.random.default_rng(0).random(image.shape) < MISSING, np.nan, image)


def sample(name: str) -> np.ndarray:
    return unit_planes(read_picture(CAMERA.with_name(name)))


def coding_cases(data: Path) -> list[Case]:
    woman, astronaut = read_grey(data / "paper" / "images" / "06.png"), sample("astronaut.png")[:, :256, :256]
    cases = []
    for image in (woman, read_grey(CAMERA)):
        cases += [Case("clean", image, lam) for lam in (0.01, 0.05, 0.1)]
        cases += [Case("noisy", noisy(image), lam) for lam in (0.01, 0.1)]
    for kind, image, name in (("masked", woman, "general-32"), ("colour", astronaut, "colour-32")):
        spoil = holed if kind == "masked" else np.array
        cases += [
            Case(kind, spoil(image), 0.01, name),
            Case(f"{kind}, noisy", spoil(noisy(image)), 0.1, name),
        ]
    return cases


def coding_row(case: Case) -> list[str]:
    objectives, default = case.code(tol=3e-4).history["objective"], case.code()
    goal = NEAR * objectives.min()
    needed = int(np.argmax(objectives <= goal)) + 1
    s, filters = masked_split(case.image)[1], load_filters(case.dictionary)
    rho = 1 / primal_step(filters, s[~np.isnan(s)], case.lam)
    calls = case.code, partial(case.code, tol=0, iterations=needed)

    def our_rounds() -> list[list[float]]:
        return [[best_time(call, 1) for call in calls] for _ in range(3)]

    times, traces = our_rounds(), []
    for penalty in (None, rho):
        traces.append(sporco_peer.coding_trace(s, filters, case.lam, goal, penalty))
        times += our_rounds()
    ours = np.median(times, axis=0)

    def sooner(seconds: float, level: float) -> str:
        theirs = (next(when for when, objective in trace if objective <= level) for trace in traces)
        return " / ".join(f"{when / seconds:.0f}" for when in theirs)

    return [
        f"{case.image.shape[-1]}², {case.kind}, λ {case.lam}",
        *(f"{trace[-1][0]:.1f} s ({len(trace)})" for trace in traces),
        f"{ours[0]:.3f} s ({default.iterations})",
        f"**{sooner(ours[0], max(goal, default.objective))}**",
        f"{ours[1]:.3f} s ({needed})",
        sooner(ours[1], goal),
    ]


def coding(data: Path) -> str:
    return table(CODING_HEADER, map(coding_row, coding_cases(data)))


def fidelity(_: Path) -> str:
    camera, astronaut = read_grey(CAMERA), sample("astronaut.png")
    cases = [
        (camera, Case(f"`camera.png`, {MISSING:.0%} missing", holed(camera), 0.01)),
        *(
            (astronaut, Case("`astronaut.png`", astronaut, 0.02, name))
            for name in ("colour-32", "general-32")
        ),
    ]
    rows = []
    for truth, case in cases:
        codes = case.code()
        scores = (f"{psnr(truth, each, 1):.2f}" for each in (codes.lowpass, codes.reconstruction))
        rows.append([case.kind, f"`{case.dictionary}`", case.lam, f"{len(codes.values):,}", *scores])
    return table(["image", "dictionary", "λ", "non-zeros", "the 3×3 mean, dB", "with the code, dB"], rows)


def learning_images(data: Path) -> np.ndarray:
    paths = sorted((data / "paper" / "images").glob("*.png"))[:5]
    return np.array([read_grey(path)[64:192, 64:192] for path in paths])


def learning(data: Path) -> str:
    images = learning_images(data)
    trace = sporco_peer.learning_trace(masked_split(images)[1], random_filters(32, 8, 0), LAMBDA, CYCLES)

    def run(cycles: int) -> np.ndarray:
        return cspdenoise.learn(images, iterations=cycles).filters

    def objective(filters: np.ndarray) -> float:
        return sum(cspdenoise.code(image, filters, lam=LAMBDA, tol=3e-3).objective for image in images)

    theirs, ours = cache(lambda cycles: objective(trace[cycles - 1][1])), cache(lambda n: objective(run(n)))

    def row(name: str, their_cycles: int, our_cycles: int) -> list[str]:
        their_time = trace[their_cycles - 1][0]
        our_time = np.median([best_time(partial(run, our_cycles), 1) for _ in range(3)])
        return [
            name,
            f"{their_time:.1f} s ({their_cycles})",
            f"{theirs(their_cycles):.2f}",
            f"{our_time:.2f} s ({our_cycles})",
            f"{ours(our_cycles):.2f}",
            f"**{their_time / our_time:.0f}**",
        ]

    goal = 1.005 * max(theirs(CYCLES), ours(CYCLES))
    firsts = (next(n for n in range(10, CYCLES + 1, 10) if score(n) <= goal) for score in (theirs, ours))
    rows = row("the default call", CYCLES, CYCLES), row("both stopped at one objective", *firsts)
    return table(["", "SPORCO", "its objective", "cspdenoise", "its objective", "times sooner"], rows)


def scaling(_: Path) -> str:
    rows = []
    for side in (256, 512, 1024):
        image = np.pad(read_grey(CAMERA), (0, 512), "symmetric")[:side, :side]
        times: dict[int, list[float]] = {1: [], 2: []}
        for _round, jobs in product(range(9), times):
            times[jobs].append(best_time(partial(cspdenoise.code, image, jobs=jobs), 1))
        one, two = (np.median(each) for each in times.values())
        rows.append([f"{side}²", f"{one:.3f} s", f"{two:.3f} s", f"{one / two:.2f}"])
    corner, whole = (
        measure([sys.executable, "-c", _CODE_IN_A_PROCESS, CAMERA, part]).peak_bytes
        for part in ("corner", "whole")
    )
    memory = f"At 1024² the call takes {(whole - corner) / 1e6:.0f} MB."
    return f"{table(['pixels', 'one core', 'two cores', 'ratio'], rows)}\n\n{memory}"


def main() -> None:
    parts = {"coding": coding, "fidelity": fidelity, "learning": learning, "scaling": scaling}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--only", choices=parts, help="write just this table")
    arguments = parser.parse_args()
    for name in [arguments.only] if arguments.only else parts:
        publish(PAGE, name, parts[name](arguments.data))


if __name__ == "__main__":
    main()

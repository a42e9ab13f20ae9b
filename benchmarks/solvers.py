"""Time `code` and `learn` beside SPORCO, and how they scale: python -m benchmarks.solvers DATA."""

import argparse
import sys
from collections.abc import Sequence
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import cspdenoise
from cspdenoise.engine.convex.fast_coding import FastCoder
from cspdenoise.engine.convex.learners import random_filters
from cspdenoise.engine.convex.operators import fft_crew, filter_energy
from cspdenoise.engine.convex.preconditioned import preconditioned_steps, primal_step
from cspdenoise.engine.convex.sparse_maps import Bank
from cspdenoise.engine.split import mean_split
from cspdenoise.io.weights.dictionaries import load_filters

from . import sporco_peer
from .common import DOCS, best_time, publish, table
from .grey_images import CAMERA, read_grey
from .process import measure

PAGE = DOCS / "benchmarks" / "solvers.md"
NOISE = 14 / 255
LAMBDA = 0.05

_CODE_IN_A_PROCESS = """
import sys, numpy, cspdenoise
from cspdenoise.files.images import read_picture
image = numpy.pad(read_picture(sys.argv[1]), (0, 512), "symmetric")
cspdenoise.code(image[:64, :64])
if sys.argv[2] == "whole":
    cspdenoise.code(image)
"""


def camera(height: int, width: int) -> np.ndarray:
    """The 512² sample image, mirrored out to a larger size."""
    return np.pad(read_grey(CAMERA), [(0, height - 512), (0, width - 512)], "symmetric")


def coding_row(image: np.ndarray, noise: float, lam: float) -> list[str]:
    image = image + noise * np.random.default_rng(0).standard_normal(image.shape, np.float32)
    objectives = cspdenoise.code(image, lam=lam, tol=3e-4, iterations=5000).history["objective"]
    goal = 1.001 * objectives.min()
    needed = int(np.argmax(objectives <= goal)) + 1
    ours = best_time(partial(cspdenoise.code, image, lam=lam, tol=0, iterations=needed))
    default = partial(cspdenoise.code, image, lam=lam)
    theirs, their_iterations = sporco_peer.time_to_code(mean_split(image)[1], load_filters(None), lam, goal)
    return [
        f"{len(image)}², {'noisy' if noise else 'clean'}, λ {lam}",
        f"{theirs:.2f} s ({their_iterations})",
        f"{ours:.3f} s ({needed})",
        f"**{theirs / ours:.1f}**",
        f"{best_time(default):.3f} s ({default().iterations})",
    ]


def coding(data: Path) -> str:
    images = read_grey(data / "paper" / "images" / "06.png"), read_grey(CAMERA)
    rows = [coding_row(image, *case) for image in images for case in ((0, 0.05), (0, 0.01), (NOISE, 0.1))]
    return table(["case", "SPORCO (iterations)", "cspdenoise", "times sooner", "the default call"], rows)


def learning(data: Path) -> str:
    images = np.array([read_grey(path) for path in sorted((data / "paper" / "images").glob("*.png"))[:5]])

    def objective(filters: np.ndarray) -> float:
        return sum(cspdenoise.code(image, filters, lam=LAMBDA, tol=3e-3).objective for image in images)

    theirs, their_filters = sporco_peer.time_to_learn(
        mean_split(images)[1], random_filters(32, 8, 0), LAMBDA, 150
    )
    goal = objective(their_filters)
    needed = next(
        n
        for n in range(10, 500, 10)
        if objective(cspdenoise.learn(images, iterations=n).filters) <= 1.005 * goal
    )
    rows = [["SPORCO", "150", f"{goal:.2f}", f"{theirs:.1f}", ""]]
    default = partial(cspdenoise.learn, images)
    for name, run in (("to within 0.5%", partial(default, iterations=needed)), ("the default call", default)):
        learned, seconds = run(), best_time(run, 2)
        score = objective(learned.filters)
        rows.append(
            [name, str(len(learned.history)), f"{score:.2f}", f"{seconds:.2f}", f"**{theirs / seconds:.1f}**"]
        )
    return table(["", "iterations", "objective", "seconds", "times sooner"], rows)


def iteration_times(shapes: Sequence[tuple[int, int]]) -> dict[tuple[tuple[int, int], int], float]:
    """The median seconds of an iteration, by shape and cores, in the best of five rounds."""
    times = dict.fromkeys(product(shapes, (1, 2)), np.inf)
    for _, (shape, jobs) in product(range(5), times):
        history = cspdenoise.code(camera(*shape), tol=0, iterations=16, jobs=jobs).history
        times[shape, jobs] = min(times[shape, jobs], float(np.median(np.diff(history["seconds"]))))
    return times


def kernel_rate() -> float:
    """Multiply-adds a second of the sweep alone, on one core."""
    s, filters = mean_split(read_grey(CAMERA))[1], load_filters(None)
    steps = preconditioned_steps(filter_energy(filters, s.shape), primal_step(filters, s, LAMBDA), LAMBDA)
    with fft_crew(1) as crew:
        coder, bank = FastCoder(s, filters, LAMBDA, None, crew), Bank(filters)
        for _ in range(50):
            coder.step(bank, steps)
    seconds = best_time(
        lambda: [coder.sweeper.sweep(strip, bank, steps.tau, LAMBDA, 1) for strip in coder.maps.strips]
    )
    return s.size * filters.size / seconds


def scaling(_: Path) -> str:
    shapes = (512, 512), (1024, 1024), (2048, 1280)
    times = iteration_times(shapes)

    def ratio(name: str, slow: float, fast: float) -> tuple[str, str]:
        return name, f"**{slow / fast:.2f}** ({1e3 * slow:.1f} ms against {1e3 * fast:.1f} ms)"

    rows = [
        ratio(f"one core against two, {shape[1]}×{shape[0]}", times[shape, 1], times[shape, 2])
        for shape in shapes
    ]
    for jobs, cores in ((1, "one core"), (2, "two cores")):
        rows.append(
            ratio(f"ten times the pixels of 512², {cores}", times[shapes[2], jobs], times[shapes[0], jobs])
        )

    warm, whole = (
        measure([sys.executable, "-c", _CODE_IN_A_PROCESS, CAMERA, part]).peak_bytes
        for part in ("corner", "whole")
    )
    copies = (whole - warm) / (4 * 32 * 1024**2)
    rows.append(
        ("peak memory at 1024², in copies of the maps", f"**{copies:.2f}** ({(whole - warm) / 1e6:.0f} MB)")
    )

    matrix = np.ones((2048, 2048), np.float32)
    with threadpool_limits(1):
        peak = len(matrix) ** 3 / best_time(lambda: matrix @ matrix)
    whole_rate = 512**2 * load_filters(None).size / times[shapes[0], 1]
    for name, rate in (("the kernel's rate", kernel_rate()), ("a whole iteration's rate", whole_rate)):
        share = f"**{rate / peak:.0%}** ({rate / 1e9:.1f} against {peak / 1e9:.1f} billion a second)"
        rows.append((f"{name}, as a share of a matrix product's, one core", share))
    return table(["", "measured"], rows)


def main() -> None:
    parts = {"coding": coding, "learning": learning, "scaling": scaling}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--only", choices=parts, help="write just this table")
    arguments = parser.parse_args()
    for name in [arguments.only] if arguments.only else parts:
        publish(PAGE, name, parts[name](arguments.data))


if __name__ == "__main__":
    main()

"""Experiments 4 and 5: learning dictionaries of several sizes, from several numbers of images."""

from collections.abc import Sequence
from functools import cache, partial

import numpy as np

import cspdenoise
from cspdenoise.engine.convex.fast_learning import FastLearner
from cspdenoise.engine.convex.learners import AdmmLearner, Learner, PaperLearner, random_filters
from cspdenoise.engine.convex.operators import fft_crew
from cspdenoise.engine.split import mean_split
from cspdenoise.report.mosaic import filter_mosaic
from cspdenoise.support.threads import Crew

from . import figures
from .clock import costs, sampled
from .coders import ADMM, COMPILED, PAPER
from .study import Study

LAMBDA = 0.05
SOLVERS = ADMM, PAPER, COMPILED


def _learner(images: Sequence[np.ndarray], count: int, solver: str, crew: Crew) -> Learner:
    problem = [mean_split(image)[1] for image in images], random_filters(count, 8, 0), LAMBDA
    if solver == COMPILED:
        return FastLearner(*problem, crew)
    return AdmmLearner(*problem) if solver == ADMM else PaperLearner(*problem)


def _learn(images: Sequence[np.ndarray], count: int, solver: str, iterations: int) -> dict[str, np.ndarray]:
    rows: list[tuple[int, float]] = []
    with fft_crew(1) as crew:
        learner = _learner(images, count, solver, crew)
        for done, _ in sampled(learner.cycle, iterations):
            if done in (1, iterations) or done > 1.15 * rows[-1][0]:  # It costs up to a third of a cycle.
                rows.append((done, learner.objective()))
    score = sum(cspdenoise.code(image, learner.filters, lam=LAMBDA, jobs=1).objective for image in images)
    trace = dict(zip(("iteration", "objective"), np.transpose(rows), strict=True))
    return trace | {"filters": learner.filters, "score": np.array(score)}


@cache
def _costs(study: Study, size: tuple[int, int]) -> dict[str, np.ndarray]:
    count, images = size[0], study.training[: size[1]]

    def measure() -> dict[str, float]:
        with fft_crew(1) as crew:
            return costs({solver: _learner(images, count, solver, crew).cycle for solver in SOLVERS}, 5)

    return study.timing(f"learning {count} filters from {len(images)} images", images, measure)


def _run(study: Study, size: tuple[int, int], solver: str, iterations: int = 150) -> dict[str, np.ndarray]:
    count, images, iterations = size[0], study.training[: size[1]], study.iterations(iterations)
    name = f"learning {count} filters from {len(images)} images: {solver}, {iterations} iterations"
    run = study.part(name, images, partial(_learn, images, count, solver, iterations))
    return run | {"seconds": run["iteration"] * _costs(study, size)[solver]}


def objective_against_time(study: Study) -> None:
    figure, axes = figures.panels(2, len(study.by_filters))
    for size, plot in zip([*study.by_filters, *study.by_images], axes.flat, strict=True):
        runs = {solver: _run(study, size, solver) for solver in SOLVERS}
        for solver, run in runs.items():
            plot.semilogx(run["seconds"], run["objective"], label=solver, **figures.STYLES[solver])
        lowest = min(run["objective"].min() for run in runs.values())
        plot.set(
            title="M = {}, V = {}".format(*size),
            xlabel="CPU seconds",
            ylabel="objective",
            ylim=(0.97 * lowest, 1.6 * lowest),
        )
    figures.save(figure, study.figure_path("learning"))

    rows = []
    for size in dict.fromkeys([*study.by_filters, *study.by_images, *study.others]):
        results = [_run(study, size, solver) for solver in SOLVERS]
        admm, paper, _ = seconds = [run["seconds"][-1] for run in results]
        scores = [f"{run['score']:.2f}" for run in results]
        rows.append([*size, *(f"{each:.1f}" for each in seconds), f"{admm / paper:.2f}", *scores])
    names = "ADMM", "CP", "compiled"
    header = ["M", "V", *(f"{name}, s" for name in names), "ADMM ÷ CP", *(f"{name}, score" for name in names)]
    study.publish("learning", header, rows)


def mosaics(study: Study) -> None:
    cases = (ADMM, 150), (PAPER, 150), (PAPER, 800), (COMPILED, 150)
    pictures, rows = {}, []
    for solver, iterations in cases:
        run = _run(study, study.mosaic, solver, iterations)
        pictures[f"{solver}, {study.iterations(iterations)}"] = filter_mosaic(run["filters"])
        rows.append(
            [solver, study.iterations(iterations), f"{run['seconds'][-1]:.1f}", f"{run['score']:.2f}"]
        )
    figures.save_pictures(pictures, len(cases), 255, study.figure_path("mosaics"))
    study.publish("mosaics", ["solver", "iterations", "seconds", "score"], rows)

"""Experiments 1 and 6: coding a clean image, and how the time depends on a solver's parameter."""

from functools import partial

import numpy as np

import cspdenoise
from cspdenoise.engine.convex.preconditioned import primal_step
from cspdenoise.engine.split import mean_split
from cspdenoise.report.metrics import ssim

from . import figures
from .clock import costs, sampled
from .coders import ADMM, COMPILED, COMPILED_PAPER, PAPER, PRECONDITIONED, readings
from .study import Study

LAMBDAS = 0.01, 0.05, 0.2
SOLVERS = PAPER, ADMM, PRECONDITIONED, COMPILED_PAPER, COMPILED
CLOSE = 1e-3


def _optimum(study: Study, image: np.ndarray, lam: float) -> float:
    def solve() -> dict[str, float]:
        codes = cspdenoise.code(image, study.filters, lam=lam, tol=1e-4, iterations=10_000, jobs=1)
        return {"value": codes.objective}

    return float(study.part(f"the optimum at λ {lam}", [image, study.filters], solve)["value"])


def _costs(study: Study, image: np.ndarray, lam: float) -> dict[str, np.ndarray]:
    steps = {
        solver: readings(solver, mean_split(image)[1], study.filters, lam).__next__ for solver in SOLVERS
    }
    return study.timing(f"coding at λ {lam}", [image, study.filters], partial(costs, steps, 10))


def _trace(study: Study, solver: str, lam: float) -> dict[str, np.ndarray]:
    lowpass, s = mean_split(study.image)
    rows = []
    for done, read in sampled(readings(solver, s, study.filters, lam).__next__, study.iterations(500)):
        synthesis, objective = read()
        # The compiled solvers make the same iterates as their plain twins.
        similarity = np.nan if "compiled" in solver else ssim(study.image, lowpass + synthesis, 1)
        rows.append((done, objective, similarity))
    return dict(zip(("iteration", "objective", "ssim"), np.array(rows).T, strict=True))


def clean_image(study: Study) -> None:
    figure, axes = figures.panels(2, len(LAMBDAS))
    inputs, rows = [study.image, study.filters], []
    for lam, (top, bottom) in zip(LAMBDAS, axes.T, strict=True):
        optimum, cost = _optimum(study, study.image, lam), _costs(study, study.image, lam)
        for solver in SOLVERS:
            trace = study.part(f"coding at λ {lam}: {solver}", inputs, partial(_trace, study, solver, lam))
            excess, seconds = trace["objective"] / optimum - 1, trace["iteration"] * cost[solver]
            top.loglog(seconds, np.maximum(excess, 1e-5), label=solver, **figures.STYLES[solver])
            bottom.semilogx(trace["iteration"], trace["ssim"], **figures.STYLES[solver])
            first = np.argmax(excess <= CLOSE)
            arrival = [f"{trace['iteration'][first]:.0f}", f"{seconds[first]:.2f}"]
            arrival = arrival if excess[first] <= CLOSE else ["not reached", ""]
            rows.append([lam, solver, f"{1e3 * cost[solver]:.1f}", *arrival, f"{trace['objective'][-1]:.4f}"])
        top.set(title=f"λ = {lam}", xlabel="CPU seconds", ylabel="objective / optimum − 1")
        bottom.set(xlabel="iterations", ylabel="SSIM")
    figures.save(figure, study.figure_path("coding"))
    last = f"objective at {study.iterations(500)}"
    study.publish(
        "coding", ["λ", "solver", "ms an iteration", "iterations to 1e-3", "seconds to 1e-3", last], rows
    )


def sensitivity(study: Study) -> None:
    lam, limit = 0.05, study.iterations(1000)
    image = study.image[(slice(len(study.image) // 4, 3 * len(study.image) // 4),) * 2]
    s, goal = mean_split(image)[1], (1 + CLOSE) * _optimum(study, image, lam)
    cost = _costs(study, image, lam)

    def converge(solver: str, setting: float | None) -> dict[str, float]:
        run = sampled(readings(solver, s, study.filters, lam, setting).__next__, limit)
        return {"iterations": next((done for done, read in run if read()[1] <= goal), np.inf)}

    def run(solver: str, setting: float | None = None) -> tuple[float, float]:
        name = f"converging: {solver}, set to {setting}"
        iterations = float(
            study.part(name, [image, study.filters], partial(converge, solver, setting))["iterations"]
        )
        return iterations, min(iterations, limit) * float(cost[solver])

    def cell(iterations: float, seconds: float) -> str:
        return (
            f"{seconds:.2f} s ({iterations:.0f})"
            if iterations <= limit
            else f"over {seconds:.1f} s ({limit})"
        )

    penalties, rule = np.geomspace(0.1, 1000, 9).tolist(), primal_step(study.filters, s, lam)
    results = {
        ADMM: [run(ADMM, rho) for rho in penalties],
        PRECONDITIONED: [run(PRECONDITIONED, 1 / rho) for rho in penalties],
    }
    figure, ((axes,),) = figures.panels(1, 1)
    for solver, runs in results.items():
        iterations, seconds = np.transpose(runs)
        axes.loglog(
            penalties,
            seconds,
            "o-",
            markevery=list(iterations <= limit),
            label=solver,
            **figures.STYLES[solver],
        )
    paper, adaptive, ruled = run(PAPER), run(ADMM), run(PRECONDITIONED)
    axes.axhline(paper[1], label=PAPER, **figures.STYLES[PAPER])
    axes.axhline(adaptive[1], linestyle=":", label="ADMM, adaptive ρ", **figures.STYLES[ADMM])
    axes.plot(1 / rule, ruled[1], "*", markersize=16, label="the rule's τ", **figures.STYLES[PRECONDITIONED])
    axes.set(xlabel="ρ, or 1/τ (no dot: it did not get there)", ylabel="CPU seconds to 1e-3")
    figures.save(figure, study.figure_path("penalty"))
    rows = [
        [f"{rho:.4g}", cell(*a), cell(*b), ""] for rho, a, b in zip(penalties, *results.values(), strict=True)
    ]
    rows.append(
        [
            "not set by hand",
            f"{cell(*adaptive)}, adaptive",
            f"{cell(*ruled)}, 1/τ = {1 / rule:.2g}",
            cell(*paper),
        ]
    )
    study.publish("penalty", ["ρ, or 1/τ", f"{ADMM} (iterations)", PRECONDITIONED, PAPER], rows)

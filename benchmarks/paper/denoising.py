"""Experiments 2 and 3: denoising, with each method's settings chosen against the clean image."""

from collections.abc import Iterator
from functools import partial
from itertools import islice, product
from typing import NamedTuple

import numpy as np

import cspdenoise
from cspdenoise.engine.convex.operators import fft_crew
from cspdenoise.engine.convex.solving import iterates
from cspdenoise.engine.split import mean_split
from cspdenoise.report.metrics import psnr, ssim

from . import figures
from .coders import ADMM, PAPER, PRECONDITIONED
from .study import Study

VARIANCES = 0.001, 0.003
LAMBDA_PER_SIGMA = 0.7, 1.0, 1.3, 1.6, 2.0, 2.5
BETAS = 1e-5, 3e-3, 1e-2


class Method(NamedTuple):
    method: str
    steps: str
    iterations: int
    style: dict[str, str]
    published: tuple[str, str] = ("", "")


METHODS = {
    "CSC-ADMM": Method(
        "admm", "preconditioned", 60, figures.STYLES[ADMM], ("32.77 / 0.9191", "29.88 / 0.8975")
    ),
    "CSC-CP": Method("cp", "paper", 200, figures.STYLES[PAPER], ("32.76 / 0.9191", "29.94 / 0.9134")),
    "CSCATV-CP": Method(
        "atv", "paper", 200, figures.STYLES[PAPER] | {"linestyle": ":"}, ("32.77 / 0.9194", "30.06 / 0.9144")
    ),
    "CSC-CP, preconditioned": Method("cp", "preconditioned", 60, figures.STYLES[PRECONDITIONED]),
    "CSCATV-CP, preconditioned": Method(
        "atv", "preconditioned", 60, figures.STYLES[PRECONDITIONED] | {"linestyle": ":"}
    ),
}


def _noisy(image: np.ndarray, variance: float) -> np.ndarray:
    return image + variance**0.5 * np.random.default_rng(0).standard_normal(image.shape, np.float32)


def _pictures(
    noisy: np.ndarray, filters: np.ndarray, method: Method, lam: float, beta: float
) -> Iterator[np.ndarray]:
    lowpass, s = mean_split(noisy)
    with fft_crew(1) as crew:
        betas = (beta, beta) if beta else None
        for iterate in iterates(s, filters, lam, betas, method=method.method, steps=method.steps, crew=crew):
            yield np.clip(lowpass + iterate.synthesis, 0, 1)


def _after(iterations: int, pictures: Iterator[np.ndarray]) -> np.ndarray:
    return next(islice(pictures, iterations - 1, None))


def _search(study: Study, variance: float, method: Method) -> dict[str, np.ndarray | float]:
    """The λ, β and iteration with the highest PSNR. β is tried with the three best λ of the plain method."""
    noisy = _noisy(study.image, variance)

    def curve(method: Method, lam: float, beta: float) -> list[float | None]:
        pictures = islice(
            _pictures(noisy, study.filters, method, lam, beta), study.iterations(method.iterations)
        )
        return [psnr(study.image, picture, 1) for picture in pictures]

    grid = [(ratio * variance**0.5, 0.0) for ratio in LAMBDA_PER_SIGMA]
    if method.method == "atv":
        plain = _best(study, variance, "CSC-CP" if method.steps == "paper" else "CSC-CP, preconditioned")
        grid = list(product([grid[index][0] for index in np.argsort(plain["peaks"])[-3:]], BETAS))
    curves = np.array([curve(method, *setting) for setting in grid])
    best, iteration = np.unravel_index(curves.argmax(), curves.shape)
    lam, beta = grid[best]
    picture = _after(int(iteration) + 1, _pictures(noisy, study.filters, method, lam, beta))
    found = {"lam": lam, "beta": beta, "iterations": iteration + 1, "ssim": ssim(study.image, picture, 1)}
    return found | {"curve": curves[best], "peaks": curves.max(axis=1), "ends": curves[:, -1]}


def _best(study: Study, variance: float, name: str) -> dict[str, np.ndarray]:
    search = partial(_search, study, variance, METHODS[name])
    return study.part(f"denoising at variance {variance}: {name}", [study.image, study.filters], search)


def _default(image: np.ndarray, variance: float) -> np.ndarray:
    return np.clip(cspdenoise.denoise(_noisy(image, variance), variance**0.5), 0, 1)


def psnr_and_table(study: Study) -> None:
    figure, (axes,) = figures.panels(1, len(VARIANCES))
    rows = []
    for level, (variance, plot) in enumerate(zip(VARIANCES, axes, strict=True)):
        peaks = []
        for name, method in METHODS.items():
            best = _best(study, variance, name)
            peaks.append(best["curve"].max())
            plot.semilogx(np.arange(len(best["curve"])) + 1, best["curve"], label=name, **method.style)
            settings = f"{best['lam']:.3f}", f"{best['beta']:g}" if best["beta"] else "", best["iterations"]
            scores = f"{peaks[-1]:.2f} / {best['ssim']:.4f}", f"{best['ends'].max():.2f}"
            rows.append([variance, name, *settings, *scores, method.published[level]])
        picture = _default(study.image, variance)
        default = f"**{psnr(study.image, picture, 1):.2f} / {ssim(study.image, picture, 1):.4f}**"
        rows.append([variance, "the default denoiser", "", "", "", default, "", ""])
        plot.set(
            title=f"variance {variance}",
            xlabel="iterations",
            ylabel="PSNR, dB",
            ylim=(max(peaks) - 1.5, max(peaks) + 0.1),
        )
    figures.save(figure, study.figure_path("denoising"))
    header = [
        "variance",
        "method",
        "λ",
        "β",
        "iterations",
        "PSNR / SSIM",
        "PSNR, run to the end",
        "published",
    ]
    study.publish("table-1", header, rows)


def crops(study: Study) -> None:
    variance, side = VARIANCES[-1], len(study.shown)
    noisy = _noisy(study.shown, variance)
    pictures = {"clean": study.shown, "noisy": noisy}
    for name, method in METHODS.items():
        best = _best(study, variance, name)
        run = _pictures(noisy, study.filters, method, float(best["lam"]), float(best["beta"]))
        pictures[name] = _after(int(best["iterations"]), run)
    pictures |= {"the default denoiser": _default(study.shown, variance)}
    zoom = (slice(side // 4, 5 * side // 8),) * 2
    titled = {
        name if name == "clean" else f"{name}, {psnr(study.shown, picture, 1):.2f} dB": picture[zoom]
        for name, picture in pictures.items()
    }
    figures.save_pictures(titled, 4, 1, study.figure_path("crops"))

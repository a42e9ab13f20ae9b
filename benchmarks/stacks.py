"""Stacks, with their neighbours and without, beside BM4D: `python -m benchmarks.stacks DATA`."""

import argparse
import json
import time
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from itertools import product
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import tifffile
from scipy import ndimage

import cspdenoise
from cspdenoise.image.colour import OPPONENT

from . import phantoms
from .common import DOCS, middle, publish, table

PAGE = DOCS / "benchmarks" / "stacks.md"
SIGMA = 25 / 255
PLANES, SIDE = 16, 128
PHOTONS = 20  # at white


def stacks(data: Path, whole: bool) -> Iterator[tuple[str, np.ndarray]]:
    """Each clean stack in [0, 1]: whole, or its middle `PLANES` planes of `SIDE` pixels."""
    for path in sorted((data / "stacks" / "test").iterdir()):
        stack = tifffile.imread(path) / 255
        yield f"`{path.stem}`", stack if whole else middle(stack, (PLANES, SIDE, SIDE))
    planes, side = (2 * PLANES, 3 * SIDE // 2) if whole else (PLANES, SIDE)
    yield "still cells", phantoms.cells(planes, side, 1)
    yield "drifting cells", phantoms.cells(planes, side, 2, drift=(0.7, -1.3))
    yield "flashing cells", phantoms.cells(planes, side, 3, flashing=True)
    yield "filaments in 3-D", phantoms.filaments(planes, side, 4)
    photos = sorted((data / "test" / "bsd68").iterdir())[:planes]
    yield "unrelated pages", np.stack([middle(iio.imread(path) / 255, (side, side)) for path in photos])


def with_noise(clean: np.ndarray) -> np.ndarray:
    return (clean + np.random.default_rng(0).normal(0, SIGMA, clean.shape)).astype(np.float32)


def score(clean: np.ndarray, job: Callable[[], np.ndarray]) -> tuple[float, float]:
    """The PSNR of the whole stack, and the CPU seconds that it took."""
    start = time.process_time()
    result = job()
    seconds = time.process_time() - start
    return float(-10 * np.log10(np.mean((result.clip(0, 1) - clean) ** 2))), seconds


def ours(clean: np.ndarray, noisy: np.ndarray, **options: object) -> tuple[float, float]:
    return score(clean, lambda: cspdenoise.denoise(noisy, jobs=1, **options))


def block_matching(noisy: np.ndarray) -> np.ndarray:
    """BM4D. Colour goes through the opponent basis, with the blocks matched on brightness."""
    import bm4d

    profile = bm4d.BM4DProfile()
    profile.num_threads = 1
    if noisy.ndim == 3:
        return np.moveaxis(bm4d.bm4d(np.moveaxis(noisy, 0, -1), SIGMA, profile), -1, 0)
    opponent = (noisy @ OPPONENT.T).transpose(3, 1, 2, 0)
    cleaned = bm4d.bm4d_multichannel(opponent, SIGMA, profile)
    print(f"BM4D left {np.isnan(cleaned).sum()} samples as NaN, which get the local mean")
    cleaned = np.where(np.isnan(cleaned), ndimage.uniform_filter(opponent, (1, 5, 5, 3)), cleaned)
    return cleaned.transpose(3, 1, 2, 0) @ OPPONENT


def peer_scores(data: Path, kept: Path | None) -> dict[str, tuple[float, float]]:
    """BM4D's `score` on each small stack, if it is installed. It is slow, so the file ``kept`` saves them."""
    scores = json.loads(kept.read_text()) if kept and kept.exists() else {}
    for name, clean in stacks(data, whole=False):
        if name not in scores and find_spec("bm4d"):
            scores[name] = score(clean, lambda clean=clean: block_matching(with_noise(clean)))
            if kept:
                kept.write_text(json.dumps(scores))
    return scores


def white(data: Path, kept: Path | None) -> None:
    peer, rows = peer_scores(data, kept), []
    cspdenoise.denoise(with_noise(phantoms.cells(3, SIDE, 0)), SIGMA)  # loads the kernels
    for name, clean in stacks(data, whole=False):
        noisy = with_noise(clean)
        runs = ({"across": "none"}, {})
        alone, across = (
            min((ours(clean, noisy, sigma=SIGMA, **run) for _ in range(2)), key=lambda each: each[1])
            for run in runs
        )
        rows.append((name, *np.ravel([alone, peer.get(name, (np.nan, np.nan)), across], "F")))
    header = "plane by plane", "BM4D", "with neighbours"
    _publish("small", ["dB", *header, *(f"seconds, {each}" for each in header)], rows)


def whole(data: Path) -> None:
    rows = []
    for name, clean in stacks(data, whole=True):
        runs = [ours(clean, with_noise(clean), sigma=SIGMA, across=across) for across in ("none", "auto")]
        rows.append((f"{name}, {'×'.join(map(str, clean.shape))}", *np.ravel(runs, "F")))
    header = "plane by plane", "with neighbours"
    _publish("whole", ["dB", *header, *(f"seconds, {each}" for each in header)], rows)


def blind(data: Path) -> None:
    rows = []
    for name, clean in stacks(data, whole=False):
        noisy = with_noise(clean)
        counts = np.random.default_rng(0).poisson(PHOTONS * clean + 1).astype(np.float32)

        def from_counts(counts: np.ndarray = counts, **known: float) -> np.ndarray:
            return (cspdenoise.denoise(counts, jobs=1, **known) - 1) / PHOTONS

        scores = (
            ours(clean, noisy, sigma=SIGMA),
            ours(clean, noisy),
            score(clean, lambda: from_counts(gain=1, offset=0)),
            score(clean, from_counts),
        )
        rows.append((name, *(psnr for psnr, _ in scores)))
    _publish("blind", ["dB", "white, told", "white, blind", "Poisson, told", "Poisson, blind"], rows)


def flashes() -> None:
    """A disc on the brightest cell, in one frame. Its height is the mean over the disc, against no flash."""
    clean, frame, rows = phantoms.cells(PLANES, SIDE, 1), PLANES // 2, []
    inner = ndimage.uniform_filter(clean[0], 9)[16:-16, 16:-16]
    centre = np.add(np.unravel_index(inner.argmax(), inner.shape), 16)
    distance = np.hypot(*(np.indices((SIDE, SIDE)) - centre[:, None, None]))
    for height, width in product((5, 2), (13, 7, 3)):
        disc, noisy = distance <= width / 2, with_noise(clean)
        noisy[frame][disc] += height * SIGMA
        row = [f"{height}σ, {width} pixels wide"]
        for across in ("none", "auto"):
            lit, dark = (cspdenoise.denoise(y, SIGMA, across=across) for y in (noisy, with_noise(clean)))
            shares = (lit - dark)[:, disc].mean(axis=1) / (height * SIGMA)
            row.append(f"{shares[frame]:.0%}")
        rows.append([*row, f"{abs(np.delete(shares, frame)).max():.1%}"])
    header = "flash", "kept, plane by plane", "kept, with neighbours", "most in another frame"
    publish(PAGE, "flashes", table(header, rows))


def _publish(name: str, header: list[str], rows: list[tuple]) -> None:
    rows = [*rows, ("mean", *np.mean([row[1:] for row in rows], axis=0))]
    cells = [[row[0], *("" if np.isnan(value) else f"{value:.2f}" for value in row[1:])] for row in rows]
    publish(PAGE, name, table(header, cells))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--only", nargs="+", choices=["white", "whole", "blind", "flashes"])
    parser.add_argument("--keep", type=Path, help="a JSON file that keeps BM4D's scores for the next run")
    given = parser.parse_args()
    parts = {
        "white": lambda: white(given.data, given.keep),
        "whole": lambda: whole(given.data),
        "blind": lambda: blind(given.data),
        "flashes": flashes,
    }
    for name in given.only or parts:
        parts[name]()


if __name__ == "__main__":
    main()

"""Folders, reruns and Dask: ``python -m benchmarks.batch DATA`` writes docs/benchmarks/batch.md."""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
from distributed import LocalCluster
from PIL import Image

import cspdenoise

from .common import DOCS, publish, table
from .process import Usage, measure_cspdenoise

SIGMA = 25


def fill(folder: Path, photos: list[Path], count: int, side: int, mode: str) -> None:
    """Write ``count`` noisy crops of ``photos`` as PNG."""
    folder.mkdir()
    random = np.random.default_rng(0)
    for first, path in enumerate(photos[:count]):
        photo = np.asarray(Image.open(path).convert(mode))
        for number in range(first, count, len(photos)):
            top, left = (random.integers(length - side + 1) for length in photo.shape[:2])
            crop = photo[top : top + side, left : left + side]
            noisy = np.clip(np.rint(crop + SIGMA * random.standard_normal(crop.shape, np.float32)), 0, 255)
            Image.fromarray(noisy.astype(np.uint8)).save(folder / f"{number:05}.png", compress_level=1)


def run(folder: Path, output: str, *options: object) -> Usage:
    return measure_cspdenoise("denoise", folder, "-o", folder.with_name(output), "--sigma", SIGMA, *options)


def bare_call(folder: Path) -> float:
    """The seconds that the Python function takes on the folder's arrays, loaded and warmed up."""
    arrays = [np.asarray(Image.open(path)) for path in sorted(folder.iterdir())]
    cspdenoise.denoise(arrays[0], SIGMA, channel_axis=-1, jobs=2)
    start = time.perf_counter()
    for array in arrays:
        cspdenoise.denoise(array, SIGMA, channel_axis=-1, jobs=2)
    return time.perf_counter() - start


def on_dask(folder: Path, warm_up: Path) -> Usage:
    """The command against two running workers of one thread, which have loaded the kernels."""
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        run(warm_up, "dask-warm", "--scheduler", cluster.scheduler_address)
        return run(folder, "dask", "--scheduler", cluster.scheduler_address)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of public data")
    parser.add_argument("--quick", action="store_true", help="a few files, and no table is written")
    arguments = parser.parse_args()
    count, few, many = (4, 10, 100) if arguments.quick else (60, 500, 5000)
    sources = sorted((arguments.data / "train/cid22").iterdir())

    with tempfile.TemporaryDirectory() as scratch:
        warm_up, photos, some, lots = (Path(scratch, name) for name in ("warm", "photos", "some", "lots"))
        fill(warm_up, sources, 4, 64, "RGB")
        fill(photos, sources, count, 512, "RGB")
        fill(some, sources, few, 32, "L")
        fill(lots, sources, many, 32, "L")
        run(warm_up, "warm-out")
        measure_cspdenoise("denoise", some / "00000.png", "-o", Path(scratch, "warm.png"), "--sigma", SIGMA)

        one, two = run(photos, "one", "--jobs", 1), run(photos, "two", "--jobs", 2)
        bare, dask = bare_call(photos), on_dask(photos, warm_up)
        for path in Path(scratch, "one").iterdir():
            if any(
                Path(scratch, other, path.name).read_bytes() != path.read_bytes() for other in ("two", "dask")
            ):
                raise RuntimeError(f"the runs disagree on the bytes of {path.name}")
        small, large = run(some, "some-out", "--jobs", 2), run(lots, "lots-out", "--jobs", 2)
        rerun = run(lots, "lots-out", "--jobs", 2, "--skip-existing")

    def row(job: str, first: float, second: float, unit: str = "s") -> list[str]:
        return [job, f"{first:.2f} {unit}", f"{second:.2f} {unit}", f"{first / second:.3g}"]

    text = table(
        ["A against B", "A", "B", "A / B"],
        [
            row(f"{count} photos: one core against two", one.seconds, two.seconds),
            row("the folder against the bare Python call", two.seconds, bare),
            row("Dask against the local run", dask.seconds, two.seconds),
            row(f"{many:,} small files against {few}: time", large.seconds, small.seconds),
            row("the same: peak memory", large.peak_bytes / 1e6, small.peak_bytes / 1e6, "MB"),
            row(f"a rerun over {many:,} files against the first run", rerun.seconds, large.seconds),
        ],
    )
    if arguments.quick:
        print(text)
    else:
        publish(DOCS / "benchmarks/batch.md", "batch", text)


if __name__ == "__main__":
    main()

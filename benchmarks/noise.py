"""Denoising with no option given, beside scikit-image: `python -m benchmarks.noise DATA`."""

import argparse
import io
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path

import imageio.v3 as iio
import numpy as np
from PIL import Image
from skimage import data, restoration

import cspdenoise
from cspdenoise.report import metrics
from cspdenoise.training.simulator.shots import photograph
from tools.noise_examples import screenshot

from .common import DOCS, publish, table
from .peers import nl_means, wavelet

PAGE = DOCS / "benchmarks" / "noise.md"
PEAKS = 5, 20, 200
EVERY = 4  # of the 68 Berkeley photos, to keep the run short

Pair = tuple[np.ndarray, np.ndarray]


def psnr(image: np.ndarray, reference: np.ndarray) -> float:
    """On the scale 0 to 255, and infinite for equal images."""
    score = metrics.psnr(reference, image, 255)
    return np.nan if score is None else score


def on_bytes(method: Callable[[np.ndarray, float], np.ndarray]) -> Callable[[np.ndarray], np.ndarray]:
    """A peer, told scikit-image's own noise estimate, from 8 bits to 8 bits."""

    def run(pixels: np.ndarray) -> np.ndarray:
        axis = -1 if pixels.ndim == 3 else None
        sigma = restoration.estimate_sigma(pixels / 255, average_sigmas=True, channel_axis=axis)
        return np.rint(255 * method(pixels / 255, sigma).clip(0, 1)) if sigma > 1e-6 else pixels

    return run


METHODS = {
    "**cspdenoise**": cspdenoise.denoise,
    "scikit-image NL-means": on_bytes(nl_means),
    "scikit-image wavelet": on_bytes(wavelet),
}


def read_folder(folder: Path) -> list[np.ndarray]:
    return [iio.imread(path) for path in sorted(folder.iterdir())]


def simulated_shots(photos: Sequence[np.ndarray]) -> list[Pair]:
    rng = np.random.default_rng(0)
    shots = [photograph(photo.transpose(2, 0, 1) / 255, rng) for photo in photos]
    return [
        (np.rint(255 * noisy.transpose(1, 2, 0)).astype(np.uint8), 255 * mean.transpose(1, 2, 0))
        for noisy, mean, _ in shots
    ]


def real(folder: Path, few: slice) -> None:
    sets = {
        name.upper(): list(
            zip(*(read_folder(folder / "real" / name / part) for part in ("noisy", "clean")), strict=True)
        )
        for name in ("cc15", "fmd")
    }
    sets["CBSD68, simulated cameras"] = simulated_shots(read_folder(folder / "test" / "cbsd68")[::EVERY][few])
    rows = []
    for name, pairs in sets.items():
        before = np.array([psnr(*pair) for pair in pairs[few]])
        scores = [
            np.array([psnr(run(noisy), clean) for noisy, clean in pairs[few]]) for run in METHODS.values()
        ]
        cells = (f"{after.mean():.2f} ({(after - before).min():+.2f})" for after in scores)
        rows.append([name, len(before), f"{before.mean():.2f}", *cells])
    publish(PAGE, "real", table(["dB (least gain of any image)", "images", "as it is", *METHODS], rows))


def poisson(folder: Path, few: slice) -> None:
    rng, rows = np.random.default_rng(0), []
    for name, every in (("set12", 1), ("cbsd68", 2 * EVERY)):
        images = read_folder(folder / "test" / name)[::every][few]
        for peak in PEAKS:
            scores, shifts = [], []
            for clean in images:
                noisy = rng.poisson(clean / 255 * peak) * 255 / peak
                blind, told = cspdenoise.denoise(noisy), cspdenoise.denoise(noisy, gain=255 / peak, offset=0)
                scores.append([psnr(noisy, clean), *(psnr(out.clip(0, 255), clean) for out in (blind, told))])
                shifts.append(blind.mean() / noisy.mean() - 1)
            cells = (f"{score:.2f}" for score in np.mean(scores, axis=0))
            rows.append([name.upper(), len(images), peak, *cells, f"{np.abs(shifts).max():.2%}"])
    header = ["", "images", "peak photons", "as it is", "no option", "true gain and offset"]
    publish(PAGE, "poisson", table([*header, "largest shift of a mean"], rows))


def as_jpeg(pixels: np.ndarray) -> np.ndarray:
    stream = io.BytesIO()
    Image.fromarray(pixels).save(stream, "JPEG", quality=90)
    return np.array(Image.open(stream))


def clean(folder: Path, few: slice) -> None:
    rng, colour = np.random.default_rng(2024), read_folder(folder / "test" / "cbsd68")
    sets = {
        "Set12": read_folder(folder / "test" / "set12"),
        "BSD68": read_folder(folder / "test" / "bsd68")[::EVERY],
        "CBSD68": colour[::EVERY],
        "CBSD68 as JPEG, quality 90": [as_jpeg(photo) for photo in colour[1 :: 2 * EVERY]],
        "grass, gravel and brick": [data.grass(), data.gravel(), data.brick()],
        "drawn screenshots and a scanned page": [data.page(), *(np.array(screenshot(rng)) for _ in range(6))],
    }

    def cell(scores: list[float]) -> str:
        return " / ".join(
            "same" if np.isinf(score) else f"{score:.1f}" for score in (np.median(scores), min(scores))
        )

    rows = [
        [
            name,
            len(images[few]),
            *(cell([psnr(run(image), image) for image in images[few]]) for run in METHODS.values()),
        ]
        for name, images in sets.items()
    ]
    publish(PAGE, "clean", table(["dB from the input: median / lowest", "images", *METHODS], rows))


def main() -> None:
    parts = {"real": real, "poisson": poisson, "clean": clean}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds real/ and test/")
    parser.add_argument("--only", choices=parts, action="append", help="run this part alone; may be repeated")
    parser.add_argument("--images", type=int, help="use at most this many images of each set")
    arguments = parser.parse_args()
    warnings.filterwarnings("ignore", "no noise could be measured")
    for name in arguments.only or parts:
        parts[name](arguments.data, slice(arguments.images))


if __name__ == "__main__":
    main()

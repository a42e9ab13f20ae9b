"""Denoising with no option given, beside tuned peers: `python -m benchmarks.noise DATA`."""

import argparse
import io
import warnings
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import imageio.v3 as iio
import numpy as np
from PIL import Image
from skimage import data

import cspdenoise
from cspdenoise.report import metrics
from tools.estimator_examples.photos import screenshot

from .common import DOCS, middle, publish, table
from .real_peers import PEERS, Peer, best_setting

PAGE = DOCS / "benchmarks" / "noise.md"
SETS = {
    "SIDD, 2 scenes": "real/sidd",
    "CC15": "real/cc15",
    "PolyU, 22 crops": "pairs/polyu",
    "FMD, 5 confocal frames": "real/fmd",
    "FMD, 1 widefield frame": "pairs/fmd",
    "other microscopes": "real/microscopes",
}
TRIED = 9  # pairs of a set, on which a peer's setting is chosen
PEAKS = 5, 20, 200
EVERY = 4  # of the 68 Berkeley photos, to keep the run short

Pair = tuple[np.ndarray, np.ndarray]


def psnr(image: np.ndarray, reference: np.ndarray) -> float:
    """On the scale 0 to 255, and infinite for equal images."""
    score = metrics.psnr(reference, image, 255)
    return np.nan if score is None else score


def read_folder(folder: Path) -> list[np.ndarray]:
    return [iio.imread(path) for path in sorted(folder.iterdir())]


def real_pairs(folder: Path) -> list[Pair]:
    """References of microscopes have an exposure of their own, and get a gain and an offset."""
    pairs = []
    for noisy, clean in zip(read_folder(folder / "noisy"), read_folder(folder / "clean"), strict=True):
        if folder.name == "microscopes":
            if noisy.ndim == 3:  # one stain, stored as RGB
                noisy, clean = (each[..., noisy.mean(axis=(0, 1)).argmax()].copy() for each in (noisy, clean))
            clean = np.polyval(np.polyfit(clean.ravel().astype(float), noisy.ravel(), 1), clean)
        pairs.append((noisy, clean))
    return pairs


def peer_cell(peer: Peer, pairs: Sequence[Pair]) -> str:
    """Its score at the setting that is best on the middles of some of these very pairs."""

    @cache
    def trial(setting: float) -> float:
        crops = [
            [middle(each, (256, 256)).copy() for each in pair] for pair in pairs[:: -(-len(pairs) // TRIED)]
        ]
        crops = pairs if len(pairs) == 1 else crops
        return float(np.mean([psnr(peer.run(noisy, setting), clean) for noisy, clean in crops]))

    best = best_setting(peer, trial)
    return f"{np.mean([psnr(peer.run(noisy, best), clean) for noisy, clean in pairs]):.2f} ({best:g})"


def real(folder: Path, few: slice) -> None:
    rows = []
    for name, place in SETS.items():
        pairs = real_pairs(folder / place)[few]
        before = np.array([psnr(*pair) for pair in pairs])
        after = np.array([psnr(cspdenoise.denoise(noisy), clean) for noisy, clean in pairs])
        ours = f"{before.mean():.2f}", f"**{after.mean():.2f}**", f"{(after - before).min():+.2f}"
        peers = (
            peer_cell(peer, pairs) if pairs[0][0].ndim < 3 or "BM3D" not in title else ""
            for title, peer in PEERS.items()
        )
        rows.append([name, len(pairs), *ours, *peers])
    publish(
        PAGE, "real", table(["dB", "images", "as it is", "**cspdenoise**", "its least gain", *PEERS], rows)
    )


def presets(folder: Path, few: slice) -> None:
    rows = []
    for name, place in SETS.items():
        pairs = real_pairs(folder / place)[few]
        scores = (
            np.mean([psnr(cspdenoise.denoise(noisy, preset=preset), clean) for noisy, clean in pairs])
            for preset in ("fast", "best")
        )
        rows.append([name, *(f"{score:.2f}" for score in scores)])
    publish(PAGE, "presets", table(["dB", "fast", "best"], rows))


def poisson(folder: Path, few: slice) -> None:
    rng, rows = np.random.default_rng(0), []
    for name, every in (("set12", 1), ("cbsd68", 2 * EVERY)):
        images = read_folder(folder / "test" / name)[::every][few]
        for peak in PEAKS:
            scores = []
            for clean in images:
                noisy = rng.poisson(clean / 255 * peak) * 255 / peak
                blind, told = cspdenoise.denoise(noisy), cspdenoise.denoise(noisy, gain=255 / peak, offset=0)
                scores.append([psnr(noisy, clean), *(psnr(out.clip(0, 255), clean) for out in (blind, told))])
            cells = (f"{score:.2f}" for score in np.mean(scores, axis=0))
            rows.append([name.upper(), len(images), peak, *cells])
    header = ["", "images", "peak photons", "as it is", "no option", "true gain and offset"]
    publish(PAGE, "poisson", table(header, rows))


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
            cell([psnr(cspdenoise.denoise(image), image) for image in images[few]]),
        ]
        for name, images in sets.items()
    ]
    publish(PAGE, "clean", table(["", "images", "dB from the input: median / lowest"], rows))


def main() -> None:
    parts = {"real": real, "presets": presets, "poisson": poisson, "clean": clean}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds real/ and test/")
    parser.add_argument("--only", choices=parts, action="append", help="run this part alone; may be repeated")
    parser.add_argument("--images", type=int, help="use at most this many images of each set")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    for name in arguments.only or parts:
        parts[name](arguments.data, slice(arguments.images))


if __name__ == "__main__":
    main()

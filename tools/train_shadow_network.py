"""Train the network that corrects the shadows: python -m tools.train_shadow_network DATA OUTPUT"""

import argparse
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

import cspdenoise
from cspdenoise.noise import shadows
from cspdenoise.noise.perceptron import Layers
from cspdenoise.training.examples.source import random_crop, turned
from cspdenoise.training.simulator.finishing import store
from cspdenoise.training.simulator.imaging import log_uniform
from cspdenoise.training.simulator.shots import photograph
from tools import perceptron
from tools.real_pairs import phone_shots
from tools.training_data import training_photos

SIDE = 160
KINDS = {"developed": 0.55, "finished": 0.3, "detector": 0.07, "white": 0.08}
SIMULATED_BLOCKS, REAL_BLOCKS = 300, 1200  # drawn from each picture
HIDDEN, JITTER = (64, 48), 0.05
BANDS, BANDS_ERROR = 12, 0.15  # the last features, and the estimator's usual error in these logs
LABELS = 4  # the columns before the features: three offsets, and whether there is a bias


def rows(
    noisy: np.ndarray, bias: np.ndarray | None, count: int, rng: np.random.Generator
) -> np.ndarray | None:
    """Some blocks of a shot whose mean is off by ``bias``. None if no correction would be tried on it."""
    stored = np.rint(255 * noisy).astype(np.uint8)
    noise = cspdenoise.estimate_noise(stored, channel_axis=0)
    if not noise.correlated or noise.sigma < 255 * shadows.FAINTEST or noise.bands.shape[1] != 3:
        return None
    with warnings.catch_warnings(action="ignore"):
        clean = cspdenoise.denoise(
            stored, channel_axis=0, noise=noise, dtype="float32", shadows="keep", jobs=1
        )
    read = shadows.features(shadows.block_moments(stored / 255, clean / 255), noise.bands / 255)
    labels = np.zeros((*read.shape[:2], LABELS), np.float32)
    if bias is not None:
        labels[..., :3] = np.moveaxis(shadows.block_moments(bias, bias)[0], 0, -1) / -shadows.UNIT
        labels[..., 3] = 1
    table = np.dstack([labels, read]).reshape(-1, LABELS + read.shape[2])
    return table[rng.choice(len(table), count, replace=False)]


def simulated(data: Path, shots: int) -> Iterator[np.ndarray | None]:
    photos = training_photos(data, 3, 0).training
    for number in range(shots):
        rng = np.random.default_rng(number)
        scene = turned(random_crop(photos[number % len(photos)], SIDE, rng), rng)
        kind = rng.choice(list(KINDS), p=list(KINDS.values()))
        if kind == "white":
            noisy, bias = store(rng.normal(scene, log_uniform(rng, 0.02, 0.15)), scene, rng)[0], None
        else:
            night = kind == "developed" and rng.random() < 0.65  # the most biased of a few dim shots
            tries = [photograph(scene * (0.4 if night else 1), rng, kind) for _ in range(1 + 3 * night)]
            noisy, mean, ideal = max(tries, key=lambda shot: np.mean(shot.mean - shot.ideal))
            bias = mean - ideal if kind == "developed" else None
        yield rows(noisy, bias, SIMULATED_BLOCKS, rng)


def real(data: Path) -> Iterator[np.ndarray | None]:
    """Each crop comes twice, once with red and blue changed over."""
    rng = np.random.default_rng(0)
    for noisy, mean, ideal in phone_shots(data):
        for order in (slice(None), slice(None, None, -1)):
            yield rows(noisy[order], (mean - ideal)[order], REAL_BLOCKS, rng)


def train(table: np.ndarray, steps: int) -> Layers:
    def loss_gradient(output: np.ndarray, batch: np.ndarray) -> np.ndarray:
        """Of a Huber loss on the offsets, and of cross-entropy on whether there is a bias."""
        wanted = table[batch, :LABELS]
        pull = np.clip((output[:, :3] - wanted[:, :3]) / 0.4, -1, 1)
        return np.hstack([pull, 0.5 * (0.5 + np.tanh(output[:, 3:] / 2) / 2 - wanted[:, 3:])])

    table[:, -BANDS:] += np.random.default_rng(0).normal(0, BANDS_ERROR, (len(table), BANDS))
    return perceptron.train(table[:, LABELS:], (*HIDDEN, LABELS), loss_gradient, steps=steps, jitter=JITTER)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds train/ and pairs/")
    parser.add_argument("output", type=Path)
    parser.add_argument("--shots", type=int, default=1500, help="how many to simulate")
    parser.add_argument("--steps", type=int, default=60_000)
    given = parser.parse_args(arguments)
    tables = [
        table for table in (*simulated(given.data, given.shots), *real(given.data)) if table is not None
    ]
    perceptron.save(given.output, train(np.concatenate(tables), given.steps))


if __name__ == "__main__":
    main()

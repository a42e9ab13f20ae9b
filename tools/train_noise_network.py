"""Train the noise estimator's network on simulated pictures: python -m tools.train_noise_network DATA"""

import argparse
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from cspdenoise.noise.blind.network import CASES, WEIGHTS, Layers
from cspdenoise.noise.blind.survey import survey
from cspdenoise.noise.blind.tiles import gather_tiles
from cspdenoise.noise.model import SCALES
from cspdenoise.noise.spectrum import haar_bands
from cspdenoise.training.photos import HELD_OUT_EVERY
from tools.noise_examples import SIDE, example, pattern_example

MAKERS = [example] * 18 + [pattern_example] * 2  # for each photo
HIDDEN = (128, 96)
EPOCHS, BATCH, RATE, DECAY, JITTER = 60, 128, 3e-3, 0.1, 0.08
CLEAN, CAMERA = CASES.index("clean"), CASES.index("camera")


def rows(case: str, noisy: np.ndarray, mean: np.ndarray, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """For the picture and some crops of it: the case, the number of channels, the log bands, the features."""
    for side in (SIDE, *(16 * rng.integers([14, 10, 6, 4, 2], [21, 15, 11, 8, 6]))):
        top, left = rng.integers(SIDE - side + 1, size=2) // (grid := rng.choice([1, 16])) * grid
        crop, truth = (image[:, top : top + side, left : left + side] for image in (noisy, mean))
        tiles = gather_tiles([crop])
        if tiles is None or (found := survey(tiles)) is None:
            continue
        truth = truth.reshape(len(truth), side // 16, 16, -1, 16).swapaxes(2, 3).reshape(tiles.pixels.shape)
        truth = (truth - tiles.origin) / tiles.unit
        noise = found.stabilised - [
            curve.forward(plane) for curve, plane in zip(found.curves, truth, strict=True)
        ]
        touched = found.telling & (np.abs(tiles.pixels - truth).max(axis=(0, 2, 3)) > 1e-4)
        logs = np.zeros((SCALES, 3))
        if touched.sum() > found.telling.sum() / 4:
            bands = haar_bands(noise[:, touched])
            logs[:, : len(crop)] = np.log(np.maximum(bands, 0.02 * bands.max()) / found.reference)
        elif touched.any():
            continue
        label = CASES.index(case) if touched.any() else CLEAN
        yield np.concatenate([[label, len(crop)], logs.ravel(), found.features]).astype(np.float32)


def forward(layers: Layers, features: np.ndarray) -> list[np.ndarray]:
    """Each layer's input, and then the output."""
    signals = [features]
    for depth, (weights, biases) in enumerate(layers, 1):
        signal = signals[-1] @ weights + biases
        signals.append(np.maximum(signal, 0) if depth < len(layers) else signal)
    return signals


def loss_gradient(output: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Of cross-entropy on the case, plus a Huber loss on the log bands of pictures that have noise."""
    logits, logs = np.split(output, [len(CASES)], axis=1)
    chances = np.exp(logits - logits.max(axis=1, keepdims=True))
    chances /= chances.sum(axis=1, keepdims=True)
    known = (table[:, :1] != CLEAN) & (np.tile(np.arange(3), SCALES) < table[:, 1:2])
    pull = np.clip((logs - table[:, 2 : 2 + 3 * SCALES]) / 0.2, -1, 1) * known / table[:, 1:2]
    return np.hstack([chances - (table[:, :1] == np.arange(len(CASES))), pull]).astype(np.float32)


def train(table: np.ndarray, rng: np.random.Generator) -> Layers:
    """AdamW on standardised features. The first layer of the result does the standardising."""
    features = table[:, 2 + 3 * SCALES :]
    centre, spread = features.mean(axis=0), features.std(axis=0) + 1e-3
    features = (features - centre) / spread
    sizes = pairwise([features.shape[1], *HIDDEN, len(CASES) + 3 * SCALES])
    layers = [(rng.standard_normal((m, n), np.float32) / m**0.5, np.zeros(n, np.float32)) for m, n in sizes]
    parameters = [part for layer in layers for part in layer]
    moments = [np.zeros((2, *part.shape), np.float32) for part in parameters]
    steps = EPOCHS * len(table) // BATCH
    for step in range(steps):
        batch = rng.integers(len(table), size=BATCH)
        jitter = JITTER * rng.standard_normal((BATCH, features.shape[1]), np.float32)
        *inputs, output = forward(layers, features[batch] + jitter)
        error = loss_gradient(output, table[batch])
        gradients: list[np.ndarray] = []
        for signal, (weights, _) in zip(inputs[::-1], layers[::-1], strict=True):
            gradients[:0] = [signal.T @ error, error.sum(axis=0)]
            error = error @ weights.T * (signal > 0)
        rate = RATE * min((step + 1) / 200, 1 - step / steps)
        for part, gradient, (first, second) in zip(parameters, gradients, moments, strict=True):
            first += 0.1 * (gradient - first + 1e-12)
            second += 0.01 * (gradient**2 - second + 1e-12)
            part -= rate * (first / np.sqrt(second) + DECAY * part)
    weights, biases = layers[0]
    return [(weights / spread[:, None], biases - (centre / spread) @ weights), *layers[1:]]


def score(layers: Layers, table: np.ndarray) -> str:
    """How the cases are told apart, and how far the bands of camera noise are off."""
    logits, logs = np.split(forward(layers, table[:, 2 + 3 * SCALES :])[-1], [len(CASES)], axis=1)
    lines = [
        f"{case:>12} taken as {np.bincount(logits[table[:, 0] == i].argmax(axis=1), minlength=len(CASES))}"
        for i, case in enumerate(CASES)
    ]
    errors = np.abs(logs - table[:, 2 : 2 + 3 * SCALES])[(table[:, 0] == CAMERA) & (table[:, 1] == 3)]
    return "\n".join(
        [*lines, f"mean error of the log bands:\n{errors.mean(axis=0).reshape(SCALES, 3).round(3)}"]
    )


def save(layers: Layers) -> None:
    arrays: dict[str, Any] = {}
    for i, (weights, biases) in enumerate(layers):
        arrays |= {f"weights{i}": weights, f"biases{i}": biases}
    np.savez(WEIGHTS, **arrays)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the data folder, with photos under train/")
    paths = sorted(path for path in (parser.parse_args().data / "train").rglob("*") if path.is_file())
    training: list[np.ndarray] = []
    held_out: list[np.ndarray] = []
    for index, path in enumerate(paths):
        photo = Image.open(path).convert("RGB")
        for number, make in enumerate(MAKERS):
            shot = make(photo, np.random.default_rng([index, number]))
            crops = rows(*shot, np.random.default_rng([index, number, 1]))
            (training if index % HELD_OUT_EVERY else held_out).extend(crops)
    layers = train(np.array(training), np.random.default_rng(0))
    print(score(layers, np.array(held_out)))
    save(layers)


if __name__ == "__main__":
    main()

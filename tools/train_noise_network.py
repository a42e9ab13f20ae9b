"""Train the noise estimator's network: python -m tools.train_noise_network DATA"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from PIL import Image

from cspdenoise.image.colour import with_channels
from cspdenoise.noise.blind.network import CASES, WEIGHTS
from cspdenoise.noise.blind.survey import survey
from cspdenoise.noise.model import SCALES
from cspdenoise.noise.perceptron import Layers, forward
from cspdenoise.noise.spectrum import haar_bands
from cspdenoise.training.examples.source import turned
from cspdenoise.training.photos import HELD_OUT_EVERY
from tools import perceptron
from tools.noise_examples import example, pattern_example, specimen_example
from tools.real_pairs import phone_shots

MAKERS = [example] * 22 + [pattern_example] * 2 + [specimen_example] * 5  # for each photo
HIDDEN = (160, 128)
EPOCHS, JITTER = 70, 0.1
CLEAN, CAMERA = CASES.index("clean"), CASES.index("camera")
LABELS = 2 + 3 * SCALES  # the columns before the features


def rows(case: str, noisy: np.ndarray, mean: np.ndarray, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """For the picture and some crops: the case, the channels of known bands, their logs, the features."""
    whole, step = min(noisy.shape[1:]) // 16, 0 if (noisy % 1).any() else 1
    for side in 16 * np.minimum([whole, *rng.integers([11, 6, 2], [17, 12, 7])], whole):
        top, left = rng.integers(16 * whole - side + 1, size=2) // (grid := rng.choice([1, 16])) * grid
        crop, truth = (image[:, top : top + side, left : left + side] for image in (noisy, mean))
        if (found := survey([crop], step)) is None:
            continue
        before, after = (
            image.reshape(len(image), side // 16, 16, -1, 16).swapaxes(2, 3)[:, *found.tiles.places.T[1:]]
            for image in (crop, truth)
        )
        features, reference = found.features()
        telling = found.unclipped()
        touched = telling & (before != after).any(axis=(0, 2, 3))
        logs, known = np.zeros((SCALES, 3)), 0
        if touched.sum() > telling.sum() / 4:
            stable = found.stabilise(before)
            # Where the survey has evened the noise out, the truth would have to be evened too.
            if np.mean(abs(stable - found.stabilised) > 1e-2) < 0.1 and (len(crop) == 1 or found.in_colour):
                bands = haar_bands((found.stabilised - found.stabilise(after))[:, touched])
                logs[:, : len(crop)] = np.log(np.maximum(bands, 0.02 * bands.max()) / reference)
                known = len(crop)
        elif touched.any():
            continue
        label = CASES.index(case) if touched.any() else CLEAN
        yield np.concatenate([[label, known], logs.ravel(), features]).astype(np.float32)


def gather(data: Path) -> tuple[np.ndarray, np.ndarray]:
    """The tables to train on and to hold out."""
    tables: tuple[list[np.ndarray], list[np.ndarray]] = [], []
    for index, path in enumerate(sorted(path for path in (data / "train").rglob("*") if path.is_file())):
        photo = Image.open(path).convert("RGB")
        for number, make in enumerate(MAKERS):
            rng = np.random.default_rng([index, number])
            tables[index % HELD_OUT_EVERY == 0].extend(rows(*make(photo, rng), rng))
    for index, (noisy, mean, _) in enumerate(phone_shots(data)):
        rng = np.random.default_rng(index)
        for channels in (3, 3, 3, 1):
            pair = [with_channels(255 * image, channels) for image in (noisy, mean)]
            shot, truth = np.split(turned(np.concatenate(pair), rng), 2)
            tables[index % HELD_OUT_EVERY == 0].extend(rows("camera", np.rint(shot), truth, rng))
    return np.array(tables[0]), np.array(tables[1])


def train(table: np.ndarray) -> Layers:
    def loss_gradient(output: np.ndarray, batch: np.ndarray) -> np.ndarray:
        """Of cross-entropy on the case, plus a Huber loss on the log bands that are known."""
        logits, logs = np.split(output, [len(CASES)], axis=1)
        case, channels = table[batch, :1], table[batch, 1:2]
        chances = np.exp(logits - logits.max(axis=1, keepdims=True))
        chances /= chances.sum(axis=1, keepdims=True)
        known = np.tile(np.arange(3), SCALES) < channels
        pull = np.clip((logs - table[batch, 2:LABELS]) / 0.2, -1, 1) * known / np.maximum(channels, 1)
        return np.hstack([chances - (case == np.arange(len(CASES))), pull])

    sizes, steps = (*HIDDEN, len(CASES) + 3 * SCALES), EPOCHS * len(table) // perceptron.BATCH
    return perceptron.train(table[:, LABELS:], sizes, loss_gradient, steps=steps, jitter=JITTER)


def score(layers: Layers, table: np.ndarray) -> str:
    """How the cases are told apart, and how far the bands of camera noise are off."""
    logits, logs = np.split(forward(layers, table[:, LABELS:])[-1], [len(CASES)], axis=1)
    lines = [
        f"{case:>12} taken as {np.bincount(logits[table[:, 0] == i].argmax(axis=1), minlength=len(CASES))}"
        for i, case in enumerate(CASES)
    ]
    errors = np.abs(logs - table[:, 2:LABELS])[(table[:, 0] == CAMERA) & (table[:, 1] == 3)]
    return "\n".join(
        [*lines, f"mean error of the log bands:\n{errors.mean(axis=0).reshape(SCALES, 3).round(3)}"]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds train/ and pairs/")
    training, held_out = gather(parser.parse_args().data)
    layers = train(training)
    print(score(layers, held_out))
    perceptron.save(WEIGHTS, layers)


if __name__ == "__main__":
    main()

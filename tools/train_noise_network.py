"""Train the noise estimator: python -m tools.train_noise_network DATA --cache FOLDER"""

import argparse
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from cspdenoise.noise.blind.network import WEIGHTS
from cspdenoise.noise.perceptron import Layers, forward
from tools import perceptron
from tools.noise_records import BINS, records

WHOLE, FREQUENCY = (160, 96), (64, 48)  # the hidden layers
BATCH, JITTER = 48, 0.25
LOST = 0.7  # A sparse model loses about this share of the scene that a Wiener filter would.
TOO_LOW = 1.8  # So a power that is too low counts so many times more than one that is too high.
NEARNESS = 0.1  # the weight of the error in log power, which decides where the decibels do not


def outputs(whole: Layers, frequency: Layers, features: np.ndarray, local: np.ndarray) -> tuple[list, list]:
    """The signals of both networks, as `forward` gives them."""
    first = forward(whole, features)
    (weights, biases), *others = frequency
    hints = np.repeat(first[-1][:, 2:], BINS, axis=0)
    return first, forward([(weights, biases + hints), *others], local.reshape(-1, local.shape[-1]))


def cost(batch: np.ndarray, changes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The log of the error that an empirical Wiener filter leaves in each record, and its gradient.

    The filter is told the ``changes`` (B, BINS, 3) from the base, and has a gain for each slice of tiles.
    """
    noise, scene = (np.exp(batch[name].astype(np.float32)) for name in ("noise", "scene"))
    # A slice has its own level, but too few tiles to have its own spectrum.
    shape = np.exp(batch["target"])[:, None]
    noise = shape * np.sum(batch["trust"][:, None] * noise / shape, axis=(2, 3), keepdims=True)
    weights = batch["shares"][:, :, None, None] * batch["weights"][:, None]
    removed = np.minimum(np.exp(changes.clip(-20, 8))[:, None] / (noise + scene), 1)
    error = (
        np.sum(weights * (LOST * removed**2 * scene + (1 - removed) ** 2 * noise), axis=(1, 2, 3))
        + batch["floor"]
    )
    slopes = 2 * removed * (LOST * removed * scene - (1 - removed) * noise) * (removed < 1)
    return np.log(error), np.sum(weights * slopes, axis=1) / error[:, None, None]


def gradients(
    whole: Layers, frequency: Layers, batch: np.ndarray, inputs: list[np.ndarray]
) -> list[np.ndarray]:
    first, second = outputs(whole, frequency, *inputs)
    changes, noisy = second[-1].reshape(len(batch), BINS, 3), batch["noisy"]
    misses = np.clip((changes - batch["target"]) / 0.3, -TOO_LOW, 1) * batch["trust"]
    error = (cost(batch, changes)[1] + NEARNESS * misses) * noisy[:, None, None]
    own, hints = perceptron.backward(frequency, second, error.reshape(-1, 3))
    chances = 1 / (1 + np.exp(-first[-1][:, :2].clip(-30, 30)))
    wrong = (chances - np.column_stack([noisy, batch["white"]])) * np.column_stack([batch["stake"], noisy])
    error = np.hstack([0.3 * wrong, hints.reshape(len(batch), BINS, -1).sum(axis=1)])
    return perceptron.backward(whole, first, error.astype(np.float32))[0] + own


def train(table: np.ndarray, steps: int) -> tuple[Layers, Layers]:
    rng, names = np.random.default_rng(0), ("features", "local")
    scales = [perceptron.standardiser(table[name][:: len(table) // 4000 + 1]) for name in names]
    sizes = [*WHOLE, 2 + FREQUENCY[0]], [*FREQUENCY, 3]
    whole, frequency = (perceptron.initial([len(s[0]), *n], rng) for s, n in zip(scales, sizes, strict=True))
    for layers in (whole, frequency):
        layers[-1][0][:] *= 0.1

    def draws() -> Iterator[list[np.ndarray]]:
        while True:
            batch = table[rng.integers(len(table), size=BATCH)]
            inputs = [
                (batch[name] - centre) / spread for name, (centre, spread) in zip(names, scales, strict=True)
            ]
            inputs[0] += JITTER * rng.standard_normal(inputs[0].shape, np.float32)
            yield gradients(whole, frequency, batch, inputs)

    perceptron.descend(whole + frequency, draws(), steps, decay=0.15)
    return perceptron.folded(whole, *scales[0]), perceptron.folded(frequency, *scales[1])


def score(whole: Layers, frequency: Layers, table: np.ndarray) -> str:
    first, second = outputs(whole, frequency, table["features"], table["local"].astype(np.float32))
    lost = (
        10 / np.log(10) * (cost(table, second[-1].reshape(-1, BINS, 3))[0] - cost(table, table["target"])[0])
    )
    (noisy, white), said = (table[name] > 0 for name in ("noisy", "white")), first[-1][:, :2].T > 0
    return (
        f"{lost[noisy].mean():.3f} dB lost against the true spectrum; "
        f"called clean: {1 - said[0, noisy].mean():.1%}"
        f" of the noisy, {1 - said[0, ~noisy].mean():.1%} of the clean; called white: "
        f"{said[1, white].mean():.1%} of the white, {said[1, noisy & ~white].mean():.1%} of the rest"
    )


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds train/, pairs/ and instruments/")
    parser.add_argument("--cache", type=Path, required=True, help="a folder for the measured examples")
    parser.add_argument("--output", type=Path, default=WEIGHTS[0].parent, help="a folder for the weights")
    parser.add_argument("--pictures", type=int, default=33_000)
    parser.add_argument("--steps", type=int, default=30_000)
    given = parser.parse_args(arguments)
    networks = train(records(given.data, given.cache, given.pictures, held_out=False), given.steps)
    print(score(*networks, records(given.data, given.cache, max(given.pictures // 20, 8), held_out=True)))
    for path, layers in zip(WEIGHTS, networks, strict=True):
        perceptron.save(given.output / path.name, layers)


if __name__ == "__main__":
    main()

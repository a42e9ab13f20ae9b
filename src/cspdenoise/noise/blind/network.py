"""A small network that reads a noise spectrum from the features of `features.summarise`.

``tools/train_noise_network.py`` makes its weights from simulated pictures.
"""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from ..model import SCALES

WEIGHTS = Path(__file__).with_name("network.npz")
CASES = ("camera", "independent", "clean")

Layers = list[tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True, eq=False)
class Verdict:
    independent: float  # the chance that the noise, if there is any, is independent from pixel to pixel
    clean: float  # the chance that there is none
    bands: np.ndarray  # (SCALES, 3), relative to the features' reference level


@cache
def _layers() -> Layers:
    with np.load(WEIGHTS) as arrays:
        return [(arrays[f"weights{i}"], arrays[f"biases{i}"]) for i in range(len(arrays) // 2)]


def judge(features: np.ndarray) -> Verdict:
    """Run the network. Its outputs are a logit for each of ``CASES``, then the logs of the bands."""
    signal = features.astype(np.float64)
    for depth, (weights, biases) in enumerate(_layers()):
        signal = np.einsum("i,ij->j", np.maximum(signal, 0) if depth else signal, weights) + biases
    logits, logs = np.split(signal, [len(CASES)])
    camera, independent, clean = np.exp(np.maximum(logits - logits.max(), -50))
    bands = np.exp(np.clip(logs, -8, 3)).reshape(SCALES, 3)
    return Verdict(independent / (camera + independent), clean / (camera + independent + clean), bands)

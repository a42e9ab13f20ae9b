"""Runs the gauntlet, and writes its table."""

import argparse
from collections import defaultdict
from pathlib import Path

import imageio.v3 as iio
import numpy as np

from cspdenoise.training.photos import HELD_OUT_EVERY

from ..common import DOCS, publish, table
from .mishaps import MISHAPS
from .trials import Score, befall, score, shoot

SIDE = 256
PAIRS = 4  # for each frame


def row(name: str, scores: list[Score]) -> list[object]:
    lost = np.array([each.lost for each in scores])
    halved = sum(each.blind < each.told / 2 for each in scores)
    worse = sum(each.blind < -0.05 for each in scores)
    figures = (f"{value:.2f}" for value in np.quantile(lost, [0.5, 0.9, 1]))
    return [name, len(scores), f"{np.mean(lost < 1.5):.0%}", *figures, halved, worse]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "data", type=Path, help="the folder that holds train/, whose held-out photos are used"
    )
    parser.add_argument("--frames", type=int, default=15, help="for each mishap")
    parser.add_argument("--first", type=int, default=1000, help="the first frame's seed")
    given = parser.parse_args()
    paths = sorted(path for path in (given.data / "train").rglob("*") if path.is_file())[::HELD_OUT_EVERY]
    photos = [iio.imread(path, mode="RGB") for path in paths]
    scores, names = defaultdict(list), list(MISHAPS)
    for number in range(given.first, given.first + given.frames):
        frame, rng = shoot(number, photos, SIDE), np.random.default_rng(number)
        for name in names:
            scores[name].append(score(befall(frame, [name], number)))
        for _ in range(PAIRS):
            pair = [names[k] for k in sorted(1 + rng.choice(len(names) - 1, 2, replace=False))]
            scores["two of these"].append(score(befall(frame, pair, number)))
    scores["**all**"] = [each for group in scores.values() for each in group]
    header = ["", "frames", "within 1.5 dB", "dB lost: median", "nine in ten", "worst", "under half", "worse"]
    publish(DOCS / "benchmarks" / "noise.md", "gauntlet", table(header, map(row, scores, scores.values())))


if __name__ == "__main__":
    main()

"""The README's pictures of real noise, before and after: `python -m benchmarks.pictures DATA`."""

import argparse
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import tifffile

import cspdenoise

from .common import DOCS

SIDE, GAP = 256, 8
PHONE = "real/sidd/noisy/19_01.png"
STACKS = {"golgi_z": ("ZYX", 12), "golgi_t": ("TYX", 15)}  # with the plane to show


def shown(noisy: np.ndarray, clean: np.ndarray) -> list[np.ndarray]:
    """Grey planes at twice the size, stretched alike."""
    low, high = np.quantile(noisy, [0.001, 0.998])
    shares = ((each[: SIDE // 2, : SIDE // 2] - low) / (high - low) for each in (noisy, clean))
    return [np.kron(255 * each.clip(0, 1)[..., None] ** 0.4, np.ones((2, 2, 3))) for each in shares]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds real/ and stacks/")
    data = parser.parse_args().data
    columns = [[photo := iio.imread(data / PHONE), cspdenoise.denoise(photo)]]
    for name, (axes, plane) in STACKS.items():
        stack = tifffile.imread(data / "stacks" / "train" / f"{name}.tif")
        columns.append(shown(stack[plane], cspdenoise.denoise(stack, axes=axes)[plane]))
    framed = np.pad(np.array(columns), [(0, 0), (0, 0), (0, GAP), (0, GAP), (0, 0)], constant_values=255)
    sheet = np.hstack([np.vstack(column) for column in framed])[:-GAP, :-GAP]
    iio.imwrite(DOCS / "before-after.png", np.rint(sheet).astype(np.uint8), optimize=True)


if __name__ == "__main__":
    main()

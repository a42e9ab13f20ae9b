"""The real pairs that the shipped weights may learn from."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from cspdenoise.image.units import unit_planes
from cspdenoise.io.images.files import read_picture
from cspdenoise.training.simulator.shots import Shot, mean_of_shots


def phone_shots(data: Path) -> Iterator[Shot]:
    """The crops of SIDD in ``data``/pairs. Their truth has no bias, so the mean of many shots is fitted."""
    folder = data / "pairs" / "sidd"
    for path in sorted((folder / "noisy").iterdir()):
        noisy, ideal = (unit_planes(read_picture(folder / part / path.name)) for part in ("noisy", "clean"))
        yield Shot(noisy, mean_of_shots(noisy, ideal).astype(np.float32), ideal)

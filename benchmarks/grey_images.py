"""Reading the benchmarks' grey images."""

from pathlib import Path

import numpy as np

from cspdenoise.image.units import unit_planes
from cspdenoise.io.images.files import read_picture

from .common import ROOT

CAMERA = ROOT / "sample_images" / "camera.png"


def read_grey(path: Path) -> np.ndarray:
    """A grey image as float32 in [0, 1]."""
    return unit_planes(read_picture(path))[0]

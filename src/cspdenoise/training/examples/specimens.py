"""Drawn specimens, for what a microscope or a telescope sees and photos lack: soft glows on a dark ground."""

import numpy as np
from PIL import Image, ImageDraw
from scipy import ndimage


def specimen(side: int, rng: np.random.Generator) -> np.ndarray:
    """The light of a random specimen, (side, side) float32 from 0 to about 1."""
    parts = [make for make in (_bodies, _filaments, _spots, _mesh) if rng.random() < 0.45] or [_bodies]
    light = np.sum([rng.uniform(0.15, 1) * make(side, rng) for make in parts], axis=0)
    if rng.random() < 0.5:  # the structures fill only some cells
        light *= 0.05 + np.clip(2 * _field(side, rng.uniform(12, 40), rng) + 1, 0, 1)
    sharp = ndimage.gaussian_filter(light, 0.5 * 5 ** rng.random())
    haze = ndimage.gaussian_filter(light, rng.uniform(4, 12))
    light = sharp + rng.uniform(0, 1.5) * rng.random() * haze
    return (light / max(np.quantile(light, 0.999), 0.2 * light.max(), 1e-9)).astype(np.float32)


def _field(side: int, width: float, rng: np.random.Generator) -> np.ndarray:
    """A smooth random field of unit variance."""
    spectrum = ndimage.fourier_gaussian(np.fft.rfft2(rng.standard_normal((side, side))), width, side)
    field = np.fft.irfft2(spectrum, (side, side))
    return (field - field.mean()) / field.std()


def _bodies(side: int, rng: np.random.Generator) -> np.ndarray:
    """Cells or nuclei with ragged outlines, grainy inside, and at times a bright membrane."""
    size, rim = 4 * 8 ** rng.random(), rng.uniform(0, 2) * (rng.random() < 0.4)
    y, x = (
        axis + 0.2 * size * rng.random() * _field(side, size / 2, rng) for axis in np.indices((side, side))
    )
    light = np.zeros((side, side))
    for _ in range(int(min(rng.uniform(0.04, 0.25) * (side / size) ** 2, 50)) + 2):
        angle, (top, left) = rng.uniform(0, np.pi), rng.uniform(0, side, 2)
        along = ((y - top) * np.cos(angle) + (x - left) * np.sin(angle)) / rng.uniform(0.8, 1.8)
        across = ((y - top) * np.sin(angle) - (x - left) * np.cos(angle)) / rng.uniform(0.6, 1.1)
        depth = size - np.hypot(along, across)
        light = np.maximum(light, rng.uniform(0.3, 1) * (np.clip(depth, 0, 1) + rim * (abs(depth) < 1)))
    grain = sum(rng.uniform(0, 0.3) * _field(side, width, rng) for width in (0.8, 2, 5))
    return light * np.exp(grain)


def _filaments(side: int, rng: np.random.Generator) -> np.ndarray:
    """Fibres from long and straight to short and curled, which add up where they cross."""
    length, curl, heading = 8 * 30 ** rng.random(), 0.01 * 25 ** rng.random(), rng.uniform(0, np.pi)
    scatter, count = rng.uniform(0.1, 3), int(side**2 / length * 0.005 * 12 ** rng.random()) + 1
    light = np.zeros((side, side))
    for _ in range(4):
        layer = Image.new("F", (3 * side, 3 * side))
        for _ in range(count):
            turns = rng.normal(heading, scatter) + np.cumsum(rng.normal(0, curl, int(length / 2) + 2))
            path = rng.uniform(0, 3 * side, 2) + 6 * np.cumsum([np.cos(turns), np.sin(turns)], axis=1).T
            ImageDraw.Draw(layer).line(path.ravel().tolist(), rng.uniform(0.2, 1), int(rng.integers(2, 8)))
        light += np.asarray(layer.reduce(3))
    return light * np.exp(rng.uniform(0, 0.4) * _field(side, 2, rng))


def _spots(side: int, rng: np.random.Generator) -> np.ndarray:
    """Beads, vesicles or stars, of very unequal brightness."""
    light = np.zeros((2 * side, 2 * side))
    count = int(side**2 * 4e-4 * 40 ** rng.random()) + 2
    light.flat[rng.integers(light.size, size=count)] = np.exp(-rng.uniform(0, rng.uniform(1, 4), count))
    width = rng.uniform(0.8, 3)
    return (ndimage.gaussian_filter(light, width) * 2 * np.pi * (width**2 + 3))[::2, ::2]


def _mesh(side: int, rng: np.random.Generator) -> np.ndarray:
    """A network of membranes, as in tissue or a reticulum."""
    width = 2 * 4 ** rng.random()
    walls = np.exp(-((_field(side, width, rng) * width / rng.uniform(0.6, 2)) ** 2))
    return walls * np.exp(rng.uniform(0.1, 0.6) * _field(side, rng.uniform(1, 6), rng))

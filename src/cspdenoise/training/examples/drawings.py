"""Drawn training images, for what photos have too little of: sharp edges, periodic texture and text."""

import string

import numpy as np
from PIL import Image, ImageDraw, ImageFont

SIDE = 192
_DRAWN = 2 * SIDE  # drawn at twice the size, and averaged down, so that edges are not jagged


def synthetic_image(rng: np.random.Generator) -> np.ndarray:
    """A (3, SIDE, SIDE) picture in [0, 1]."""
    kind = rng.random()
    image = _page(rng) if kind < 0.2 else _screens(rng) if kind < 0.4 else _leaves(rng)
    return np.clip(image.reshape(SIDE, 2, SIDE, 2, 3).mean(axis=(1, 3)), 0, 1).transpose(2, 0, 1)


def _colour(rng: np.random.Generator) -> np.ndarray:
    return rng.uniform(0.1, 0.9) + rng.normal(0, 0.1, 3)


def _leaves(rng: np.random.Generator) -> np.ndarray:
    """Dead leaves: discs and boxes of all sizes that hide each other, many of them striped or woven."""
    image = np.full((_DRAWN, _DRAWN, 3), _colour(rng))
    for radius in np.sort(1 / rng.uniform(1 / 220, 1 / rng.uniform(8, 50), 50))[::-1]:
        centre = rng.integers(_DRAWN, size=2)
        rows, columns = (slice(max(c - int(radius), 0), min(c + int(radius), _DRAWN)) for c in centre)
        y, x = np.mgrid[rows, columns] - centre[:, None, None]
        angle = rng.uniform(0, np.pi)
        a, b = x * np.cos(angle) + y * np.sin(angle), y * np.cos(angle) - x * np.sin(angle)
        inside = np.hypot(a, b) < radius if rng.random() < 0.5 else np.maximum(abs(a), abs(b)) < 0.7 * radius
        shade = rng.normal(0, 0.08) * a / radius
        if radius > 20 and rng.random() < 0.7:
            shade += _waves(a, b, rng) + (_waves(b, a, rng) if rng.random() < 0.3 else 0)
        tint = 1 + rng.normal(0, 0.15, 3)
        image[rows, columns][inside] = _colour(rng) + shade[inside, None] * tint
    return image


def _waves(along: np.ndarray, across: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Stripes that bend and spread a little, like those of cloth."""
    period = np.exp(rng.uniform(np.log(5), np.log(28)))
    bent = along + rng.uniform(0, 10) * np.sin(across / rng.uniform(20, 80)) + rng.normal(0, 6e-4) * along**2
    sharpness = rng.uniform(0.3, 2.5)
    return (
        rng.uniform(0.03, 0.25) * np.tanh(sharpness * np.sin(2 * np.pi * bent / period)) / np.tanh(sharpness)
    )


def _screens(rng: np.random.Generator) -> np.ndarray:
    """Boxes of patterns as fine as the pixels, in strong colours, as in dithered art and charts."""
    image = np.full((SIDE, SIDE, 3), _colour(rng))
    y, x = np.mgrid[:SIDE, :SIDE]
    for radius in np.linspace(SIDE / 2, SIDE / 8, 12):
        row, column = rng.integers(SIDE, size=2)
        inside = np.maximum(abs(y - row), abs(x - column)) < radius
        high, wide = (2, 2) if rng.random() < 0.7 else rng.integers(1, 5, 2)
        cell = np.eye(2, dtype=int) if rng.random() < 0.4 else rng.integers(3, size=(high, wide))
        palette = 0.5 + rng.uniform(0.4, 1) * (rng.beta(0.5, 0.5, (3, 3)) - 0.5)
        image[inside] = palette[cell[y % len(cell), x % cell.shape[1]]][inside]
    return image.repeat(2, axis=0).repeat(2, axis=1)


def _page(rng: np.random.Generator) -> np.ndarray:
    """Lines of random letters, and a few rules, on a plain ground."""
    page = Image.new("L", (_DRAWN, _DRAWN))
    draw = ImageDraw.Draw(page)
    top = 0
    while top < _DRAWN:
        size = int(rng.integers(16, 64))
        text = "".join(rng.choice(list(string.ascii_letters + string.digits + 12 * " "), 40))
        draw.text((int(rng.integers(-20, 80)), top), text, 255, ImageFont.load_default(size))
        top += int(size * rng.uniform(1.1, 2.5))
    for _ in range(4):
        draw.line(rng.integers(_DRAWN, size=4).tolist(), 255, int(rng.integers(1, 6)))
    paper, ink = rng.permutation([rng.uniform(0.7, 1), rng.uniform(0, 0.4)])[:, None] + rng.normal(
        0, 0.05, (2, 3)
    )
    return paper + np.asarray(page)[..., None] / 255 * (ink - paper)

"""Pictures with and without noise, for the noise estimator's network to learn from."""

import io
import string

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from cspdenoise.noise.camera import photograph
from cspdenoise.noise.network import CASES

SIDE = 384


def example(photo: Image.Image, rng: np.random.Generator) -> tuple[str, np.ndarray, np.ndarray]:
    """One of ``CASES``, a picture (C, H, W) of that case on the scale 0 to 255, and its noise-free mean."""
    case = rng.choice(CASES, p=[0.5, 0.22, 0.28])
    if rng.random() < (0.3 if case == "clean" else 0.04):
        picture = screenshot(rng, photo)
    else:
        picture = _framed(photo, rng, resize=case != "camera")
    if rng.random() < (0.3 if case == "camera" else 0.45):
        picture = picture.convert("L")
    if case != "camera" and rng.random() < 0.35:
        stream = io.BytesIO()
        picture.save(stream, "JPEG", quality=int(rng.integers(75, 99)))
        picture = Image.open(stream)
    clean = np.atleast_3d(np.asarray(picture, np.float32)).transpose(2, 0, 1)
    if case == "camera":
        noisy, mean = (255 * shot for shot in photograph(clean / 255, rng))
        noisy = np.rint(noisy)
    else:
        noisy, mean = _independent(clean, rng) if case == "independent" else (clean.copy(), clean)
    if rng.random() < 0.08:  # a border or a caption, added after the noise
        cover = np.s_[:, : rng.integers(8, SIDE // 2), : rng.integers(SIDE // 2, 2 * SIDE)]
        drawn = np.asarray(screenshot(rng).convert("L"))[None] * (rng.random() < 0.5)
        noisy[cover] = mean[cover] = drawn[cover]
    return case, noisy, mean


def screenshot(rng: np.random.Generator, photo: Image.Image | None = None) -> Image.Image:
    """Panels, lines and text on a plain ground, perhaps with ``photo`` set in."""

    def colour() -> tuple[int, ...]:
        if rng.random() < 0.5:
            return (int(rng.choice([0, 30, 240, 255])),) * 3
        return tuple(rng.integers(256, size=3).tolist())

    def box() -> list[int]:
        return np.sort(rng.integers(SIDE, size=(2, 2)), axis=0).ravel().tolist()

    picture = Image.new("RGB", (SIDE, SIDE), colour())
    draw = ImageDraw.Draw(picture)
    draw.fontmode = "L" if rng.random() < 0.8 else "1"
    for _ in range(rng.integers(6)):
        draw.rectangle(box(), fill=colour(), outline=colour())
        draw.line(box(), fill=colour())
    size, ink, letters = int(rng.integers(8, 24)), colour(), list(string.ascii_letters + " " * 10)
    font = ImageFont.load_default(size)
    for top in range(0, SIDE, int(size * rng.uniform(1.1, 2.5))):
        draw.text((4, top), "".join(rng.choice(letters, rng.integers(10, 120))), ink, font)
    if photo is not None and rng.random() < 0.3:
        picture.paste(photo.reduce(int(rng.integers(2, 5))), tuple(box()[:2]))
    return picture


def _framed(photo: Image.Image, rng: np.random.Generator, *, resize: bool) -> Image.Image:
    """A square of ``photo``, turned at random. Shrinking it makes texture finer, enlarging it softer."""
    if resize and rng.random() < 0.45:
        side = int(min(photo.size) * 2 ** rng.uniform(-1, 1))
        photo = photo.resize((side, side), Image.Resampling(rng.choice([1, 3, 4])))
    pixels = np.rot90(np.asarray(photo), rng.integers(4))
    pixels = np.pad(pixels, [(0, max(0, SIDE - side)) for side in pixels.shape[:2]] + [(0, 0)], "symmetric")
    top, left = (rng.integers(side - SIDE + 1) for side in pixels.shape[:2])
    return Image.fromarray(pixels[top : top + SIDE, left : left + SIDE])


def _independent(clean: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """White or Poisson noise, at times with a level for each channel, and at times stored in 8 bits."""
    levels = rng.uniform(0.6, 1.4, (len(clean), 1, 1)) if rng.random() < 0.15 else 1.0
    if rng.random() < 0.55:
        noisy = clean + levels * 3 * 25 ** rng.random() * rng.standard_normal(clean.shape)
    else:
        if rng.random() < 0.4:  # mostly dark, as under a microscope
            clean = 255 * (clean / 255) ** rng.uniform(1.5, 4)
        gain = levels * 255 / (3 * 200 ** rng.random())
        read = gain * rng.uniform(0, 2) * (rng.random() < 0.5)
        noisy = gain * rng.poisson(clean / gain) + read * rng.standard_normal(clean.shape)
    if rng.random() < 0.5:
        noisy = np.rint(np.clip(noisy, 0, 255))
    return noisy.astype(np.float32), clean

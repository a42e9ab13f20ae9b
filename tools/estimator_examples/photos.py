"""Examples from photos and screens, and of what looks most like noise and is not."""

import io
import string

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

from cspdenoise.engine.unrolled.pyramid import halve
from cspdenoise.image.colour import from_opponent
from cspdenoise.training.examples.specimens import specimen
from cspdenoise.training.simulator.finishing import store
from cspdenoise.training.simulator.imaging import blur, log_uniform, magnify, unevenness
from cspdenoise.training.simulator.shots import photograph
from tools.estimator_examples import crowded_scenes
from tools.estimator_examples.parts import SIDE, framed, independent_noise
from tools.shots import compressed
from tools.spectra import coloured_noise

CASES = ("camera", "independent", "clean")


def example(photo: Image.Image, rng: np.random.Generator) -> tuple[str, np.ndarray, np.ndarray]:
    """One of ``CASES``, a picture (C, H, W) of that case on the scale 0 to 255, and its noise-free mean."""
    case = rng.choice(CASES, p=[0.3, 0.22, 0.48])
    if rng.random() < (0.3 if case == "clean" else 0.04):
        picture = screenshot(rng, photo)
    else:
        picture = framed(photo, rng, resize=case != "camera")
    if rng.random() < (0.3 if case == "camera" else 0.45):
        picture = picture.convert("L")
    if case != "camera" and rng.random() < 0.35:
        stream = io.BytesIO()
        picture.save(stream, "JPEG", quality=int(rng.integers(85, 99) if rng.random() < 0.85 else 75))
        picture = Image.open(stream)
    clean = np.atleast_3d(np.asarray(picture, np.float32)).transpose(2, 0, 1)
    if case == "camera":
        noisy, mean, _ = (255 * shot for shot in photograph(clean / 255, rng))
        noisy = np.rint(noisy)
    else:
        noisy, mean = independent_noise(clean, rng) if case == "independent" else (clean.copy(), clean)
    if rng.random() < 0.08:  # a border or a caption, added after the noise
        cover = np.s_[:, : rng.integers(8, SIDE // 2), : rng.integers(SIDE // 2, 2 * SIDE)]
        drawn = np.asarray(screenshot(rng).convert("L"))[None] * (rng.random() < 0.5)
        noisy[cover] = mean[cover] = drawn[cover]
    return case, noisy, mean


def snapshot_example(photo: Image.Image, rng: np.random.Generator) -> tuple[str, np.ndarray, np.ndarray]:
    """As `example`, of a camera's JPEG with crisp edges, whose noise reduction has done least beside them."""
    scene = np.asarray(framed(photo, rng, resize=False), np.float32).transpose(2, 0, 1) / 255
    scene = blur(magnify(scene, rng.uniform(1, 2), rng), rng.uniform(0.4, 0.9)).clip(0, 1)
    noisy, mean, _ = photograph(scene, rng, "finished", sharp=True)
    noise, edges = noisy - mean, blur(abs(mean[1] - blur(mean[1], 2)), 2.5)
    mottle = blur(rng.standard_normal(mean.shape[1:], np.float32), rng.uniform(1, 3))
    noise += mottle * noise.std() / mottle.std() * rng.uniform(0, 0.6)
    noise *= (
        (1 + rng.uniform(0.5, 3) * edges / (edges + 0.02))
        * min(0.012 / noise.std(), 1)
        * rng.uniform(0.4, 1.2)
    )
    noisy, mean = store(mean + noise, mean, rng)
    return "camera", np.rint(255 * noisy), 255 * mean


def texture_example(photo: Image.Image, rng: np.random.Generator) -> tuple[str, np.ndarray, np.ndarray]:
    """As `example`, of a rough surface that fills the frame, such as sand or wool."""
    pixels = blur(np.asarray(framed(photo, rng, resize=True), np.float32).transpose(2, 0, 1), 12) / 255
    grain = rng.standard_normal((1, SIDE, SIDE), np.float32)
    grain *= abs(grain) ** rng.uniform(0, 2)
    grain = sum(rng.random() * k * blur(grain, k * log_uniform(rng, 0.7, 1.6)) for k in (1, 2, 4))
    grain *= unevenness((SIDE, SIDE), rng) / grain.std()
    scene = (
        ((0.15 + 0.6 * pixels) * np.exp(log_uniform(rng, 0.05, 0.35) * grain)).clip(0, 1).astype(np.float32)
    )
    if rng.random() < 0.8:
        scene = scene.mean(axis=0, keepdims=True) if rng.random() < 0.5 else scene
        clean = np.rint(255 * (compressed(scene, rng) if rng.random() < 0.4 else scene))
        return "clean", clean, clean
    noisy, mean, _ = photograph(scene, rng, "finished", sharp=True)
    return "camera", np.rint(255 * noisy), 255 * mean


def crowded_example(photo: Image.Image, rng: np.random.Generator) -> tuple[str, np.ndarray, np.ndarray]:
    """As `example`, of a busy ``photo``, crowded spots or a small-scale specimen, in mostly white noise."""
    if (style := rng.random()) < 0.2:
        clean = 255 * crowded_scenes.spots(SIDE * 2 // 3, rng)
    elif style < 0.3:
        light = halve(specimen(SIDE + 32, rng)[None] + 0.3 * rng.random() ** 3)
        clean = 255 * light / light.max()
    else:
        clean = np.atleast_3d(np.asarray(photo.convert("L") if rng.random() < 0.65 else photo, np.float32))
        clean = clean.transpose(2, 0, 1)
    if rng.random() < 0.85:
        return "independent", *independent_noise(clean, rng)
    noise = from_opponent(coloured_noise(len(clean), clean.shape[1], rng)[0])
    return "camera", clean + log_uniform(rng, 6, 35) * noise, clean


def pattern_example(photo: Image.Image, rng: np.random.Generator) -> tuple[str, np.ndarray, np.ndarray]:
    """As `example`, of what looks most like noise and is not: weaves, dithering, pixel art, fine grain."""
    pixels = np.asarray(framed(photo, rng, resize=True), np.float32).transpose(2, 0, 1)
    if rng.random() < 0.55:
        pixels = pixels.mean(axis=0, keepdims=True)
    down, across = np.indices((SIDE, SIDE))
    style = rng.random()
    if style < 0.45:  # one or more gratings, perhaps bent, perhaps with hard edges
        pixels = 128 + (pixels - 128) * rng.choice([0, 0.6])
        for _ in range(rng.integers(1, 4)):
            angle = np.pi * (rng.random() if rng.random() < 0.5 else rng.integers(4) / 4)
            place = down * np.cos(angle) + across * np.sin(angle) + rng.choice([0, 1e-3]) * across**2
            wave = np.cos(2 * np.pi * place / (2 * 8 ** rng.random()))
            pixels = pixels + rng.uniform(5, 50) * (np.sign(wave) if rng.random() < 0.4 else wave)
    elif style < 0.6:  # an ordered dither
        step = 255 / rng.choice([1, 3, 7, 15])
        pixels = step * np.floor(pixels / step + (down * 5 + across * 3) % 8 / 8)
    elif style < 0.75:  # large pixels, of the photo or of a bar code
        cells = pixels if rng.random() < 0.5 else 255.0 * rng.integers(2, size=(1, SIDE, SIDE))
        size = rng.integers(2, 9)
        pixels = cells[:, down // size, across // size]
    else:  # the photo's own detail, made finer and stronger, over a faint copy
        half = pixels.reshape(len(pixels), SIDE // 2, 2, -1, 2).mean(axis=(2, 4))
        half -= ndimage.gaussian_filter(half, (0, 3, 3))
        pixels = 64 + pixels / 2 + rng.uniform(1, 3) * np.tile(half, (1, 2, 2))
    clean = np.rint(np.clip(pixels, 0, 255)).astype(np.float32)
    return ("independent", *independent_noise(clean, rng)) if rng.random() < 0.3 else ("clean", clean, clean)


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
        inset = photo.reduce(int(rng.integers(2, 5)))
        left, top = box()[:2]
        picture.paste(inset, (left, top))
    return picture

"""Examples from scanners, microscopes, ultrasound and radar. Each is given as `photos.example` gives it."""

import numpy as np
from PIL import Image
from scipy import ndimage

from cspdenoise.training.examples.specimens import specimen
from cspdenoise.training.simulator.imaging import blur, log_uniform, unevenness
from cspdenoise.training.simulator.shots import photograph
from tools import scenes
from tools.estimator_examples.parts import SIDE, framed, with_mishaps
from tools.spectra import filtered, random_power


def speckle_example(photo: Image.Image, rng: np.random.Generator) -> tuple[str, np.ndarray, np.ndarray]:
    """Ultrasound or radar: a few looks of coherent light, as amplitudes or in decibels."""
    if rng.random() < 0.3:
        light = np.asarray(framed(photo, rng, resize=True), np.float32)[None, : scenes.SIDE, : scenes.SIDE, 1]
        light = light / 255
    else:
        light = scenes.abstract(rng, int(rng.integers(3, 5)))
    light = light * unevenness(light.shape[1:], rng) ** rng.uniform(0, 2)
    widths = 0, 0, *rng.permutation([width := log_uniform(rng, 0.4, 2), width * log_uniform(rng, 1, 3)])
    light = ndimage.gaussian_filter(light[None], widths)[0] ** 2 + log_uniform(rng, 0.002, 0.1)
    waves = rng.standard_normal((2 * int(log_uniform(rng, 1, 7)), *light.shape), np.float32)
    speckle = np.mean(ndimage.gaussian_filter(waves, widths, mode="wrap") ** 2, axis=0)
    speckle = blur(speckle / speckle.mean(), rng.uniform(0.1, 0.7) * width)
    decibels, black, power = rng.random() < 0.6, light.min() * log_uniform(rng, 0.02, 3), rng.uniform(1, 2)

    def shown(intensity: np.ndarray) -> np.ndarray:
        return np.log1p(intensity / black) ** power if decibels else np.sqrt(intensity)

    levels = np.geomspace(light.min(), light.max(), 64)
    means = shown(np.outer(levels, np.quantile(speckle, np.linspace(0.001, 0.999, 500)))).mean(axis=1)
    noisy, mean = shown(light * speckle), np.interp(light, levels, means)
    return "camera", np.rint(250 / noisy.max() * noisy), 250 / noisy.max() * mean


def magnitude_example(photo: Image.Image, rng: np.random.Generator) -> tuple[str, np.ndarray, np.ndarray]:
    """The magnitude of a complex picture, whose empty part has another noise."""
    scene = np.asarray(framed(photo.convert("L").convert("RGB"), rng, resize=True), np.float32)[None, ..., 0]
    outline = blur(rng.standard_normal(scene.shape, np.float32), 20)
    scene = blur((scene + rng.uniform(0, 200)) * (outline > np.quantile(outline, rng.uniform(0.2, 0.7))), 0.8)
    frequencies = abs(np.fft.fftfreq(SIDE))
    power = np.outer(*(frequencies < rng.uniform(0.25, 0.5, (2, 1)))) + 1e-4
    noise = filtered(
        rng.standard_normal((2, 1, SIDE, SIDE)), power if rng.random() < 0.7 else random_power(SIDE, rng)
    )
    level = scene.max() * log_uniform(rng, 0.015, 0.12)
    noisy = np.hypot(scene + level * noise[0] / noise.std(), level * noise[1] / noise.std())
    mean = np.sqrt(scene**2 + level**2 * (1 + 0.57 * np.exp(-((scene / level) ** 2) / 2)))
    return "camera", np.rint(4 * noisy), 4 * mean


def pattern_in_noise_example(
    photo: Image.Image, rng: np.random.Generator
) -> tuple[str, np.ndarray, np.ndarray]:
    """A faint lattice, flat tissues in a scanner's noise, or ``photo`` under a grey grain."""
    kind, side = rng.choice(["lattice", "tissues", "grain"], p=[0.4, 0.37, 0.23]), scenes.SIDE
    white, radius = (
        rng.standard_normal((1, side, side), np.float32),
        np.hypot(*np.meshgrid(*[np.fft.fftfreq(side)] * 2)),
    )
    if kind == "tissues":
        mean = 2000 * scenes.abstract(rng, 4) - 1000
        window = np.cos(np.pi / 2 * np.minimum(radius / rng.uniform(0.25, 0.8), 1)) ** rng.uniform(1, 4)
        noise = filtered(white, (radius + 0.005) * np.nan_to_num(window))
        noise *= log_uniform(rng, 8, 80) / noise.std() * (1.2 + rng.uniform(0, 0.6) * mean / 1000)
        return "camera", np.rint(mean + noise), mean
    noise = blur(white, rng.uniform(0.35, 0.8)) if (smeared := rng.random() < 0.6) else white
    if kind == "lattice":
        mean = 100 * scenes.abstract(rng, 2)
        return (
            "camera" if smeared else "independent",
            mean + noise / noise.std() * mean.std() * log_uniform(rng, 0.5, 4),
            mean,
        )
    mean = np.asarray(framed(photo, rng, resize=True), np.float32).transpose(2, 0, 1)[:, :side, :side]
    mean = np.rint(blur(mean, rng.uniform(0.5, 2)))
    return "camera", np.rint(mean + noise / noise.std() * log_uniform(rng, 3, 25)).clip(0, 255), mean


def specimen_example(photo: Image.Image, rng: np.random.Generator) -> tuple[str, np.ndarray, np.ndarray]:
    """A drawn specimen under a scientific detector. ``photo`` is not used."""
    light = specimen(SIDE * 3 // 4, rng)[None] + 0.3 * rng.random() ** 3
    if rng.random() < 0.5:
        noisy, mean, _ = photograph(light / light.max(), rng, "detector")
        return "camera", np.rint(255 * noisy), 255 * mean
    photons = light * 0.03 * 1e5 ** rng.random()
    excess, read = rng.uniform(0.01, 0.6) * (rng.random() < 0.4), rng.uniform(0, 3) * (rng.random() < 0.6)
    counts = rng.poisson(photons)
    noisy = rng.normal(excess * rng.gamma(counts / excess) if excess else counts, read)
    gain = 0.7 * 30 ** rng.random() if read or excess else 1
    noisy, mean = with_mishaps(gain * noisy, gain * photons, rng)
    return "independent", np.rint(noisy).astype(np.float32), mean

"""A random camera, to train and test on.

The noise is carried through the pipeline beside the picture, so that the mean of many shots is known
without taking them.
"""

import io

import numpy as np
from PIL import Image
from scipy import ndimage

_TO_YCC = np.array([[0.299, 0.587, 0.114], [-0.1687, -0.3313, 0.5], [0.5, -0.4187, -0.0813]], np.float32)
_FROM_YCC = np.linalg.inv(_TO_YCC)
_TONE_STEPS = 4096

Shot = tuple[np.ndarray, np.ndarray]


def photograph(clean: np.ndarray, rng: np.random.Generator) -> Shot:
    """Shoot ``clean`` (C, H, W), C = 1 or 3, in [0, 1], with a random camera.

    Returns the noisy picture and what the mean of many such shots would be, as float32 in [0, 1] and of the
    same shape. The lens may magnify and blur, so the mean is not ``clean``. Two in five grey pictures come
    from a scanning detector.
    """
    scene = _lens(clean.astype(np.float32), rng)
    # The noise of the finished picture, before JPEG: mostly 42 to 29 dB, and at times down to 20 dB.
    level = _log_uniform(rng, 0.007, 0.036) if rng.random() < 0.85 else _log_uniform(rng, 0.03, 0.1)
    grey = len(scene) == 1
    if grey and rng.random() < 0.4:
        return _scan(scene, 1.8 * level, rng)
    if grey:
        scene = np.repeat(scene, 3, axis=0)
    mean, noise = _expose(scene, level, rng)
    if grey or rng.random() < 0.03:
        mean, noise = (np.repeat(_transform(_TO_YCC[:1], part), len(clean), axis=0) for part in (mean, noise))
    return _store(mean + noise, mean, rng)


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(low * (high / low) ** rng.random())


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2))) + 1e-12


def _transform(matrix: np.ndarray, image: np.ndarray) -> np.ndarray:
    return np.einsum("ij,jhw->ihw", matrix.astype(np.float32), image)


def _blur(image: np.ndarray, radius: float) -> np.ndarray:
    return ndimage.gaussian_filter(image, radius, truncate=3, axes=(-2, -1))


def _resize(plane: np.ndarray, shape: tuple[int, ...], method: Image.Resampling) -> np.ndarray:
    return np.asarray(Image.fromarray(plane).resize((shape[1], shape[0]), method))


def _magnify(image: np.ndarray, factor: float, rng: np.random.Generator) -> np.ndarray:
    """A random part of ``image``, enlarged to the size of the whole."""
    shape = image.shape[1:]
    height, width = (max(1, round(side / factor)) for side in shape)
    top, left = rng.integers(shape[0] - height + 1), rng.integers(shape[1] - width + 1)
    part = image[:, top : top + height, left : left + width]
    return np.stack([_resize(plane, shape, Image.Resampling.BICUBIC) for plane in part])


def _lens(scene: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Soften the scene as a full-size crop is soft, and at times dim or fade it."""
    if rng.random() < 0.55:
        scene = _magnify(scene, rng.uniform(1.2, 3.0), rng)
    if rng.random() < 0.55:
        scene = _blur(scene, _log_uniform(rng, 0.45, 1.6))
    if rng.random() < 0.4:
        scene = scene * rng.uniform(0.4, 1.0) + rng.uniform(0, 0.04)
    if rng.random() < 0.5:  # flare and indoor light seldom leave a channel at black
        scene = scene + rng.uniform(0.1, 0.4) * (scene.mean(axis=0) - scene)
    return np.clip(scene, 0, 1)


def _tone_curve(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Tables of a gamma with a straight toe, then contrast: light to tone, and tone to light."""
    grid = np.linspace(0, 1, _TONE_STEPS + 1)
    toe, power = _log_uniform(rng, 0.004, 0.04), 1 / rng.uniform(1.8, 2.6)
    tone = ((grid + toe) ** power - toe**power) / ((1 + toe) ** power - toe**power)
    tone += rng.uniform(0, 0.8) * (tone * tone * (3 - 2 * tone) - tone)
    return tone.astype(np.float32), np.interp(grid, tone, grid).astype(np.float32)


def _apply(table: np.ndarray, image: np.ndarray) -> np.ndarray:
    position = np.clip(image, 0, 1) * _TONE_STEPS
    whole = np.floor(position)
    index = whole.astype(np.intp)
    return table.take(index) + (position - whole) * np.diff(table, append=table[-1]).take(index)


def _expose(scene: np.ndarray, level: float, rng: np.random.Generator) -> Shot:
    """The mean picture and its noise, from the sensor to sharpening. The noise has an rms near ``level``."""
    to_tone, to_light = _tone_curve(rng)
    light = _apply(to_light, scene)
    noise, deviation = _sensor_noise(light, rng)
    if rng.random() < 0.15:
        noise = _magnify(noise, rng.uniform(1.05, 1.8), rng)
    noise = _reduce_noise(noise, scene, rng)
    amount, radius = rng.uniform(0.2, 1.5) * (rng.random() < 0.7), rng.uniform(0.6, 1.6)

    def sharpen(image: np.ndarray) -> np.ndarray:
        luma = _transform(_TO_YCC[:1], image)
        return image + amount * (luma - _blur(luma, radius))

    # Choose the exposure that gives the level asked for. The tone curve bends, so it takes a few rounds.
    few = np.s_[:, ::4, ::4]
    few_light, few_noise, scale = light[few], sharpen(noise)[few], 0.01
    for _ in range(3):
        scale *= min(level / _rms(_apply(to_tone, few_light + scale * few_noise) - scene[few]), 8.0)
    noise *= scale
    spread = (
        deviation
        * np.array([3**0.5 * _rms(ratio) for ratio in (noise / deviation)[few]], np.float32)[:, None, None]
    )
    # Three-point Gauss-Hermite rule for the mean of the tone curve under noise.
    mean = (4 * scene + _apply(to_tone, light + spread) + _apply(to_tone, light - spread)) / 6
    noise = sharpen(_apply(to_tone, light + noise) - mean)
    # The photos that stand in for scenes were sharpened once already.
    return (mean + sharpen(mean)) / 2, noise


def _sensor_noise(light: np.ndarray, rng: np.random.Generator) -> Shot:
    """Shot and read noise after demosaicing and the colour matrix, and a map in proportion to its level."""
    balance = np.array([rng.uniform(1.2, 2.6), 1, rng.uniform(1.2, 2.8)], np.float32)[:, None, None]
    crosstalk = np.array([[0, 0.6, 0.1], [0.2, 0, 0.4], [0.05, 0.55, 0]]) * rng.uniform(0.5, 1.4, (3, 3))
    crosstalk *= rng.uniform(0.1, 1.2)
    matrix = np.diag(1 + crosstalk.sum(axis=1)) - crosstalk
    raw = np.maximum(_transform(np.linalg.inv(matrix), light), 0)
    deviation = np.sqrt(balance * raw + balance**2 * _log_uniform(rng, 0.001, 0.08))

    rows, columns = (np.arange(side) + rng.integers(2) & 1 for side in light.shape[1:])
    sites = rows[:, None] + columns == np.arange(3)[:, None, None]
    mosaic = (deviation * sites).sum(axis=0) * rng.standard_normal(light.shape[1:], np.float32)
    if rng.random() < 0.1:  # banding from the read-out
        mosaic += rng.uniform(0.03, 0.2) * deviation.min() * rng.standard_normal((len(rows), 1), np.float32)
    noise = _demosaic(mosaic, sites, raw[1] + 0.05 * mosaic, rng)
    return _transform(matrix, noise), np.sqrt(_transform(matrix**2, deviation**2))


def _demosaic(
    mosaic: np.ndarray, sites: np.ndarray, guide: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Bilinear, gradient-corrected or edge-directed interpolation. ``guide`` shows the edges."""

    def along(plane: np.ndarray, weights: list[float], axis: int) -> np.ndarray:
        return ndimage.correlate1d(plane, weights, axis=axis, mode="mirror")

    method = rng.choice(["bilinear", "corrected", "directed"], p=[0.15, 0.3, 0.55])
    curvature = 0.0 if method == "bilinear" else 0.25
    down, across = (along(mosaic, [-curvature, 0.5, 2 * curvature, 0.5, -curvature], axis) for axis in (0, 1))
    if method == "directed":
        vertical, horizontal = (np.abs(along(guide, [-1, 0, 1], axis)) for axis in (0, 1))
        between = np.where(vertical < horizontal, down, across)
    else:
        between = (down + across) / 2
    green = np.where(sites[1], mosaic, between)
    base = 0 if method == "bilinear" else green
    red, blue = (
        base + along(along((mosaic - base) * site, [0.5, 1, 0.5], 0), [0.5, 1, 0.5], 1) for site in sites[::2]
    )
    return np.stack([red, green, blue])


def _reduce_noise(noise: np.ndarray, scene: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The camera's own noise reduction: it takes the fine grain, most of all in colour, and spares edges."""
    parts = _transform(_TO_YCC, noise)
    spared: np.ndarray | float = 0.0
    if rng.random() < 0.5:
        edges = _blur(np.abs(scene[1] - _blur(scene[1], 1.2)), 1.2)
        spared = rng.uniform(0.2, 0.8) * edges / (edges + _log_uniform(rng, 0.005, 0.03))
    if rng.random() < 0.7:
        fine = parts[0] - _blur(parts[0], _log_uniform(rng, 0.5, 1.6))
        if rng.random() < 0.35:  # coring, which leaves the largest specks
            limit = rng.uniform(0.7, 2.5) * _rms(fine)
            fine = np.clip(fine, -limit, limit)
        parts[0] -= rng.uniform(0.4, 1.0) * (1 - spared) * fine
    if rng.random() < 0.85:
        smooth = _blur(parts[1:], _log_uniform(rng, 0.7, 4.5))
        parts[1:] = smooth + _log_uniform(rng, 0.02, 0.5) * (parts[1:] - smooth)
        parts[1:] *= _log_uniform(rng, 0.35, 1.2)
    return _transform(_FROM_YCC, parts)


def _store(noisy: np.ndarray, mean: np.ndarray, rng: np.random.Generator) -> Shot:
    """Round to 8 bits, and mostly compress as JPEG, on a grid that a crop may have shifted."""
    pixels = np.rint(np.clip(noisy, 0, 1) * 255).astype(np.uint8)
    if rng.random() < 0.8:
        quality = int(rng.integers(90, 99) if rng.random() < 0.85 else rng.integers(75, 90))
        subsampling = int(rng.integers(3)) if len(pixels) == 3 else 0
        top, left = 2 * rng.integers(8, size=2) * (rng.random() < 0.5)
        padded = np.pad(pixels, ((0, 0), (top, 0), (left, 0)), mode="edge").transpose(1, 2, 0)
        stream = io.BytesIO()
        picture = Image.fromarray(padded if len(pixels) == 3 else padded[..., 0])
        picture.save(stream, "JPEG", quality=quality, subsampling=subsampling)
        pixels = np.atleast_3d(np.asarray(Image.open(stream))).transpose(2, 0, 1)[:, top:, left:]
        if subsampling:
            mean = _subsample_chroma(mean, (subsampling, 2))
    return np.ascontiguousarray(pixels, np.float32) / 255, np.clip(mean, 0, 1)


def _subsample_chroma(image: np.ndarray, factors: tuple[int, int]) -> np.ndarray:
    """What JPEG's chroma subsampling by (rows, columns) and a decoder's interpolation do to ``image``."""
    height, width = image.shape[1:]
    parts = _transform(_TO_YCC, image)
    for plane in parts[1:]:
        small = np.asarray(Image.fromarray(plane).reduce(factors[::-1]))
        shape = (small.shape[0] * factors[0], small.shape[1] * factors[1])
        plane[:] = _resize(small, shape, Image.Resampling.BILINEAR)[:height, :width]
    return _transform(_FROM_YCC, parts)


def _scan(scene: np.ndarray, level: float, rng: np.random.Generator) -> Shot:
    """A scanning microscope: photons of uneven size, and an amplifier that smears them along the line."""
    signal = scene ** rng.uniform(1, 3)
    signal *= rng.uniform(0.3, 1) / max(float(signal.max()), 1e-3)
    gain = min(level**2 / max(float(signal.mean()), 1e-3), 0.15)
    excess = rng.uniform(0.01, 0.5)
    noise = gain * excess * rng.gamma(rng.poisson(signal / gain) / excess) - signal
    read = level * _log_uniform(rng, 0.03, 0.5)
    noise += read * rng.standard_normal(scene.shape)
    if rng.random() < 0.2:  # each line has its own black level
        noise += read * rng.uniform(0.1, 0.5) * rng.standard_normal((scene.shape[1], 1))
    smear = rng.uniform(0.05, 0.6) ** np.arange(5)
    noise = ndimage.convolve1d(noise, smear / smear.sum(), axis=2 if rng.random() < 0.8 else 1, origin=-2)
    signal = signal + rng.uniform(0, 0.04)
    noisy = np.rint(np.clip(signal + noise, 0, 1) * 255) / 255
    return noisy.astype(np.float32), np.clip(signal, 0, 1)

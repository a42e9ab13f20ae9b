"""What denoising does to fluxes, widths and means: `python -m benchmarks.photometry`."""

import numpy as np
from scipy import ndimage

import cspdenoise

from .common import DOCS, publish, table

PAGE = DOCS / "guides" / "measuring.md"
GROUND, READ, GAIN, BLACK = 20, 2, 2, 100  # in photons, photons, values a photon, and values
WIDTH, SPACING, COUNT = 1.5, 32, 12  # of the spots, which stand in a square
PEAKS = 3, 5, 8, 20, 100, 1000  # in deviations of the ground's noise


def shot(photons: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """A frame and its denoised self, both in photons."""
    frame = np.rint(GAIN * rng.normal(rng.poisson(photons), READ) + BLACK).astype(np.uint16)
    cleaned = cspdenoise.denoise(frame, dtype="float32")
    return (frame - float(BLACK)) / GAIN, (cleaned - BLACK) / GAIN


def spots(rng: np.random.Generator) -> None:
    y, x = np.indices((SPACING, SPACING)) - SPACING / 2
    rows = []
    for peak in PEAKS:
        down, across = rng.uniform(-0.5, 0.5, (2, COUNT, COUNT, 1, 1))
        squares = (y - down) ** 2 + (x - across) ** 2
        truth = peak * (GROUND + READ**2) ** 0.5 * np.exp(-squares / (2 * WIDTH**2))
        frames = shot(truth.swapaxes(1, 2).reshape(COUNT * SPACING, -1) + GROUND, rng)
        cells = [truth, *(f.reshape(COUNT, SPACING, COUNT, -1).swapaxes(1, 2) - GROUND for f in frames)]
        inside = [cell * (squares < (3 * WIDTH) ** 2) for cell in cells]
        true, noisy, clean = (cell.sum(axis=(2, 3)) for cell in inside)
        widths = [((cell * squares).sum() / cell.sum()) ** 0.5 for cell in inside]
        height = (cells[2] * (squares < 1)).sum() / (truth * (squares < 1)).sum()
        shares = (
            clean.sum() / true.sum(),
            height,
            widths[2] / widths[0],
            *(np.std(f / true) for f in (noisy, clean)),
        )
        rows.append([f"{peak:,}σ", *(f"{share:.1%}" for share in shares)])
    header = ["peak", "flux kept", "height kept", "width", "scatter of the flux: raw", "denoised"]
    publish(PAGE, "spots", table(header, rows))


def regions(rng: np.random.Generator) -> None:
    rows = []
    for dark, bright in ((0.5, 20), (2, 500), (20, 5000)):
        lit = np.indices((512, 512))[1] // 64 % 2 == 1
        noisy, clean = shot(np.where(lit, bright, dark), rng)
        beside = ndimage.maximum_filter(lit, 21) & ~lit
        shift = (clean - noisy)[beside].mean() / (dark + READ**2) ** 0.5
        rows.append(
            [
                f"{dark:g} and {bright:,}",
                f"{shift:+.3f}σ",
                f"{clean[lit].mean() / noisy[lit].mean() - 1:+.2%}",
            ]
        )
    publish(PAGE, "regions", table(["photons", "the dark mean, within 10 pixels", "the bright mean"], rows))


def frames(rng: np.random.Generator) -> None:
    grain = ndimage.gaussian_filter(rng.standard_normal((128, 128)), 3)
    truth = 2 * GROUND * np.exp(0.3 * grain / grain.std())
    stack, rows = rng.poisson(truth, (24, *truth.shape)).astype(np.float32), []
    for across in ("none", "auto"):
        errors = cspdenoise.denoise(stack, axes="TYX", across=across) - truth
        varying = errors - errors.mean(axis=0)
        shared = np.mean(varying[1:] * varying[:-1]) / np.mean(varying**2)
        rows.append([f"`{across}`", f"{errors.std() / (stack - truth).std():.1%}", f"{shared:.2f}"])
    header = ["`--across`", "error, as a share of the noise", "its correlation from frame to frame"]
    publish(PAGE, "frames", table(header, rows))


if __name__ == "__main__":
    for part in (spots, regions, frames):
        part(np.random.default_rng(0))

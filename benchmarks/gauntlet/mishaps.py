"""What happens to a frame between the detector and the denoiser."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from PIL import Image
from scipy import ndimage

Random = np.random.Generator


@dataclass(frozen=True)
class Frame:
    """(H, W, C) pictures. ``told`` is the result with the true noise. Only ``scored`` pixels count."""

    noisy: np.ndarray
    truth: np.ndarray
    told: np.ndarray
    scored: np.ndarray
    black: float

    def mapped(self, change: Callable[[np.ndarray], np.ndarray]) -> "Frame":
        return replace(self, noisy=change(self.noisy), truth=change(self.truth), told=change(self.told))

    def moved(self, change: Callable[[np.ndarray], np.ndarray]) -> "Frame":
        return replace(self.mapped(change), scored=change(self.scored.astype(float)) > 0.99)

    def spoiled(self, where: np.ndarray, values: np.ndarray | float) -> "Frame":
        """Pixels are overwritten, and no longer count. Their neighbours still do."""
        return replace(self, noisy=np.where(where, values, self.noisy), scored=self.scored & ~where)


def _some(frame: Frame, share: float, rng: Random) -> np.ndarray:
    return rng.random(frame.scored.shape) < share


def _hot(frame: Frame, share: float, rng: Random) -> Frame:
    heights = np.ptp(frame.truth) * rng.uniform(1, 40, frame.scored.shape)
    return frame.spoiled(_some(frame, share, rng), frame.noisy + heights)


def lamp(frame: Frame, rng: Random) -> Frame:
    y, x, _ = np.indices(frame.scored.shape)
    distance = np.hypot(y - rng.uniform(20, len(y) - 20), x - rng.uniform(20, len(y) - 20))
    glow = 3000 * np.ptp(frame.truth) * np.exp(-((distance / rng.uniform(1.5, 4)) ** 4))
    return frame.spoiled(glow > 1, frame.noisy + glow * rng.normal(1, 0.003, glow.shape))


def padded(frame: Frame, rng: Random) -> Frame:
    y, x, _ = np.indices(frame.scored.shape) / len(frame.scored) - 0.5
    return frame.spoiled(abs(x + rng.uniform(-0.6, 0.6) * y) > rng.uniform(0.2, 0.45), 0)


def saturated(frame: Frame, rng: Random) -> Frame:
    white = np.rint(np.quantile(frame.noisy, rng.uniform(0.85, 0.98)))
    return frame.mapped(lambda image: np.minimum(image, white))


def black_clipped(frame: Frame, rng: Random) -> Frame:
    black = np.rint(np.quantile(frame.noisy, rng.uniform(0.1, 0.35)))
    return replace(frame.mapped(lambda image: np.maximum(image - black, 0)), black=0)


def flat_fielded(frame: Frame, rng: Random) -> Frame:
    y, x, _ = np.indices(frame.scored.shape) / len(frame.scored) - rng.uniform(0.35, 0.65)
    factor = (1 + rng.uniform(1, 2.5) * (x * x + y * y)) ** 2
    return frame.mapped(lambda image: (image - frame.black) * factor + frame.black)


def stitched(frame: Frame, rng: Random) -> Frame:
    y, x, _ = np.indices(frame.scored.shape) * 2 // len(frame.scored)
    factor = (2.5 ** rng.random((2, 2)))[y, x]
    return frame.mapped(lambda image: (image - frame.black) * factor + frame.black)


def _shares(frame: Frame) -> Callable[[np.ndarray], np.ndarray]:
    low, high = np.quantile(frame.noisy, [0.0002, 0.9998])
    return lambda image: np.clip((image - low) / (high - low), 0, 1)


def _coloured(frame: Frame, table: list[list[float]]) -> Frame:
    if frame.noisy.shape[2] > 1:
        return frame
    share, stops = _shares(frame), np.linspace(0, 1, len(table))

    def show(shares: np.ndarray) -> np.ndarray:
        return np.dstack([np.interp(shares, stops, column) for column in np.transpose(table)])

    noisy = np.rint(show(np.rint(255 * share(frame.noisy)) / 255))
    return replace(frame.mapped(lambda image: show(share(image))), noisy=noisy, black=0)


def gamma(frame: Frame, rng: Random) -> Frame:
    share, power, span = _shares(frame), rng.choice([0.45, 0.6, 1.6]), np.ptp(frame.noisy)
    return replace(frame.mapped(lambda image: span * share(image) ** power), black=0)


def _enlarged(frame: Frame, factor: float, method: Image.Resampling) -> Frame:
    size = [round(factor * 0.7 * side) for side in frame.noisy.shape[1::-1]]

    def enlarge(image: np.ndarray) -> np.ndarray:
        part = image[: int(0.7 * len(image)), : int(0.7 * image.shape[1])].astype(np.float32)
        return np.dstack([Image.fromarray(plane).resize(size, method) for plane in part.transpose(2, 0, 1)])

    return frame.moved(enlarge)


def rotated(frame: Frame, rng: Random) -> Frame:
    angle, order = rng.uniform(2, 45), rng.choice([1, 1, 3])
    frame = frame.moved(lambda image: ndimage.rotate(image, angle, reshape=False, order=order))
    return replace(frame, scored=ndimage.binary_erosion(frame.scored, np.ones((3, 3, 1))))


def binned(frame: Frame, rng: Random) -> Frame:
    return frame.moved(lambda image: image[: len(image) // 2 * 2, : len(image) // 2 * 2]).moved(
        lambda image: sum(image[i::2, j::2] for i, j in np.ndindex(2, 2)) / 4
    )


FIRE = [[0, 0, 0], [120, 0, 220], [240, 80, 0], [255, 220, 0], [255, 255, 255]]

# In the order in which they would befall a frame.
MISHAPS: dict[str, Callable[[Frame, Random], Frame]] = {
    "nothing": lambda frame, rng: frame,
    "bright lamp": lamp,
    "few hot pixels": lambda frame, rng: _hot(frame, 1e-4, rng),
    "many hot pixels": lambda frame, rng: _hot(frame, 5e-3, rng),
    "dead pixels": lambda frame, rng: frame.spoiled(_some(frame, 2e-3, rng), 0),
    "saturated": saturated,
    "black clipped": black_clipped,
    "binned": binned,
    "flat-fielded": flat_fielded,
    "stitched": stitched,
    "rotated": rotated,
    "gamma": gamma,
    "pixels repeated": lambda frame, rng: _enlarged(frame, rng.choice([1.5, 2, 3]), Image.Resampling.NEAREST),
    "enlarged": lambda frame, rng: _enlarged(frame, rng.choice([1.5, 2, 2, 3]), rng.choice([1, 2, 3])),
    "tinted": lambda frame, rng: _coloured(frame, [[0, 0, 0], list(255 * rng.permutation([1, 0.8, 0.5]))]),
    "lookup table": lambda frame, rng: _coloured(frame, FIRE),
    "zero padding": padded,
}

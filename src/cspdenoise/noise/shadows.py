"""The bias that strong noise leaves in a colour photo, where raw data was clipped at black and developed.

A method keeps local means, and with them this bias. A small network reads it from the result's colour and
from what was removed round it. ``tools/train_shadow_network.py`` makes its weights.
"""

from pathlib import Path

import numpy as np

from ..engine.compile.jit import kernel
from .perceptron import forward, load_layers

WEIGHTS = Path(__file__).with_name("shadows.npz")
BLOCK = 4
FAINTEST = 0.01  # Noise of a smaller share of the range leaves no bias worth a look.
UNIT = 0.02  # of the network's offsets

_KINDS = 7  # of sums, for each channel
_WINDOWS = (5, 15)  # in blocks
_BATCH = 32  # So few blocks make a product too small for BLAS to use threads.
_DOUBTED, _SURE = 0.3, 0.6  # mean chances that the picture has such a bias


@kernel
def _add_up(noisy: np.ndarray, clean: np.ndarray, out: np.ndarray) -> None:
    rows, columns = noisy.shape[1:]
    for channel in range(3):
        other = (channel + 1) % 3
        for row in range(out.shape[2] * BLOCK):
            y = min(row, rows - 1)
            for column in range(out.shape[3] * BLOCK):
                x, i, j = min(column, columns - 1), row // BLOCK, column // BLOCK
                value, beside = noisy[channel, y, x], abs(x - 1)
                removed = value - clean[channel, y, x]
                out[0, channel, i, j] += clean[channel, y, x]
                out[1, channel, i, j] += removed * removed
                out[2, channel, i, j] += removed * removed * removed
                out[3, channel, i, j] += removed * (noisy[other, y, x] - clean[other, y, x])
                out[4, channel, i, j] += removed * (noisy[channel, y, beside] - clean[channel, y, beside])
                out[5, channel, i, j] += value <= 0
                out[6, channel, i, j] += value >= 1


def no_moments(height: int, width: int) -> np.ndarray:
    """Zeros in the shape of a picture's `block_moments`."""
    return np.zeros((_KINDS, 3, -(-height // BLOCK), -(-width // BLOCK)), np.float32)


def block_moments(noisy: np.ndarray, clean: np.ndarray) -> np.ndarray:
    """For each block of two (3, H, W) pictures in [0, 1]: the colour, and moments of what was removed."""
    out = no_moments(*noisy.shape[1:])
    if noisy.shape[2] > 1:
        _add_up(*(np.ascontiguousarray(np.nan_to_num(each), np.float32) for each in (noisy, clean)), out)
    return out / BLOCK**2


def features(moments: np.ndarray, bands: np.ndarray) -> np.ndarray:
    """What the network reads, as (rows, columns, features). ``bands`` are the noise's, on the same scale."""
    from scipy.ndimage import uniform_filter

    colour = np.maximum(moments[0], 0)
    parts = [colour, np.sqrt(colour)]
    for window in _WINDOWS:
        mean, second, third, crossed, beside, *piled = uniform_filter(moments, window, axes=(2, 3))
        deviation = np.sqrt(abs(second) + 1e-5)
        parts += [np.sqrt(abs(mean)), deviation, np.log(deviation), np.tanh(third / deviation**3 / 2)]
        parts += [
            crossed / (deviation * deviation[[1, 2, 0]]),
            beside / deviation**2,
            *np.sqrt(np.abs(piled)),
        ]
    spectrum = np.log(bands / bands[1].max() + 0.01).astype(np.float32).reshape(-1, 1, 1)
    parts.append(np.broadcast_to(spectrum, (len(spectrum), *colour.shape[1:])))
    return np.moveaxis(np.concatenate(parts), 0, -1)


def _tops(height: int) -> np.ndarray:
    """Where the few bands of eight blocks start, by which a picture is judged."""
    return np.unique(np.linspace(0, max(height - 8, 0), min(height // 8 + 1, 8)).astype(int))


def judged_rows(height: int) -> np.ndarray:
    """The rows of blocks that `Shadows` reads as it is made. The others are first needed for its offsets."""
    reach = max(_WINDOWS) // 2
    return np.unique(np.add.outer(_tops(height), np.arange(-reach, 8 + reach)).clip(0, height - 1))


class Shadows:
    """The correction of one picture, from its `block_moments`. ``share`` is 0 if its noise shows no bias."""

    def __init__(self, moments: np.ndarray, bands: np.ndarray) -> None:
        self._moments, self._bands = moments, bands
        height = moments.shape[2]
        logits = np.concatenate([self._outputs(top, min(top + 8, height))[..., 3] for top in _tops(height)])
        chance = 0.5 + np.tanh(logits / 2).mean() / 2
        self.share = float(np.clip((chance - _DOUBTED) / (_SURE - _DOUBTED), 0, 1))

    def offsets(self, rows: range, width: int) -> np.ndarray:
        """What to add to some ``rows`` of the result: (3, rows, width)."""
        top = max(rows.start // BLOCK - 1, 0)
        outputs = self._outputs(top, min(rows.stop // BLOCK + 2, self._moments.shape[2]))
        blocks = self.share * UNIT * np.moveaxis(outputs[..., :3], -1, 0)
        return _between(_between(blocks, np.arange(width), 2), np.array(rows) - BLOCK * top, 1)

    def _outputs(self, top: int, bottom: int) -> np.ndarray:
        first, reach = max(top - max(_WINDOWS) // 2, 0), bottom + max(_WINDOWS) // 2
        read = features(self._moments[:, :, first:reach], self._bands)[top - first : bottom - first]
        table = read.reshape(-1, read.shape[2])
        batches = np.pad(table, [(0, -len(table) % _BATCH), (0, 0)]).reshape(-1, _BATCH, table.shape[1])
        outputs = forward(load_layers(WEIGHTS), batches)[-1]
        return outputs.reshape(-1, 4)[: len(table)].reshape(*read.shape[:2], 4)


def _between(blocks: np.ndarray, pixels: np.ndarray, axis: int) -> np.ndarray:
    """Linear interpolation along ``axis``, from the blocks' middles to ``pixels``."""
    places = np.clip((pixels + 0.5) / BLOCK - 0.5, 0, blocks.shape[axis] - 1)
    before, share = places.astype(int), (places % 1).astype(np.float32).reshape(-1, *[1] * (2 - axis))
    steps = np.diff(blocks, axis=axis, append=blocks.take([-1], axis))
    return blocks.take(before, axis) + share * steps.take(before, axis)

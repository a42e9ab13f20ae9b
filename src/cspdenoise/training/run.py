"""The training loop, with its held-out score and its checkpoint."""

import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from ..engine.unrolled.inference import estimate_noise_image
from ..engine.unrolled.model import Model
from ..engine.unrolled.trainer import Example, Trainer
from ..io.weights.checkpoints import Checkpoint, fingerprint
from ..support.errors import FileError
from .examples.camera import CameraExamples, camera_example
from .examples.white import CROP, WhiteExamples, white_example
from .photos import Photos

BATCH = 6
HISTORY = np.dtype([("iteration", int), ("seconds", float), ("loss", float), ("held_out_psnr", float)])
_SCORINGS = 20  # rows of history in a run
_HELD_OUT_SIGMA = 25 / 255
_FINE_TUNING_RATE = 0.5


def train(
    first: Model,
    photos: Photos,
    *,
    steps: int,
    fine_tuning: bool,
    seed: int,
    checkpoint: Path,
    jobs: int,
    progress: Callable[[float, float], None],
) -> tuple[Model, np.ndarray]:
    """The trained model and its `HISTORY`. A run goes on from ``checkpoint`` if that exists.

    A model that knows correlation is trained on camera noise, any other on white noise. ``progress`` gets
    the share done and the latest held-out PSNR.
    """
    digests = {"the first model": first.weights().values(), "the images": photos.training}
    settings = {f"the digest of {name}": fingerprint(arrays) for name, arrays in digests.items()}
    store = Checkpoint(checkpoint, {"method": "unrolled", "iterations": steps, "seed": seed, **settings})
    trainer = Trainer(first, steps, CROP, min(jobs, BATCH), _FINE_TUNING_RATE if fine_tuning else 1)
    rows, losses = [], []
    if checkpoint.exists():
        with store.restoring() as saved:
            trainer.restore(saved)
            rows = saved["history"].astype(HISTORY, casting="same_kind").tolist()

    def snapshot() -> dict[str, np.ndarray]:
        return trainer.state() | {"history": np.array(rows, HISTORY)}

    # One BLAS thread: the matrices are small, and the result must not depend on the number of cores.
    with threadpool_limits(1), np.errstate(all="ignore"), store.keeping(snapshot) as step_done:
        examples = (CameraExamples if first.knows_correlation else WhiteExamples)(photos.training, seed)
        held_out = _held_out(photos, first.knows_correlation)
        psnr = _psnr(trainer.model, held_out, jobs)
        resumed, start = trainer.done, time.perf_counter() - (rows[-1][1] if rows else 0)
        for step in range(resumed, steps):
            rng = np.random.default_rng([seed, 0, step])
            try:
                losses.append(trainer.step([examples.draw(step, rng) for _ in range(BATCH)]))
            except FloatingPointError as error:
                kept = "the last good state is kept here" if checkpoint.exists() else "nothing was saved"
                raise FileError(checkpoint, f"training diverged: {error}; {kept}") from None
            if (step + 1) * _SCORINGS // steps > step * _SCORINGS // steps:
                psnr = _psnr(trainer.model, held_out, jobs)
                rows.append((step + 1, time.perf_counter() - start, np.mean(losses), psnr))
                losses.clear()
            progress((step + 1 - resumed) / (steps - resumed), psnr)
            step_done()
    return trainer.model, np.array(rows, HISTORY)


def _held_out(photos: Photos, camera: bool) -> list[Example]:
    rng = np.random.default_rng(0)
    if camera:
        return [camera_example(image, rng) for image in photos.held_out]
    return [white_example(image, _HELD_OUT_SIGMA, rng) for image in photos.held_out]


def _psnr(model: Model, examples: list[Example], jobs: int) -> float:
    errors = [
        np.mean((noisy - estimate_noise_image(model, noisy, levels, jobs) - clean) ** 2)
        for noisy, clean, levels, _ in examples
    ]
    return float(np.mean(-10 * np.log10(errors)))

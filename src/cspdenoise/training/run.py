"""The training loop, with its held-out score and its checkpoint."""

import time
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from ..engine.unrolled.inference import estimate_noise_image
from ..engine.unrolled.learning.gradient import Example
from ..engine.unrolled.learning.trainer import Trainer
from ..engine.unrolled.model import Model
from ..io.weights.checkpoints import Checkpoint, fingerprint
from ..support.errors import FileError
from .examples.source import Source

BATCH = 6
HISTORY = np.dtype([("iteration", int), ("seconds", float), ("loss", float), ("held_out_psnr", float)])
_SCORINGS = 20  # rows of history in a run


@dataclass(frozen=True)
class Schedule:
    """``rate`` is a share of a new model's.

    A run goes on from ``checkpoint`` if that exists, and was made with the same steps, seed and ``facts``.
    """

    steps: int
    rate: float
    seed: int
    jobs: int
    checkpoint: Path | None = None
    facts: Mapping[str, object] = field(default_factory=dict)


def train(
    first: Model, source: Source, schedule: Schedule, progress: Callable[[float, float], None]
) -> tuple[Model, np.ndarray]:
    """The trained model and its `HISTORY`. ``progress`` gets the share done and the latest held-out PSNR."""
    steps, jobs, store = schedule.steps, schedule.jobs, _store(source, schedule)
    trainer = Trainer(first, steps, min(jobs, BATCH), schedule.rate)
    rows, losses = [], []
    if store and store.path.exists():
        with store.restoring() as saved:
            trainer.restore(saved)
            rows = saved["history"].astype(HISTORY, casting="same_kind").tolist()

    def snapshot() -> dict[str, np.ndarray]:
        return trainer.state() | {"history": np.array(rows, HISTORY)}

    keeping = store.keeping(snapshot) if store else nullcontext(lambda: None)
    # One BLAS thread: the matrices are small, and the result must not depend on the number of cores.
    with threadpool_limits(1), np.errstate(all="ignore"), keeping as step_done:
        held_out = source.held_out()
        psnr = _psnr(trainer.model, held_out, jobs)
        resumed, start = trainer.done, time.perf_counter() - (rows[-1][1] if rows else 0)
        for step in range(resumed, steps):
            rng = np.random.default_rng([schedule.seed, 0, step])
            try:
                losses.append(trainer.step([source.draw(step, rng) for _ in range(BATCH)], source.loss))
            except FloatingPointError as error:
                if store is None:
                    raise ValueError(f"training diverged: {error}") from None
                kept = "the last good state is kept here" if store.path.exists() else "nothing was saved"
                raise FileError(store.path, f"training diverged: {error}; {kept}") from None
            if (step + 1) * _SCORINGS // steps > step * _SCORINGS // steps:
                psnr = _psnr(trainer.model, held_out, jobs)
                rows.append((step + 1, time.perf_counter() - start, np.mean(losses), psnr))
                losses.clear()
            progress((step + 1 - resumed) / (steps - resumed), psnr)
            step_done()
    return trainer.model, np.array(rows, HISTORY)


def _store(source: Source, schedule: Schedule) -> Checkpoint | None:
    """The first model is not among the settings: a checkpoint has every weight, and shipped ones change."""
    if schedule.checkpoint is None:
        return None
    settings = {"method": "unrolled", "iterations": schedule.steps, "seed": schedule.seed, **schedule.facts}
    digest = {"the digest of the images": fingerprint(source.pictures())}
    return Checkpoint(schedule.checkpoint, settings | digest)


def _psnr(model: Model, examples: list[Example], jobs: int) -> float:
    errors = [
        np.mean(((noisy - estimate_noise_image(model, noisy, levels, jobs))[: len(clean)] - clean) ** 2)
        for noisy, clean, levels, _ in examples
    ]
    return float(np.mean(-10 * np.log10(errors)))

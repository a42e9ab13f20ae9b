"""The part of ``cspdenoise learn`` that is particular to an unrolled model."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..batch.references import match_references
from ..batch.task import Task
from ..image.colour import from_opponent
from ..io.weights.models import PAIRS, load_model
from ..support.wording import for_command
from ..training.models import Onlooker, train_on_clean, train_on_pairs
from ..training.options import TrainingOptions
from ..training.start import shape_of
from .console import Console, warn
from .solver_outputs import Learned, history_rows


def find_pairs(tasks: Sequence[Task], reference: str) -> list[tuple[Path, Path]]:
    """Each input with its reference, matched as ``denoise`` does. One that has none is named."""
    match_references(tasks, reference)
    for task in tasks:
        for warning in () if task.reference else task.warnings:
            warn(f"{task.input} is left out: {warning.removeprefix('not scored: ')}")
    return [(Path(task.input), Path(task.reference)) for task in tasks if task.reference]


def learn_model(
    images: Sequence[Path],
    pairs: Sequence[tuple[Path, Path]] | None,
    output: Path,
    options: TrainingOptions,
    overwrite: bool,
    console: Console,
) -> Learned:
    """Train on the ``pairs`` if they are given, or else on the ``images``. Save, and print the results."""
    with console.progress("Training") as advance:
        onlooker = Onlooker(
            lambda share, psnr: advance(share, f"held-out {psnr:.2f} dB"),
            lambda text: console.note(for_command(text)),
            lambda text: warn(for_command(text)),
        )
        if pairs is None:
            trained = train_on_clean(images, options, onlooker)
        else:
            trained = train_on_pairs(pairs, options, onlooker)
    trained.save(output, overwrite=overwrite)

    model, origin, seconds = load_model(trained), trained._origin, float(trained.history["seconds"][-1])
    kind, colour = origin["noise"], model.channels == 3
    noise = f"the noise of {origin['images']} pairs" if kind == PAIRS else f"{kind} noise"
    console.result(f"model      {'colour' if colour else 'grey'}, for {noise}, saved in {output}")
    console.result(f"filters    {model.filters} of {model.size}x{model.size}, depth {model.depths[0]}")
    console.result(
        f"held-out   {trained.held_out_psnr:.2f} dB after {origin['iterations']} steps, {seconds:.0f} s"
    )
    summary = {"images": origin["images"], "held_out_psnr": trained.held_out_psnr, "seconds": seconds}
    if trained.gain is not None:
        console.result(f"gain       {trained.gain:+.2f} dB over the shipped model, on the held-out pairs")
        summary["held_out_gain"] = trained.gain
    settings = {name: origin[name] for name in ("method", "noise", "iterations", "seed", "memory")}
    settings |= shape_of(model) | {"colour": colour, "init": options.init, "jobs": options.jobs}
    last = from_opponent(model.synthesis[model.depths[0] - 1].swapaxes(0, 1))
    filters = last[0] if len(last) == 1 else np.moveaxis(last, 0, -1)
    return Learned(filters, settings, summary, history_rows(trained.history))

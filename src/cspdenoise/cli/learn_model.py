"""The part of ``cspdenoise learn`` that is particular to an unrolled model."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .. import __version__
from ..image.colour import from_opponent
from ..io.weights.models import save_model
from ..support.cores import core_count
from ..support.errors import OptionError
from ..training.examples.camera import CameraExamples
from ..training.examples.white import WhiteExamples
from ..training.photos import load_photos
from ..training.run import Schedule, train
from ..training.start import first_model, shape_of
from .console import Console
from .solver_outputs import Outcome, history_rows

_DEFAULTS = {"iterations": 5000, "memory": 512, "noise": "white", "colour": False, "init": None, "jobs": None}


def learn_model(
    images: Sequence[Path],
    output: Path,
    checkpoint: Path,
    given: Mapping[str, Any],
    overwrite: bool,
    console: Console,
) -> Outcome:
    """Train with the options in ``given``, save the model, and print the results."""
    for name, flag, methods in (
        ("lam", "--lambda", "methods cp and admm"),
        ("steps", "--steps", "method cp"),
    ):
        if name in given:
            raise OptionError(f"{flag} applies to the {methods}, not to unrolled")
    used: dict[str, Any] = _DEFAULTS | dict(given)
    shape = {name: given[name] for name in ("depth", "filters", "size") if name in given}
    first = first_model(used["init"], used["colour"], shape, used["noise"] == "camera", used["seed"])
    photos = load_photos(images, first.channels, used["memory"] * 10**6, np.random.default_rng(used["seed"]))
    if photos.cut:
        console.note(
            f"The images need more than the memory budget of {used['memory']} MB (--memory), "
            f"so {photos.cut} of them were cropped or left out."
        )
    with console.progress("Training") as advance:
        model, history = train(
            first, (CameraExamples if first.knows_correlation else WhiteExamples)(photos, used["seed"]),
            Schedule(used["iterations"], 0.5 if used["init"] else 1, used["seed"], core_count(used["jobs"]),
                checkpoint),
            lambda share, psnr: advance(share, f"held-out {psnr:.2f} dB"),
        )  # fmt: skip

    settings = {name: used[name] for name in ("method", "noise", "iterations", "seed", "memory")}
    settings |= {} if used["init"] is None else {"init": Path(used["init"]).name}
    facts = {"images": len(images), "held_out_psnr": float(history["held_out_psnr"][-1])}
    save_model(output, model, settings | facts | {"version": __version__}, overwrite=overwrite)

    seconds, kind = float(history["seconds"][-1]), "colour" if model.channels == 3 else "grey"
    console.result(f"model      {kind}, for {used['noise']} noise, saved in {output}")
    console.result(f"filters    {model.filters} of {model.size}x{model.size}, depth {model.depths[0]}")
    console.result(
        f"held-out   {facts['held_out_psnr']:.2f} dB after {used['iterations']} steps, {seconds:.0f} s"
    )
    settings |= shape_of(model) | {"colour": model.channels == 3, "init": used["init"], "jobs": used["jobs"]}
    last = from_opponent(model.synthesis[model.depths[0] - 1].swapaxes(0, 1))
    filters = last[0] if len(last) == 1 else np.moveaxis(last, 0, -1)
    return Outcome(filters, settings, facts | {"seconds": seconds}, history_rows(history))

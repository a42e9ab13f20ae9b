"""The part of ``cspdenoise learn`` that is particular to a dictionary of plain filters."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .. import __version__
from ..api.learning import learn_dictionary
from ..api.solver_options import LearningOptions
from ..io.weights.dictionaries import save_dictionary
from .console import Console
from .solver_outputs import Learned, history_rows


def learn_filters(
    images: Sequence[Path],
    output: Path,
    checkpoint: Path,
    options: LearningOptions,
    overwrite: bool,
    console: Console,
) -> Learned:
    """Learn, save the dictionary, and print the results."""
    with console.progress("Learning") as advance:
        learned = learn_dictionary(images, options, checkpoint, advance)

    settings: dict[str, Any] = {
        name: getattr(options, name) for name in ("method", "iterations", "seed", "memory")
    }
    settings |= {"lambda": options.lam} | ({"steps": options.steps} if options.steps else {})
    settings |= {} if options.init is None else {"init": Path(str(options.init)).name}
    facts = {
        "images": len(images),
        "crops": learned.crops,
        "pixels": learned.pixels,
        "objective": learned.objective,
    }
    save_dictionary(output, learned.filters, settings | facts | {"version": __version__}, overwrite=overwrite)

    count, size, colour = len(learned.filters), learned.filters.shape[-1], learned.filters.ndim == 4
    seconds, replaced = float(learned.history["seconds"][-1]), int(learned.history["replaced"].sum())
    if learned.crops:
        console.note(
            f"The images need more than the memory budget of {options.memory} MB (--memory), "
            f"so {learned.crops} seeded crops of them were used."
        )
    console.result(f"filters    {count} of {size}x{size}{' in colour' * colour}, saved in {output}")
    console.result(f"images     {len(images)}, of which {learned.pixels:,} pixels were used")
    console.result(
        f"objective  {learned.objective:.6g} after {options.iterations} iterations, {seconds:.2f} s"
    )
    console.result(f"replaced   {replaced} unused filters")
    settings |= {"filters": count, "size": size, "colour": colour, "init": options.init, "jobs": options.jobs}
    summary = facts | {"seconds": seconds, "replaced": replaced}
    drawn = np.moveaxis(learned.filters, 1, -1) if colour else learned.filters
    return Learned(drawn, settings, summary, history_rows(learned.history))

"""The part of ``cspdenoise learn`` that is particular to a dictionary of plain filters."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from .. import __version__
from ..api.learning import learn
from ..io.weights.dictionaries import save_dictionary
from ..support.checks import refuse_steps_for_admm
from .console import Console
from .solver_outputs import Outcome, history_rows


def learn_filters(
    images: Sequence[Path],
    output: Path,
    checkpoint: Path,
    given: Mapping[str, Any],
    overwrite: bool,
    console: Console,
) -> Outcome:
    """Learn with the options in ``given``, save the dictionary, and print the results."""
    refuse_steps_for_admm(given["method"], given.get("steps"))
    with console.progress("Learning") as advance:
        learned = learn(images, **given, checkpoint=checkpoint, progress=advance)

    used = {**(learn.__kwdefaults__ or {}), **given}
    settings = {name: used[name] for name in ("method", "iterations", "seed", "memory")} | {
        "lambda": used["lam"]
    }
    settings |= {} if used["method"] == "admm" else {"steps": used["steps"]}
    settings |= {} if used["init"] is None else {"init": Path(used["init"]).name}
    facts = {
        "images": len(images),
        "crops": learned.crops,
        "pixels": learned.pixels,
        "objective": learned.objective,
    }
    save_dictionary(output, learned.filters, settings | facts | {"version": __version__}, overwrite=overwrite)

    count, size, _ = learned.filters.shape
    seconds, replaced = float(learned.history["seconds"][-1]), int(learned.history["replaced"].sum())
    if learned.crops:
        console.note(
            f"The images need more than the memory budget of {used['memory']} MB (--memory), "
            f"so {learned.crops} seeded crops of them were used."
        )
    console.result(f"filters    {count} of {size}x{size}, saved in {output}")
    console.result(f"images     {len(images)}, of which {learned.pixels:,} pixels were used")
    console.result(
        f"objective  {learned.objective:.6g} after {used['iterations']} iterations, {seconds:.2f} s"
    )
    console.result(f"replaced   {replaced} unused filters")
    settings |= {"filters": count, "size": size, "init": used["init"], "jobs": used["jobs"]}
    summary = facts | {"seconds": seconds, "replaced": replaced}
    return Outcome(learned.filters, settings, summary, history_rows(learned.history))

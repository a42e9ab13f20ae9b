"""``cspdenoise learn``."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..support.errors import FileError, OptionError
from . import options
from .console import Console, message

if TYPE_CHECKING:
    from ..batch.task import Task


@click.command(short_help="Learn a dictionary from images.")
@click.argument("inputs", nargs=-1, required=True, type=click.Path(readable=False), metavar="INPUT...")
@click.option(
    "--output",
    "-o",
    required=True,
    type=click.Path(path_type=Path, readable=False),
    metavar="DICTIONARY.npz",
    help="Where to save the dictionary.",
)
@click.option(
    "--method",
    type=click.Choice(["cp", "admm", "unrolled"]),
    default="cp",
    show_default=True,
    help="Plain filters by Chambolle-Pock or by consensus ADMM, or an unrolled denoising model.",
)
@options.steps
@click.option(
    "--filters",
    type=click.IntRange(min=1),
    metavar="M",
    help="How many filters.  [default: 32; unrolled: 64, or 80 in colour]",
)
@click.option(
    "--size",
    type=click.IntRange(min=1),
    metavar="R",
    help="Their height and width.  [default: 8; unrolled: 6]",
)
@click.option(
    "--lambda",
    "lam",
    type=options.POSITIVE,
    metavar="L",
    help="The weight of sparsity, for images in [0, 1].  [default: 0.05]",
)
@click.option(
    "--iterations",
    type=click.IntRange(min=1),
    metavar="N",
    help="How many to run.  [default: 200; unrolled: 5000, or 2000 on pairs]",
)
@click.option(
    "--colour", is_flag=True, default=None, help="Learn colour filters or a colour model, not grey ones."
)
@click.option(
    "--depth",
    type=click.IntRange(min=1),
    metavar="K",
    help="For unrolled: its iterations at full size.  [default: 10, or 9 in colour]",
)
@click.option(
    "--noise",
    type=click.Choice(["white", "camera"]),
    help="For unrolled: train on white noise, or on that of simulated cameras.  [default: white]",
)
@click.option(
    "--reference",
    type=click.Path(readable=False),
    metavar="FILE|FOLDER",
    help="For unrolled: the inputs are noisy, and these are clean or second shots, with the same names.",
)
@click.option(
    "--init", type=options.DICTIONARY, help="Start from this dictionary, and not from random filters."
)
@click.option(
    "--seed",
    type=click.IntRange(min=0),
    default=0,
    show_default=True,
    metavar="N",
    help="The same seed gives the same dictionary.",
)
@click.option(
    "--memory",
    type=click.IntRange(min=1),
    metavar="MB",
    help="The solver's budget. If the images need more, it learns from crops.  [default: 512]",
)
@click.option("--resume", is_flag=True, help="Go on from the checkpoint of a run that was stopped.")
@click.option(
    "--mosaic",
    type=click.Path(path_type=Path, readable=False),
    metavar="IMAGE",
    help="Also draw the filters.",
)
@options.reports
@options.max_pixels
@options.recursive
@options.overwrite
@options.jobs
@options.quiet
def learn(
    inputs: tuple[str, ...],
    output: Path,
    reference: str | None,
    resume: bool,
    mosaic: Path | None,
    reports: tuple[str, ...],
    recursive: bool,
    overwrite: bool,
    quiet: bool,
    **solver: Any,
) -> None:
    """Learn a dictionary from clean images, or a model from pairs: files, folders or globs.

    The work is saved beside the output as it goes. After Ctrl-C or a kill, add --resume to the same command.

    \b
    Examples:
      cspdenoise learn photos -o mine.npz --mosaic mine.png
      cspdenoise learn photos -o big.npz --recursive --filters 64 --size 12 --memory 2000
      cspdenoise learn photos -o rgb.npz --colour --mosaic rgb.png
      cspdenoise learn scans -o scans.npz --init general-32 --iterations 50 --report run.html
      cspdenoise learn cells -o cells.npz --method unrolled --init grey --iterations 2000
      cspdenoise learn noisy -o camera.npz --method unrolled --reference clean
    """
    from ..api.solver_options import LearningOptions
    from ..io.images.files import write_picture
    from ..report.mosaic import filter_mosaic
    from ..report.solver_reports import write_learn_reports
    from ..training.options import TrainingOptions
    from .learn_filters import learn_filters
    from .learn_model import find_pairs, learn_model
    from .solver_outputs import check_outputs

    given = {name: value for name, value in solver.items() if value is not None}
    _check_applies(given | ({} if reference is None else {"reference": reference}))
    plain = None if given["method"] == "unrolled" else LearningOptions(**given)
    console = Console(quiet=quiet, reports=reports)
    tasks = _inputs(inputs, recursive, mosaic)
    pairs = None if reference is None else find_pairs(tasks, reference)
    images = [Path(task.input) for task in tasks]
    check_outputs([*images, *(pair[1] for pair in pairs or ())], output, mosaic, reports, overwrite=overwrite)
    checkpoint = _prepare_checkpoint(output, resume, overwrite, console)
    try:
        if plain:
            learned = learn_filters(images, output, checkpoint, plain, overwrite, console)
        else:
            del given["method"]
            model = TrainingOptions(**given, checkpoint=checkpoint)
            learned = learn_model(images, pairs, output, model, overwrite, console)
    except KeyboardInterrupt:
        if checkpoint.exists():
            message(f"The work so far is in {checkpoint}. Add --resume to go on.")
        raise
    checkpoint.unlink(missing_ok=True)

    picture = filter_mosaic(learned.filters)
    if mosaic:
        write_picture(mosaic, picture, overwrite=overwrite)
    settings = {"inputs": inputs, "output": output, "recursive": recursive, **learned.settings}
    settings |= {"reference": reference, "max_pixels": solver["max_pixels"]}
    write_learn_reports(
        reports, settings=settings, summary=learned.summary, history=learned.history, mosaic=picture
    )


def _check_applies(given: Mapping[str, Any]) -> None:
    for name, flag, methods in (
        ("depth", "--depth", ["unrolled"]),
        ("noise", "--noise", ["unrolled"]),
        ("reference", "--reference", ["unrolled"]),
        ("lam", "--lambda", ["cp", "admm"]),
        ("steps", "--steps", ["cp"]),
    ):
        if name in given and given["method"] not in methods:
            owners = f"method{'s' * (len(methods) > 1)} {' and '.join(methods)}"
            raise OptionError(f"{flag} applies to the {owners}, not to {given['method']}")


def _inputs(inputs: Sequence[str], recursive: bool, mosaic: Path | None) -> list["Task"]:
    """The files that ``inputs`` name. An earlier run's mosaic in one of the folders is not among them."""
    from ..batch.inputs import expand

    found: dict[Path, Task] = {}
    for name in inputs:
        tasks = expand(name, recursive=recursive, exclude=[]).tasks
        if not tasks:
            raise FileError(
                name, "holds no images" + ("" if recursive else "; --recursive looks in subfolders")
            )
        found |= {Path(task.input): task for task in tasks}
    return [task for path, task in found.items() if not mosaic or path.resolve() != mosaic.resolve()]


def _prepare_checkpoint(output: Path, resume: bool, overwrite: bool, console: Console) -> Path:
    """The checkpoint's path. A file is there afterwards only if the run is to go on from it."""
    from ..io.weights.checkpoints import checkpoint_beside

    checkpoint = checkpoint_beside(output)
    if resume:
        found = checkpoint.exists()
        console.note(
            f"Resuming from {checkpoint}." if found else f"There is no {checkpoint}: starting afresh."
        )
    elif checkpoint.exists():
        if not overwrite:
            raise FileError(checkpoint, "holds a run that was stopped; use --resume to go on, or --overwrite")
        checkpoint.unlink()
    return checkpoint

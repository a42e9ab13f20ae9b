"""``cspdenoise code``."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from . import options
from .console import Console

if TYPE_CHECKING:
    import numpy as np


@click.command(short_help="Find the sparse codes of one image.")
@click.argument("image", type=click.Path(path_type=Path, readable=False))
@click.option(
    "--output",
    "-o",
    required=True,
    type=click.Path(path_type=Path, readable=False),
    metavar="CODES.npz",
    help="Where to save the codes.",
)
@click.option(
    "--method",
    type=click.Choice(["cp", "atv", "admm"]),
    default="cp",
    show_default=True,
    help="Chambolle-Pock, the same with the maps' total variation added, or ADMM.",
)
@options.steps
@click.option(
    "--dictionary",
    default="general-32",
    show_default=True,
    type=options.DICTIONARY,
    help="A shipped name, or an .npz, .npy or .mat file.",
)
@click.option(
    "--lambda",
    "lam",
    type=options.POSITIVE,
    default=0.05,
    show_default=True,
    metavar="L",
    help="The weight of sparsity, for an image in [0, 1].",
)
@options.beta
@click.option(
    "--iterations",
    type=click.IntRange(min=1),
    default=2000,
    show_default=True,
    metavar="N",
    help="The most to run.",
)
@click.option(
    "--tol",
    type=options.NOT_NEGATIVE,
    default=0.01,
    show_default=True,
    metavar="T",
    help="Stop at this relative duality gap; 0 runs every iteration.",
)
@click.option(
    "--reconstruction",
    type=click.Path(path_type=Path, readable=False),
    metavar="IMAGE",
    help="Also write the image that the codes give.",
)
@click.option(
    "--data-range",
    type=options.POSITIVE,
    metavar="R",
    help="The range of a float image, for PSNR and SSIM.  [default: 1]",
)
@options.reports
@options.max_pixels
@options.overwrite
@options.jobs
@options.quiet
def code(
    image: Path,
    output: Path,
    dictionary: str,
    reconstruction: Path | None,
    data_range: float | None,
    reports: tuple[str, ...],
    max_pixels: int | None,
    overwrite: bool,
    quiet: bool,
    **solver: Any,
) -> None:
    """Find the sparse codes of IMAGE, less its 3x3 mean, and save them.

    \b
    Examples:
      cspdenoise code photo.png -o codes.npz
      cspdenoise code photo.png -o codes.npz --lambda 0.01 --tol 1e-3 --reconstruction back.png
      cspdenoise code photo.png -o codes.npz --steps paper --iterations 500 --tol 0 --report run.html
    """
    import numpy as np

    from .. import __version__
    from ..api import coding
    from ..image.units import in_type, unit_planes
    from ..io.images.files import check_picture, write_picture
    from ..io.weights.codes import save_codes
    from ..io.weights.dictionaries import load_filters
    from ..report.metrics import psnr, ssim
    from ..report.solver_reports import write_code_reports
    from ..report.text import shown
    from ..support.checks import check_beta, refuse_steps_for_admm
    from ..support.errors import OptionError
    from .solver_outputs import check_outputs, history_rows

    console = Console(quiet=quiet, reports=reports)
    refuse_steps_for_admm(solver["method"], solver["steps"])
    check_beta(solver["method"], solver["beta"])
    solver["steps"] = solver["steps"] or "preconditioned"
    filters = load_filters(dictionary)
    check_outputs([image], output, reconstruction, reports, overwrite=overwrite)
    picture = _read(image, max_pixels, len(filters), solver["method"])
    if data_range is not None and picture.dtype.kind != "f":
        raise OptionError(f"--data-range applies to float images, and {image} holds integers")
    if reconstruction:
        check_picture(reconstruction, picture)

    with console.progress("Coding") as advance:
        codes = coding.code(picture, filters, **solver, progress=advance)

    origin = {"method": solver["method"], "lambda": solver["lam"]}
    origin |= {} if solver["method"] == "admm" else {"steps": solver["steps"]}
    origin |= {} if codes.beta is None else {"beta": codes.beta}
    outcome = {"iterations": codes.iterations, "objective": codes.objective, "gap": codes.gap}
    arrays = {name: getattr(codes, name) for name in ("filters", "lowpass", "shape", "indices", "values")}
    save_codes(output, **arrays, origin=origin | outcome | {"version": __version__}, overwrite=overwrite)
    if reconstruction:
        write_picture(reconstruction, in_type(codes.reconstruction, picture.dtype), overwrite=overwrite)

    original = np.moveaxis(unit_planes(picture), 0, -1).reshape(codes.reconstruction.shape)
    summary = outcome | {
        "seconds": float(codes.history["seconds"][-1]),
        "nonzero_share": len(codes.values) / float(np.prod(codes.shape)),
        "psnr": psnr(original, codes.reconstruction, data_range or 1),
        "ssim": ssim(original, codes.reconstruction, data_range or 1),
    }
    console.result(f"objective  {codes.objective:.6g}")
    console.result(
        f"gap        {codes.gap:.2g} after {codes.iterations} iterations, {summary['seconds']:.2f} s"
    )
    console.result(f"non-zeros  {summary['nonzero_share']:.3%} ({len(codes.values):,})")
    console.result(f"PSNR       {shown(summary['psnr'], '.2f')} dB")
    console.result(f"SSIM       {shown(summary['ssim'], '.4f')}")
    if reports:
        settings = {"input": image, "output": output, "dictionary": dictionary, **origin}
        settings |= {name: solver[name] for name in ("iterations", "tol", "jobs")}
        height, width = codes.shape[-2:]
        activity = np.bincount(codes.indices % (height * width), abs(codes.values), height * width)
        rows = history_rows(codes.history)
        write_code_reports(
            reports,
            settings=settings,
            summary=summary,
            history=rows,
            activity=activity.reshape(height, width),
        )


def _read(path: Path, max_pixels: int | None, filters: int, method: str) -> "np.ndarray":
    """The picture, unless its header shows that it could not be coded."""
    from ..api.coding import check_fit
    from ..image.units import unit_planes
    from ..io.images.files import open_image, read_picture
    from ..io.images.formats import DEFAULT_MAX_PIXELS
    from ..io.paths.reading import reading
    from ..support.errors import OptionError

    limit = max_pixels or DEFAULT_MAX_PIXELS
    with open_image(path, max_pixels=limit) as source:
        shape = source.planes[0].shape
    try:
        check_fit(shape, filters, method)
    except OptionError as error:
        raise OptionError(f"{path}: {error}") from None
    picture = read_picture(path, max_pixels=limit)
    with reading(path, "image"):
        unit_planes(picture)
    return picture

"""``cspdenoise code``."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..support.errors import OptionError
from . import options
from .console import Console

if TYPE_CHECKING:
    import numpy as np

    from ..api.coding import Codes
    from ..api.solver_options import CodingOptions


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
    "--mask",
    type=click.Path(path_type=Path, readable=False),
    metavar="FILE",
    help="An image of the same size that is non-zero where the pixel is known. The rest is filled in.",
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
    mask: Path | None,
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
      cspdenoise code torn.png -o codes.npz --mask known.png --lambda 0.01 --reconstruction whole.png
      cspdenoise code photo.png -o codes.npz --steps paper --iterations 500 --tol 0 --report run.html
    """
    import numpy as np

    from .. import __version__
    from ..api.coding import find_codes
    from ..api.solver_options import CodingOptions
    from ..image.units import in_type
    from ..io.images.files import check_picture, write_picture
    from ..io.weights.codes import save_codes
    from ..io.weights.dictionaries import load_filters
    from ..report.solver_reports import write_code_reports
    from .solver_outputs import check_outputs, history_rows

    console, chosen = Console(quiet=quiet, reports=reports), CodingOptions(**solver)
    filters = load_filters(dictionary)
    check_outputs([image, mask] if mask else [image], output, reconstruction, reports, overwrite=overwrite)
    picture, planes = _read(image, mask, max_pixels, filters, chosen)
    if data_range is not None and picture.dtype.kind != "f":
        raise OptionError(f"--data-range applies to float images, and {image} holds integers")
    if reconstruction:
        check_picture(reconstruction, picture)

    with console.progress("Coding") as advance:
        codes = find_codes(planes, filters, chosen, advance)

    origin: dict[str, Any] = {"method": chosen.method, "lambda": chosen.lam}
    origin |= {name: getattr(chosen, name) for name in ("steps", "beta") if getattr(chosen, name)}
    outcome = {"iterations": codes.iterations, "objective": codes.objective, "gap": codes.gap}
    arrays = {name: getattr(codes, name) for name in ("filters", "lowpass", "shape", "indices", "values")}
    facts = origin | outcome | {"version": __version__}
    save_codes(output, **arrays, known=~np.isnan(planes[0]), origin=facts, overwrite=overwrite)
    if reconstruction:
        write_picture(reconstruction, in_type(codes.reconstruction, picture.dtype), overwrite=overwrite)

    summary = outcome | _show_results(codes, planes, data_range or 1, console)
    if reports:
        settings = {"input": image, "output": output, "dictionary": dictionary, "mask": mask, **origin}
        settings |= {"iterations": chosen.iterations, "tol": chosen.tol, "jobs": chosen.jobs}
        height, width = codes.shape[-2:]
        activity = np.bincount(codes.indices % (height * width), abs(codes.values), height * width)
        write_code_reports(
            reports,
            settings=settings,
            summary=summary,
            history=history_rows(codes.history),
            activity=activity.reshape(height, width),
        )


def _show_results(
    codes: "Codes", planes: "np.ndarray", data_range: float, console: Console
) -> dict[str, Any]:
    """Print the results, and return those that `Codes` lacks. The scores cover the known pixels."""
    import numpy as np

    from ..report.metrics import psnr, ssim
    from ..report.text import shown

    original = np.moveaxis(planes, 0, -1).reshape(codes.reconstruction.shape)
    summary: dict[str, Any] = {
        "seconds": float(codes.history["seconds"][-1]),
        "nonzero_share": len(codes.values) / float(np.prod(codes.shape)),
        "known_share": float(np.isfinite(planes[0]).mean()),
        "psnr": psnr(original, codes.reconstruction, data_range),
        "ssim": ssim(original, codes.reconstruction, data_range),
    }
    console.result(f"objective  {codes.objective:.6g}")
    console.result(
        f"gap        {codes.gap:.2g} after {codes.iterations} iterations, {summary['seconds']:.2f} s"
    )
    console.result(f"non-zeros  {summary['nonzero_share']:.3%} ({len(codes.values):,})")
    if summary["known_share"] < 1:
        console.result(f"known      {summary['known_share']:.2%} of the pixels, which alone are scored")
    console.result(f"PSNR       {shown(summary['psnr'], '.2f')} dB")
    console.result(f"SSIM       {shown(summary['ssim'], '.4f')}")
    return summary


def _read(
    path: Path, mask: Path | None, max_pixels: int | None, filters: "np.ndarray", chosen: "CodingOptions"
) -> tuple["np.ndarray", "np.ndarray"]:
    """The picture and its `known_planes`, unless its header shows that it could not be coded."""
    from ..api.coding import check_fit
    from ..image.units import checked_mask, known_planes
    from ..io.images.files import open_image, read_picture
    from ..io.images.formats import DEFAULT_MAX_PIXELS
    from ..io.paths.reading import reading

    limit, known = max_pixels or DEFAULT_MAX_PIXELS, None
    with open_image(path, max_pixels=limit) as source:
        shape = source.planes[0].shape
    with _naming(path):
        check_fit(shape, filters, chosen)
    picture = read_picture(path, max_pixels=limit)
    if mask:
        drawn = read_picture(mask, max_pixels=limit)
        with _naming(mask):
            known = checked_mask(drawn.any(axis=2) if drawn.ndim == 3 else drawn, picture.shape[:2])
    with reading(path, "image"):
        return picture, known_planes(picture, mask=known)


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    """Put the file's name before an `OptionError`."""
    try:
        yield
    except OptionError as error:
        raise OptionError(f"{path}: {error.for_command()}") from None

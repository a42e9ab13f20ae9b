"""Run the paper's experiments, and write the figures and tables of docs/paper.md.

    python -m benchmarks.paper DATA
    python -m benchmarks.paper --quick

Finished parts are kept in build/paper, so that a run goes on where the last one stopped. Delete that
folder after changing a solver.
"""

import argparse
import shutil
from itertools import product
from pathlib import Path

from cspdenoise.io.weights.dictionaries import load_filters

from ..common import DOCS, ROOT, middle
from ..grey_images import CAMERA, read_grey
from . import coding, denoising, learning
from .study import Study

FILTER_COUNTS, IMAGE_COUNTS = (16, 32, 64, 128), (5, 10, 20, 40)


def full_study(data: Path, side: int, whole_grid: bool, retime: bool) -> Study:
    images = [read_grey(path) for path in sorted((data / "paper" / "images").glob("*.png"))]
    return Study(
        image=read_grey(data / "paper" / "images" / "06.png"),
        shown=read_grey(CAMERA)[40:296, 120:376],
        filters=load_filters(data / "paper" / "dictK16m8.mat"),
        training=[middle(image, (side, side)) for image in images],
        by_filters=list(product(FILTER_COUNTS, [5])),
        by_images=list(product([16], IMAGE_COUNTS)),
        others=list(product(FILTER_COUNTS, IMAGE_COUNTS)) if whole_grid else [],
        mosaic=(64, 10),
        shortening=1,
        retime=retime,
        page=DOCS / "paper.md",
        finished=ROOT / "build" / "paper",
    )


def quick_study(folder: Path) -> Study:
    """Every experiment in miniature. It writes a copy of the page in ``folder``, and leaves docs/ alone."""
    folder.mkdir(parents=True, exist_ok=True)
    camera = read_grey(CAMERA)
    return Study(
        image=camera[120:168, 220:268],
        shown=camera[120:168, 220:268],
        filters=load_filters("general-16"),
        training=[camera[top : top + 32, 240:272] for top in (120, 160, 300)],
        by_filters=[(4, 2), (8, 2)],
        by_images=[(4, 2), (4, 3)],
        others=[],
        mosaic=(8, 2),
        shortening=10,
        retime=False,
        page=Path(shutil.copyfile(DOCS / "paper.md", folder / "paper.md")),
        finished=folder / "finished",
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("data", nargs="?", type=Path)
    quick_folder = ROOT / "build" / "paper-quick"
    source.add_argument(
        "--quick",
        nargs="?",
        type=Path,
        const=quick_folder,
        metavar="FOLDER",
        help="a miniature on a sample image",
    )
    parser.add_argument("--whole-grid", action="store_true", help="learn at every pair of M and V")
    parser.add_argument(
        "--side", type=int, help="of the crops to learn from: 96 by default, 256 in the paper"
    )
    parser.add_argument("--retime", action="store_true", help="measure the cost of an iteration again")
    arguments = parser.parse_args()
    if arguments.quick and (arguments.whole_grid or arguments.side or arguments.retime):
        parser.error("--quick takes no other option")
    study = (
        quick_study(arguments.quick)
        if arguments.quick
        else full_study(arguments.data, arguments.side or 96, arguments.whole_grid, arguments.retime)
    )
    study.finished.mkdir(parents=True, exist_ok=True)
    coding.clean_image(study)
    learning.objective_against_time(study)
    learning.mosaics(study)
    coding.sensitivity(study)
    denoising.psnr_and_table(study)
    denoising.crops(study)


if __name__ == "__main__":
    main()

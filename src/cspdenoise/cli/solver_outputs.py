"""What ``code`` and ``learn`` both do with their outputs."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..io.images.formats import format_of_suffix
from ..io.paths.atomic import check_writable
from ..io.paths.folders import make_folder
from ..report.writing import check_reports
from ..support.errors import OptionError


class Learned(NamedTuple):
    """What the mosaic and the reports of ``learn`` show."""

    filters: np.ndarray
    settings: Mapping[str, Any]
    summary: Mapping[str, Any]
    history: Sequence[Mapping[str, Any]]


def check_outputs(
    inputs: Sequence[Path], archive: Path, picture: Path | None, reports: Sequence[str], *, overwrite: bool
) -> None:
    """Refuse, before the work starts, outputs that cannot be written or that would destroy something."""
    if format_of_suffix(archive):
        raise OptionError(f"-o {archive}: what is written is an .npz file, not an image")
    if picture and not format_of_suffix(picture):
        raise OptionError(f"{picture}: the name must end in the suffix of an image format, such as .png")
    check_reports(reports)
    outputs = [archive, picture] if picture else [archive]
    taken = {os.path.realpath(path) for path in inputs}
    for path in [*outputs, *map(Path, set(reports) - {"-"})]:
        if os.path.realpath(path) in taken:
            raise OptionError(f"{path} is named as an output, and also as an input or another output")
        taken.add(os.path.realpath(path))
    for path in outputs:
        make_folder(path.parent)
        check_writable(path, overwrite=overwrite)


def history_rows(history: np.ndarray) -> list[dict[str, float]]:
    """A structured array as the rows of a report."""
    return [dict(zip(history.dtype.names or (), row, strict=True)) for row in history.tolist()]

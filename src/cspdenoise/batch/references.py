"""Matching each input with its clean image."""

import os
from collections.abc import Iterable
from functools import cache
from pathlib import Path

from ..io.images.finding import Namesakes, bare_name, find_images
from ..io.images.formats import is_plain_folder
from ..support.errors import FileError, OptionError
from .task import Task


def match_references(tasks: Iterable[Task], reference: str) -> None:
    """Give each task its reference, or a warning. In a folder, paths are matched without their suffixes."""
    if not os.path.exists(reference):
        raise OptionError(f"--reference {reference}: no such file or folder")
    if not is_plain_folder(reference):
        for task in tasks:
            task.reference = reference
        return

    @cache
    def inside(subfolder: Path) -> Namesakes:
        try:
            return Namesakes(find_images(reference / subfolder, recursive=False))
        except FileError:
            return Namesakes([])

    for task in tasks:
        name = Path(task.name)
        candidates = inside(name.parent).of(name)
        if len(candidates) == 1:
            task.reference = str(candidates[0])
        elif candidates:
            task.warnings += (f"not scored: the reference could be {' or '.join(map(str, candidates))}",)
        else:
            task.warnings += (
                f"not scored: the reference {reference / name.parent / bare_name(name)}.* is missing",
            )

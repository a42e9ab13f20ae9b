"""Matching each input with its clean image."""

import os
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path

from ..io.images.finding import find_images
from ..support.errors import FileError, OptionError
from .task import Task


def match_references(tasks: Iterable[Task], reference: str) -> None:
    """Give each task its reference, or a warning. In a folder, paths are matched without their suffixes."""
    if not os.path.exists(reference):
        raise OptionError(f"--reference {reference}: no such file or folder")
    if not os.path.isdir(reference):
        for task in tasks:
            task.reference = reference
        return

    @cache
    def by_stem(subfolder: Path) -> dict[str, list[Path]]:
        images = defaultdict(list)
        with suppress(FileError):
            for path in find_images(reference / subfolder, recursive=False):
                images[path.stem].append(path)
        return images

    for task in tasks:
        name = Path(task.name)
        candidates = by_stem(name.parent)[name.stem]
        candidates = [path for path in candidates if path.name == name.name] or candidates
        if len(candidates) == 1:
            task.reference = str(candidates[0])
        elif candidates:
            task.warnings += (f"not scored: the reference could be {' or '.join(map(str, candidates))}",)
        else:
            task.warnings += (
                f"not scored: the reference {reference / name.parent / name.stem}.* is missing",
            )

"""Matching each input with its clean image."""

import os
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path

from ..io.images.finding import find_images
from ..io.images.formats import FORMATS, is_plain_folder, split_suffix
from ..support.errors import FileError, OptionError
from .naming import input_format
from .task import Task


def _stem(path: Path) -> str:
    return split_suffix(path.name)[0].removesuffix(".ome")


def match_references(tasks: Iterable[Task], reference: str) -> None:
    """Give each task its reference, or a warning. In a folder, paths are matched without their suffixes."""
    if not os.path.exists(reference):
        raise OptionError(f"--reference {reference}: no such file or folder")
    if not is_plain_folder(reference):
        for task in tasks:
            task.reference = reference
        return

    @cache
    def by_stem(subfolder: Path) -> dict[str, list[Path]]:
        images = defaultdict(list)
        with suppress(FileError):
            for path in find_images(reference / subfolder, recursive=False):
                images[_stem(path)].append(path)
        return images

    for task in tasks:
        name = Path(task.name)
        candidates = by_stem(name.parent)[_stem(name)]
        for rule in (lambda path: path.name, lambda path: path.stem):
            candidates = [path for path in candidates if rule(path) == rule(name)] or candidates
        if candidates[1:]:
            candidates = [
                path for path in candidates if not FORMATS[input_format(str(path)) or "other"].yields
            ] or candidates
        if len(candidates) == 1:
            task.reference = str(candidates[0])
        elif candidates:
            task.warnings += (f"not scored: the reference could be {' or '.join(map(str, candidates))}",)
        else:
            task.warnings += (
                f"not scored: the reference {reference / name.parent / _stem(name)}.* is missing",
            )

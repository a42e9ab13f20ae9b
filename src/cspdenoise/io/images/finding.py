"""Finding the images in a folder. Importing this loads no library."""

import os
from collections import deque
from collections.abc import Callable, Iterable
from pathlib import Path

from ...support.errors import FileError
from ..paths.reading import reading
from .formats import looks_like_image


def find_images(
    folder: str | Path,
    *,
    recursive: bool,
    exclude: Iterable[str | Path] = (),
    on_error: Callable[[FileError], None] | None = None,
) -> list[Path]:
    """The images in ``folder``, sorted, without hidden files or the folders in ``exclude``.

    Links are followed, and no folder is entered twice. A folder that cannot be listed raises `FileError`,
    or is passed to ``on_error`` while the search goes on.
    """
    seen = {os.path.realpath(path) for path in exclude} - {os.path.realpath(folder)}
    waiting, found = deque([Path(folder)]), []
    while waiting:
        here = waiting.popleft()
        if (real := os.path.realpath(here)) in seen:
            continue
        seen.add(real)
        try:
            with reading(here, "folder"), os.scandir(here) as listing:
                entries = sorted((e for e in listing if not e.name.startswith(".")), key=lambda e: e.name)
        except FileError as error:
            if on_error is None:
                raise
            on_error(error)
            continue
        for entry in entries:
            linked = entry.is_symlink()
            if not (os.path.isdir(entry) if linked else entry.is_dir()):
                if looks_like_image(entry.path):
                    found.append(here / entry.name)
            elif recursive:  # Links wait for the real folders, so that a file is found under its own name.
                (waiting.append if linked else waiting.appendleft)(here / entry.name)
    return sorted(found)

"""Making the folders that outputs go in."""

import os
from pathlib import Path

from ...support.errors import FileError


def make_folder(path: str | Path) -> None:
    """Make a folder and its parents, unless they exist."""
    try:
        os.makedirs(path or ".", exist_ok=True)
    except (FileExistsError, NotADirectoryError):
        raise FileError(path, "cannot be made a folder: a file is in the way") from None
    except OSError as error:
        raise FileError(path, f"the folder cannot be made: {error.strerror}") from None

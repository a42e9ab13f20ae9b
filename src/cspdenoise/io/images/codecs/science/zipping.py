"""Writing a file that is gzipped as a whole, and whose header is known only at the end."""

import gzip
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from ...source import Target


@contextmanager
def plain_file(file: BinaryIO, target: Target) -> Iterator[BinaryIO]:
    """A file to write and seek in. It is ``file``, unless the target's name ends in ``.gz``."""
    if target.path.suffix.lower() != ".gz":
        yield file
        return
    with tempfile.TemporaryFile(dir=Path(file.name).parent) as plain:
        yield plain
        plain.seek(0)
        with gzip.GzipFile("", "wb", 4, file, mtime=0) as zipped:
            shutil.copyfileobj(plain, zipped)

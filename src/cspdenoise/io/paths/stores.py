"""Writing a folder so that it is either whole or absent."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ...support.errors import FileError
from .atomic import mark


class StagedFolder:
    """A hidden folder that becomes ``path``, a copy of ``source``.

    Only a folder that holds one of the files ``markers`` is ever replaced.
    """

    def __init__(
        self, path: Path, source: Path, markers: tuple[str, ...], *, overwrite: bool, token: str | None
    ) -> None:
        self._path, self._markers, self._overwrite = path, markers, overwrite
        self._target, self._source = Path(os.path.realpath(path)), Path(os.path.realpath(source))
        self._staged = self._target.with_name(f"{mark(self._target.name)}-{token or secrets.token_hex(4)}")

    def check(self) -> None:
        """Raise `FileError` if the folder cannot take its name."""
        target, cause = self._target, None
        if target in self._source.parents or self._source in target.parents:
            cause = "cannot be written: one of it and its input lies inside the other"
        elif target.exists() and not any((target / marker).is_file() for marker in self._markers):
            cause = "cannot be written: it exists and is not a store, so it is never replaced"
        elif target.exists() and not self._overwrite:
            cause = "already exists; use --overwrite to replace it"
        elif not os.access(target.parent, os.W_OK):
            cause = "cannot be written: its folder is read-only or does not exist"
        if cause:
            raise FileError(self._path, cause)

    @contextmanager
    def writing(self, *, fresh: bool = False) -> Iterator[Path]:
        """The hidden folder. An `OSError` in the block becomes a `FileError` that names the output."""
        try:
            if fresh:
                self.discard()
                self._staged.mkdir()
            yield self._staged
        except OSError as error:
            raise FileError(self._path, f"cannot be written: {error.strerror or error}") from error

    def commit(self) -> None:
        self.check()
        # No run clears this name away: if we are killed between the two moves, it is the only copy.
        aside = self._staged.with_name(".replaced" + self._staged.name)
        with self.writing():
            if self._target.exists():
                self._target.rename(aside)
            self._staged.rename(self._target)
        shutil.rmtree(aside, ignore_errors=True)

    def discard(self) -> None:
        shutil.rmtree(self._staged, ignore_errors=True)

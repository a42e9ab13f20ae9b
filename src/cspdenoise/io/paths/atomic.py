"""Writing a file so that it is either whole or absent."""

import hashlib
import os
import secrets
import shutil
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ...support.errors import FileError


def _target(path: str | Path, overwrite: bool) -> Path:
    """The file that writing to ``path`` would make or replace. A symbolic link is followed."""
    target = Path(os.path.realpath(path))
    if target.is_dir():
        raise FileError(path, "cannot be written: it is a folder")
    if target.exists():
        if not overwrite:
            raise FileError(path, "already exists; use --overwrite to replace it")
        if not target.is_file():
            raise FileError(path, "cannot be written: it is not an ordinary file")
        if not os.access(target, os.W_OK):
            raise FileError(path, "cannot be written: it is read-only")
    elif not target.parent.is_dir():
        raise FileError(path, "cannot be written: its folder does not exist")
    return target


def mark(name: str) -> str:
    """How the temporaries of a file begin. The name itself might be too long to add to."""
    return f".cspdenoise-{hashlib.sha256(os.fsencode(name)).hexdigest()[:12]}"


def remove_leftovers(paths: Iterable[str | Path]) -> None:
    """Delete the temporaries that a killed process left while writing any of ``paths``."""
    names = defaultdict(list)
    for path in paths:
        folder, name = os.path.split(os.path.realpath(path) if os.path.islink(path) else path)
        names[folder or os.curdir].append(name)
    for folder, targets in names.items():
        with suppress(OSError):
            found = [name for name in os.listdir(folder) if name.startswith(".cspdenoise-")]
            marks = set(map(mark, targets)) if found else set()
            for name in found:
                if name[: len(mark(""))] in marks:
                    shutil.rmtree(os.path.join(folder, name), ignore_errors=True)
                    with suppress(OSError):
                        os.unlink(os.path.join(folder, name))


@contextmanager
def _temporary(path: str | Path, overwrite: bool) -> Iterator[Path]:
    """An empty hidden file beside the target. It keeps the suffix, which some writers look at."""
    try:
        target = _target(path, overwrite)
        temporary = target.with_name(f"{mark(target.name)}-{secrets.token_hex(4)}{target.suffix[:8]}")
        try:
            temporary.touch(exist_ok=False)
            yield temporary
        finally:
            with suppress(OSError):
                temporary.unlink()
    except OSError as error:
        raise FileError(path, f"cannot be written: {error.strerror or error}") from error


def check_writable(path: str | Path, *, overwrite: bool) -> None:
    """Raise `FileError` now if `atomic_write` could not make ``path`` later."""
    with _temporary(path, overwrite):
        pass


@contextmanager
def atomic_write(path: str | Path, *, overwrite: bool) -> Iterator[Path]:
    """Give a temporary path to write to, and rename it to ``path`` if the block ends well.

    A new file's permissions follow the umask, and a replaced file keeps its own. An `OSError` in the
    block becomes a `FileError` that names ``path``.
    """
    with _temporary(path, overwrite) as temporary:
        yield temporary
        target = _target(path, overwrite)
        if target.exists():
            # The old bytes are about to go, so the new ones have to be on the disk first.
            with temporary.open("r+b") as file:
                os.fsync(file.fileno())
            with suppress(OSError):  # Some file systems have no permissions.
                shutil.copymode(target, temporary)
        os.replace(temporary, target)

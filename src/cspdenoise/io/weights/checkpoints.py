"""Saving long work as it goes, so that it can be resumed after Ctrl-C or a kill."""

import hashlib
import json
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ...support.errors import FileError, OptionError
from ...support.signals import deferred_signals
from ..paths.atomic import check_writable
from .archive import load_archive, save_archive

_SHORTEST_INTERVAL = 3.0  # Seconds between saves.
_WORK_PER_SAVE = 30  # And at least this many times as long as the last save took.


def checkpoint_beside(output: str | Path) -> Path:
    """Where the work towards ``output`` is kept: ``a.npz`` has ``a.checkpoint.npz``."""
    output = Path(output)
    return output.parent / f"{output.name.removesuffix('.npz')}.checkpoint.npz"


def fingerprint(arrays: Iterable[np.ndarray]) -> str:
    """A short digest of arrays, to stand for them among a checkpoint's settings."""
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(repr(array.shape).encode())
        digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()[:16]


class Checkpoint:
    """A file of arrays that belongs to a run with certain ``settings``, which must be JSON values.

    It is saved with the format ``version``.
    """

    def __init__(self, path: str | Path, settings: Mapping[str, object], version: int = 1) -> None:
        self.path, self._version = Path(path), version
        self._settings = json.dumps(dict(settings), sort_keys=True)
        check_writable(self.path, overwrite=True)

    def save(self, arrays: Mapping[str, ArrayLike]) -> None:
        """Replace the file in one step."""
        contents = {"settings": self._settings, **arrays}
        save_archive(self.path, "checkpoint", contents, overwrite=True, version=self._version)

    def is_resumable(self) -> bool:
        """Whether the file is there, and was made with these settings."""
        try:
            with self.restoring():
                return True
        except OptionError:
            return False

    @contextmanager
    def restoring(self) -> Iterator[dict[str, np.ndarray]]:
        """The saved arrays. If the block cannot use them, or the settings differ, it is an `OptionError`."""
        try:
            arrays = load_archive(self.path, max_bytes=2**40)
            if str(arrays.get("kind")) != "checkpoint":
                raise OptionError(f"cannot resume from {self.path}: it is not a checkpoint")
            self._compare(dict(json.loads(str(arrays["settings"]))))
            yield arrays
        except FileError as error:
            raise OptionError(f"cannot resume from {error}") from None
        except OptionError:
            raise
        except (LookupError, TypeError, ValueError) as error:
            raise OptionError(f"cannot resume from {self.path}: it is damaged ({error!r})") from None

    def _compare(self, saved: Mapping[str, object]) -> None:
        wanted = json.loads(self._settings)
        changed = [name for name in wanted if saved.get(name) != wanted[name]]
        if changed:
            changes = "; ".join(
                f"{name} was {saved.get(name)}, and is now {wanted[name]}" for name in changed
            )
            raise OptionError(f"cannot resume from {self.path}: {changes}")

    @contextmanager
    def keeping(self, snapshot: Callable[[], Mapping[str, ArrayLike]]) -> Iterator[Callable[[], None]]:
        """Give a function to call after each whole step of the work.

        It saves ``snapshot()`` now and then. Ctrl-C, and SIGTERM if the program handles it, wait for this
        function, so that the state is saved whole before they take effect. A second signal does not wait.
        """
        due = time.monotonic() + _SHORTEST_INTERVAL

        def step_done() -> None:
            nonlocal due
            start = time.monotonic()
            if waiting or start >= due:
                self.save(snapshot())
                end = time.monotonic()
                due = end + max(_SHORTEST_INTERVAL, _WORK_PER_SAVE * (end - start))
                if waiting:
                    waiting.pop()()

        with deferred_signals() as waiting:
            yield step_done
            if waiting:
                step_done()

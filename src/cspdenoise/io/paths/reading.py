"""Opening an input, with one clear error for whatever goes wrong."""

import errno
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from ...support.errors import FileError, OptionError


class Refusal(Exception):
    """Why a file is not read or written, raised by code that does not know the file's name."""


class NoImage(Refusal):
    """A sound file of a kind that may hold images, which holds none."""


def open_input(path: str | Path) -> BinaryIO:
    """Open an ordinary file that is not empty. A pipe is refused, because opening one can hang."""
    with reading(path, "file"):
        status = os.stat(path)
        if not stat.S_ISREG(status.st_mode):
            raise Refusal("is a folder" if stat.S_ISDIR(status.st_mode) else "is not an ordinary file")
        if not status.st_size:
            raise Refusal("the file is empty")
        return open(path, "rb")


@contextmanager
def reading(path: str | Path, what: str) -> Iterator[None]:
    """Turn any failure in the block into a `FileError`. Decoders raise all sorts on damaged bytes."""
    try:
        yield
    except FileError:
        raise
    except (Refusal, OptionError) as error:
        raise FileError(path, str(error)) from error
    except FileNotFoundError as error:
        raise FileError(path, "no such file") from error
    except MemoryError as error:
        raise FileError(path, "there is not enough memory to read it") from error
    except Exception as error:
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):  # Not a stray seek.
            raise FileError(path, f"cannot be read: {error.strerror}") from error
        detail = " ".join(str(error).split())[:120]
        raise FileError(path, f"truncated or corrupt {what}" + (f" ({detail})" if detail else "")) from error

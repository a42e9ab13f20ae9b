"""Turning whatever ends a command into one line and an exit status."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

import click

from ..errors import FileError, OptionError
from .console import message, warn

FAILED, MISUSED, INTERRUPTED = 1, 2, 130


def stop(status: int, text: str) -> NoReturn:
    """End the command with ``status`` and one line on standard error."""
    message(text)
    raise click.exceptions.Exit(status)


@contextmanager
def exit_statuses() -> Iterator[None]:
    """Show errors and Python warnings as single lines. Every subcommand runs inside this."""
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda warning, *_, **__: warn(str(warning))
            yield
    except (click.exceptions.NoArgsIsHelpError, BrokenPipeError):
        raise  # Click shows the help, or ends quietly.
    except click.UsageError as error:
        stop(MISUSED, f"Error: {error.format_message()}")
    except OptionError as error:
        stop(MISUSED, f"Error: {error}")
    except (FileError, OSError) as error:
        stop(FAILED, f"Error: {error}")
    except MemoryError:
        stop(FAILED, "Error: out of memory")
    except KeyboardInterrupt:
        stop(INTERRUPTED, "Interrupted.")

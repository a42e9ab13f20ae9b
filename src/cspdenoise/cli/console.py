"""Everything that the commands print: results to standard output, the rest to standard error."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import Protocol

import click

from ..engine.compile.notices import on_first_compile
from ..report.text import printable


class Advance(Protocol):
    """Moves a progress bar to ``fraction`` of its length, with ``detail`` shown beside it."""

    def __call__(self, fraction: float, detail: str | None = None) -> None: ...


def _print(line: str, *, error: bool) -> None:
    stream = sys.stderr if error else sys.stdout
    encoding = getattr(stream, "encoding", None) or "utf-8"
    line = printable(line).encode(encoding, "backslashreplace").decode(encoding)
    bars = sys.modules.get("tqdm")
    with bars.tqdm.external_write_mode(stream) if bars else nullcontext():
        click.echo(line, err=error)


def message(line: str) -> None:
    """One line on standard error, clear of any progress bar, with control characters escaped."""
    _print(line, error=True)


def warn(line: str) -> None:
    """A warning, which ``--quiet`` does not hide."""
    message(f"Warning: {line}")


class Console:
    """The output of one command, which ``--quiet`` and ``--report -`` shape. It announces compiling."""

    def __init__(self, *, quiet: bool = False, reports: Sequence[str] = ()) -> None:
        self._quiet = quiet
        self._json_on_stdout = "-" in reports
        on_first_compile(lambda: self.note("Compiling the kernels for this machine. This is done only once."))

    def result(self, line: str) -> None:
        """One line of results. It moves to standard error when standard output holds a report."""
        if not self._quiet:
            _print(line, error=self._json_on_stdout)

    def note(self, line: str) -> None:
        """One line about the work, on standard error."""
        if not self._quiet:
            message(line)

    @contextmanager
    def progress(self, label: str) -> Iterator[Advance]:
        """A bar with the time left, on a terminal only. It is wiped when the work ends."""
        if self._quiet or not sys.stderr.isatty():
            yield lambda fraction, detail=None: None
            return
        from tqdm import tqdm

        layout = "{desc} {percentage:3.0f}% |{bar}| {remaining} left{postfix}"
        with tqdm(
            total=1.0, desc=label, bar_format=layout, leave=False, dynamic_ncols=True, smoothing=0, miniters=0
        ) as bar:

            def advance(fraction: float, detail: str | None = None) -> None:
                if detail is not None:
                    bar.set_postfix_str(printable(detail), refresh=False)
                bar.update(min(max(fraction, 0.0), 1.0) - bar.n)

            yield advance

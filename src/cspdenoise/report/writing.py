"""Writing a report to each place that ``--report`` names, in the form that its suffix asks for."""

import csv
import io
import json
import math
import sys
from collections.abc import Callable, Mapping, Sequence
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from .. import __version__
from ..io.paths.atomic import atomic_write, check_writable
from ..io.paths.folders import make_folder
from ..support.errors import FileError, OptionError
from .text import printable

FORMAT_VERSION = 1
Fields = Mapping[str, Any]


def report_kind(target: str) -> str:
    """``json``, ``csv`` or ``html``."""
    kind = "json" if target == "-" else Path(target).suffix.lower().removeprefix(".")
    if kind not in ("json", "csv", "html"):
        raise OptionError(f'--report {target}: the name must end in .json, .csv or .html, or be "-"')
    return kind


def check_reports(targets: Sequence[str]) -> None:
    """Refuse, before the work starts, a report that could not be written after it. Makes its folder."""
    for target in targets:
        report_kind(target)
    for target in targets:
        if target != "-":
            try:
                make_folder(Path(target).parent)
                check_writable(Path(target), overwrite=True)
            except FileError as error:
                raise OptionError(f"--report {error}") from None


def _plain(value: Any) -> Any:
    """``value`` in JSON's own types, with None for numbers that are not finite."""
    if value is None or isinstance(value, str | bool):
        return value
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, Integral):
        return int(value)
    if isinstance(value, Real):
        return float(value) if math.isfinite(value) else None
    return str(value)


def _cell(value: Any) -> Any:
    """A CSV cell. Text that a spreadsheet would take for a formula gets an apostrophe in front."""
    if value is None or isinstance(value, Real):
        return value
    text = printable("; ".join(map(str, value)) if isinstance(value, list | tuple) else str(value))
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _as_csv(settings: Fields, rows: Sequence[Fields]) -> str:
    # A shell's glob may name thousands of inputs, too many to repeat on each row.
    repeated = {name: value for name, value in settings.items() if name != "inputs"}
    columns = list(dict.fromkeys(name for row in rows for name in row))
    trailer = [__version__, json.dumps(_plain(repeated))]
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow([*columns, "version", "settings"])
    writer.writerows([*(_cell(row.get(name)) for name in columns), *trailer] for row in rows)
    return text.getvalue()


def write_reports(
    targets: Sequence[str],
    *,
    command: str,
    settings: Fields,
    summary: Fields,
    rows_name: str,
    rows: Sequence[Fields],
    page: Callable[[], str],
) -> None:
    """Write every report, replacing old ones. One that fails does not cost the others.

    JSON holds ``rows`` under the key ``rows_name``. ``page`` makes the HTML, and is called only if needed.
    """
    failures = []
    for target in dict.fromkeys(targets):
        kind = report_kind(target)
        if kind == "json":
            header = {"format_version": FORMAT_VERSION, "version": __version__, "command": command}
            document = header | {"settings": settings, rows_name: rows, "summary": summary}
            text = json.dumps(_plain(document), indent=2, allow_nan=False) + "\n"
        else:
            text = _as_csv(settings, rows) if kind == "csv" else page()
        if target == "-":
            sys.stdout.write(text)
            sys.stdout.flush()
            continue
        try:
            with atomic_write(Path(target), overwrite=True) as temporary:
                temporary.write_bytes(text.encode())
        except FileError as error:
            failures.append(error)
    if failures:
        raise failures[0]

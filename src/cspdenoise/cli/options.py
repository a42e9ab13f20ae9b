"""The options and value types that several commands share."""

import math
from typing import Any

import click
from click.shell_completion import CompletionItem

from ..io.weights.shipped import shipped_names


class Number(click.ParamType):
    """A finite float, at least ``minimum`` or greater than ``above``."""

    name = "number"

    def __init__(self, *, minimum: float = -math.inf, above: float = -math.inf) -> None:
        self.minimum, self.above = minimum, above

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        try:
            number = float(value)
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            self.fail(f"{value!r} is not a finite number", param, ctx)
        if number < self.minimum:
            self.fail(f"it must be at least {self.minimum:g}, not {value}", param, ctx)
        if number <= self.above:
            bound = "positive" if self.above == 0 else f"above {self.above:g}"
            self.fail(f"it must be {bound}, not {value}", param, ctx)
        return number


POSITIVE = Number(above=0)
NOT_NEGATIVE = Number(minimum=0)


class _Beta(click.ParamType):
    """``B`` or ``B,B2``, as a pair."""

    name = "B[,B2]"

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> tuple[float, float]:
        parts = value.split(",") if isinstance(value, str) else value
        if len(parts) > 2:
            self.fail(f"give one number or two, not {value!r}", param, ctx)
        return NOT_NEGATIVE.convert(parts[0], param, ctx), NOT_NEGATIVE.convert(parts[-1], param, ctx)


class _Dictionary(click.ParamType):
    """A shipped name or a path."""

    name = "NAME|FILE"

    def shell_complete(
        self, ctx: click.Context, param: click.Parameter, incomplete: str
    ) -> list[CompletionItem]:
        names = [CompletionItem(name) for name in shipped_names() if name.startswith(incomplete)]
        return names or [CompletionItem(incomplete, type="file")]


DICTIONARY = _Dictionary()

beta = click.option(
    "--beta", type=_Beta(), help="For atv: the weight of the horizontal and vertical differences."
)
steps = click.option(
    "--steps",
    type=click.Choice(["preconditioned", "paper"]),
    help="The Chambolle-Pock steps: preconditioned (the default), or the paper's own.",
)
reports = click.option(
    "--report",
    "reports",
    multiple=True,
    type=click.Path(allow_dash=True, readable=False),
    metavar="FILE",
    help='Write a .json, .csv or .html report; "-" is JSON on standard output. May be repeated.',
)
max_pixels = click.option(
    "--max-pixels",
    type=click.IntRange(min=1),
    metavar="N",
    help="Raise or lower the limit on the pixels of one plane, above which a file is refused.",
)
recursive = click.option("--recursive", "-r", is_flag=True, help="Look in subfolders too.")
overwrite = click.option("--overwrite", is_flag=True, help="Replace outputs that exist.")
jobs = click.option(
    "--jobs",
    "-j",
    type=click.IntRange(min=1),
    metavar="N",
    help="Cores to use in all.  [default: every core]",
)
quiet = click.option("--quiet", "-q", is_flag=True, help="Print only warnings and errors.")

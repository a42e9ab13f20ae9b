"""The ``cspdenoise`` command.

Each subcommand is the function of the same name in the module of the same name. Those modules import NumPy
and everything built on it inside their functions, so that help and completion answer at once.
"""

from importlib import import_module
from typing import Any

import click

from .. import __version__
from .exits import exit_statuses, whole_process

_SUBCOMMANDS = ("denoise", "code", "learn", "dictionaries")


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_SUBCOMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _SUBCOMMANDS:
            return None
        return getattr(import_module(f"{__name__}.{cmd_name}"), cmd_name)

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        with whole_process():
            return self.main(*args, **kwargs)

    def main(self, *args: Any, **kwargs: Any) -> Any:
        # Click's own expansion on Windows would take the name "a[1].png" for a pattern.
        return super().main(*args, windows_expand_args=False, **kwargs)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        with exit_statuses():
            return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        with exit_statuses():
            return super().invoke(ctx)


@click.group("cspdenoise", cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="cspdenoise", message="%(prog)s %(version)s")
def main() -> None:
    """Remove noise from photos and scientific images, by convolutional sparse coding.

    \b
    Examples:
      cspdenoise denoise photo.jpg
      cspdenoise denoise photos -o clean --recursive --report run.html
      cspdenoise learn photos -o mine.npz
      cspdenoise code photo.png -o codes.npz --dictionary mine.npz

    "cspdenoise COMMAND --help" lists a command's options.
    """

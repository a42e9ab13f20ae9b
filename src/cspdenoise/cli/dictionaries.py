"""``cspdenoise dictionaries``: what ``--dictionary`` and ``--init`` take by name."""

import click

from ..io.weights.shipped import shipped_names, shipped_path
from .console import Console


def _describe(name: str) -> str:
    from ..io.weights.dictionaries import load_filters
    from ..io.weights.models import is_model, load_model

    if is_model(name):
        model = load_model(name)
        kind, noise = (
            "colour" if model.channels == 3 else "grey",
            "correlated" if model.knows_correlation else "white",
        )
        size = {"fast": "small ", "best": "large "}.get(name.rpartition("-")[2], "")
        return f"a {size}{kind} model of {noise} noise, for denoise --method unrolled"
    filters = load_filters(name)
    kind, size = "colour filters" if filters.ndim == 4 else "filters", filters.shape[-1]
    return f"{len(filters)} {kind} of {size}x{size}, for code, and for denoise --method cp, atv or admm"


@click.command()
def dictionaries() -> None:
    """List the shipped dictionaries and models.

    \b
    Examples:
      cspdenoise dictionaries
      cspdenoise denoise photo.png --dictionary general-64
    """
    console, names = Console(), shipped_names()
    for name in names:
        console.result(f"{name:{max(map(len, names))}}  {_describe(name)}")
    for folder in {path.parent for path in map(shipped_path, names) if path}:
        console.result(f"In {folder}")

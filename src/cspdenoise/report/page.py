"""The parts that every HTML report is made of. A page is one file, and loads nothing."""

import base64
import html
import io
from collections.abc import Iterable, Mapping
from importlib.resources import files

import numpy as np
from PIL import Image

from .. import __version__
from .text import printable, shown


def escaped(text: object) -> str:
    """``text`` as it may stand in an element or in a quoted attribute."""
    return html.escape(printable(str(text)))


def png_address(picture: np.ndarray) -> str:
    """A ``data:`` address for an 8-bit picture of shape (H, W) or (H, W, 3)."""
    encoded = io.BytesIO()
    Image.fromarray(picture).save(encoded, "PNG", compress_level=3)
    return "data:image/png;base64," + base64.b64encode(encoded.getvalue()).decode()


def facts(fields: Mapping[str, object]) -> str:
    """A list of the names and values that are known."""
    items = (
        f"<div><dt>{escaped(_label(name))}</dt><dd>{escaped(shown(value))}</dd></div>"
        for name, value in fields.items()
        if value is not None
    )
    return f'<dl class="facts">{"".join(items)}</dl>'


def _label(name: str) -> str:
    return name.replace("_", " ").replace("psnr", "PSNR").replace("ssim", "SSIM")


def figure(content: str, caption: str) -> str:
    """The markup ``content`` above a caption in plain text."""
    return f"<figure>{content}<figcaption>{escaped(caption)}</figcaption></figure>"


def whole_page(
    command: str, settings: Mapping[str, object], summary: Mapping[str, object], body: Iterable[str]
) -> str:
    """The report of one run of ``command``: the summary, the markup of ``body``, then the settings."""
    style, script = (files(__package__).joinpath(name).read_text("utf-8") for name in ("page.css", "page.js"))
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'unsafe-inline'"
    return "\n".join(
        [
            '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<meta http-equiv="Content-Security-Policy" content="{policy}">',
            f'<title>cspdenoise {command}</title><link rel="icon" href="data:,">',
            f"<style>{style}</style></head><body><h1>cspdenoise {command}</h1>",
            facts(summary),
            *body,
            "<h2>Settings</h2>",
            facts({"version": __version__, **settings}),
            f"<script>{script}</script></body></html>\n",
        ]
    )

"""Showing names and numbers to people."""

import re
from numbers import Integral, Real

# Control characters, line separators, direction overrides, and the stand-ins for undecodable bytes.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str) -> str:
    """``text`` with an escape in place of each character that could steer a terminal or break a line."""
    return _UNPRINTABLE.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def shown(value: object, layout: str = ".6g") -> str:
    """A report's value as text, with floats in ``layout`` and a dash for what is unknown."""
    if value is None:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list | tuple):
        return ", ".join(shown(item, layout) for item in value)
    if isinstance(value, Real) and not isinstance(value, Integral):
        return format(value, layout)
    return str(value)

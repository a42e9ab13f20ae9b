"""Messages that name an option: as its argument for a caller in Python, and as its flag for the command."""

import re

_MARKED = re.compile("\x02(\\w+)\x03")
_FLAGS = {"lam": "lambda", "references": "reference"}


def option(name: str) -> str:
    """The Python argument ``name``, marked so that whoever shows the message can spell it."""
    return f"\x02{name}\x03"


def for_python(text: str) -> str:
    return _MARKED.sub(r"\1", text)


def for_command(text: str) -> str:
    return _MARKED.sub(lambda found: "--" + _FLAGS.get(found[1], found[1]).replace("_", "-"), text)

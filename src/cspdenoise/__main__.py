"""``python -m cspdenoise``: the same as the ``cspdenoise`` command."""

from .cli import main

if __name__ == "__main__":
    main(prog_name="cspdenoise")

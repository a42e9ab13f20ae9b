"""The errors that bad input raises. Each message is one line, fit to show to a user."""

from .wording import for_command, for_python


class OptionError(ValueError):
    """An option, a dictionary or a plan that cannot work. The command exits with status 2.

    Its message may hold names marked by `wording.option`.
    """

    def __str__(self) -> str:
        return for_python(super().__str__())

    def for_command(self) -> str:
        return for_command(super().__str__())


class FileError(ValueError):
    """A file that cannot be read, processed or written. The command exits with status 1."""

    def __init__(self, path: object, cause: str) -> None:
        super().__init__(str(path), cause)
        self.path, self.cause = str(path), cause

    def __str__(self) -> str:
        return f"{self.path}: {self.cause}"


class ConvergenceWarning(UserWarning):
    """A solver ran out of iterations before it reached its tolerance."""

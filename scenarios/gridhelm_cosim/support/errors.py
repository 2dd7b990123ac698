"""The two ways in which a command fails."""

from typing import Any


class InputError(Exception):
    """Bad input. The message is one line that names the file, the place and the cause (exit status 2)."""


class RunError(Exception):
    """A simulation could not finish (exit status 1). `result` holds the rows so far, if it had begun."""

    def __init__(self, message: str, result: Any = None) -> None:
        super().__init__(message)
        self.result = result

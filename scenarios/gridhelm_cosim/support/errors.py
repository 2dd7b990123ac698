"""The two ways in which a command fails."""

from typing import Any


class InputError(Exception):
    """Bad input. The message is one line that names the file, the place and the cause (exit status 2)."""


class RunError(Exception):
    """A simulation could not finish (exit status 1). `result` holds the rows so far, if it had begun."""

    def __init__(self, message: str, result: Any = None) -> None:
        super().__init__(message)
        self.result = result


def mark_as_users(error: BaseException) -> BaseException:
    error.__dict__["from_users_code"] = True
    return error


def users_exception(error: BaseException) -> BaseException | None:
    """The exception of a user's own code that led to this one. Only that is worth a traceback."""
    return error.__cause__ if getattr(error.__cause__, "from_users_code", False) else None


def cause_of(error: BaseException) -> str:
    """Our own errors speak for themselves. Others need their type."""
    ours = isinstance(error, RunError | InputError)
    return " ".join((str(error) if ours else f"{type(error).__name__}: {error}").split())

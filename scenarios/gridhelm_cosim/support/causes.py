"""One line for any exception."""

from .errors import InputError, RunError


def cause_of(error: BaseException) -> str:
    """Our own errors speak for themselves. Others need their type."""
    ours = isinstance(error, RunError | InputError)
    return " ".join((str(error) if ours else f"{type(error).__name__}: {error}").split())

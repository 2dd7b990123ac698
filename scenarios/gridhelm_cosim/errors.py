"""The two ways in which a command fails."""


class InputError(Exception):
    """Bad input. The message is one line that names the file, the place and the cause (exit status 2)."""


class RunError(Exception):
    """A simulation started and could not finish (exit status 1)."""

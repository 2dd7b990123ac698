"""gridhelm doctor"""

from pathlib import Path
from typing import Annotated

import typer


def doctor(
    fmus: Annotated[
        list[Path] | None, typer.Argument(metavar="[FMU]...", help="Default: freshly built ones.")
    ] = None,
) -> None:
    """Try FMUs in a fresh process, and print what their host's environment needs."""
    from ..export import doctor as hosting

    hosting.doctor(fmus or [], print)

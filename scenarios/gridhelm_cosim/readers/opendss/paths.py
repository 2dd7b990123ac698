"""Finding the files that a script names, as Windows would."""

import os
from pathlib import Path, PureWindowsPath


def find(name: str, folder: Path) -> Path | None:
    """The file or folder `name`, from `folder`, whatever its letter case and its slashes.

    A full path from another machine is looked for in `folder`, by as much of its end as is found there.
    """
    written = PureWindowsPath(name.strip())
    if not written.anchor:
        return _walk(folder, written.parts)
    parts = written.parts[1:]
    here = Path(written.anchor if os.name == "nt" else "/")
    tries = [(here, parts)] if os.name == "nt" or not written.drive else []
    tries += [(folder, parts[start:]) for start in range(len(parts))]
    return next(filter(None, (_walk(*one) for one in tries)), None)


def _walk(path: Path, parts: tuple[str, ...]) -> Path | None:
    for part in parts:
        if not os.path.exists(path / part):
            try:
                part = min(name for name in os.listdir(path) if name.casefold() == part.casefold())
            except (OSError, ValueError):
                return None
        path /= part
    return path

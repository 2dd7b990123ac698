"""Tells whether two processes run the same gridhelm. The version alone misses an edited checkout."""

import hashlib
from functools import cache
from pathlib import Path

import gridhelm


@cache
def code_fingerprint() -> str:
    """The version and a hash of both packages, such as 0.1.0+3fa85f6457174562."""
    total = hashlib.sha256()
    for root in Path(gridhelm.__file__).parent, Path(__file__).parents[1]:
        for name in sorted(path.relative_to(root).as_posix() for path in root.rglob("*.py")):
            total.update(name.encode() + b"\0" + (root / name).read_bytes().replace(b"\r\n", b"\n") + b"\0")
    return f"{gridhelm.__version__}+{total.hexdigest()[:16]}"


def file_digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()

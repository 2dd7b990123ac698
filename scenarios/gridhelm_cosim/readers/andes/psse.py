"""PSS/E files, tidied for ANDES's parser, which expects them exactly as PSS/E writes them."""

import io
import re
from pathlib import Path

from ...support.errors import InputError
from ..text import read_text

VERSIONS = (32, 33, 34)
_END_OF_BLOCK = re.compile(r"0\s*(/.*)?")
_RECORD = re.compile(r"""\s*[^\s,'"]+[\s,]*['"][^'"]+['"]""")


def raw_text(path: Path) -> io.StringIO:
    lines = [line.strip() for line in read_text(path).lstrip().split("\n") if not line.startswith("@!")]
    header = [cell.strip() for cell in "".join(lines[:1]).partition("/")[0].split(",")]
    if len(header) < 3 or not header[2].isdigit():
        raise InputError(
            f"{path}: line 1: a PSS/E file starts with its base and version, as in `0, 100.0, 33`"
        )
    if int(header[2]) not in VERSIONS:
        raise InputError(
            f"{path}: this is version {header[2]}, and ANDES reads 32 to 34; save it as one of those"
        )
    # The two lines of the title may be empty.
    data = ["0 /" if _END_OF_BLOCK.fullmatch(line) else line for line in lines[3:] if line]
    if data.count("0 /") < 6:
        raise InputError(f"{path}: the file ends before its transformers do; it was cut short")
    return io.StringIO("\n".join(lines[:3] + data))


def dyr_text(path: Path) -> io.StringIO:
    """One record on each line. A record ends at a slash, and the rest of that line is a comment."""
    records, record, first = [], "", 0
    for number, line in enumerate(read_text(path).split("\n"), 1):
        data, slash, _ = ("" if line.lstrip().startswith("@!") else line).partition("/")
        first = first if record.strip() else number
        record += f" {data}"
        if slash and record.strip():
            if not _RECORD.match(record):
                raise InputError(f"{path}: line {first}: a record starts with a bus and a model in quotes")
            records.append(record.replace('"', "'") + " /")
            record = ""
    if record.strip():
        raise InputError(f"{path}: line {first}: this record has no closing slash")
    return io.StringIO("\n".join(records))


def dynamics_beside(raw: Path) -> Path:
    """The .dyr file of the same name, or else the only one in the folder whose name starts so."""
    stem = raw.stem.casefold()
    files = sorted(path for path in raw.parent.iterdir() if path.suffix.lower() == ".dyr")
    same = [path for path in files if path.stem.casefold() == stem]
    found = same or [path for path in files if path.stem.casefold().startswith(stem)]
    if len(found) != 1:
        choice = f"; there are {', '.join(path.name for path in files[:10])}" if files else ""
        raise InputError(f"{raw}: it has no machines' models; name its .dyr file with --dynamics{choice}")
    return found[0]

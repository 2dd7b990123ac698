"""The one place where users' files are opened and their text is decoded."""

import codecs
import gzip
import re
import stat
import zlib
from pathlib import Path

from ..support.errors import InputError
from ..support.limits import MAX_FILE_BYTES

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
# Which bytes of an ASCII character are zero in each wide encoding.
_ZERO_BYTES = {
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")
_SAMPLE = 65_536
_GZIP = b"\x1f\x8b"


def check_file(path: Path, max_bytes: int = MAX_FILE_BYTES) -> None:
    """Raise InputError unless `path` is a readable file of 1 to `max_bytes` bytes."""
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError(f"{path}: this is a folder, not a file")
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path}: this is a pipe or a device, not a file")
        path.open("rb").close()
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{path}: no such file") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from None
    except ValueError:
        raise InputError(f"{str(path)!r}: not a valid file name") from None
    if status.st_size == 0:
        raise InputError(f"{path}: the file is empty")
    if status.st_size > max_bytes:
        raise InputError(f"{path}: the file has {status.st_size:,} bytes, and the limit is {max_bytes:,}")


def read_text(path: Path, max_bytes: int = MAX_FILE_BYTES, stray_nuls: int = 0) -> str:
    """The text of a file, with "\\n" for every line ending.

    Reads UTF-8, UTF-16 and UTF-32, with or without a byte-order mark. Anything else is taken as
    Windows-1252: code pages agree on digits and ASCII letters, so a wrong guess garbles only names.
    A file may be packed with gzip. Up to `stray_nuls` NUL characters are taken as blanks.
    """
    data = _read_bytes(path, max_bytes)
    # DOS tools end a file with Ctrl-Z, and data loggers pad it with zeros.
    text = _decode(data, path).lstrip("\ufeff").rstrip("\x00\x1a")
    text = re.sub(r"\r+\n?", _line_ends, text) if "\r\r" in text else text.replace("\r\n", "\n")
    text = text.replace("\r", "\n")
    if "\x1a" in text[-3:]:
        text = text.rstrip("\x1a\n") + "\n"
    text = text.replace("\x00", " ", stray_nuls)
    if "\x00" in text or _CONTROL.search(text, 0, _SAMPLE):
        raise InputError(f"{path}: this is a binary file, not text")
    if not text or text.isspace():
        raise InputError(f"{path}: the file is empty")
    return text


def encoding_advice(path: Path) -> str:
    """To add to a syntax error: in East Asian code pages, half a letter may look like a backslash."""
    data = _read_bytes(path, MAX_FILE_BYTES)
    if _wide_encoding(data) or data.decode("utf-8", "replace").encode() == data:
        return ""
    return "; the file is not in UTF-8, so save it as UTF-8"


def _read_bytes(path: Path, max_bytes: int) -> bytes:
    check_file(path, max_bytes)
    try:
        data = path.read_bytes()
        if data.startswith(_GZIP):
            with gzip.open(path) as packed:
                data = packed.read(max_bytes + 1)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path}: this is a damaged gzip file, or another binary file ({error})") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from None
    if len(data) > max_bytes:
        raise InputError(f"{path}: the file unpacks to more than the limit of {max_bytes:,} bytes")
    return data


def _line_ends(match: re.Match[str]) -> str:
    # CR CR LF is one line end, converted twice; CR CR alone is two.
    return "\n" if match[0].endswith("\n") else match[0]


def _decode(data: bytes, path: Path) -> str:
    if encoding := _wide_encoding(data):
        width = 4 if "32" in encoding else 2
        whole = len(data) - len(data) % width
        try:
            return (data if data[whole:].strip(b"\x00\x1a") else data[:whole]).decode(encoding)
        except UnicodeDecodeError as error:
            raise InputError(
                f"{path}: byte {error.start:,} is not valid {encoding.upper()}; the file is binary or damaged"
            ) from None
    data = data.removeprefix(codecs.BOM_UTF8)
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        text = data.decode("utf-8", errors="replace")
    # Text in a code page is seldom valid UTF-8 by chance, so a few stray bytes are only damage.
    beyond_ascii = len(text) - len(text.encode("ascii", errors="ignore"))
    return text if beyond_ascii > 4 * text.count("\ufffd") else data.decode("cp1252", errors="replace")


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    sample = data[:_SAMPLE].rstrip(b"\x00")
    if b"\x00" not in sample:
        return None
    lanes = [data[offset : len(sample) + 3 : 4] for offset in range(4)]
    first, second, third, fourth = (2 * lane.count(0) > len(lane) for lane in lanes)
    return _ZERO_BYTES.get((first, second, third, fourth))

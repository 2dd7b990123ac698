"""Decode the real matrices and structs of a level 5 MAT-file, which MATLAB writes with -v6 and -v7.

SciPy's `loadmat` is not used because one damaged byte can make it crash the interpreter, and because it
unpacks without a limit.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...support.errors import InputError
from ...support.limits import MAX_FILE_BYTES
from ..text import check_file

_HEADER_BYTES = 128
_BYTE_ORDERS = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}
_VERSION_7_3 = (b"\x00\x02IM", b"\x02\x00MI")
# Types of data element.
_NUMBERS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_MATRIX, _COMPRESSED = 14, 15
# Classes and flags of an array.
_STRUCT, _NUMERIC, _OPAQUE = 2, range(6, 16), 17
_COMPLEX = 0x800

_Element = tuple[int, memoryview]


def load_variables(path: Path) -> dict[str, object]:
    """Each variable as an array of floats, a dict for a struct, or None for anything else."""
    check_file(path)
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from None
    mark = data[_HEADER_BYTES - 4 : _HEADER_BYTES]
    advice = "in MATLAB or Octave, save it with save('case.mat', 'mpc', '-v7')"
    if mark in _VERSION_7_3 or data.startswith(b"\x89HDF"):
        raise InputError(f"{path}: MAT-files of version 7.3 (HDF5) are not supported; {advice}")
    if mark not in _BYTE_ORDERS:
        raise InputError(f"{path}: not a MAT-file of version 5, 6 or 7; {advice}")
    try:
        return dict(_variables(path, memoryview(data)[_HEADER_BYTES:], _BYTE_ORDERS[mark]))
    except (ValueError, LookupError, struct.error, zlib.error):
        raise InputError(f"{path}: the MAT-file is damaged or cut short") from None


def _variables(path: Path, data: memoryview, order: str) -> Iterator[tuple[str, object]]:
    room = MAX_FILE_BYTES
    for kind, content in _elements(data, order):
        if kind == _COMPRESSED:
            stream = zlib.decompressobj()
            unpacked = stream.decompress(content, room + 1)
            room -= len(unpacked)
            if room < 0:
                raise InputError(f"{path}: unpacked, the file exceeds the limit of {MAX_FILE_BYTES:,} bytes")
            if not stream.eof:
                raise ValueError("the checksum is missing")
            [(kind, content)] = _elements(memoryview(unpacked), order)
        if kind != _MATRIX:
            raise ValueError("a variable is not an array")
        name, value = _array(content, order, is_field=False)
        if name:
            yield name, value


def _elements(data: memoryview, order: str) -> Iterator[_Element]:
    position = 0
    while position < len(data):
        kind, size = struct.unpack_from(f"{order}II", data, position)
        start = position + 8
        if kind >> 16:  # up to four bytes are packed into the tag
            kind, size, start = kind & 0xFFFF, kind >> 16, position + 4
        if start + size > len(data):
            raise ValueError("an element runs past the end")
        yield kind, data[start : start + size]
        position = start + size if kind == _COMPRESSED else start + size + (position - start - size) % 8


def _array(data: memoryview, order: str, is_field: bool) -> tuple[str, object]:
    if not data:
        return "", np.empty((0, 0))
    parts = list(_elements(data, order))
    (flags,) = struct.unpack_from(f"{order}I", parts[0][1])
    kind = flags & 0xFF
    if kind == _OPAQUE:  # the one class without dimensions
        return _name(parts[1][1]), None
    shape = np.frombuffer(parts[1][1], f"{order}i4").tolist()
    name = _name(parts[2][1])
    if kind in _NUMERIC and not flags & _COMPLEX:
        # MATLAB stores whole numbers in the smallest type that holds them.
        stored_as, content = parts[3]
        return name, np.frombuffer(content, order + _NUMBERS[stored_as]).astype(float).reshape(
            shape, order="F"
        )
    if kind == _STRUCT and math.prod(shape) == 1 and not is_field:
        (width,) = struct.unpack(f"{order}i", parts[3][1])
        names = [_name(parts[4][1][start : start + width]) for start in range(0, len(parts[4][1]), width)]
        values = [_array(content, order, is_field=True)[1] for _, content in parts[5:]]
        return name, dict(zip(names, values, strict=True))
    return name, None


def _name(data: memoryview) -> str:
    return bytes(data).partition(b"\x00")[0].decode("utf-8", errors="replace")

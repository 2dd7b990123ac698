"""Serialised FMU states.

    8 bytes   "GRIDHELM"
    uint32    format version (little-endian, as all numbers)
    uint32    length of the header
    header    JSON: plain values, and each array's type, shape and position in the data
    data      the arrays' bytes
    uint32    CRC-32 of all that

A model lists the attributes that make up its state in `STATE`. Those names are part of the format.
What a state of an earlier format lacks starts fresh. A model whose names or shapes have changed since has a
method `upgrade(saved)`, which takes its entries of such a state and their "format", and returns them as they
are named today.
"""

import json
import math
import struct
import zlib
from typing import Any

import numpy as np

from .loader import Refusal

MAGIC = b"GRIDHELM"
VERSION = 5
_PREFIX = struct.Struct("<8sII")
_TYPES = {"<f8", "<c16", "|b1"}


def capture(model: Any, prefix: str = "") -> dict[str, Any]:
    """A model's state, by dotted names."""
    entries: dict[str, Any] = {}
    for name in model.STATE:
        value = getattr(model, name)
        if hasattr(value, "STATE"):
            entries |= capture(value, f"{prefix}{name}.")
        elif isinstance(value, np.random.Generator):
            entries[prefix + name] = value.bit_generator.state
        else:
            entries[prefix + name] = value.item() if isinstance(value, np.generic) else value
    return entries


def restore(model: Any, entries: dict[str, Any], prefix: str = "") -> None:
    """Put a captured state into a newly made model."""
    older = entries.get("format", VERSION) < VERSION
    if older and hasattr(model, "upgrade"):
        own = {name.removeprefix(prefix): value for name, value in entries.items() if name.startswith(prefix)}
        version = {"format": entries["format"]}
        entries = {prefix + name: value for name, value in model.upgrade(own | version).items()} | version
    for name in model.STATE:
        present = getattr(model, name)
        if hasattr(present, "STATE"):
            restore(present, entries, f"{prefix}{name}.")
        elif prefix + name not in entries:
            # A part that this model does not have may be newer than the state.
            if not older and present is not None:
                raise Refusal(f"the state lacks {prefix}{name}")
        elif isinstance(present, np.random.Generator):
            present.bit_generator.state = entries[prefix + name]
        else:
            setattr(model, name, matching(prefix + name, entries[prefix + name], present))


def matching(name: str, saved: Any, present: Any) -> Any:
    if np.shape(saved) != np.shape(present) or isinstance(saved, str) != isinstance(present, str):
        sizes = f"{name} has the shape {np.shape(saved)} there and {np.shape(present)} here"
        raise Refusal(f"the state is from an FMU of other sizes: {sizes}")
    return saved


def encode(entries: dict[str, Any]) -> bytes:
    values, arrays, chunks, position = {}, {}, [], 0
    for name, value in entries.items():
        if isinstance(value, np.ndarray):
            arrays[name] = [value.dtype.str, value.shape, position]
            chunks.append(value.tobytes())
            position += value.nbytes
        else:
            values[name] = value
    header = json.dumps({"values": values, "arrays": arrays}).encode()
    body = b"".join([_PREFIX.pack(MAGIC, VERSION, len(header)), header, *chunks])
    return body + struct.pack("<I", zlib.crc32(body))


def decode(data: bytes) -> dict[str, Any]:
    if not data.startswith(MAGIC):
        raise Refusal("these bytes are not a gridhelm FMU state")
    if len(data) < _PREFIX.size + 4:
        raise Refusal("the state is cut off")
    _, version, length = _PREFIX.unpack_from(data)
    if not 1 <= version <= VERSION:
        raise Refusal(f"the state has format {version}, and this FMU reads formats 1 to {VERSION}")
    if struct.pack("<I", zlib.crc32(memoryview(data)[:-4])) != data[-4:]:
        raise Refusal("the state is cut off or damaged: its checksum is wrong")
    start = _PREFIX.size + length
    try:
        header = json.loads(data[_PREFIX.size : start])
        entries = dict(header["values"], format=version)
        for name, (kind, shape, position) in header["arrays"].items():
            if kind not in _TYPES:
                raise ValueError(f"{name} has the type {kind}")
            entries[name] = (
                np.frombuffer(data, kind, math.prod(shape), start + position).reshape(shape).copy()
            )
    except (ValueError, TypeError, KeyError, AttributeError) as error:
        raise Refusal(f"the state's header is not valid: {error}") from None
    return entries

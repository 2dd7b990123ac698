"""The values of an FMU's variables, by port for the model and by value reference for the host."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats, Indices
from .loader import Refusal
from .ports import Port

_CASTS = {"Real": float, "Integer": int, "Boolean": bool}


class Access(NamedTuple):
    """A list of value references, checked once."""

    references: list[int]
    positions: Indices
    only_inputs: bool


class Variables:
    """Numbers of all types share one array, indexed by value reference; `arrays` holds views of it."""

    def __init__(self, ports: Sequence[Port], start: Mapping[str, Any]) -> None:
        self.ports = {port.name: port for port in ports}
        self.names = {
            causality: [port.name for port in ports if port.causality == causality]
            for causality in ("parameter", "input", "output")
        }
        self.numbers = np.zeros(sum(port.size for port in ports))
        self.arrays: dict[str, Floats] = {}
        self.strings: dict[str, str] = {}
        self.first_reference: dict[str, int] = {}
        self.owners: list[Port] = []
        self._types = {port.name: port.type for port in ports}
        for port in ports:
            first = self.first_reference[port.name] = len(self.owners)
            self.owners += [port] * port.size
            if self._types[port.name] == "String":
                self.strings[port.name] = ""
            else:
                self.arrays[port.name] = self.numbers[first : first + port.size].reshape(port.shape)
            self[port.name] = start.get(port.name, port.start)
        self._known: dict[tuple[str, int, int], Access] = {}

    def __getitem__(self, name: str) -> Any:
        """A scalar as a plain value, or a copy of an array."""
        if name in self.strings:
            return self.strings[name]
        values = self.arrays[name]
        return values.copy() if values.ndim else _CASTS[self._types[name]](values)

    def __setitem__(self, name: str, value: Any) -> None:
        if name in self.strings:
            self.strings[name] = value
        elif self.arrays[name].size:
            array = self.arrays[name]
            array[...] = np.reshape(value, array.shape) if np.ndim(value) else value

    def values(self, causality: str | None = None) -> dict[str, Any]:
        return {name: self[name] for name in (self.names[causality] if causality else self.ports)}

    def access(self, kind: str, references: list[int]) -> Access:
        """Hosts repeat the same few lists at every step."""
        key = (kind, len(references), references[0] if references else 0)
        known = self._known.get(key)
        if known is None or known.references != references:
            for reference in references:
                if not 0 <= reference < len(self.owners) or self._types[self.owners[reference].name] != kind:
                    # The library passes the unsigned reference as a signed number.
                    raise Refusal(f"no {kind} variable has the value reference {reference % 2**32}")
            only_inputs = all(self.owners[reference].causality == "input" for reference in references)
            if len(self._known) > 2 * len(self.owners):
                self._known.clear()
            known = self._known[key] = Access(references, np.array(references, np.intp), only_inputs)
        return known

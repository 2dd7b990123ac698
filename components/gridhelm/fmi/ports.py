"""Ports. Each is declared once; the model description, the checks and the reference page follow from that."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from .loader import Refusal


class Axis(NamedTuple):
    """An index of an array port: its letter in the docs, and what each of its values stands for."""

    letter: str
    labels: Sequence[str]


@dataclass(frozen=True)
class Port:
    """A scalar or an array of FMI variables, whose type is that of `start`."""

    name: str
    causality: str  # "parameter", "input" or "output"
    description: str
    unit: str | Sequence[Any] = "1"  # or one for each value of the first index, or nested lists of one each
    start: Any = 0.0
    axes: tuple[Axis, ...] = ()
    low: float | None = None
    high: float | None = None
    choices: tuple[Any, ...] = ()
    tunable: bool = False
    # For an output: the ports that its value depends on during initialisation.
    # ("*",) is all of them, and ("parameters",) all parameters.
    initial_from: tuple[str, ...] = ()
    items: tuple[str, ...] = ()  # make an Integer an enumeration: the names of its values, from 1 up

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis.labels) for axis in self.axes)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def type(self) -> str:
        return {"f": "Real", "i": "Integer", "b": "Boolean", "U": "String"}[np.asarray(self.start).dtype.kind]

    def unit_of(self, index: tuple[int, ...]) -> str:
        unit = self.unit
        for position in index:
            unit = unit if isinstance(unit, str) else unit[position]
        return str(unit)

    def elements(self) -> Iterator[tuple[str, tuple[int, ...]]]:
        """Each variable's name, counted from 1, and its index, counted from 0."""
        for index in itertools.product(*map(range, self.shape)):
            yield (f"{self.name}[{','.join(str(i + 1) for i in index)}]" if index else self.name), index

    def check(self, value: Any) -> None:
        """Refuse a parameter's value, naming the variable."""
        if self.choices:
            if value not in self.choices:
                allowed = ", ".join(map(str, self.choices))
                raise Refusal(f"parameter {self.name} is {value!r}, but must be one of {allowed}")
            return
        low, high = -1e300 if self.low is None else self.low, 1e300 if self.high is None else self.high
        values = np.asarray(value)
        if not ((values >= low) & (values <= high)).all():
            name, index = next(item for item in self.elements() if not low <= values[item[1]] <= high)
            allowed = "finite" if self.low is None or self.high is None else f"between {low:g} and {high:g}"
            raise Refusal(f"parameter {name} is {values[index]:g}, but must be {allowed}")


def setting_ports(settings: Any) -> list[Port]:
    """A parameter for each field of a dataclass of settings."""
    return [Port(item.name, "parameter", start=item.default, **item.metadata) for item in fields(settings)]


def group_names(names: Sequence[str]) -> dict[str, list[int]]:
    """For each variable's name, and each array or row that it is part of, the positions of its elements.

    `S[2,3]` is part of `S[2]` and of `S`. Elements are in the order of their indices.
    """
    members: dict[str, list[tuple[tuple[int, ...], int]]] = {}
    for position, name in enumerate(names):
        stem, _, rest = name.rpartition("[")
        parts = rest[:-1].split(",")
        if stem and rest.endswith("]") and all(part.isdecimal() for part in parts):
            for depth in range(len(parts)):
                group = f"{stem}[{','.join(parts[:depth])}]" if depth else stem
                members.setdefault(group, []).append((tuple(map(int, parts)), position))
    groups = {group: [position for _, position in sorted(items)] for group, items in members.items()}
    return groups | {name: [position] for position, name in enumerate(names)}

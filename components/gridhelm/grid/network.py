"""The AC network, in per unit, with MATPOWER's branch model."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..arrays import Complexes, Flags, Floats, Indices


@dataclass(frozen=True)
class Network:
    """Buses are addressed by position; `bus_numbers` gives the user's names for them."""

    bus_numbers: Indices
    shunt_conductance: Floats
    shunt_susceptance: Floats
    voltage_guess: Floats  # with angle_guess, where the first power flow starts
    angle_guess: Floats  # rad
    from_bus: Indices
    to_bus: Indices
    resistance: Floats
    reactance: Floats
    charging: Floats
    tap: Floats  # at the from end
    shift: Floats  # rad

    @cached_property
    def positions(self) -> dict[str, int]:
        """By each bus's name, as text."""
        return {str(number): position for position, number in enumerate(self.bus_numbers.tolist())}

    def to_lists(self) -> dict[str, list[Any]]:
        return {item.name: getattr(self, item.name).tolist() for item in fields(self)}

    @classmethod
    def from_lists(cls, lists: dict[str, list[Any]]) -> "Network":
        return cls(**{name: np.array(values) for name, values in lists.items()})

    def _two_ports(self, closed: Flags) -> tuple[Complexes, Complexes, Complexes, Complexes]:
        """Each branch's admittances: from-from, from-to, to-from and to-to."""
        series = closed / (self.resistance + 1j * self.reactance)
        own = series + 0.5j * self.charging * closed
        ratio = self.tap * np.exp(1j * self.shift)
        return own / self.tap**2, -series / ratio.conj(), -series / ratio, own

    def admittance(self, closed: Flags) -> sparse.csr_array:
        buses = np.arange(len(self.bus_numbers))
        start, end = self.from_bus, self.to_bus
        values = np.concatenate(
            [*self._two_ports(closed), self.shunt_conductance + 1j * self.shunt_susceptance]
        )
        rows = np.concatenate([start, start, end, end, buses])
        columns = np.concatenate([start, end, start, end, buses])
        return sparse.csr_array((values, (rows, columns)), shape=(len(buses), len(buses)))

    def branches_between(self, first: int, second: int) -> Indices:
        forward = (self.from_bus == first) & (self.to_bus == second)
        return np.flatnonzero(forward | (self.from_bus == second) & (self.to_bus == first))

    def corridor_admittances(self, near: Indices, far: Indices, closed: Flags) -> tuple[Complexes, Complexes]:
        """(own, mutual): own·V[near] + mutual·V[far] flows from near into all its branches to far."""
        from_from, from_to, to_from, to_to = self._two_ports(closed)
        own, mutual = np.zeros(len(near), complex), np.zeros(len(near), complex)
        for corridor, (first, second) in enumerate(zip(near, far, strict=True)):
            branches = self.branches_between(first, second)
            forward = self.from_bus[branches] == first
            own[corridor] = np.where(forward, from_from[branches], to_to[branches]).sum()
            mutual[corridor] = np.where(forward, from_to[branches], to_from[branches]).sum()
        return own, mutual

    def cut_off_buses(self, closed: Flags) -> Indices:
        """The numbers of the buses outside the largest connected part."""
        size = len(self.bus_numbers)
        ends = (self.from_bus[closed], self.to_bus[closed])
        _, part = connected_components(
            sparse.csr_array((np.ones(len(ends[0])), ends), shape=(size, size)), False
        )
        return self.bus_numbers[part != np.bincount(part).argmax()]

"""One mosaik simulator for components that always step in a row.

mosaik takes longer to schedule a step than a small FMU takes to make it.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import mosaik_api_v3

from ..drivers.adapter import FmuSimulator
from ..system.parts import Link, role_of


class Chain(mosaik_api_v3.Simulator):
    """Steps its members in their order, and carries the links between them. mosaik carries all others."""

    def __init__(self) -> None:
        super().__init__({"type": "time-based", "models": {}})
        self._data: dict[str, dict[str, Any]] = {}

    def init(  # type: ignore[override]
        self, sid: str, time_resolution: float, *, members: Mapping[str, FmuSimulator], links: Sequence[Link]
    ) -> Any:
        """`members` are by role, and have the same step. `links` are those of the whole system."""
        self._members = members
        self._outputs: dict[str, dict[str, list[str]]] = {role: defaultdict(list) for role in members}
        self._inner: dict[str, list[Link]] = {role: [] for role in members}
        for link in (link for link in links if role_of(link.source) in members):
            if link.output not in (outputs := self._outputs[role_of(link.source)][link.source]):
                outputs.append(link.output)
            if role_of(link.sink) in members:
                self._inner[role_of(link.sink)].append(link)
        # Only the ports in use, since mosaik goes through all attributes for each link that it makes.
        ports = {port for link in links for name, port in (link[:2], link[2:4]) if role_of(name) in members}
        self.meta["models"]["FMU"] = {
            "public": True,
            "params": ["start_values", "name"],
            "attrs": list(ports),
        }
        return self.meta

    def create(self, num: int, model: str, **parameters: Any) -> Any:
        return self._members[role_of(parameters["name"])].create(num, model, **parameters)

    def step(self, time: int, inputs: Any, max_advance: int) -> int:
        # mosaik keeps the last step's data, and may keep the inputs.
        self._data, inputs = {}, defaultdict(dict, {eid: dict(ports) for eid, ports in inputs.items()})
        for role, member in self._members.items():
            for link in self._inner[role]:
                value = link.convert(self._data[link.source][link.output])
                inputs[link.sink][link.input] = {link.source: value}
            next_time = member.step(time, inputs, max_advance)
            self._data |= member.get_data(self._outputs[role])
        return next_time

    def get_data(self, outputs: Any) -> Any:
        return self._data

    def finalize(self) -> None:
        for member in self._members.values():
            member.finalize()

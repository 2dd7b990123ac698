"""What a system consists of. The mosaik world and the SSP package are both made from this."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from gridhelm.fmi.loader import slave_class
from gridhelm.fmi.slave import Slave

# The names of the parts that stand once in a system. Whatever its kind, users know the plant as Grid.
PLANT, TESTBED, SETPOINT_LINKS = "Grid", "Testbed", "SetpointLinks"
ESTIMATOR, CONTROLLER = "Estimator", "Controller"


def role_of(name: str) -> str:
    """The name by which a user knows a part and its like."""
    return name.partition("_")[0]


@dataclass
class Part:
    """One instance of an FMU of ours, unless `file`, `slave` or `make` says what runs in its place."""

    name: str  # such as "Controller" or "PVArray_8"
    component: str  # such as "PVArray"; "Plant" for any plant but our Grid
    config: dict[str, Any]  # what the FMU is built from; the same for all instances of a component
    start: dict[str, Any]  # values of parameters and inputs, by port; plain numbers, text and lists
    every_tick: bool = True  # or else once in a control period
    file: Path | None = None  # a user's FMU
    slave: type[Slave] | None = None  # a slave that is called directly
    make: Callable[[dict[str, Any]], Any] | None = None  # gives a `LocalModel` for some start values
    causalities: Mapping[str, str] | None = None  # of each port, for a `file` or `make`
    max_step: float | None = None  # of a `file`, in s
    own_process: bool = False  # a `file` that allows one instance in a process

    @property
    def role(self) -> str:
        return role_of(self.name)

    @property
    def has_status(self) -> bool:
        """Ours all have, though none declares it."""
        return not (self.file or self.make) or "status" in self.ports("output")

    def ports(self, causality: str) -> list[str]:
        """The names of its inputs, or of its outputs."""
        if self.causalities is None:
            declared = (self.slave or slave_class(self.component)).declare(self.config)
            self.causalities = {port.name: port.causality for port in declared if port.size}
        return [name for name, found in self.causalities.items() if found == causality]


class Link(NamedTuple):
    """A port may be a variable, a whole array (`S`) or one of its rows (`pv_curve[2]`)."""

    source: str
    output: str
    sink: str
    input: str
    delayed: bool = False  # the sink reads at t what was true at t⁻
    scale: float = 1.0
    offset: float = 0.0  # added after the scale

    @property
    def converts(self) -> bool:
        return self.scale != 1 or self.offset != 0

    def convert(self, value: Any) -> Any:
        return value * self.scale + self.offset if self.converts else value

"""The simulator that a server runs for a client. The client sends data, and never names code or a file."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from time import perf_counter
from typing import Any

from gridhelm.fmi.loader import COMPONENTS, slave_class
from gridhelm.fmi.ports import group_names
from gridhelm.fmi.slave import Config, Slave

from ..drivers.adapter import FmuSimulator
from ..drivers.local import LocalSlave
from ..drivers.unpack import unpack
from ..export.cache import cached_fmu
from ..studies import catalogue
from ..support.errors import InputError, cause_of
from ..support.fingerprint import code_fingerprint, file_digest
from ..system.method import listed_method
from ..system.parts import CONTROLLER, PLANT


@dataclass
class OfferedPlant:
    """A user's FMU, as the server's own command line names it."""

    path: Path
    # A text may be a path that the FMU opens, so a client may set only these.
    texts: Mapping[str, str] = field(default_factory=dict)


def _listed_slave(component: str, method: str) -> type[Slave]:
    """The class that one of our yardsticks has in the place of this FMU."""
    for name in catalogue.METHODS:
        for stage in listed_method(name).stages:
            if stage.method == method and stage.slave and issubclass(stage.slave, slave_class(component)):
                return stage.slave
    raise InputError(f"{method!r:.60} is no method of gridhelm")


class HostedSimulator(FmuSimulator):
    def __init__(self, plant: OfferedPlant | None) -> None:
        super().__init__()
        self._plant = plant
        self._component = ""
        self._text_ports: set[str] = set()
        self._slave: tuple[type[Slave], Config] | None = None
        self._stepping = 0.0

    def init(self, sid: str, time_resolution: float = 1.0, **request: Any) -> Any:
        """mosaik drops the connection if `init` raises, so a refusal travels in the answer."""
        try:
            return self._load(sid, time_resolution, **request)
        except Exception as error:
            return self.meta | {"refusal": cause_of(error)}

    def _load(self, sid: str, time_resolution: float, *, code: str, **request: Any) -> Any:
        if code != code_fingerprint():
            raise InputError(
                f"it has gridhelm {code_fingerprint()}, and the run has {code}; install the same"
            )
        if self._component:
            raise InputError("this connection has its component already")
        component, config, step_size = request["component"], request["config"], request["step_size"]
        if request.get("method") and component in COMPONENTS:
            self._slave, fmu = (_listed_slave(component, request["method"]), config), Path(component)
        elif component == "Plant" or request.get("digest"):
            component = "Plant"
            fmu = self._plant_file(request["digest"])
            # By their stems, since a client may give an array more entries than it declares.
            variables = unpack(fmu).description.modelVariables
            self._text_ports = {item.name.partition("[")[0] for item in variables if item.type == "String"}
        elif component in COMPONENTS and "component" not in config:
            fmu = cached_fmu(component, config)
        else:
            raise InputError(f"{component!r:.60} is no component of gridhelm")
        self._component = component
        options: dict[str, Any] = {name: request.get(name) for name in ("max_step", "structure")}
        return super().init(sid, time_resolution, fmu=str(fmu), step_size=step_size, **options)

    def _plant_file(self, digest: str) -> Path:
        if not self._plant:
            raise InputError("it offers no plant; start it with gridhelm serve --plant FILE")
        if digest != file_digest(self._plant.path):
            raise InputError(f"its plant {self._plant.path.name} is not the file that the study names")
        return self._plant.path

    def attributes(self) -> list[str]:
        if not self._slave:
            return super().attributes()
        kind, config = self._slave
        ports = kind(config).variables.ports.values()
        return list(group_names([name for port in ports for name, _ in port.elements()]))

    def instantiate(self, name: str, start_values: dict[str, Any]) -> Any:
        if self._slave:
            return LocalSlave(*self._slave, start_values)
        self._check_texts(start_values)
        # Some FMUs name their log file after the instance.
        chosen = PLANT if self._component == "Plant" and name != CONTROLLER else name
        return super().instantiate(chosen, start_values)

    def _check_texts(self, values: Mapping[str, Any]) -> None:
        allowed = self._plant.texts if self._plant else {}
        for name in (name for name in values if name.partition("[")[0] in self._text_ports):
            if name not in allowed or values[name] != allowed[name]:
                raise InputError(f"the text {name} needs gridhelm serve --plant-text {name}={values[name]}")

    def step(self, time: int, inputs: Any, max_advance: int) -> int:
        for ports in inputs.values():
            self._check_texts(ports)
        next_time = super().step(time, inputs, max_advance)
        self._stepping = perf_counter() - self._began
        return next_time

    def get_data(self, outputs: Any) -> Any:
        # The round trip between `step` and this call is no part of the component's own time.
        self._began = self._began and perf_counter() - self._stepping
        return super().get_data(outputs)

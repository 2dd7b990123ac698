"""Models that are stepped in this process like an FMU, without being one."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from gridhelm.arrays import Floats
from gridhelm.fmi.slave import Config, Slave

from ..support.errors import RunError
from .adapter import FmuSimulator


class LocalModel(ABC):
    """Its ports are arrays. As for an FMU, a name is a whole port (`u`) or one of its entries (`u[2]`)."""

    arrays: dict[str, Floats]

    @abstractmethod
    def step(self, time: float, size: float) -> None:
        """Read the inputs among `arrays`, and write the outputs."""

    def close(self) -> None:  # noqa: B027 (optional hook)
        """The run is over."""

    def set(self, values: Mapping[str, Any]) -> None:
        for name, value in values.items():
            port, index = _split(name)
            array = self.arrays[port]
            array[index] = np.reshape(value, np.shape(array[index]))

    def get(self, names: Sequence[str]) -> dict[str, Any]:
        values = {name: self.arrays[port][index] for name in names for port, index in [_split(name)]}
        return {name: (value.ravel() if value.ndim else value).tolist() for name, value in values.items()}

    @staticmethod
    def numbers(doing: str, name: str, given: Any, size: int | None) -> Floats:
        """What a user's code returned, as an array of this size."""
        try:
            array = np.array(given, float)
        except (TypeError, ValueError):
            array = None
        if given is None or array is None or array.size != (size or max(array.size, 1)):
            shown = " ".join(repr(given).split())
            raise RunError(f"{doing}: step must return {name} as {size or 'some'} number(s), not {shown:.80}")
        return array.ravel() if size else array


@cache
def _split(name: str) -> tuple[str, Any]:
    port, _, index = name.partition("[")
    return port, int(index[:-1]) - 1 if index else ...


class LocalSlave(LocalModel):
    """A slave of ours, called directly."""

    def __init__(self, kind: type[Slave], config: Config, start: Mapping[str, Any]) -> None:
        self._slave = kind(config | {"start": start})
        self._slave.exit_initialization_mode()
        self.arrays = self._slave.ports

    def step(self, time: float, size: float) -> None:
        if not self._slave.do_step(time, size):
            raise RunError(f"{type(self._slave).__name__}: {self._slave.variables['message']}")

    def close(self) -> None:
        self._slave.terminate()


class LocalSimulator(FmuSimulator):
    """`make` gives a model for some start values. A model has no description of its ports."""

    def init(  # type: ignore[override]
        self,
        sid: str,
        time_resolution: float = 1.0,
        *,
        make: Callable[[dict[str, Any]], LocalModel],
        step_size: int,
    ) -> Any:
        self._make = make
        return super().init(sid, time_resolution, fmu=sid, step_size=step_size)

    def attributes(self) -> list[str]:
        return []

    def instantiate(self, name: str, start_values: dict[str, Any]) -> LocalModel:
        return self._make(start_values)

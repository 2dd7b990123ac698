"""A mosaik simulator for any FMI 2 or FMI 3 co-simulation FMU."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from time import perf_counter
from typing import Any

import mosaik_api_v3

from ..support.errors import InputError
from .instance import Instance
from .timing import StepTimes
from .unpack import unpack

# To meet an FMU's fixed steps, ours are made at most this many times shorter than was asked.
MOST_EXTRA_SPLITTING = 100


class FmuSimulator(mosaik_api_v3.Simulator):
    """Each entity of the model `FMU` is one instance of the FMU.

        simulator = world.start("FMU", fmu="fmus/Grid.fmu", step_size=1)
        grid = simulator.FMU(start_values={"mode": "steady"})

    The attributes are the FMU's variables, and its arrays (`S`) and rows (`S[2]`) as flat lists.
    A step at mosaik time t sets the inputs, steps the FMU to t + step_size, and gives the outputs found
    there. So a link that carries a plant's measurements must be `time_shifted`.
    A value that does not fit its variable raises InputError, and an FMU that fails raises RunError.
    """

    def __init__(self) -> None:
        super().__init__({"type": "time-based", "models": {}, "extra_methods": ["read", "step_times"]})
        self.instances: dict[str, Any] = {}
        self.times = StepTimes()
        self._began = 0.0

    def init(  # type: ignore[override]
        self,
        sid: str,
        time_resolution: float = 1.0,
        *,
        fmu: str,
        step_size: int = 1,
        start_time: float = 0.0,
        max_step: float | None = None,
        structure: Mapping[str, Any] | None = None,
    ) -> Any:
        """What `world.start` calls with its keyword arguments.

        Args:
            fmu: The FMU's file.
            step_size: In mosaik's steps.
            start_time: The FMU's time at mosaik time 0, in s.
            max_step: The longest step to ask of the FMU, in s. A longer one is split into equal parts.
            structure: Values of FMI 3's structural parameters, for all instances. Other names are ignored.

        Returns:
            mosaik's description of the model `FMU`.

        Raises:
            InputError: An argument is wrong, or the file is no co-simulation FMU.
        """
        if not (isinstance(step_size, int) and step_size > 0):
            raise InputError(f"{sid}: step_size is {step_size!r}, but must be a whole number of mosaik steps")
        if not (max_step is None or (isinstance(max_step, int | float) and max_step > 0)):
            raise InputError(f"{sid}: max_step is {max_step!r}, but must be a number of seconds above 0")
        self._path, self._step_size = Path(fmu).absolute(), step_size
        self._structure, span = structure or {}, step_size * time_resolution
        self._substeps = self.split(span, max_step) if max_step else 1
        self._resolution, self._start_time = time_resolution, start_time
        self.meta["models"]["FMU"] = {
            "public": True,
            "params": ["start_values", "name"],
            "attrs": self.attributes(),
        }
        return self.meta

    def attributes(self) -> list[str]:
        return list(unpack(self._path).resized(self._structure).groups)

    def split(self, span: float, max_step: float) -> int:
        """Into equal steps, since not every FMU can vary them, and whole numbers of its own fixed ones."""
        count, inside = max(math.ceil(span / max_step - 1e-9), 1), unpack(self._path).internal_steps_in(span)
        tried = range(min(count, inside or count), MOST_EXTRA_SPLITTING * count)
        return next((parts for parts in tried if inside % parts == 0), count)

    def instantiate(self, name: str, start_values: dict[str, Any]) -> Any:
        sizes = unpack(self._path).resized(self._structure).sizes
        return Instance(self._path, name, {**sizes, **start_values}, self._start_time)

    def create(  # type: ignore[override]
        self, num: int, model: str, start_values: dict[str, Any] | None = None, name: str | None = None
    ) -> Any:
        entities = []
        for _ in range(num):
            eid = (
                name
                if name and name not in self.instances
                else f"{name or self._path.stem}_{len(self.instances)}"
            )
            self.instances[eid] = self.instantiate(eid, start_values or {})
            entities.append({"eid": eid, "type": model})
        return entities

    def step(self, time: int, inputs: Any, max_advance: int) -> int:
        self._began = perf_counter()
        now, size = (
            self._start_time + time * self._resolution,
            self._step_size * self._resolution / self._substeps,
        )
        for eid, instance in self.instances.items():
            if eid in inputs:
                instance.set(single_sources(eid, inputs[eid]))
            for substep in range(self._substeps):
                instance.step(now + substep * size, size)
        return time + self._step_size

    def get_data(self, outputs: Any) -> Any:
        data = {eid: self.instances[eid].get(names) for eid, names in outputs.items()}
        if self._began:
            self.times.add(perf_counter() - self._began)
            self._began = 0.0
        return data

    def read(self, eid: str, names: Sequence[str]) -> dict[str, Any]:
        """Present values. Before the run, they are the `initial_data` for time-shifted links."""
        return self.instances[eid].get(names)

    def step_times(self) -> dict[str, float]:
        """The total, 99th percentile and worst time of a step in s, with setting and getting."""
        return self.times.summary()

    def finalize(self) -> None:
        for instance in self.instances.values():
            instance.close()


def single_sources(eid: str, inputs: dict[str, dict[str, Any]]) -> dict[str, Any]:
    values = {}
    for name, sources in inputs.items():
        if len(sources) != 1:
            raise InputError(f"{eid}: input {name} has {len(sources)} sources, and takes one")
        (values[name],) = sources.values()
    return values

"""The mosaik scenario: one simulator for each component, with one entity for each of its instances."""

import asyncio
import operator
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import mosaik

from gridhelm.arrays import Floats

from ..export.cache import cached_fmu
from ..system import Link, Part, System
from .recorder import RawRow, recorder_links

Timing = dict[str, dict[str, float]]
_SIMULATORS: Any = {
    "FMU": {"python": f"{__package__}.adapter:FmuSimulator"},
    "Baseline": {"python": f"{__package__}.baselines:BaselineSimulator"},
    "Recorder": {"python": f"{__package__}.recorder:Recorder"},
}


def simulate(system: System, row: RawRow, take: Callable[[Floats], None]) -> Timing:
    """Run the system, handing each row to `take`. Returns each component's step times."""
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return _simulate(system, row, take)
    # In a notebook an event loop is running already, and mosaik needs one of its own.
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(_simulate, system, row, take).result()


def _simulate(system: System, row: RawRow, take: Callable[[Floats], None]) -> Timing:
    loop, tick = asyncio.new_event_loop(), system.study.period / system.ticks
    options: Any = {
        "time_resolution": tick,
        "skip_greetings": True,
        "configure_logging": False,
        "cache": False,
    }
    with mosaik.World(_SIMULATORS, asyncio_loop=loop, **options) as world:
        scenario = _Scenario(world, system)
        recorder = world.start("Recorder", "Recorder", row=row, take=take, step_size=system.ticks)
        scenario.entities["Recorder"] = recorder.Rows()
        for link in system.links + recorder_links(system):
            scenario.connect(link)
        try:
            # One tick past the end, so that the last row is taken.
            world.run(system.study.periods * system.ticks + 1, print_progress=False)
        finally:
            _cancel_tasks(loop)
        return {name: simulator.step_times() for name, simulator in scenario.simulators.items()}


def _cancel_tasks(loop: asyncio.AbstractEventLoop) -> None:
    """When one simulator fails, mosaik leaves the others waiting, to complain at exit."""
    tasks = [task for task in asyncio.all_tasks(loop) if not task.get_name().startswith("handle remote")]
    for task in tasks:
        task.cancel()
    if tasks:
        loop.run_until_complete(asyncio.gather(*tasks, return_exceptions=True))


class _Scenario:
    def __init__(self, world: mosaik.World, system: System) -> None:
        self.world, self.system = world, system
        self.simulators: dict[str, Any] = {}
        self.entities: dict[str, Any] = {}
        for part in system.parts:
            if part.component not in self.simulators:
                self.simulators[part.component] = self._start(part)
            # Each part starts from the outputs of those before it, so the system starts at rest.
            feeding = (
                link for link in system.links if link.sink == part.name and link.source in self.entities
            )
            start = part.start | {link.input: self._initial(link) for link in feeding}
            self.entities[part.name] = self.simulators[part.component].FMU(name=part.name, start_values=start)

    def connect(self, link: Link) -> None:
        options: dict[str, Any] = {}
        if link.delayed:
            options = {"time_shifted": True, "initial_data": self._initial(link)}
        if link.scale != 1:
            options["transform"] = partial(operator.mul, link.scale)
        self.world.connect_one(
            self.entities[link.source], self.entities[link.sink], link.output, link.input, **options
        )

    def _start(self, part: Part) -> Any:
        step_size = 1 if part.every_tick else self.system.ticks
        if part.component == "Baseline":
            return self.world.start("Baseline", part.component, config=part.config, step_size=step_size)
        fmu = part.file or cached_fmu(part.component, part.config)
        return self.world.start("FMU", part.component, fmu=str(fmu), step_size=step_size)

    def _initial(self, link: Link) -> Any:
        source = self.entities[link.source]
        value = self.simulators[source.sid].read(source.eid, [link.output])[link.output]
        return value if link.scale == 1 else value * link.scale

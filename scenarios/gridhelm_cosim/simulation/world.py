"""The mosaik scenario: an entity for each instance of a component, in as few simulators as may be."""

import asyncio
import gc
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import partial
from itertools import groupby, product
from typing import Any

import mosaik

from gridhelm.arrays import Floats

from ..drivers.adapter import FmuSimulator
from ..drivers.local import LocalSimulator, LocalSlave
from ..export.cache import cached_fmu
from ..remote.channels import ignore_stray_errors
from ..remote.places import Place, RemoteStarter
from ..results.recorder import RECORDER, RawRow, recorder_links
from ..support.fingerprint import code_fingerprint, file_digest
from ..system import Link, Part, System
from ..system.parts import CONTROLLER, ESTIMATOR, PLANT, SETPOINT_LINKS, TESTBED, role_of
from .pacing import Pace

Timing = dict[str, dict[str, float]]
_SIMULATORS: Any = {
    "Chain": {"python": f"{__package__}.chain:Chain"},
    "Pacer": {"python": f"{__package__}.pacing:Pacer"},
    "Recorder": {"python": "gridhelm_cosim.results.recorder:Recorder"},
}
# The roles that step in a row: those that measure, the estimator, the controller, and those that act.
_ROWS = (TESTBED, "PVFitter"), (ESTIMATOR,), (CONTROLLER,), (SETPOINT_LINKS, "PVArray", PLANT)


@dataclass
class Conditions:
    """Where and how fast a run goes. Its results do not depend on this."""

    places: Mapping[str, Place] = field(default_factory=dict)
    pace: Pace | None = None
    stopped: Callable[[], bool] = lambda: False  # asked while the run waits


def simulate(
    system: System, row: RawRow, take: Callable[[Floats], None], conditions: Conditions | None = None
) -> Timing:
    """Run the system, handing each row to `take`. Returns each component's step times."""
    work = partial(_simulate, system, row, take, conditions or Conditions())
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        pass
    else:
        # In a notebook an event loop is running already, and mosaik needs one of its own.
        with ThreadPoolExecutor(1) as pool:
            return pool.submit(work).result()
    return work()


def _simulate(system: System, row: RawRow, take: Callable[[Floats], None], conditions: Conditions) -> Timing:
    loop, tick = asyncio.new_event_loop(), system.study.period / system.ticks
    ignore_stray_errors(loop)
    options: Any = {
        "time_resolution": tick,
        "skip_greetings": True,
        "configure_logging": False,
        # The cache is faster, but holds one initial value for all links from a port, and scales it again.
        "cache": not any(link.converts for link in system.links),
    }
    with mosaik.World(_SIMULATORS, asyncio_loop=loop, **options) as world, ExitStack() as cleanup:
        cleanup.callback(_cancel_tasks, loop)
        links = system.links + recorder_links(system)
        with _without_collections():
            scenario = _Scenario(world, system, links, conditions, cleanup)
        recorder = world.start("Recorder", RECORDER, row=row, take=take, step_size=system.ticks)
        scenario.entities[RECORDER] = recorder.Rows()
        for link in scenario.paced(links) if conditions.pace else links:
            scenario.connect(link)
        # One tick past the end, so that the last row is taken. Lazy stepping would only add waits: the
        # control loop lets no simulator run ahead, and the recorder has its turn whenever one of them waits.
        world.run(system.study.periods * system.ticks + 1, print_progress=False, lazy_stepping=False)
        return {_timed_as(part): scenario.components[part.role].step_times() for part in system.parts}


@contextmanager
def _without_collections() -> Iterator[None]:
    """The FMUs of a large grid are described by millions of objects, which would be searched many times."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def _timed_as(part: Part) -> str:
    """Released programs read these keys of `Result.timing`."""
    if part.role == CONTROLLER and part.slave:
        return "Baseline"
    return part.component if part.component == "Plant" else part.role


def _cancel_tasks(loop: asyncio.AbstractEventLoop) -> None:
    """When one simulator fails, mosaik leaves the others waiting, to complain at exit."""
    tasks = asyncio.all_tasks(loop)
    for task in tasks:
        task.cancel()
    if tasks:
        loop.run_until_complete(asyncio.gather(*tasks, return_exceptions=True))


class _Scenario:
    def __init__(
        self,
        world: mosaik.World,
        system: System,
        links: list[Link],
        conditions: Conditions,
        cleanup: ExitStack,
    ) -> None:
        self.world, self.system, self._conditions, self._cleanup = world, system, conditions, cleanup
        self._links = links
        # By role: what mosaik steps, and what holds the instances. For a remote component they are the same.
        self.simulators: dict[str, Any] = {}
        self.components: dict[str, Any] = {}
        self.entities: dict[str, Any] = {}
        for chain in self._chains():
            self._start(chain)
        for part in system.parts:
            # Each part starts from the outputs of those before it, so the system starts at rest.
            feeding = (
                link for link in system.links if link.sink == part.name and link.source in self.entities
            )
            start = part.start | {link.input: self._initial(link) for link in feeding}
            self.entities[part.name] = self.simulators[part.role].FMU(name=part.name, start_values=start)

    def paced(self, links: list[Link]) -> list[Link]:
        """The links, with a pacer in one from the grid to the sensors: a step ends and begins there."""
        pace, stopped = self._conditions.pace, self._conditions.stopped
        self.entities["Pacer"] = self.world.start("Pacer", "Pacer", pace=pace, stopped=stopped).Gate()
        gated = next(link for link in links if (link.source, link.sink) == (PLANT, TESTBED))
        return [
            gated._replace(sink="Pacer", input="value"),
            Link("Pacer", "value", gated.sink, gated.input),
            *(link for link in links if link is not gated),
        ]

    def connect(self, link: Link) -> None:
        if self.entities[link.source].sid == self.entities[link.sink].sid:
            return
        options: dict[str, Any] = {}
        if link.delayed:
            options = {"time_shifted": link.delayed, "initial_data": self._initial(link)}
        if link.converts:
            options["transform"] = link.convert
        self.world.connect_one(
            self.entities[link.source], self.entities[link.sink], link.output, link.input, **options
        )

    def _chains(self) -> Iterator[list[Part]]:
        """For each simulator, a part of each role. Neighbours that run here at one rate share it."""
        parts, places = {part.role: part for part in self.system.parts}, self._conditions.places
        # Only mosaik can delay a link.
        delayed = {(role_of(link.source), role_of(link.sink)) for link in self._links if link.delayed}
        for row in _ROWS:
            apart = set(row) if delayed.intersection(product(row, row)) else places
            kinds = {role: role if role in apart else parts[role].every_tick for role in row if role in parts}
            for _, roles in groupby(kinds, kinds.get):
                yield [parts[role] for role in roles]

    def _start(self, chain: list[Part]) -> None:
        first = chain[0]
        if place := self._conditions.places.get(first.role):
            self.components[first.role] = simulator = self._start_remote(first, place)
        else:
            members = {part.role: self._start_here(part) for part in chain}
            self.components |= members
            simulator = self.world.start("Chain", first.role, members=members, links=self._links)
        self.simulators |= {part.role: simulator for part in chain}

    def _start_remote(self, part: Part, place: Place) -> Any:
        starter = RemoteStarter(place, part, self._conditions.stopped)
        self._cleanup.callback(starter.close)
        return self.world.start(
            starter,
            part.role,
            code=code_fingerprint(),
            component=part.component,
            method=part.slave and part.start["method"],
            config=part.config,
            digest=part.file and file_digest(part.file),
            **self._options(part),
        )

    def _start_here(self, part: Part) -> FmuSimulator:
        simulator, options = FmuSimulator(), self._options(part)
        if make := part.make or (part.slave and partial(LocalSlave, part.slave, part.config)):
            simulator, options = LocalSimulator(), options | {"make": make}
        else:
            options["fmu"] = str(part.file or cached_fmu(part.component, part.config))
        simulator.init(part.role, self.system.study.period / self.system.ticks, **options)
        return simulator

    def _options(self, part: Part) -> dict[str, Any]:
        options: dict[str, Any] = {"step_size": 1 if part.every_tick else self.system.ticks}
        if part.max_step:
            options["max_step"] = part.max_step
        if part.file:
            options["structure"] = part.start
        return options

    def _initial(self, link: Link) -> Any:
        value = self.components[role_of(link.source)].read(link.source, [link.output])[link.output]
        return link.convert(value)

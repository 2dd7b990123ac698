"""A run's side of a component in another process: where it is, and the mosaik connection to it."""

import asyncio
import json
import math
import tempfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlsplit

from mosaik.exceptions import ConnectionClosedError
from mosaik.proxies import RemoteProxy
from mosaik.starters import Starter
from mosaik_api_v3.connection import RemoteException

from ..support.child import Child
from ..support.errors import InputError, RunError
from ..system import Part, System
from .channels import WatchedChannel

OWN_PROCESS = "process"
_POLL_SECONDS = 0.1


@dataclass
class Place:
    role: str
    address: tuple[str, int] | None  # None: a process that the run starts
    timeout: float

    def __str__(self) -> str:
        return self.role + (" at {}:{}".format(*self.address) if self.address else " in its own process")


def places_of(system: System, remote: Mapping[str, str], timeout: float) -> dict[str, Place]:
    """Where each remote component runs, by its role."""
    if not 0 < timeout < math.inf:
        raise InputError(f"remote timeout: must be a number of seconds above 0, not {timeout!r}")
    roles, places = {part.role.lower(): part.role for part in system.parts}, {}
    for name, where in remote.items():
        role = roles.get(name.lower())
        if not role:
            raise InputError(
                f"remote: {name}: this run has no such component; it has {', '.join(roles.values())}"
            )
        if role in places:
            raise InputError(f"remote: {name}: this component is given twice")
        if any(part.make for part in system.parts if part.role == role):
            raise InputError(
                f"remote: {name}: this is Python code of the study's, and runs only in this process"
            )
        places[role] = Place(role, None if where.lower() == OWN_PROCESS else _address(name, where), timeout)
    return {part.role: Place(part.role, None, timeout) for part in system.parts if part.own_process} | places


def _address(name: str, text: str) -> tuple[str, int]:
    with suppress(ValueError):
        parts = urlsplit(f"//{text}")
        if parts.hostname and parts.port and parts.netloc == text and "@" not in text:
            return parts.hostname, parts.port
    raise InputError(f"remote: {name}: {text!r} is neither HOST:PORT nor {OWN_PROCESS}")


class RemoteStarter(Starter):
    """Like mosaik's `connect`, but no wait is without an end."""

    api_version = None

    def __init__(self, place: Place, part: Part, stopped: Callable[[], bool]) -> None:
        self.place, self._part, self._stopped = place, part, stopped
        self._child: Child | None = None
        self._scratch: tempfile.TemporaryDirectory[str] | None = None
        self._channel: WatchedChannel | None = None

    @classmethod
    def from_starter_config(cls, starter_config: Any) -> None:
        """No entry of a mosaik sim_config stands for this starter."""

    async def start(self, sim_id: str, mosaik_remote: Any, mosaik_config: Any) -> RemoteProxy:
        host, port = self.place.address or self._start_process()
        try:
            reader, writer = await self.wait(asyncio.open_connection(host, port))
        except (OSError, UnicodeError) as error:
            raise InputError(f"{self.place}: cannot connect; is gridhelm serve running? ({error})") from None
        self._channel = WatchedChannel(reader, writer, name=sim_id)
        return _Proxy(self._channel, mosaik_remote, self)

    async def wait(self, work: Any) -> Any:
        """The work's result, unless the connection breaks, the time is up or the user interrupts."""
        task = asyncio.ensure_future(work)
        broken = [self._channel.ended] if self._channel else []
        # Polls are counted, because time in which this process was busy is not the server's fault.
        for _ in range(math.ceil(self.place.timeout / _POLL_SECONDS)):
            done, _ = await asyncio.wait(
                [task, *broken], timeout=_POLL_SECONDS, return_when="FIRST_COMPLETED"
            )
            if task in done:
                return task.result()
            if done:
                raise self.lost()
            if self._stopped():
                raise RunError("interrupted")
        raise RunError(f"{self.place}: no answer within {self.place.timeout:g} s")

    def lost(self) -> RunError:
        how = f"it ended with {self._child.end()}" if self._child else "the connection was lost"
        return RunError(f"{self.place}: {how}")

    def close(self) -> None:
        if self._channel:
            self._channel.abort()
        if self._child and self._scratch:
            self._child.end()
            self._scratch.cleanup()

    def _start_process(self) -> tuple[str, int]:
        self._scratch = tempfile.TemporaryDirectory(prefix="gridhelm-remote-", ignore_cleanup_errors=True)
        self._child = Child(f"{__package__}.server", scratch=self._scratch.name)
        texts = {name: value for name, value in self._part.start.items() if isinstance(value, str)}
        port = self._child.ask(json.dumps([self._part.file and str(self._part.file), texts]))
        if port is None:
            raise self.lost()
        return "127.0.0.1", int(port)


class _Proxy(RemoteProxy):
    """Raises a remote failure as our own, which mosaik would only log."""

    def __init__(self, channel: WatchedChannel, mosaik_remote: Any, starter: RemoteStarter) -> None:
        super().__init__(channel, mosaik_remote)
        self._starter = starter

    async def send(self, request: Any) -> Any:
        place = self._starter.place
        try:
            answer = await self._starter.wait(super().send(request))
        except RemoteException as error:
            kind, cause = error.remote_type, error.remote_msg
            failure = InputError if kind == "InputError" else RunError
            cause = cause if kind == failure.__name__ else f"{kind}: {cause}"
            raise failure(f"{place}: {cause.removeprefix(f'{place.role}: ')}") from None
        except (ConnectionClosedError, OSError):
            raise self._starter.lost() from None
        if request[0] == "init" and "refusal" in answer:
            raise InputError(f"{place}: {answer['refusal']}")
        return answer

    async def stop(self) -> None:
        """mosaik's farewell raises or waits if the server is gone. The starter closes the connection."""

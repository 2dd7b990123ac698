"""What `gridhelm serve` does: a mosaik remote simulator for each connection."""

import asyncio
import json
import os
import socket
import threading
from collections.abc import Callable
from pathlib import Path

from mosaik_api_v3 import run_simulator

from ..drivers.unpack import unpack
from ..support.child import answer_channel, request_channel
from ..support.errors import InputError
from ..support.fingerprint import code_fingerprint
from .channels import WatchedChannel, ignore_stray_errors
from .hosted import HostedSimulator, OfferedPlant


def serve(host: str, port: int, plant: OfferedPlant | None, ready: Callable[[str, int], None]) -> None:
    """Serve until interrupted. `ready` gets the address, whose port is a free one if `port` is 0."""
    # Now, so that it describes the code that is loaded and not a later update.
    code_fingerprint()
    if plant:
        unpack(plant.path)
    with _listen(host, port) as listener:
        ready(*listener.getsockname()[:2])
        asyncio.run(_accept(listener, plant))


def _listen(host: str, port: int) -> socket.socket:
    if not host.strip():
        # It would mean every interface, which an unset shell variable must not ask for.
        raise InputError("host: it is empty; write 0.0.0.0 for every interface")
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, OverflowError, TypeError) as error:
        raise InputError(f"{host}:{port}: cannot listen there: {error}") from None


async def _accept(listener: socket.socket, plant: OfferedPlant | None) -> None:
    async def host_one(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        connection = writer.get_extra_info("socket")
        # Frees the FMUs of a client whose machine has vanished.
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        channel = WatchedChannel(reader, writer)
        session = asyncio.create_task(run_simulator(channel, HostedSimulator(plant), api_compliant=True))
        try:
            await asyncio.wait([session, channel.ended], return_when=asyncio.FIRST_COMPLETED)
        finally:
            session.cancel()
            channel.abort()

    ignore_stray_errors(asyncio.get_running_loop())
    await asyncio.start_server(host_one, sock=listener)
    # Not `serve_forever`, which on Ctrl-C waits for the clients to leave.
    await asyncio.Event().wait()


def _serve_parent() -> None:
    """For a run that has started this process itself."""
    requests, answers = request_channel(), answer_channel()
    path, texts = json.loads(requests.readline())

    def end_with_parent() -> None:
        requests.read()
        os._exit(0)

    threading.Thread(target=end_with_parent, daemon=True).start()
    plant = OfferedPlant(Path(path), texts) if path else None
    serve("127.0.0.1", 0, plant, lambda host, port: print(port, file=answers))


if __name__ == "__main__":
    _serve_parent()

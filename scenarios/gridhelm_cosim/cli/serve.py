"""gridhelm serve"""

import ipaddress
import signal
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from ..support.errors import InputError
from . import options

Host = Annotated[
    str, typer.Option("--host", metavar="HOST", help="Address to listen on. There is no authentication.")
]
Port = Annotated[int, typer.Option(metavar="N", help="Port to listen on; 0 takes a free one.")]
Plant = Annotated[Path | None, typer.Option(metavar="FILE", help="Your own plant FMU, to offer as Grid.")]
PlantText = Annotated[
    list[str] | None, typer.Option(metavar="NAME=TEXT", help="A text that a run may set in that FMU.")
]


def serve(
    host: Host = "127.0.0.1", port: Port = 5670, plant: Plant = None, plant_text: PlantText = None
) -> None:
    """Host components for `gridhelm run --remote`, until Ctrl-C."""
    from ..remote import server
    from ..remote.hosted import OfferedPlant
    from .display import warn

    if plant_text and not plant:
        raise InputError("--plant-text: there is no --plant to set it in")
    texts = dict(options.split_setting(text, "--plant-text") for text in plant_text or [])

    def ready(address: str, port: int) -> None:
        if not ipaddress.ip_address(address).is_loopback:
            warn(["anyone who can reach this port can run components here, and nothing is encrypted"])
        print(f"Listening on {f'[{address}]' if ':' in address else address}:{port}", flush=True)

    # So that unpacked FMUs are removed when a service manager ends the server.
    signal.signal(signal.SIGTERM, lambda *_: signal.raise_signal(signal.SIGINT))
    with suppress(KeyboardInterrupt):
        server.serve(host, port, OfferedPlant(plant.absolute(), texts) if plant else None, ready)

"""The process that holds the engine: a line of JSON in, and a line of JSON out."""

import json
import os
import sys
import tempfile
from contextlib import chdir, suppress
from pathlib import Path
from typing import Any

from ...support.child import answer_channel, listen, request_channel
from ...support.errors import InputError, cause_of
from ...support.limits import MAX_ENGINE_BYTES
from .circuit import Circuit
from .elements import NotConverged
from .engine import clear_engine
from .process import PLACE_FILE


class _Server:
    def __init__(self) -> None:
        self._circuit: Circuit | None = None

    def answer(self, method: str, arguments: list[Any]) -> dict[str, Any]:
        try:
            own: dict[str, Any] = {"read": self._read, "close": self._close}
            return {"value": (own.get(method) or getattr(self._circuit, method))(*arguments)}
        except InputError as error:
            return {"refused": str(error)}
        except NotConverged as error:
            return {"unsolved": str(error)}
        except Exception as error:
            return {"failed": cause_of(error)}

    def _close(self) -> None:
        self._circuit = None
        clear_engine()

    def _read(self, path: str, directory: str, scratch: str) -> dict[str, Any]:
        with (
            open(Path(scratch, PLACE_FILE), "wb", buffering=0) as places,
            tempfile.TemporaryDirectory(dir=scratch) as data,
            chdir(directory),
        ):

            def reached(place: str) -> None:
                places.seek(0)
                places.write(f"{place}\0".encode(errors="replace"))

            self._circuit = Circuit(Path(path), Path(data), reached)
        return self._circuit.describe()


def _limit_memory() -> None:
    if sys.platform == "linux":
        import resource

        # It fails if there is a lower limit already.
        with suppress(ValueError):
            resource.setrlimit(resource.RLIMIT_AS, (MAX_ENGINE_BYTES, MAX_ENGINE_BYTES))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))


def main() -> None:
    requests, answers = request_channel(), answer_channel()
    # A dying engine prints addresses, which tell the user nothing.
    with open(os.devnull, "w") as nothing:
        os.dup2(nothing.fileno(), 1)
        os.dup2(nothing.fileno(), 2)
    os.chdir(os.sep)  # so that it holds no folder of the user's
    _limit_memory()
    lines = listen(requests)
    server = _Server()
    while True:
        print(json.dumps(server.answer(*json.loads(lines.get()))), file=answers)


if __name__ == "__main__":
    main()

"""The engine runs in a process of its own, since some scripts make it crash, fill the memory or never end."""

import json
import os
import shutil
import tempfile
import threading
import weakref
from contextlib import suppress
from pathlib import Path
from typing import Any

from ...support import limits
from ...support.child import Child
from ...support.errors import InputError
from .elements import NotConverged
from .engine import library

# In the scratch folder: the script's file and line that the engine has reached.
PLACE_FILE = "place"
# A process takes a second to start, so it serves several scripts in turn. Each leaves some memory behind.
SCRIPTS_PER_PROCESS = 20
# The one that waits for a script, by the id of its parent, so that a fork does not share it.
_idle: dict[int, "EngineProcess"] = {}


class Crash(NotConverged):
    pass


class EngineProcess:
    def __init__(self) -> None:
        self._scratch = tempfile.mkdtemp(prefix="gridhelm-opendss-")
        self._child = Child(f"{__package__}.worker", self._scratch)
        self._end = weakref.finalize(self, _end, self._child, self._scratch)
        self._scripts = 0

    @classmethod
    def take(cls) -> "EngineProcess":
        library()  # says so if the extra is missing
        idle = _idle.pop(os.getpid(), None)
        return idle if idle and idle._child.alive else cls()

    def read(self, path: Path) -> Any:
        """The description of the script's circuit. Raises InputError, and is then released."""
        self._scripts += 1
        try:
            return self.call("read", str(path), os.path.abspath(path.anchor or os.curdir), self._scratch)
        except InputError:
            self.release()
            raise
        except NotConverged as cause:
            place = self._place() if isinstance(cause, Crash) else ""
            self.release()
            raise InputError(f"{place or path}: {cause}") from None

    def call(self, method: str, *arguments: Any) -> Any:
        """A method of the worker's `Circuit`."""
        seconds = limits.MAX_ENGINE_SECONDS
        late = threading.Event()

        def give_up() -> None:
            late.set()
            self._child.kill()

        timer = threading.Timer(seconds, give_up)
        timer.daemon = True
        timer.start()
        try:
            line = self._child.ask(json.dumps([method, arguments]))
        except BaseException:
            self._end()  # after Ctrl-C, its answer would be taken for the next one's
            raise
        finally:
            timer.cancel()
        if line is None:
            ending = self._child.end()
            if late.is_set():
                raise Crash(f"OpenDSS has not finished within the limit of {seconds} s")
            raise Crash(f"OpenDSS crashed, with {ending}")
        match json.loads(line):
            case {"refused": message}:
                raise InputError(message)
            case {"unsolved": cause}:
                raise NotConverged(cause)
            case {"failed": cause}:
                self._child.end()
                raise Crash(f"OpenDSS failed: {cause}")
            case answer:
                return answer["value"]

    def release(self) -> None:
        """Frees the circuit."""
        with suppress(Crash):
            if self._scripts < SCRIPTS_PER_PROCESS and self._child.alive:
                self.call("close")
                if _idle.setdefault(os.getpid(), self) is self:
                    return
        self._end()

    def _place(self) -> str:
        try:
            return Path(self._scratch, PLACE_FILE).read_text("utf-8", "replace").partition("\0")[0]
        except OSError:
            return ""


def _end(child: Child, scratch: str) -> None:
    child.end()
    shutil.rmtree(scratch, ignore_errors=True)

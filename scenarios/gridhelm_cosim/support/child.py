"""Python processes that work for this one, and end with it."""

import os
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from queue import SimpleQueue
from typing import IO

ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Child:
    """Runs a module, and exchanges lines with it.

    Unlike multiprocessing, it does not import the caller's script again, so that needs no main guard.
    """

    def __init__(self, module: str, scratch: str) -> None:
        """The child's temporary files go to `scratch`, since a killed process cannot remove them."""
        path = os.pathsep.join(entry for entry in sys.path if entry)
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", module],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | ONE_THREAD | {"PYTHONPATH": path, "TMPDIR": scratch},
            encoding="utf-8",
            # Ctrl-C is for the parent, which then ends its children.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def ask(self, line: str) -> str | None:
        """The child's answer, or None if it has died."""
        assert self._process.stdin and self._process.stdout
        with suppress(OSError, ValueError):
            print(line, file=self._process.stdin, flush=True)
            if (answer := self._process.stdout.readline()).endswith("\n"):
                return answer
        return None

    def kill(self) -> None:
        """From another thread, so that `ask` returns."""
        self._process.kill()

    def end(self) -> str:
        """Kill it if it still runs, and say how it ended."""
        self._process.kill()
        status = self._process.wait()
        for pipe in self._process.stdin, self._process.stdout:
            with suppress(OSError):
                assert pipe
                pipe.close()
        return f"signal {-status} ({signal.strsignal(-status)})" if status < 0 else f"exit status {status}"


def request_channel() -> IO[str]:
    """In the child: the pipe from the parent, which stdin no longer is.

    On Windows, loading a library that looks at stdin deadlocks while a thread waits on it (NumPy #24290).
    """
    channel = os.fdopen(os.dup(0), encoding="utf-8")
    with open(os.devnull) as nothing:
        os.dup2(nothing.fileno(), 0)
    return channel


def answer_channel() -> IO[str]:
    """In the child: the pipe to the parent. What an FMU prints goes to stderr from now on."""
    channel = os.fdopen(os.dup(1), "w", encoding="utf-8", buffering=1)
    os.dup2(2, 1)
    return channel


def listen(requests: IO[str]) -> SimpleQueue[str]:
    """In the child: the parent's lines. Once the parent is gone the child ends, even amid hours of work."""
    lines: SimpleQueue[str] = SimpleQueue()

    def read() -> None:
        for line in requests:
            lines.put(line)
        os._exit(0)

    threading.Thread(target=read, daemon=True).start()
    return lines

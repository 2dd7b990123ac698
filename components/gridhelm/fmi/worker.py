"""The process in which the launcher runs a slave. Its other side is export/launcher/instance.c.

The launcher keeps a copy of the variables, so a step takes one exchange: the inputs that the host has set
come with the request, and the new values go back with the reply.
"""

import os
import struct
import sys
import threading
import time
from typing import Any

from .loader import Refusal, explain, make_slave
from .runtime import as_log_text

GREETING = b"\x01gridhelm worker\x01"
REQUEST = struct.Struct("=4I")  # operation; first reference and count of the values; size of the argument
REPLY = struct.Struct("=6I")  # status; current; running; sizes of the values, the result and the log
INTERVAL = struct.Struct("=2d")
RESET, SET_UP, INITIALISE, STEP, TERMINATE, READ, WRITE, SAVE, CHECK, RESTORE = range(10)
TYPES = ("Real", "Integer", "Boolean", "String")
INPUT = 4
OK, DISCARD, ERROR = 0, 2, 3
HOST_CHECK_S = 0.25


class Worker:
    def __init__(self, resources: str) -> None:
        self.resources = resources
        self.slave: Any = None
        self.running = False

    def answer(self, operation: int, first: int, inputs: bytes, argument: bytes) -> bytes:
        """While the slave is being set up, reading initialises it, so only READ sends the values."""
        known = b""
        if self.running:
            self._numbers[8 * first : 8 * first + len(inputs)] = inputs
            known = self._values()
        try:
            if operation == STEP:
                status, result = OK if self.slave.do_step(*INTERVAL.unpack(argument)) else DISCARD, b""
            else:
                status, result = OK, self._carry_out(operation, argument) or b""
                self.running = self.slave.is_initialised
            log = self._take_log() if self.slave.log_queue else b""
        except Exception as error:
            text = str(error) if isinstance(error, Refusal) else as_log_text(explain(error))
            status, result, log = ERROR, b"", _log_entry(ERROR, text)
        current = self.running or operation == READ
        values = self._values() if current else b""
        if values == known:
            values = b""
        head = REPLY.pack(status, current, self.running, len(values), len(result), len(log))
        return b"".join((head, values, result, log))

    def _carry_out(self, operation: int, argument: bytes) -> bytes | None:
        slave = self.slave
        if operation == RESET:
            return self._reset()
        if operation == SAVE:
            return slave._get_fmu_state()
        if operation == SET_UP:
            slave.setup_experiment(*struct.unpack("=d", argument))
        elif operation == INITIALISE:
            slave.exit_initialization_mode()
        elif operation == TERMINATE:
            slave.terminate()
        elif operation == READ:
            slave.get_real([])
        elif operation == WRITE:
            self._write(argument)
        elif operation == CHECK:
            slave.check_state(argument)
        elif operation == RESTORE:
            slave._set_fmu_state(argument)
        return None

    def _reset(self) -> bytes:
        """Makes a new slave, and returns the kind of each variable."""
        self.slave = make_slave(resources=self.resources)
        variables = self.slave.variables
        self._numbers, self._strings = variables.numbers.data.cast("B"), variables.strings.values()
        return b"".join(
            bytes([TYPES.index(port.type) + INPUT * (port.causality == "input")]) * port.size
            for port in variables.ports.values()
        )

    def _values(self) -> bytes:
        return b"".join((self._numbers, "\0".join(self._strings).encode(errors="replace"), b"\0"))

    def _write(self, argument: bytes) -> None:
        kind, count = struct.unpack_from("=2I", argument)
        references, data = struct.unpack_from(f"={count}I", argument, 8), argument[8 + 4 * count :]
        try:
            values = data.decode().split("\0")[:-1] if TYPES[kind] == "String" else memoryview(data).cast("d")
        except UnicodeError:
            raise Refusal("a text given to fmi2SetString is not UTF-8") from None
        getattr(self.slave, f"set_{TYPES[kind].lower()}")(list(references), list(values))

    def _take_log(self) -> bytes:
        log = b"".join(_log_entry(entry.status, entry.msg) for entry in self.slave.log_queue)
        self.slave.log_queue.clear()
        return log


def _log_entry(status: int, text: str) -> bytes:
    return bytes([status]) + text.replace("\0", " ").encode(errors="replace") + b"\0"


def main(resources: str) -> None:
    # The matrices are small, and a system has many workers.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if sys.platform != "win32":
        _close_inherited_files()
        threading.Thread(target=_end_with_host, args=(os.getppid(),), daemon=True).start()
    worker = Worker(resources)
    with open(os.dup(0), "rb") as requests, open(os.dup(1), "wb") as replies:
        _silence_standard_streams()
        reply = GREETING
        while True:
            replies.write(reply)
            replies.flush()
            if len(head := requests.read(REQUEST.size)) < REQUEST.size:
                return
            operation, first, count, size = REQUEST.unpack(head)
            reply = worker.answer(operation, first, requests.read(8 * count), requests.read(size))


def _close_inherited_files() -> None:
    """The host's files, locks and sockets must close when the host closes them."""
    for descriptor in map(int, os.listdir("/dev/fd") if os.path.isdir("/dev/fd") else []):
        try:
            if descriptor > 2 and os.get_inheritable(descriptor):
                os.close(descriptor)
        except OSError:
            pass  # the one that listed the folder


def _end_with_host(host: int) -> None:
    """A closed pipe goes unnoticed in a long step, and a child that the host has forked keeps it open."""
    while os.getppid() == host:
        time.sleep(HOST_CHECK_S)
    os._exit(1)


def _silence_standard_streams() -> None:
    """They lead to the launcher, which would take whatever a solver prints for a reply."""
    sys.stdout.flush()
    sys.stderr.flush()
    nowhere = os.open(os.devnull, os.O_RDWR)
    for stream in range(3):
        os.dup2(nowhere, stream)
    os.close(nowhere)

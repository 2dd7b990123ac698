"""The FMI plumbing, written once. A component declares its ports, builds its model and steps it."""

import functools
import math
import re
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import fields
from typing import Any, ClassVar, TypeVar, cast

import numpy as np
from pythonfmu import Fmi2Slave
from pythonfmu.enums import Fmi2Status

from ..status import BAD_INPUT, FAILED, MEANINGS
from . import runtime, state
from .loader import Refusal, explain
from .ports import Port
from .variables import Variables

Config = dict[str, Any]
Method = TypeVar("Method", bound=Callable[..., Any])
Settings = TypeVar("Settings")
SETTING_UP, RUNNING, ENDED = "setting up", "running", "ended"
# Some plants give 0 until they have taken a step, so an input looks open only after this many periods.
GRACE_PERIODS = 3
MOST_NAMED_IN_A_WARNING = 10


def guarded(method: Method) -> Method:
    """For callbacks that can report a failure only by raising."""

    @functools.wraps(method)
    def call(self: "Slave", *arguments: Any) -> Any:
        try:
            return method(self, *arguments)
        except BaseException as error:
            raise self.refusal(error) from None

    return cast(Method, call)


def member_entries(entries: dict[str, Any], label: str) -> dict[str, Any]:
    """Of a state, that of a slave which is part of another."""
    own = {name.partition(".")[2]: value for name, value in entries.items() if name.startswith(f"{label}.")}
    return own | {"format": entries["format"]}


class Slave(Fmi2Slave):
    """`config` fixes the sizes, and its "start" entry overrides the ports' start values."""

    # The attributes that hold the model's state; see `state`.
    STATE: ClassVar[tuple[str, ...]] = ()
    # Whether the model description lists `message`. Some hosts cannot take a String port.
    SHOWS_MESSAGE: ClassVar[bool] = True
    # A control FMU has a `period`, and is wired by hand, so it warns of inputs that seem to be left open.
    CONTROLS: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        # While an error is set (see `runtime.has_holes`), Python may fail to find an inherited method.
        cls.set_string = Slave.set_string  # type: ignore[method-assign]

    def __init__(self, config: Config, **arguments: Any) -> None:
        super().__init__(**({"instance_name": type(self).__name__} | arguments))
        self.config = config
        self._loader, self._logger = arguments.get("loader"), arguments.get("logger")
        common = [
            Port(
                "status",
                "output",
                "0 while all is well, else a sum of flags",
                start=0,
                low=0,
                high=sum(MEANINGS),
            ),
            Port("message", "output", "The last warning or error", start=""),
        ]
        ports = self.declare(config)
        declared = {port.name for port in ports}
        ports += [port for port in common if port.name not in declared]
        self.variables = Variables(ports, config.get("start", {}))
        self.ports = self.variables.arrays
        self.start_time = 0.0
        self.phase = SETTING_UP
        self._declared = self.variables.values("input")
        self._defaults = self.variables.values("parameter")
        self._accepted: dict[str, Any] = {}
        self._changed = True
        self.checks_wiring = self.CONTROLS

    @classmethod
    @abstractmethod
    def declare(cls, config: Config) -> list[Port]:
        """The component's ports."""

    @abstractmethod
    def construct(self) -> None:
        """Make the model from the parameters, or raise Refusal."""

    @abstractmethod
    def begin(self) -> None:
        """Bring the new model to its initial state, and write the outputs."""

    @abstractmethod
    def advance(self, time: float, step: float) -> int | None:
        """Step the model and write the outputs. Returns the status, or None to keep it."""

    def retune(self) -> None:
        """Take new values of the tunable parameters, or raise Refusal."""

    def identity(self) -> str:
        """A state fits only an FMU with the same identity and sizes."""
        return type(self).__name__

    @property
    def preferred_step(self) -> float:
        """The step that the model description suggests to a host, in s."""
        return self.variables["period"] if "period" in self.ports else 1.0

    @property
    def shown_ports(self) -> list[Port]:
        return [
            port for port in self.variables.ports.values() if self.SHOWS_MESSAGE or port.name != "message"
        ]

    @property
    def is_initialised(self) -> bool:
        return self.phase != SETTING_UP

    def settings(self, kind: type[Settings]) -> Settings:
        return kind(**{item.name: self.variables[item.name] for item in fields(cast(Any, kind))})

    def follow_if_unconnected(self, name: str, parameter: str) -> None:
        if np.array_equal(self.ports[name], self._declared[name]):
            self.variables[name] = self._declared[name] = self.variables[parameter]

    def say(self, message: str, level: Fmi2Status = Fmi2Status.warning) -> None:
        if message != self.variables["message"]:
            self.variables["message"] = message
            self.tell_host(message, level)

    def tell_host(self, message: str, level: Fmi2Status = Fmi2Status.warning) -> None:
        runtime.force_logging(self._logger)
        self.log(runtime.as_log_text(message), level)

    def open_inputs(self) -> list[str]:
        """Those that are all 0, and did not start so. Simulink feeds 0 to an input that is not wired."""
        return [
            name for name, start in self._declared.items() if np.any(start) and not self.ports[name].any()
        ]

    def check_wiring(self) -> None:
        """Once, and only in the log: 0 may be meant, and `message` may hold something certain."""
        self.checks_wiring, named = False, re.findall(r"\w+", self.variables["message"])
        if names := [name for name in self.open_inputs() if name not in named]:
            listed = ", ".join(names[:MOST_NAMED_IN_A_WARNING])
            more = " and more" if len(names) > MOST_NAMED_IN_A_WARNING else ""
            self.tell_host(f"these inputs are 0, as they would be if not wired: {listed}{more}")

    def take_messages(self) -> list[str]:
        """What it has said since the last call, for a slave that is part of another."""
        messages = [entry.msg.replace("%%", "%") for entry in self.log_queue]
        self.log_queue.clear()
        return messages

    def note_new_parameters(self) -> None:
        """After they were written straight into `variables`. The next step checks them."""
        self._changed = True

    def refusal(self, error: BaseException) -> Refusal:
        """The exception to raise to the library."""
        self.log_queue.clear()
        self.variables["message"] = explain(error)
        self.prepare_for_exception()
        return Refusal(runtime.as_log_text(explain(error)))

    def prepare_for_exception(self) -> None:
        """On an exception the library releases these objects, and again when the instance is freed."""
        if self._loader is not None:
            runtime.keep_alive(self._loader, self, self.log_queue)
        runtime.force_error_logging(self._logger)

    @guarded
    def setup_experiment(
        self, start_time: float, stop_time: float | None = None, tolerance: Any = None
    ) -> None:
        if not math.isfinite(start_time):
            raise Refusal(f"the start time is {start_time}")
        if self.phase == SETTING_UP:
            self.start_time, self._changed = start_time, True

    @guarded
    def exit_initialization_mode(self) -> None:
        if self.phase == SETTING_UP:
            self.variables["status"], self.variables["message"] = 0, ""
            self._initialise()
            self.phase = RUNNING

    def terminate(self) -> None:
        if self.phase == RUNNING:
            self.phase = ENDED

    def do_step(self, current_time: float, step_size: float) -> bool:
        """A failure leaves the FMU readable: the host gets fmi2Discard, and the cause is in `message`."""
        try:
            if self.phase != RUNNING:
                raise Refusal(f"doStep was called while the FMU is {self.phase}")
            if not (step_size >= 0 and math.isfinite(current_time + step_size)):
                raise Refusal(f"doStep was called at time {current_time} with a step of {step_size}")
            refused = self._changed and self._retune()
            with np.errstate(all="ignore"):
                status = self.advance(current_time, step_size)
            if (
                self.checks_wiring
                and current_time >= self.start_time + GRACE_PERIODS * self.variables["period"]
            ):
                self.check_wiring()
            if status is not None or refused:
                self.ports["status"][()] = (status or 0) | refused
        except BaseException as error:
            self.variables["status"] = FAILED
            self.say(explain(error), Fmi2Status.error)
            return False
        return True

    def _initialise(self) -> None:
        self._check_parameters()
        try:
            with np.errstate(all="ignore"):
                self.construct()
                self.begin()
        except (ArithmeticError, ValueError) as error:
            # Each parameter is within its bounds, so those that the host has changed fail together.
            values = self.variables.values("parameter")
            changed = [name for name in values if not np.array_equal(values[name], self._defaults[name])]
            suspects = f"parameters {', '.join(changed)}" if changed else "its start values"
            raise Refusal(f"the model cannot start with {suspects} ({explain(error)})") from None
        self._accepted, self._changed = self.variables.values("parameter"), False

    def _check_parameters(self) -> None:
        for name, value in self.variables.values("parameter").items():
            self.variables.ports[name].check(value)

    def _retune(self) -> int:
        self._changed = False
        try:
            self._check_parameters()
            self.retune()
        except Refusal as error:
            for name, value in self._accepted.items():
                self.variables[name] = value
            self.say(f"{error}; the earlier values stay in force")
            return BAD_INPUT
        self._accepted = self.variables.values("parameter")
        return 0

    def _read(self, kind: str, references: list[int]) -> Any:
        if self._changed and self.phase == SETTING_UP:
            # Hosts read outputs during initialisation. A parameter that is bad now may yet be put right.
            try:
                self._initialise()
            except Refusal:
                self._changed = False
        return self.variables.numbers[self.variables.access(kind, references).positions]

    def _write(self, kind: str, references: list[int], values: list[Any]) -> None:
        variables = self.variables
        access = variables.access(kind, references)
        if access.only_inputs:
            variables.numbers[access.positions] = values
            self._changed |= self.phase == SETTING_UP
            return
        for reference, value in zip(references, values, strict=True):
            port = variables.owners[reference]
            present = variables.strings[port.name] if kind == "String" else variables.numbers[reference]
            if value == present or port.causality == "output":
                continue
            if port.causality == "parameter" and not port.tunable and self.phase != SETTING_UP:
                self.say(f"parameter {port.name} is fixed after initialisation; its new value is ignored")
                continue
            if kind == "String":
                variables.strings[port.name] = value or ""
            else:
                variables.numbers[reference] = value
            self._changed = True

    @guarded
    def get_real(self, references: list[int]) -> list[float]:
        return self._read("Real", references).tolist()

    @guarded
    def get_integer(self, references: list[int]) -> list[int]:
        return self._read("Integer", references).astype(int).tolist()

    @guarded
    def get_boolean(self, references: list[int]) -> list[bool]:
        return (self._read("Boolean", references) != 0).tolist()

    @guarded
    def get_string(self, references: list[int]) -> list[str]:
        self._read("String", references)
        texts = [self.variables[self.variables.owners[reference].name] for reference in references]
        return [text.encode(errors="replace").decode() for text in texts]

    @guarded
    def set_real(self, references: list[int], values: list[float]) -> None:
        self._write("Real", references, values)

    @guarded
    def set_integer(self, references: list[int], values: list[int]) -> None:
        self._write("Integer", references, values)

    @guarded
    def set_boolean(self, references: list[int], values: list[bool]) -> None:
        self._write("Boolean", references, values)

    @guarded
    def set_string(self, references: list[int], values: list[str]) -> None:
        if runtime.has_holes(values):
            raise Refusal("a text given to fmi2SetString is not UTF-8")
        self._write("String", references, values)

    @guarded
    def _get_fmu_state(self) -> bytes:
        return state.encode(self.state_entries())

    def state_entries(self) -> dict[str, Any]:
        entries = {"identity": self.identity(), "phase": self.phase, "start_time": self.start_time}
        entries |= {f"port.{name}": value for name, value in self.variables.values().items()}
        if self.phase == SETTING_UP:
            entries |= {f"declared.{name}": value for name, value in self._declared.items()}
        else:
            # A tunable parameter that was set since the last step has not been checked yet.
            entries |= {f"accepted.{name}": value for name, value in self._accepted.items()}
            entries |= state.capture(self, "model.")
        return entries

    def check_state(self, data: bytes) -> dict[str, Any]:
        entries = state.decode(data)
        component = str(entries.get("identity")).split()[0]
        if component != type(self).__name__:
            raise Refusal(f"the state is from a {component} FMU, and this is a {type(self).__name__}")
        return entries

    @guarded
    def _set_fmu_state(self, data: bytes) -> None:
        entries = self.check_state(data)
        if entries["identity"] != self.identity():
            raise Refusal(f"the state is from another {type(self).__name__}: {entries['identity']}")
        # `construct` makes new models, so a shallow copy is enough to undo a state that does not fit.
        attributes, values = self.__dict__.copy(), self.variables.values()
        try:
            self.restore(entries)
        except Exception as error:
            self.__dict__.update(attributes)
            self._load_ports(values, "")
            if isinstance(error, KeyError):
                raise Refusal(f"the state lacks {error.args[0]}") from None
            raise

    def restore(self, entries: dict[str, Any]) -> None:
        self._load_ports(entries, "port.")
        self.phase, self.start_time, self._changed = entries["phase"], entries["start_time"], True
        if self.phase == SETTING_UP:
            self._declared = {
                name: entries.get(f"declared.{name}", value) for name, value in self._declared.items()
            }
        else:
            self._load_ports(entries, "accepted.")
            self._check_parameters()
            self._accepted = self.variables.values("parameter")
            self.construct()
            state.restore(self, entries, "model.")
            self._load_ports(entries, "port.")

    def _load_ports(self, entries: dict[str, Any], prefix: str) -> None:
        """A port that the state does not know keeps its value, so later releases may add ports."""
        for name, present in self.variables.values().items():
            if prefix + name in entries:
                self.variables[name] = state.matching(name, entries[prefix + name], present)

"""What differs between FMI 2 and FMI 3 for an importer. Each method makes one call, and gives its status."""

import ctypes
import os
from typing import Any, ClassVar

from fmpy import fmi2, fmi3

from . import log
from .unpack import Unpacked


class Fmi2:
    PREFIX = "fmi2"
    # For each type of variable, the ending of the functions that get and set it, and its type in C.
    TYPES: ClassVar[dict[str, tuple[str, Any]]] = {
        "Real": ("Real", ctypes.c_double),
        "Integer": ("Integer", ctypes.c_int),
        "Enumeration": ("Integer", ctypes.c_int),
        "Boolean": ("Boolean", ctypes.c_int),
        "String": ("String", ctypes.c_char_p),
    }
    SLAVE: Any = fmi2.FMU2Slave

    def __init__(self, model: Unpacked) -> None:
        self.model, description = model, model.description
        self.dll = self.SLAVE(
            guid=description.guid,
            modelIdentifier=description.coSimulation.modelIdentifier,
            unzipDirectory=str(model.folder),
        ).dll
        self.component: Any = None

    def call(self, function: str, *arguments: Any) -> Any:
        return getattr(self.dll, self.PREFIX + function)(self.component, *arguments)

    def instantiate(self, name: str) -> None:
        """Logging is on, since many FMUs otherwise keep even their errors to themselves."""
        texts = self.model.description.guid.encode(), os.fsencode(self.model.resource_location)
        # PythonFMU logs any text as a format, where "5 % short" would read a string that is not there.
        callbacks = log.fmi2_callbacks(formatting=self.model.is_ours or not self.model.is_pythonfmu)
        self.component = self.dll.fmi2Instantiate(
            name.encode(), fmi2.fmi2CoSimulation, *texts, ctypes.byref(callbacks), 0, 1
        )

    def set_up(self, start_time: float) -> int:
        tolerance = self.model.default_tolerance
        return self.call("SetupExperiment", bool(tolerance), tolerance or 0.0, start_time, 0, 0.0)

    def enter_initialisation(self, start_time: float) -> int:
        return self.call("EnterInitializationMode")

    def arguments(self, references: Any, values: Any) -> tuple[Any, ...]:
        """Of a call that gets or sets values."""
        return self.component, references, len(references), values

    def do_step(self, time: float, size: float) -> int:
        return self.dll.fmi2DoStep(self.component, time, size, 1)


class Fmi3(Fmi2):
    PREFIX = "fmi3"
    TYPES: ClassVar[dict[str, tuple[str, Any]]] = {
        **{
            name: (name, getattr(fmi3, f"fmi3{name}"))
            for name in ["Float32", "Float64", "Boolean", "String"]
            + [f"{sign}Int{bits}" for sign in ("", "U") for bits in (8, 16, 32, 64)]
        },
        "Enumeration": ("Int64", ctypes.c_int64),
    }
    SLAVE = fmi3.FMU3Slave

    def instantiate(self, name: str) -> None:
        """Without event mode and early return, the FMU handles its events within a step."""
        resources = os.fsencode(self.model.folder / "resources") + os.fsencode(os.sep)
        visible, logging, event_mode, early_return = False, True, False, False
        self.component = self.dll.fmi3InstantiateCoSimulation(
            *(name.encode(), self.model.description.guid.encode(), resources),
            *(visible, logging, event_mode, early_return),
            *(None, 0, None, log.FMI3_LOGGER, fmi3.fmi3IntermediateUpdateCallback()),
        )

    def set_up(self, start_time: float) -> int:
        return log.OK

    def enter_initialisation(self, start_time: float) -> int:
        tolerance = self.model.default_tolerance
        return self.call("EnterInitializationMode", bool(tolerance), tolerance or 0.0, start_time, False, 0.0)

    def arguments(self, references: Any, values: Any) -> tuple[Any, ...]:
        return *super().arguments(references, values), len(values)

    def do_step(self, time: float, size: float) -> int:
        event, ended, early, reached = ctypes.c_bool(), ctypes.c_bool(), ctypes.c_bool(), ctypes.c_double()
        answers = ctypes.byref(event), ctypes.byref(ended), ctypes.byref(early), ctypes.byref(reached)
        status = self.dll.fmi3DoStep(self.component, time, size, True, *answers)
        if ended.value and status <= log.DISCARD:
            log.messages.append((log.DISCARD, "the FMU asks to end the simulation"))
            return log.DISCARD
        return status

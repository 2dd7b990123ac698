"""One running FMU, through FMPy, with its variables addressed by name."""

import ctypes
import difflib
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from fmpy import fmi2

from ..support.errors import InputError, RunError
from .unpack import Unpacked, unpack

_C_TYPES: dict[str, Any] = {
    "Real": ctypes.c_double,
    "Integer": ctypes.c_int,
    "Boolean": ctypes.c_int,
    "String": ctypes.c_char_p,
}
_WARNING = 1
_messages: list[str] = []


def _keep_message(environment: Any, instance: bytes, status: int, category: bytes, message: bytes) -> None:
    if status >= _WARNING:
        _messages[:] = [message.decode(errors="replace")]


# FMPy's proxy, which fills in the printf arguments, serves one logger in a process. That one stays FMPy's.
_CALLBACKS = fmi2.fmi2CallbackFunctions(
    fmi2.fmi2CallbackLoggerTYPE(_keep_message),
    fmi2.defaultCallbacks.allocateMemory,
    fmi2.defaultCallbacks.freeMemory,
)


class _Batch:
    """The variables of one type among some ports, with C arrays that are made once."""

    def __init__(self, kind: str, fmu: Any) -> None:
        self.kind = kind
        self.setter, self.getter = getattr(fmu.dll, f"fmi2Set{kind}"), getattr(fmu.dll, f"fmi2Get{kind}")
        self.places: list[tuple[str, int | slice]] = []
        self._references: list[int] = []

    def add(self, name: str, variables: list[Any]) -> None:
        first = len(self._references)
        self._references += [variable.valueReference for variable in variables]
        self.places.append(
            (name, first if variables[0].name == name else slice(first, len(self._references)))
        )

    def finish(self, component: Any) -> "_Batch":
        size = len(self._references)
        self.values = (_C_TYPES[self.kind] * size)()
        self.arguments = component, (ctypes.c_uint * size)(*self._references), size, self.values
        return self


class Instance:
    """A name may be a variable, a whole array (`S`) or a row (`S[2]`). Arrays are flat lists, row by row."""

    def __init__(
        self, path: Path, name: str, start: Mapping[str, Any] | None = None, start_time: float = 0.0
    ) -> None:
        self.name = name
        self.model: Unpacked = unpack(path)
        description = self.model.description
        identifier = description.coSimulation.modelIdentifier
        self._batches: dict[tuple[str, ...], list[_Batch]] = {}
        _messages.clear()
        try:
            self.fmu = fmi2.FMU2Slave(
                guid=description.guid, modelIdentifier=identifier, unzipDirectory=str(self.model.folder)
            )
        except Exception as error:
            raise InputError(f"{path}: its binary cannot be loaded: {error}") from None
        where = self.model.resource_location.encode()
        self.fmu.component = self._component = self.fmu.dll.fmi2Instantiate(
            name.encode(),
            fmi2.fmi2CoSimulation,
            description.guid.encode(),
            where,
            ctypes.byref(_CALLBACKS),
            0,
            0,
        )
        if not self._component:
            raise self._failure("fmi2Instantiate")
        self._do_step = self.fmu.dll.fmi2DoStep
        try:
            self._call("fmi2SetupExperiment", 0, 0.0, start_time, 0, 0.0)
            self._set_start(start or {}, inputs=False)
            self._call("fmi2EnterInitializationMode")
            self._set_start(start or {}, inputs=True)
            self._call("fmi2ExitInitializationMode")
        except BaseException:
            self.fmu.fmi2FreeInstance(self._component)
            raise

    def set(self, values: Mapping[str, Any]) -> None:
        for batch in self._batches_for(tuple(values)):
            buffer = batch.values
            for name, place in batch.places:
                try:
                    buffer[place] = values[name]
                except (TypeError, ValueError):
                    self._set_converted(batch, name, place, values[name])
            if batch.setter(*batch.arguments) > _WARNING:
                raise self._failure(f"fmi2Set{batch.kind}")

    def get(self, names: Sequence[str]) -> dict[str, Any]:
        result = {}
        for batch in self._batches_for(tuple(names)):
            if batch.getter(*batch.arguments) > _WARNING:
                raise self._failure(f"fmi2Get{batch.kind}")
            values = batch.values[:]
            if batch.kind == "Boolean":
                values = [bool(value) for value in values]
            elif batch.kind == "String":
                values = [(value or b"").decode(errors="replace") for value in values]
            for name, place in batch.places:
                result[name] = values[place]
        return result

    def step(self, time: float, size: float) -> None:
        if self._do_step(self._component, time, size, 1) > _WARNING:
            raise self._failure(f"fmi2DoStep at t = {time:.10g} s")

    def close(self) -> None:
        if self._component:
            self.fmu.dll.fmi2Terminate(self._component)
            self.fmu.fmi2FreeInstance(self._component)
            self._component = None

    def _call(self, function: str, *arguments: Any) -> None:
        if getattr(self.fmu.dll, function)(self._component, *arguments) > _WARNING:
            raise self._failure(function)

    def _set_start(self, start: Mapping[str, Any], inputs: bool) -> None:
        """FMI lets inputs be set only once initialisation has begun. An empty array has no variables."""
        given = {name: value for name, value in start.items() if _flatten(value)}
        self.set(
            {
                name: value
                for name, value in given.items()
                if (self._find(name)[0].causality == "input") == inputs
            }
        )

    def _set_converted(self, batch: _Batch, name: str, place: int | slice, value: Any) -> None:
        place = slice(place, place + 1) if isinstance(place, int) else place
        convert: Any = {"Real": float, "String": str.encode}.get(batch.kind, int)
        try:
            batch.values[place] = [
                convert(float("nan") if item is None else item) for item in _flatten(value)
            ]
        except (TypeError, ValueError, OverflowError):
            wanted = f"{place.stop - place.start} value(s) of type {batch.kind}"
            raise InputError(f"{self.name}: {name} takes {wanted}, not {value!r:.60}") from None

    def _find(self, name: str) -> list[Any]:
        if name not in self.model.groups:
            close = difflib.get_close_matches(name, self.model.groups, 1)
            raise InputError(
                f"{self.name}: the FMU has no variable {name!r}"
                + (f"; did you mean {close[0]!r}?" if close else "")
            )
        return self.model.groups[name]

    def _batches_for(self, names: tuple[str, ...]) -> list[_Batch]:
        if names not in self._batches:
            batches: dict[str, _Batch] = {}
            for name in names:
                variables = self._find(name)
                kind = variables[0].type.replace("Enumeration", "Integer")
                batches.setdefault(kind, _Batch(kind, self.fmu)).add(name, variables)
            self._batches[names] = [batch.finish(self._component) for batch in batches.values()]
        return self._batches[names]

    def _failure(self, call: str) -> RunError:
        cause = _messages.pop().replace("%%", "%") if _messages else f"{call} failed"
        wrapped = re.search(r"Refusal\(['\"](.*)['\"]\)$", cause)
        return RunError(f"{self.name}: {' '.join((wrapped[1] if wrapped else cause).split())}")


def _flatten(value: Any) -> list[Any]:
    value = value.tolist() if hasattr(value, "tolist") else value
    return [item for part in value for item in _flatten(part)] if isinstance(value, list | tuple) else [value]

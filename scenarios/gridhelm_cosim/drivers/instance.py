"""One running FMU, with its variables addressed by name."""

import ctypes
import difflib
import operator
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ..readers.fmu_file import STRUCTURAL, Scalar
from ..support.errors import InputError, RunError
from ..support.files import keeping_directory
from . import log
from .log import ERROR, FATAL, OK, WARNING, messages
from .standards import Fmi2, Fmi3
from .unpack import Unpacked, unpack


class _Batch:
    """The variables of one type among some ports, with C arrays that are made once."""

    def __init__(self, fmi: Fmi2, groups: Mapping[str, list[Scalar]]) -> None:
        first = next(iter(groups.values()))[0]
        self.type, self.holds = first.type, first.holds
        self.suffix, c_type = fmi.TYPES[self.type]
        self.setter, self.getter = (
            getattr(fmi.dll, f"{fmi.PREFIX}{verb}{self.suffix}") for verb in ("Set", "Get")
        )
        self.places: list[tuple[str, int | slice]] = []
        references, size, arrays, covered = [], 0, {}, set()
        for name, scalars in groups.items():
            positions = []
            for scalar in scalars:
                # An array of FMI 3 has one reference, and moves as a whole.
                if scalar.size == 1 or scalar.reference not in arrays:
                    references.append(scalar.reference)
                    arrays[scalar.reference], size = size, size + scalar.size
                positions.append(arrays[scalar.reference] + scalar.offset)
            covered.update(positions)
            whole = slice(positions[0], positions[-1] + 1)
            self.places.append((name, positions[0] if scalars[0].name == name else whole))
        self.partial = len(covered) < size
        # Where each array of FMI 3 lies among the values.
        sizes = {scalar.reference: scalar.size for scalars in groups.values() for scalar in scalars}
        self.arrays = {key: slice(at, at + sizes[key]) for key, at in arrays.items() if sizes[key] > 1}
        self.values = (c_type * size)()
        self.arguments = fmi.arguments((ctypes.c_uint * len(references))(*references), self.values)

    def put(self, place: int | slice, value: Any) -> None:
        """Raises an error where C would change the value without a word."""
        place = slice(place, place + 1) if isinstance(place, int) else place
        items = _flatten(value)
        if self.holds is float:
            self.values[place] = [float("nan" if item is None else item) for item in items]
        elif self.holds is str:
            self.values[place] = list(map(str.encode, items))
        else:
            self.values[place] = list(map(self.holds, items))
            if any(map(operator.ne, self.values[place], items)):
                raise ValueError


class Instance:
    """A name may be a variable, a whole array (`S`) or a row (`S[2]`). Arrays are flat lists, row by row."""

    def __init__(
        self, path: Path, name: str, start: Mapping[str, Any] | None = None, start_time: float = 0.0
    ) -> None:
        self.name = name
        self.model: Unpacked = unpack(path)
        self.model.used = True
        self._groups = self.model.resized(start or {}).groups
        # FMI 3 allows no get between a set and the next step, so an array that is set in part is kept here.
        self._arrays: dict[int, list[Any]] = {}
        self._batches: dict[tuple[str, ...], list[_Batch]] = {}
        self._worst, self._running = OK, False
        try:
            # FMPy stays in the library's folder if it cannot load it.
            with keeping_directory():
                self._fmi = fmi = (Fmi3 if self.model.version == 3 else Fmi2)(self.model)
        except Exception as error:
            raise InputError(f"{path}: its binary cannot be loaded: {error}") from None
        messages.clear()
        fmi.instantiate(name)
        if not fmi.component:
            raise self._failure("Instantiate", ERROR)
        try:
            self._initialise(start or {}, start_time)
        except BaseException:
            self.close()
            raise

    def set(self, values: Mapping[str, Any]) -> None:
        for batch in self._batches_for(tuple(values)):
            if batch.partial and not self._running:
                self._call(f"Get{batch.suffix}", batch.getter, *batch.arguments)
            elif batch.partial:
                for reference in batch.arrays.keys() & self._arrays.keys():
                    batch.values[batch.arrays[reference]] = self._arrays[reference]
            for name, place in batch.places:
                self._put(batch, name, place, values[name])
            self._call(f"Set{batch.suffix}", batch.setter, *batch.arguments)
            self._keep_arrays(batch)

    def get(self, names: Sequence[str]) -> dict[str, Any]:
        result = {}
        for batch in self._batches_for(tuple(names)):
            self._call(f"Get{batch.suffix}", batch.getter, *batch.arguments)
            values = batch.values[:]
            if batch.holds is bool:
                values = [bool(value) for value in values]
            elif batch.holds is str:
                values = [(value or b"").decode(errors="replace") for value in values]
            for name, place in batch.places:
                result[name] = values[place]
        return result

    def step(self, time: float, size: float) -> None:
        self._call("DoStep", self._fmi.do_step, time, size, time=time)

    def close(self) -> None:
        """FMI allows only FreeInstance after an Error, and after a Fatal no call to any instance."""
        fmi = self._fmi
        if fmi.component and self._running and self._worst < ERROR and not self.model.corrupt:
            self._note(fmi.call("Terminate"))
        if fmi.component and not self.model.corrupt:
            fmi.call("FreeInstance")
        fmi.component, self._worst = None, max(self._worst, ERROR)

    def _initialise(self, start: Mapping[str, Any], start_time: float) -> None:
        fmi = self._fmi
        if categories := log.categories_without_tracing(self.model.description):
            # Only a wish: whatever it answers, it goes on logging.
            fmi.call(
                "SetDebugLogging", True, len(categories), (ctypes.c_char_p * len(categories))(*categories)
            )
        self._call("SetupExperiment", fmi.set_up, start_time)
        if structure := self._start_values(start, STRUCTURAL):
            self._call("EnterConfigurationMode", fmi.call, "EnterConfigurationMode")
            self.set(structure)
            self._call("ExitConfigurationMode", fmi.call, "ExitConfigurationMode")
        inputs = self._start_values(start, "input")
        # FMI lets inputs be set only once initialisation has begun. An empty array has no variables.
        self.set(
            {name: start[name] for name in start if _flatten(start[name]) and name not in structure | inputs}
        )
        self._call("EnterInitializationMode", fmi.enter_initialisation, start_time)
        self.set(inputs)
        self._read_arrays()
        self._call("ExitInitializationMode", fmi.call, "ExitInitializationMode")
        self._running = True

    def _call(self, function: str, call: Any, *arguments: Any, time: float | None = None) -> None:
        if self._worst >= ERROR or self.model.corrupt:
            raise RunError(f"{self.name}: the FMU has failed or ended, and takes no more calls")
        if messages:
            messages.clear()
        if (status := call(*arguments)) > WARNING:
            raise self._failure(function if time is None else f"{function} at t = {time:.10g} s", status)

    def _note(self, status: int) -> None:
        self._worst = max(self._worst, status)
        # PythonFMU calls every exception fatal. In an FMU of ours, that is a refusal, and harms nothing else.
        self.model.corrupt |= status == FATAL and not self.model.is_ours

    def _failure(self, call: str, status: int) -> RunError:
        self._note(status)
        cause, failed = log.logged_cause(), f"{self._fmi.PREFIX}{call} failed"
        if not cause:
            return RunError(f"{self.name}: {failed}, and the FMU logged no cause")
        return RunError(f"{self.name}: {cause}" if self.model.is_ours else f"{self.name}: {failed}: {cause}")

    def _start_values(self, start: Mapping[str, Any], causality: str) -> dict[str, Any]:
        given = {name: value for name, value in start.items() if _flatten(value)}
        return {name: value for name, value in given.items() if self._find(name)[0].causality == causality}

    def _read_arrays(self) -> None:
        """Those that can be set between steps."""
        names = tuple(
            variable.name
            for variable in self.model.description.modelVariables
            if variable.dimensions and variable.name in self._groups
            if variable.causality == "input"
            or (variable.causality, variable.variability) == ("parameter", "tunable")
        )
        for batch in self._batches_for(names):
            self._call(f"Get{batch.suffix}", batch.getter, *batch.arguments)
            self._keep_arrays(batch)

    def _keep_arrays(self, batch: _Batch) -> None:
        for reference, place in batch.arrays.items():
            self._arrays[reference] = batch.values[place]

    def _put(self, batch: _Batch, name: str, place: int | slice, value: Any) -> None:
        if batch.holds is float:
            try:
                batch.values[place] = value
                return
            except (TypeError, ValueError):
                pass
        try:
            batch.put(place, value)
        except (TypeError, ValueError, OverflowError):
            wanted = f"{len(self._find(name))} value(s) of type {batch.type}"
            raise InputError(f"{self.name}: {name} takes {wanted}, not {value!r:.60}") from None

    def _find(self, name: str) -> list[Scalar]:
        if name not in self._groups:
            close = difflib.get_close_matches(name, self._groups, 1)
            raise InputError(
                f"{self.name}: the FMU has no variable {name!r}"
                + (f"; did you mean {close[0]!r}?" if close else "")
            )
        return self._groups[name]

    def _batches_for(self, names: tuple[str, ...]) -> list[_Batch]:
        if names not in self._batches:
            by_type: dict[str, dict[str, list[Scalar]]] = {}
            for name in names:
                by_type.setdefault(self._find(name)[0].type, {})[name] = self._find(name)
            self._batches[names] = [_Batch(self._fmi, groups) for groups in by_type.values()]
        return self._batches[names]


def _flatten(value: Any) -> list[Any]:
    value = value.tolist() if hasattr(value, "tolist") else value
    return [item for part in value for item in _flatten(part)] if isinstance(value, list | tuple) else [value]

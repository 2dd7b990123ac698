"""A bare FMI host for the tests. It checks nothing, and shares no code with gridhelm's own."""

import ctypes
import functools
import io
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import fmpy
import pytest
from fmpy import fmi2

LINUX = sys.platform == "linux"
linux_only = pytest.mark.skipif(not LINUX, reason="for Linux")
COMPONENTS = ["Controller", "Estimator", "PVFitter", "Grid", "PVArray", "SecondaryControl"]
OK, WARNING, DISCARD, ERROR, FATAL = range(5)
C_TYPES = {
    "Real": ctypes.c_double,
    "Integer": ctypes.c_int,
    "Boolean": ctypes.c_int,
    "String": ctypes.c_char_p,
}
SMALL_STUDY = """
der = [
    { bus = 1, kind = "forming", rating = 2.5, p = 1.0 },
    { bus = 2, kind = "forming", rating = 2.5, p = 1.6 },
    { bus = 3, kind = "pv", rating = 1.0, p = 0.6 },
]
voltage = [{ bus = 5, target = 1.0 }]
grid = { case = "case9" }
"""


def run(command, **options):
    return subprocess.run(
        list(map(str, command)),
        capture_output=True,
        encoding="utf-8",
        errors="replace",
        timeout=300,
        **options,
    )


def environment():
    """In which a new interpreter can import this module."""
    return os.environ | {"PYTHONPATH": os.pathsep.join([str(Path(__file__).parents[1]), *sys.path])}


def python(code, *arguments, **options):
    return run([sys.executable, "-c", code, *arguments], env=environment(), **options)


def compile_host(source, folder, *options):
    program, headers = folder / "host", Path(fmpy.__file__).with_name("c-code")
    done = run(["cc", "-Wall", f"-I{headers}", Path(__file__).with_name(source), "-o", program, *options])
    assert done.returncode == 0, done.stderr
    return program


def unpack(fmu, folder):
    with zipfile.ZipFile(fmu) as archive:
        archive.extractall(folder)
    return folder


def library(folder):
    (path,) = (folder / "binaries" / fmpy.platform).iterdir()
    return path


def has_launcher(folder):
    return (folder / "resources" / "launcher.txt").is_file()


def host_arguments(folder, port=None, platform=fmpy.platform):
    """What host.c takes for one FMU. It prints the values of `port`."""
    description = describe(folder)
    found = [item.valueReference for item in description.modelVariables if item.name.startswith(f"{port}[")]
    uri = (folder / "resources").as_uri()
    return [
        next(folder.glob(f"binaries/{platform}/*")),
        description.guid,
        uri,
        min(found, default=0),
        len(found),
    ]


def resident_kb():
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") // 1024


@functools.cache
def describe(folder):
    if folder.is_file():
        return fmpy.read_model_description(str(folder), validate=False)
    # FMPy's parser takes no path that is not UTF-8.
    with zipfile.ZipFile(io.BytesIO(), "w") as archive:
        archive.write(folder / "modelDescription.xml", "modelDescription.xml")
        packed = archive.fp
    return fmpy.read_model_description(packed, validate=False)


@functools.cache
def _load(folder):
    identifier = describe(folder).coSimulation.modelIdentifier
    return fmi2.FMU2Slave(guid="", modelIdentifier=identifier, unzipDirectory=str(folder)).dll


class Fmu:
    """One instance, with logging off. Calls return FMI's status. A name may stand for an array or a row."""

    def __init__(self, folder, uri=None, name=b"test", guid=None):
        self.folder, self.dll, self.messages = folder, _load(folder), []
        self.variables = describe(folder).modelVariables
        self._callbacks = fmi2.fmi2CallbackFunctions(fmi2.fmi2CallbackLoggerTYPE(self._keep))
        self._found = {}
        uri = uri or (folder / "resources").as_uri().encode()
        guid = guid or describe(folder).guid.encode()
        self.component = self.dll.fmi2Instantiate(name, 1, guid, uri, ctypes.byref(self._callbacks), 0, 0)

    def _keep(self, environment, name, status, category, message):
        self.messages.append(message.decode())

    @property
    def log(self):
        return "\n".join(self.messages)

    @property
    def refused(self):
        """PythonFMU's own binary has only one way to report an exception."""
        return ERROR if has_launcher(self.folder) else FATAL

    def call(self, function, *arguments):
        return getattr(self.dll, f"fmi2{function}")(self.component, *arguments)

    def find(self, name):
        if name not in self._found:
            stems = f"{name}[", name[:-1] + ","
            found = [item for item in self.variables if item.name == name or item.name.startswith(stems)]
            references = (ctypes.c_uint * len(found))(*(item.valueReference for item in found))
            kind = found[0].type.replace("Enumeration", "Integer")
            self._found[name] = kind, references, C_TYPES[kind] * len(found)
        return self._found[name]

    def set(self, name, values):
        kind, references, array = self.find(name)
        values = values if isinstance(values, list) else [values] * len(references)
        values = [value.encode() if isinstance(value, str) else value for value in values]
        return self.call(f"Set{kind}", references, len(references), array(*values))

    def get(self, name):
        kind, references, array = self.find(name)
        values = array()
        assert self.call(f"Get{kind}", references, len(references), values) == OK, self.log
        return list(values)

    def ports(self, causality):
        names = (item.name.partition("[")[0] for item in self.variables if item.causality == causality)
        return list(dict.fromkeys(names))

    @functools.cached_property
    def _outputs(self):
        return self.ports("output")

    def outputs(self):
        """As text, which tells apart any two floats."""
        return {name: repr(self.get(name)) for name in self._outputs}

    def initialise(self, start_time=0.0, **values):
        assert self.call("SetupExperiment", 0, 0, start_time, 0, 0) == OK, self.log
        assert self.call("EnterInitializationMode") == OK, self.log
        for name, value in values.items():
            assert self.set(name, value) == OK, self.log
        return self.call("ExitInitializationMode")

    def started(self, start_time=0.0, **values):
        assert self.initialise(start_time, **values) == OK, self.log
        return self

    def step(self, time, size=1.0):
        return self.call("DoStep", time, size, 0)

    def state(self):
        state = ctypes.c_void_p()
        assert self.call("GetFMUstate", ctypes.byref(state)) == OK, self.log
        return state

    def save(self):
        state, size = self.state(), ctypes.c_size_t()
        assert self.call("SerializedFMUstateSize", state, ctypes.byref(size)) == OK
        data = ctypes.create_string_buffer(size.value)
        assert self.call("SerializeFMUstate", state, data, size) == OK
        assert self.call("FreeFMUstate", ctypes.byref(state)) == OK
        return data.raw

    def load(self, data):
        state = ctypes.c_void_p()
        status = self.call("DeSerializeFMUstate", data, len(data), ctypes.byref(state))
        if status == OK:
            status = self.call("SetFMUstate", state)
            self.call("FreeFMUstate", ctypes.byref(state))
        return status

    def take(self, time, size, inputs):
        for name, values in inputs.items():
            assert self.set(name, values) == OK, self.log
        assert self.step(time, size) == OK, self.log

    def play(self, tape, shift=0.0):
        """The outputs after each of a tape's steps, which are (time, size, inputs)."""
        results = []
        for time, size, inputs in tape:
            self.take(time + shift, size, inputs)
            results.append(self.outputs())
        return results

    def free(self):
        self.call("FreeInstance")

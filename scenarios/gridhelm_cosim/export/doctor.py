"""What `gridhelm doctor` does: it tries FMUs in fresh processes, and says what their host needs."""

import os
import re
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

from ..readers.fmu_file import extract_fmu, reading_fmu
from ..readers.text import check_file
from ..support.errors import InputError, RunError
from .build import build
from .compiler import compile_c
from .environment import EnvironmentVariable, host_variables, powershell_line, sh_line
from .launcher import BINARY, RECIPE_FILE

PATIENCE_S = 120
WINDOWS_EXCEPTIONS = 0xC0000000  # exit statuses from here on
Say = Callable[[str], None]


def doctor(fmus: Sequence[Path], say: Say) -> None:
    """With no FMUs it builds those of `field`. Raises RunError, after the report, if one does not run."""
    with tempfile.TemporaryDirectory(prefix="gridhelm-", dir=_plain_temporary_folder()) as name:
        scratch = Path(name)
        paths = fmus or build("field", scratch / "fmus")
        patients = [_Patient(path, scratch / str(number)) for number, path in enumerate(paths)]
        hosts, failed = _Hosts(scratch), []
        say(f"Python {sys.version.split()[0]} at {sys.executable}\n")
        for patient in patients:
            for host, cause in hosts.try_out(patient).items():
                say(f"{patient.name} {host}: " + (f"FAILS: {cause}" if cause else "ok"))
                if cause:
                    failed.append(patient.name)
        _advise(patients, hosts, say)
    if failed:
        raise RunError(f"{', '.join(dict.fromkeys(failed))}: did not run; the cause is above")


def _plain_temporary_folder() -> str | None:
    """Under a path with accents, the trials would show nothing but the crash that `_advise` warns of."""
    folders = tempfile.gettempdir(), "/tmp", os.path.expandvars(r"%PUBLIC%")
    return next((name for name in folders if _is_plain(name) and os.access(name, os.W_OK)), None)


def _is_plain(folder: str) -> bool:
    return Path(folder).absolute().as_uri().replace("%20", "").count("%") == 0


class _Patient:
    """An unpacked FMU."""

    def __init__(self, path: Path, folder: Path) -> None:
        check_file(path)
        description = extract_fmu(path, folder)
        if description.fmiVersion != "2.0":
            raise InputError(
                f"{path}: the doctor tries FMI 2.0 FMUs, and this is FMI {description.fmiVersion}"
            )
        with reading_fmu(path):
            self.step = repr(float(getattr(description.defaultExperiment, "stepSize", None) or 1))
        self.name, self.folder, self.guid = path.name, folder, description.guid
        self.library = folder / BINARY.format(description.coSimulation.modelIdentifier)
        # A bound FMU keeps PythonFMU's binaries for other systems. Earlier releases had resources/binding.
        launched = self.library.is_file() and Path(RECIPE_FILE).name.encode() in self.library.read_bytes()
        bound = launched or (sys.platform == "linux" and (folder / "resources" / "binding").is_dir())
        self.needs_variables = (folder / "resources" / "slavemodule.txt").is_file() and not bound


class _Hosts:
    def __init__(self, scratch: Path) -> None:
        self._probe = scratch / "probe.exe"

    @cached_property
    def why_no_probe(self) -> str | None:
        try:
            compile_c([Path(__file__).with_name("probe.c")], self._probe)
        except InputError as error:
            return str(error)
        return None

    def try_out(self, patient: _Patient) -> dict[str, str | None]:
        """For each host, the cause of its failure or None."""
        # -P keeps the script's folder off the search path.
        script = [sys.executable, "-P", Path(__file__).with_name("trial.py"), patient.folder, patient.step]
        causes = {"under FMPy": _failure(script, dict(os.environ))}
        if not self.why_no_probe:
            try:
                variables = host_variables() if patient.needs_variables else []
            except InputError as error:
                return causes | {"in a C program": str(error)}
            resources = (patient.folder / "resources").as_uri()
            command = [self._probe, patient.library, patient.guid, resources, patient.step]
            causes["in a C program"] = _failure(command, _only(variables))
        return causes


def _only(variables: list[EnvironmentVariable]) -> dict[str, str]:
    return {variable.name: variable.value for variable in variables if variable.value}


def _failure(command: list[Any], environment: dict[str, str]) -> str | None:
    try:
        done = subprocess.run(
            command, env=environment, capture_output=True, timeout=PATIENCE_S, stdin=subprocess.DEVNULL
        )
    except subprocess.TimeoutExpired:
        return f"no answer within {PATIENCE_S} s"
    except OSError as error:
        return f"the host does not start: {error}"
    if done.returncode < 0:
        return f"the host crashed ({signal.strsignal(-done.returncode)})"
    if done.returncode >= WINDOWS_EXCEPTIONS:
        return f"the host crashed (exception 0x{done.returncode:X})"
    if not done.returncode:
        return None
    last = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
    return re.sub(r'^Refusal\("(.*)"\)$', r"\1", last.strip()) or f"exit status {done.returncode}"


def _advise(patients: list[_Patient], hosts: _Hosts, say: Say) -> None:
    if hosts.why_no_probe:
        say(f"Not tried in a C program: {hosts.why_no_probe}")
    if not any(patient.needs_variables for patient in patients):
        say("\nThe host needs no environment variable.")
        return
    windows = sys.platform == "win32"
    try:
        lines = list(map(powershell_line if windows else sh_line, host_variables()))
    except InputError as error:
        say(f"\nOnly Python programs can be the host. {error}")
    else:
        shell = "PowerShell" if windows else "a shell"
        say(f"\nStart a host that is not a Python program from {shell}, after:\n")
        say("".join(f"    {line}\n" for line in lines))
    say(
        "warning: these FMUs crash a host that unpacks them under a path with an accent, or any other\n"
        "character but a space that a URI escapes. `gridhelm run` is not affected."
    )
    if not _is_plain(tempfile.gettempdir()):
        variable = "TEMP and TMP" if windows else "TMPDIR"
        say(f"Your temporary folder {tempfile.gettempdir()} is such a path: set {variable} to another.")
    say("FMUs from `gridhelm build --bind-python` or `--standalone` need no variable, under any path.")

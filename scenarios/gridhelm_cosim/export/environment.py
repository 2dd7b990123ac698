"""Where this Python is, and the variables with which a host finds it."""

import os
import shlex
import site
import sys
import sysconfig
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

from ..support.errors import InputError


class EnvironmentVariable(NamedTuple):
    name: str
    value: str  # empty for one that must not be set
    prepend: bool = False  # the value goes before what the variable holds already


def libpython() -> Path:
    name = sysconfig.get_config_var("INSTSONAME") or ""
    # An installation that has been moved, as uv's and conda's are, may record a folder that is not there.
    folders = Path(sys.base_prefix, "lib"), Path(sysconfig.get_config_var("LIBDIR") or "/")
    # Conda's interpreter is linked statically, and has the shared library beside the archive.
    names = name, f"libpython{sysconfig.get_config_var('LDVERSION')}.so.1.0"
    for path in (folder / name for folder in folders for name in names if ".so" in name):
        if path.is_file():
            return path
    raise InputError(
        f"{sys.executable}: this Python has no shared library, which other programs need to run it; "
        f"on Debian and Ubuntu install libpython{sysconfig.get_python_version()}"
    )


def host_variables() -> list[EnvironmentVariable]:
    """What an FMU that is not bound needs on this machine."""
    if sys.platform == "win32":
        return windows_variables(sys.base_prefix, [sysconfig.get_path("purelib"), *_user_packages()])
    return linux_variables(libpython(), Path(sys.executable))


def linux_variables(library: Path, executable: Path) -> list[EnvironmentVariable]:
    preload = [EnvironmentVariable("LD_PRELOAD", str(library))]
    if " " in str(library):
        # LD_PRELOAD is split at spaces, and has no way to quote them.
        preload = [
            EnvironmentVariable("LD_LIBRARY_PATH", str(library.parent), True),
            EnvironmentVariable("LD_PRELOAD", library.name),
        ]
    # An embedded Python takes its packages from the first python3 on PATH.
    return [
        *preload,
        EnvironmentVariable("PATH", str(executable.parent), True),
        EnvironmentVariable("PYTHONHOME", ""),
    ]


def windows_variables(installation: str, packages: list[str]) -> list[EnvironmentVariable]:
    """python3.dll lies in the installation, never in a virtual environment."""
    folders = [installation]
    if os.path.isdir(os.path.join(installation, "conda-meta")):
        folders.append(str(PureWindowsPath(installation, "Library", "bin")))
    return [
        EnvironmentVariable("PATH", ";".join(folders), True),
        EnvironmentVariable("PYTHONHOME", installation),
        EnvironmentVariable("PYTHONPATH", ";".join(packages)),
    ]


def sh_line(variable: EnvironmentVariable) -> str:
    name, value, prepend = variable
    if not value:
        return f"unset {name}"
    return f"export {name}={shlex.quote(value)}" + (f'"${{{name}:+:${name}}}"' if prepend else "")


def powershell_line(variable: EnvironmentVariable) -> str:
    name, value, prepend = variable
    # PowerShell also ends a string at a typographic apostrophe.
    text = "".join(letter * 2 if letter in "'‘’‚‛" else letter for letter in value)
    return f"$env:{name} = '{text};' + $env:{name}" if prepend else f"$env:{name} = '{text}'"


def _user_packages() -> list[str]:
    folder = site.getusersitepackages()
    return [folder] if folder in sys.path else []

"""Compiling the package's C files."""

import importlib.util
import os
import platform
import shlex
import shutil
import subprocess
import sys
import sysconfig
from collections.abc import Sequence
from importlib import metadata
from pathlib import Path

from ..support.errors import InputError

# That of CentOS 7, the oldest that simulation tools still run on.
OLDEST_GLIBC = "2.17"
ADVICE = "pip install ziglang brings one"


def compiler() -> list[str]:
    """The one that the variable CC names, or else Zig from the extra `export`, or else the system's."""
    try:
        named = shlex.split(os.environ.get("CC", ""), posix=sys.platform != "win32")
    except ValueError as error:
        raise InputError(f"the variable CC is not a command: {error}") from None
    if not named and importlib.util.find_spec("ziglang"):
        return [sys.executable, "-m", "ziglang", "cc", "-target", _zig_target()]
    command = named or ["cc"]
    if not (program := shutil.which(command[0].strip('"'))):
        raise InputError(f"{command[0]}: no such C compiler; {ADVICE}, which is used if CC is not set")
    return [program, *command[1:]]


def _zig_target() -> str:
    """That of this Python, which may be emulated. Zig's default would need this very processor."""
    machine = sysconfig.get_platform().rpartition("-")[2] if sys.platform == "win32" else platform.machine()
    machine = {"amd64": "x86_64", "arm64": "aarch64", "win32": "x86"}.get(machine, machine)
    if sys.platform == "linux":
        return f"{machine}-linux-" + (f"gnu.{OLDEST_GLIBC}" if platform.libc_ver()[0] == "glibc" else "musl")
    return f"{machine}-windows-gnu" if sys.platform == "win32" else f"{machine}-macos"


def compile_c(sources: Sequence[Path], output: Path, *options: str) -> None:
    """The sources share a folder. The result holds no path. The FMI headers are FMPy's."""
    headers = metadata.distribution("fmpy").locate_file("fmpy/c-code")
    names = [source.name for source in sources]
    command = [*compiler(), "-O2", "-s", f"-I{headers}", *options, *names, "-o", str(output.absolute())]
    done = subprocess.run(
        [*command, "-ldl"] if sys.platform == "linux" else command,
        cwd=sources[0].parent,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        errors="replace",
        check=False,
    )
    if done.returncode:
        lines = done.stderr.splitlines() or [f"exit status {done.returncode}"]
        cause = next((line for line in lines if "error" in line), lines[-1])
        name = "Zig" if "ziglang" in command else Path(command[0]).name
        raise InputError(f"{name}: cannot compile {', '.join(names)}: {cause}")

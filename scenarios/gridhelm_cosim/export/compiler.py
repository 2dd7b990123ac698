"""Compiling the C files in this folder."""

import os
import shlex
import shutil
import subprocess
from importlib import metadata
from pathlib import Path

from ..support.errors import InputError


def compile_c(name: str, output: Path, *options: str) -> None:
    """The result holds no path and no date. The FMI headers are FMPy's."""
    try:
        compiler = shlex.split(os.environ.get("CC", "")) or ["cc"]
    except ValueError as error:
        raise InputError(f"the variable CC is not a command: {error}") from None
    if not shutil.which(compiler[0]):
        raise InputError(f"{compiler[0]}: no such C compiler; install gcc, or name one in the variable CC")
    headers = metadata.distribution("fmpy").locate_file("fmpy/c-code")
    command = [*compiler, "-O2", "-s", f"-I{headers}", *options, name, "-o", str(output.absolute()), "-ldl"]
    done = subprocess.run(
        command, cwd=Path(__file__).parent, capture_output=True, text=True, errors="replace", check=False
    )
    if done.returncode:
        lines = done.stderr.splitlines() or [f"exit status {done.returncode}"]
        cause = next((line for line in lines if "error" in line), lines[-1])
        raise InputError(f"{compiler[0]}: cannot compile {name}: {cause}")

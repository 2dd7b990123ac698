"""The Python that a standalone FMU carries: this one, frozen by PyInstaller with the packages needed."""

import ast
import importlib.util
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Collection
from functools import cache
from importlib import metadata
from pathlib import Path

import gridhelm

from ..support.errors import InputError, RunError
from . import launcher
from .archive import zip_bytes
from .licences import WITH_OWN_NOTICE, licence_files
from .needs import NEEDS_FILE, bundle_needs, too_new
from .store import stored

PROGRAM = "python/gridhelm-worker.exe" if sys.platform == "win32" else "python/gridhelm-worker"
# The slave's code stays outside the frozen program, so that one program serves all FMUs.
_MAIN = """import os, sys

__file__ = sys.argv[-1]
sys.path.insert(0, os.path.dirname(__file__))
with open(__file__, "rb") as script:
    exec(script.read())
"""
# Optional parts of the standard library. They would bring in OpenSSL, Tk, readline and their licences.
_UNUSED = (
    *("_bz2", "_curses", "_hashlib", "_lzma", "_sqlite3", "_ssl", "_tkinter", "_zstd"),
    *("pydoc_data", "readline", "ssl", "tkinter"),
    *("_elementtree", *WITH_OWN_NOTICE),
)


def standalone_launch(packages: Collection[str]) -> launcher.Launch:
    """A launch that needs nothing outside the FMU. The bundle is made once for each set of versions."""
    if not importlib.util.find_spec("PyInstaller"):
        raise InputError("--standalone needs PyInstaller and a C compiler: pip install pyinstaller ziglang")
    binary, distributions = launcher.binary(), _distributions(packages)
    modules = sorted(_imports(packages) | set(packages))
    versions = {name: metadata.version(name) for name in [*distributions, "pyinstaller"]}
    recipe = [
        Path(__file__).with_stem(name).read_text("utf-8") for name in ("standalone", "licences", "needs")
    ]
    ingredients = [sys.version, sys.base_prefix, versions, modules, recipe]
    bundle = stored("python.zip", ingredients, lambda: _freeze(modules, distributions))
    return launcher.Launch(binary, f"./{PROGRAM}", bundle=bundle.read_bytes())


@cache
def _providers() -> dict[str, list[str]]:
    """The distributions that provide each top-level module."""
    return dict(metadata.packages_distributions())


def _distributions(packages: Collection[str]) -> list[str]:
    """Those of the packages, and all that they depend on."""
    from packaging.requirements import Requirement

    found: set[str] = set()
    waiting = [name for package in packages for name in _providers().get(package, [package])]
    while waiting:
        distribution = metadata.distribution(waiting.pop())
        if distribution.name not in found:
            found.add(distribution.name)
            needs = map(Requirement, distribution.requires or [])
            waiting += [need.name for need in needs if not need.marker or need.marker.evaluate({"extra": ""})]
    return sorted(found)


def _imports(packages: Collection[str]) -> set[str]:
    """What the code in an FMU may import from the standard library and from these packages."""
    pythonfmu = Path(str(metadata.distribution("pythonfmu").locate_file("pythonfmu")))
    names: set[str] = set()
    for path in [*Path(gridhelm.__file__).parent.rglob("*.py"), *pythonfmu.glob("*.py")]:
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                names.update(alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                names.add(node.module)
                if node.module in packages:  # as in `from scipy import sparse`
                    modules = (f"{node.module}.{alias.name}" for alias in node.names)
                    names.update(filter(importlib.util.find_spec, modules))
    return {name for name in names if name.partition(".")[0] in {*sys.stdlib_module_names, *packages}}


def _freeze(modules: list[str], distributions: list[str]) -> bytes:
    # Packages import others if they happen to be installed, and PyInstaller would follow them all.
    others = [
        module
        for module, providers in _providers().items()
        if module.isidentifier() and module not in sys.stdlib_module_names
        if not set(providers) & set(distributions)
    ]
    others += _unused_scipy(modules) if "scipy" in distributions else []
    with tempfile.TemporaryDirectory(prefix="gridhelm-") as scratch:
        Path(scratch, "main.py").write_text(_MAIN)
        options = ["main.py", "--name", Path(PROGRAM).stem, "--noupx", "--python-option", "X utf8"]
        options += [f"--hidden-import={name}" for name in modules]
        options += [f"--exclude-module={name}" for name in [*_UNUSED, *sorted(others)]]
        _run_pyinstaller(options, scratch)
        folder = Path(scratch, "dist", Path(PROGRAM).stem)
        _strip([*folder.glob("_internal/libpython*"), *folder.glob("_internal/**/lib-dynload/*")])
        for library in too_new(folder / "_internal"):
            library.unlink()
        # Links are only second names of libraries, and few hosts could unpack them.
        files = {
            f"resources/{Path(PROGRAM).parent}/{path.relative_to(folder).as_posix()}": path.read_bytes()
            for path in folder.rglob("*")
            if path.is_file() and not path.is_symlink()
        }
        libraries = [path.name for path in folder.glob("_internal/*") if not path.is_symlink()]
    licences = licence_files([*distributions, "pyinstaller"], libraries)
    needs = {NEEDS_FILE: bundle_needs(files).encode()}
    return zip_bytes(files | licences | needs, executable=[f"resources/{PROGRAM}"])


def _unused_scipy(modules: list[str]) -> list[str]:
    """SciPy's subpackages that these modules do not load. Rarely used functions name them all."""
    packages = [name for name in modules if name.partition(".")[0] not in sys.stdlib_module_names]
    script = f"import sys, {', '.join(packages)}; print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False)
    subpackages = {f"scipy.{name}" for name in importlib.import_module("scipy").submodules}
    return [] if done.returncode else sorted(subpackages - set(done.stdout.split()))


def _strip(libraries: list[Path]) -> None:
    """A Python that was compiled on this machine has debugging data, a third of the bundle."""
    if sys.platform == "linux" and shutil.which("strip"):
        subprocess.run(["strip", "--strip-debug", *libraries], capture_output=True, check=False)


def _run_pyinstaller(options: list[str], folder: str) -> None:
    """The options go through standard input, since there are too many for a command line on Windows."""
    script = "import sys, PyInstaller.__main__ as tool; tool.run(sys.stdin.read().splitlines())"
    repeatable = {"PYTHONHASHSEED": "1", "SOURCE_DATE_EPOCH": "315532800", "PYINSTALLER_CONFIG_DIR": folder}
    done = subprocess.run(
        [sys.executable, "-c", script],
        input="\n".join(options),
        cwd=folder,
        env=os.environ | repeatable,
        capture_output=True,
        text=True,
        errors="replace",
        check=False,
    )
    if done.returncode:
        cause = " ".join(done.stderr.strip().splitlines()[-5:]) or f"exit status {done.returncode}"
        raise RunError(f"PyInstaller cannot bundle {sys.executable}: {cause}")

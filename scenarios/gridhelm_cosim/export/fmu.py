"""Packs a component as a PythonFMU.

PythonFMU's own builder imports the model under its plain name, and writes a date and a random GUID.
So the archive is assembled here, from PythonFMU's binaries and its Python package.
"""

import ast
import json
import posixpath
import uuid
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import gridhelm
from gridhelm.fmi.loader import COMPONENTS, CONFIG_FILE, Refusal, noting_requirements, slave_class

from .archive import digest, zip_bytes
from .description import model_description
from .launcher import RECIPE_FILE, Launch, binary_paths
from .licences import entry_point
from .needs import BOUND_NEEDS, NEEDS_FILE, PLAIN_NEEDS
from .reference import documentation_page

# PythonFMU runs this module again at each instantiation, and then drops a reference to its globals
# that it never took (PythonFMU #228).
_ENTRY = """from {package}.fmi.loader import Loader
from {package}.fmi.runtime import keep_alive

keep_alive(globals())
"""
_WORKER = """import os

from {package}.fmi.worker import main

main(os.path.dirname(os.path.abspath(__file__)))
"""
_OPTIONAL = {
    "Controller": "# solver osqp needs osqp and scipy; solver cvxpy needs cvxpy\n",
    "PVFitter": "# other degrees than 4, and solver clarabel, need clarabel and scipy; cvxpy needs cvxpy\n",
}
_OPTIONAL["SecondaryControl"] = _OPTIONAL["NamedControl"] = "".join(_OPTIONAL.values())


def fmu_bytes(
    component: str, config: dict[str, Any], start: dict[str, Any] | None = None, launch: Launch | None = None
) -> bytes:
    """The FMU, with PythonFMU's binary or else with the launcher."""
    return zip_bytes(fmu_files(component, config, start, launch), onto=launch.bundle if launch else b"")


def required_packages(component: str, config: dict[str, Any], start: dict[str, Any]) -> set[str]:
    """Those that the FMU needs with these start values, which may choose a solver."""
    with noting_requirements() as packages, suppress(Refusal):
        slave_class(component)(config | {"start": start}).exit_initialization_mode()
    return packages | set(COMPONENTS[component][1])


def fmu_files(
    component: str,
    config: dict[str, Any],
    start: dict[str, Any] | None = None,
    launch: Launch | None = None,
) -> dict[str, bytes]:
    """The FMU's content, by path, less a bundled Python. `start` overrides the ports' start values."""
    config = {"component": component, **config, "start": start or {}}
    sources = _sources(f"fmi/{COMPONENTS[component][0]}.py")
    # All FMUs in a process share sys.modules, so different code needs a different name.
    package = f"gridhelm_{component.lower()}_{digest(sources)[:16]}"
    requirements = "".join(f"{name}\n" for name in COMPONENTS[component][1]) + _OPTIONAL.get(component, "")
    slave = slave_class(component)(config)
    files = {
        **{f"resources/{package}/{path}": code for path, code in sources.items()},
        **_pythonfmu_files(slave.modelName),
        f"resources/{package}_entry.py": _ENTRY.format(package=package).encode(),
        "resources/slavemodule.txt": f"{package}_entry".encode(),
        "resources/requirements.txt": requirements.encode(),
        f"resources/{CONFIG_FILE}": json.dumps(config, sort_keys=True).encode(),
        "documentation/index.html": documentation_page(slave, requirements, launch).encode(),
        **entry_point(launch.bundle if launch else b""),
    }
    if not (launch and launch.bundle):
        files[NEEDS_FILE] = (BOUND_NEEDS if launch else PLAIN_NEEDS).encode()
    if launch:
        if launch.bundle:
            # On another system, PythonFMU's binary would look for a Python outside.
            files = {path: content for path, content in files.items() if not path.startswith("binaries/")}
        files |= {path.format(slave.modelName): launch.binary for path in binary_paths()}
        files["resources/worker.py"] = _WORKER.format(package=package).encode()
        files[RECIPE_FILE] = launch.fingerprint.encode()  # until the GUID, which covers it, is known
    guid = f"{{{uuid.UUID(digest(files)[:32])}}}"
    if launch:
        files[RECIPE_FILE] = launch.recipe(guid)
    return files | {"modelDescription.xml": model_description(slave, guid)}


@cache
def _sources(module: str) -> dict[str, bytes]:
    """A module of `gridhelm` and all that it imports from there."""
    root, found, waiting = Path(gridhelm.__file__).parent, {}, [module, "fmi/worker.py", "__init__.py"]
    while waiting:
        path = posixpath.normpath(waiting.pop())
        if path in found or not (root / path).is_file():
            continue
        found[path] = (root / path).read_bytes().replace(b"\r\n", b"\n")
        folder = posixpath.dirname(path) or "."
        waiting.append(f"{folder}/__init__.py")
        for node in ast.parse(found[path]).body:
            if isinstance(node, ast.ImportFrom) and node.level:
                base = "/".join([folder, *[".."] * (node.level - 1), *(node.module or ".").split(".")])
                waiting += [f"{base}.py", *(f"{base}/{name.name}.py" for name in node.names)]
    return found


@cache
def _pythonfmu_files(model: str) -> dict[str, bytes]:
    # Found through its metadata: `import pythonfmu` may give the copy inside an FMU that is loaded.
    distribution = metadata.distribution("pythonfmu")
    home = Path(str(distribution.locate_file("pythonfmu")))
    files = {f"resources/pythonfmu/{path.name}": path.read_bytes() for path in home.glob("*.py")}
    for binary in (home / "resources" / "binaries").glob("*/*"):
        files[f"binaries/{binary.parent.name}/{model}{binary.suffix}"] = binary.read_bytes()
    return files

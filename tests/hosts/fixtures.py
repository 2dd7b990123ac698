"""Built FMUs and hosts, for the tests of `fmi` and `export`."""

import gc
import inspect
import multiprocessing
import os
import signal
import tempfile
import traceback
import venv
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy
import pytest

import gridhelm_cosim
from hosts import rig, tapes


@pytest.hookimpl(tryfirst=True)
def pytest_pyfunc_call(pyfuncitem):
    """A test that is a host runs in a forked process, so that a crash fails that test alone."""
    if not rig.LINUX or pyfuncitem.path.parent.name not in ("fmi", "export"):
        return None
    arguments = {name: pyfuncitem.funcargs[name] for name in inspect.signature(pyfuncitem.obj).parameters}
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)

    def body(scratch):
        # A forked process runs no exit handler, so its temporary folders are removed from outside.
        tempfile.tempdir = scratch
        # A collection would write to each inherited object, and so copy the parent's whole heap.
        gc.freeze()
        signal.alarm(3600 if os.environ.get("GRIDHELM_FULL_LENGTH") else 600)
        try:
            pyfuncitem.obj(**arguments)
            sender.send("")
        except BaseException:
            sender.send(traceback.format_exc())

    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*multi-threaded", DeprecationWarning)
        child = context.Process(target=body, args=(scratch,))
        child.start()
        sender.close()
        try:
            failure = receiver.recv()
        except EOFError:
            failure = "the test's process died"
        child.join()
    if failure or child.exitcode:
        pytest.fail(f"{failure}\nexit status {child.exitcode}", pytrace=False)
    return True


def unpack_all(paths, folder):
    return {path.stem: rig.unpack(path, folder / path.stem) for path in paths}


@pytest.fixture(scope="session")
def plain(fmus, tmp_path_factory):
    """The unpacked FMUs of `field`, by component."""
    return unpack_all(fmus.values(), tmp_path_factory.mktemp("plain"))


@pytest.fixture(scope="session")
def bound_fmus(tmp_path_factory):
    paths = gridhelm_cosim.build("field", tmp_path_factory.mktemp("bound_fmus"), bind_python=True)
    return {path.stem: path for path in paths}


@pytest.fixture(scope="session")
def bound(bound_fmus, tmp_path_factory):
    return unpack_all(bound_fmus.values(), tmp_path_factory.mktemp("bound"))


@pytest.fixture(scope="session", params=["plain", "bound"])
def either(request):
    return request.getfixturevalue(request.param)


@pytest.fixture(scope="session")
def small(tmp_path_factory):
    """The unpacked FMUs of a grid with other sizes."""
    folder = tmp_path_factory.mktemp("small")
    (folder / "small.toml").write_text(rig.SMALL_STUDY)
    return unpack_all(gridhelm_cosim.build(folder / "small.toml", folder), folder)


@pytest.fixture(scope="session")
def c_host(tmp_path_factory):
    """Runs host.c on unpacked FMUs, with an empty environment unless one is given."""
    if not rig.LINUX:
        pytest.skip("the C hosts are for Linux")
    program = rig.compile_host("host.c", tmp_path_factory.mktemp("host"), "-ldl", "-pthread")

    def run(folders, rounds=1, threads=False, env=None, shell=None, port=None):
        fmus = [item for folder in folders for item in rig.host_arguments(folder, port)]
        command = [program, rounds, int(threads), *fmus]
        if shell:
            command = ["/bin/sh", "-c", f'{shell}\nexec "$@"', "sh", *command]
        return rig.run(command, env=env or {})

    return run


@pytest.fixture(scope="session")
def numpy_only(tmp_path_factory):
    """The interpreter of an environment that has NumPy and nothing else, under an awkward path."""
    if not rig.LINUX:
        pytest.skip("the C hosts are for Linux")
    home = tmp_path_factory.mktemp("python") / "mon 'café' %s"
    venv.create(home, symlinks=True)
    (packages,) = home.glob("lib/*/site-packages")
    for folder in Path(numpy.__file__).parents[1].glob("numpy*"):
        os.symlink(folder, packages / folder.name)
    return home / "bin" / "python"


@pytest.fixture(scope="session")
def recordings(tmp_path_factory):
    """By method and component. They are made in another process, as the FMUs could crash this one."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return {
            method: pool.submit(tapes.record, method, tmp_path_factory.mktemp(method)).result()
            for method in ("robust", "paper")
        }

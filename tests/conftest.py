import gc
import os

# Before NumPy loads: the matrices are small, and the test processes share the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest

import gridhelm_cosim

pytest_plugins = ["hosts.fixtures", "rigs.feeder"]


def pytest_collection_finish():
    """The imported modules are most of the heap, and each full collection would search them for garbage."""
    gc.collect()
    gc.freeze()


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    os.environ["GRIDHELM_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(scope="session")
def fmus(tmp_path_factory):
    """The six FMUs of the study `field`, by component."""
    return {path.stem: path for path in gridhelm_cosim.build("field", tmp_path_factory.mktemp("fmus"))}

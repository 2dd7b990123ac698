import pytest
from pypower.case9 import case9
from scipy.io import savemat

from gridhelm_cosim import init


@pytest.fixture
def draft(tmp_path):
    def draft(case, **options):
        return init(case, tmp_path / "study.toml", force=True, **options)

    return draft


@pytest.fixture
def save(tmp_path):
    """Write a case, by default the nine-bus one, as a .mat file."""

    def save(case=None, name="grid.mat"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        savemat(path, {"mpc": case or case9()})
        return path

    return save

import random

import numpy as np
import pytest
from pypower.case14 import case14
from scipy.io import savemat

from gridhelm_cosim.readers.networks import mat_format, read_case
from gridhelm_cosim.support.errors import InputError

CASE = case14() | {"bus_name": np.array(["north", "south"], dtype=object), "order": {"state": "e"}}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "grid.MAT"


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("variables", [{"mpc": CASE, "old": {"bus": 1}}, {"results": CASE, "x": 1}, CASE])
def test_struct_or_loose_variables(path, variables, compressed):
    savemat(path, variables, do_compression=compressed)
    case = read_case(path)
    assert case.base_mva == 100
    for table in ("bus", "gen", "branch"):
        assert np.array_equal(getattr(case, table), CASE[table])


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"summer": CASE, "winter": CASE}, r"several cases \(summer, winter\)"),
        ({"x": 1}, "lacks baseMVA, bus, gen, branch"),
        (CASE | {"branch": CASE["branch"] * 1j}, "branch must hold real numbers"),
    ],
)
def test_wrong_content(path, variables, message):
    savemat(path, variables)
    with pytest.raises(InputError, match=message):
        read_case(path)


def test_version_7_3(path):
    path.write_bytes(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM" + bytes(384) + b"\x89HDF")
    with pytest.raises(InputError, match=r"version 7\.3.*'-v7'"):
        read_case(path)


def test_unpacked_size_is_limited(path, monkeypatch):
    savemat(path, {"zeros": np.zeros(10_000)}, do_compression=True)
    monkeypatch.setattr(mat_format, "MAX_FILE_BYTES", 5_000)
    with pytest.raises(InputError, match="exceeds the limit"):
        read_case(path)


@pytest.mark.parametrize("compressed", [False, True])
def test_damage_gives_only_input_errors(path, compressed):
    savemat(path, {"mpc": CASE}, do_compression=compressed)
    data = path.read_bytes()
    generator = random.Random(3)
    refused = 0
    for at in range(128, 500):
        path.write_bytes(data[:at] + generator.randbytes(1) + data[at + 1 :])
        try:
            read_case(path)
        except InputError:
            refused += 1
    assert refused > 100
    path.write_bytes(data[:-20])
    with pytest.raises(InputError, match="cut short"):
        read_case(path)

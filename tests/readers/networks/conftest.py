import pytest

from gridhelm_cosim.readers.networks import read_case

THREE_BUSES = """\
function mpc = three
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
  10 3  0  0 0 0 1 1 0 20 1 1.1 0.9;
  25 1 30 10 0 0 1 1 0 20 1 1.1 0.9;
   7 1 20  5 0 0 1 1 0 20 1 1.1 0.9;
];
mpc.gen = [
  10 0 0 90 -90 1.02 100 1 200 0;
];
mpc.branch = [
  10 25 0.01 0.05 0 0 0 0 0 0 1;
  25  7 0.02 0.08 0 0 0 0 0 0 1;
];
"""


@pytest.fixture
def three_buses():
    return THREE_BUSES


@pytest.fixture
def read(tmp_path):
    """Read the three-bus case with statements added from line 16 on, or with some text swapped."""

    def read(statements="", swap=("", ""), text=THREE_BUSES):
        assert swap[0] in text
        path = tmp_path / "three.m"
        path.write_text(text.replace(*swap) + statements, encoding="utf-8")
        return read_case(path)

    return read

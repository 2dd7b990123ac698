import numpy as np
import pytest
from pypower.idx_brch import PF, PT
from pypower.idx_bus import BS, BUS_I, BUS_TYPE, PD, QD, VA, VM
from pypower.idx_gen import PG, QG, VG

from gridhelm_cosim.readers.networks import power_flow
from gridhelm_cosim.support.errors import InputError
from gridhelm_cosim.support.limits import MAX_BUSES


def with_bus(number, kind, load):
    return f"mpc.bus = [mpc.bus; {number} {kind} {load} 0 0 0 1 1 0 20 1 1.1 0.9];\n"


def with_generator(bus, status=1, setpoint=1.02, limit=90):
    return f"mpc.gen = [mpc.gen; {bus} 5 1 {limit} -{limit} {setpoint} 100 {status} 200 0];\n"


def with_branch(start, end, status=1):
    return f"mpc.branch = [mpc.branch; {start} {end} 0.01 0.1 0 0 0 0 0 0 {status}];\n"


def test_elements_out_of_service_and_dead_islands_are_dropped(read):
    isolated = with_bus(40, 4, 9) + with_branch(7, 40) + with_generator(40)
    dead = with_bus(50, 1, 0) + with_bus(51, 1, 0) + with_branch(50, 51) + with_branch(7, 50, status=0)
    case = read(isolated + dead + with_generator(25, status=0))
    assert (case.bus[:, BUS_I].tolist(), len(case.gen), len(case.branch)) == ([10, 25, 7], 1, 2)
    assert "bus 40 (type 4); 2 of 3 generators; 2 of 5 branches" in case.notes[1]
    assert "buses 50, 51" in case.notes[2]


@pytest.mark.parametrize(
    ("statements", "message"),
    [
        ("mpc.branch(1, 11) = 0;", r"cut off from the main network \(buses 25, 7\)"),
        (with_bus(40, 3, 1) + with_generator(40), r"2 separate networks.*buses 10, 40"),
        (with_bus(25, 1, 0), "bus row 4: BUS_I = 25 is also the number of an earlier bus"),
        (with_bus(2.5, 1, 0), "BUS_I = 2.5 is not a whole number"),
        (with_bus(40, 5, 0), "BUS_TYPE = 5"),
        (with_branch(7, 99), "branch row 3: T_BUS = 99 is not in the bus table"),
        (with_branch(7, 7), "is also its F_BUS"),
        (with_generator(99), "gen row 2: GEN_BUS = 99 is not in"),
        ("mpc.bus(2, 3) = NaN;", "bus row 2: PD = nan is not a finite number"),
        ("mpc.branch(2, 4) = 1/0;", "branch row 2: BR_X = inf"),
        ("mpc.gen(1, 6) = 20;", "VG = 20 is not a voltage in pu"),
        ("mpc.gen(1, :) = [];", "no generator is in service"),
        ("mpc.bus(1, 2) = 1;", "give type 3 to one, such as bus 10"),
        ("mpc.baseMVA = 0;", "baseMVA = 0"),
        ("mpc.busdc = [1 1 0];", "a DC grid"),
        (f"mpc.bus = ones({MAX_BUSES + 1}, 13); never reached", "20,001 buses"),
    ],
)
def test_refusals_name_the_cause(read, statements, message):
    with pytest.raises(InputError, match=f"three.m: .*{message}"):
        read(statements)


def test_first_pv_bus_replaces_a_slack_without_generator(read):
    case = read(with_generator(7) + "mpc.bus(3, 2) = 2; mpc.gen(1, 8) = 0;")
    assert case.bus[:, BUS_TYPE].tolist() == [1, 1, 3]


def test_generators_share_a_bus_even_without_limits(read):
    solved = power_flow(read(with_generator(10, setpoint=1.04, limit="Inf")))
    alone = power_flow(read(swap=("1.02", "1.04")))
    assert solved.gen[:, VG].tolist() == [1.04, 1.04]
    assert solved.gen[:, [PG, QG]].sum(axis=0) == pytest.approx(alone.gen[0, [PG, QG]])


def test_zero_impedance_joins_two_buses(read):
    solved = power_flow(read("mpc.branch(2, 3:4) = 0;"))
    merged = power_flow(read("mpc.bus(2, 3:4) = [50 15]; mpc.bus(3, 2) = 4;"))
    assert solved.bus[2, VM] == pytest.approx(merged.bus[1, VM], abs=1e-7)
    assert "25-7" in solved.notes[-1]


def test_dc_line_becomes_fixed_injections(read):
    case = read("mpc.dcline = [25 7 1 10 0 2 3 1 1 0 99 -9 9 -9 9 1 0.1]; mpc.reserves.cost = 1;")
    assert case.bus[1:, [PD, QD]].tolist() == [[40, 8], [12, 2]]
    assert "25-7" in case.notes[0] and "reserves" in case.notes[1]


def test_overload_does_not_converge_and_prints_nothing(read, capfd):
    with pytest.raises(InputError, match=r"three: the power flow does not converge.*30,020 MW"):
        power_flow(read(swap=("30 10", "30000 10")))
    assert capfd.readouterr() == ("", "")


def test_shift_of_150_degrees_only_turns_the_angles(read):
    plain, shifted = power_flow(read()), power_flow(read("mpc.branch(1, 10) = 150;"))
    assert shifted.bus[:, VM] == pytest.approx(plain.bus[:, VM])
    assert shifted.bus[1:, VA] == pytest.approx(plain.bus[1:, VA] - 150)


@pytest.mark.parametrize("seed", range(20))
def test_random_networks_obey_kirchhoff(read, seed):
    """Sparse numbers in any order, parallel lines, taps, phase shifters and a series capacitor."""
    generator = np.random.default_rng(seed)
    size = generator.integers(3, 12)
    numbers = generator.choice(10**9, size, replace=False)
    bus = np.tile([0, 1, 0, 0, 0, 0, 1, 1, 0, 0, 1, 1.1, 0.9], (size, 1))
    bus[:, BUS_I], bus[:2, BUS_TYPE] = numbers, (3, 2)
    bus[:, [PD, QD, BS]] = generator.uniform(0, 5, (size, 3))
    sites = [1, 0, 1, 2, 2]
    gen = np.array([[numbers[site], 3, row, 50, -50, 1.01, 100, 1, 99, 0] for row, site in enumerate(sites)])
    ends = [(generator.integers(row), row) for row in range(1, size)] + [(0, 1)]
    branch = np.zeros((size, 11))
    branch[:, :2], branch[:, 10] = numbers[np.array(ends)], 1
    low, high = [0, 0.03, 0, 0.98, -3], [0.02, 0.1, 0.02, 1.02, 3]
    branch[:, [2, 3, 4, 8, 9]] = generator.uniform(low, high, (size, 5))
    branch[1, 3] = -0.01
    tables = {"bus": bus, "gen": gen, "branch": branch}
    text = "".join(
        f"mpc.{name} = {table.tolist()}\n".replace("], [", "]; [") for name, table in tables.items()
    )

    case = read(text)
    solved = power_flow(case)

    assert (case.bus[:, VM] == 1).all()
    assert np.array_equal(solved.branch[:, :11], branch) and solved.gen[3:, QG].tolist() == [3, 4]
    voltage = solved.bus[:, VM] * np.exp(1j * np.radians(solved.bus[:, VA]))
    balance = bus[:, PD] + 1j * (bus[:, QD] - bus[:, BS] * abs(voltage) ** 2)
    np.subtract.at(balance, sites, solved.gen[:, PG] + 1j * solved.gen[:, QG])
    for (start, end), row in zip(ends, solved.branch, strict=True):
        inner = voltage[start] / (row[8] * np.exp(1j * np.radians(row[9])))
        current = (inner - voltage[end]) / complex(row[2], row[3])
        sent = 100 * inner * np.conj(current + 0.5j * row[4] * inner)
        returned = 100 * voltage[end] * np.conj(-current + 0.5j * row[4] * voltage[end])
        assert row[[PF, PT]] == pytest.approx([sent.real, returned.real])
        balance[[start, end]] += sent, returned
    assert abs(balance).max() < 1e-6

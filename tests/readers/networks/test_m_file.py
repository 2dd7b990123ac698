import math
import random

import numpy as np
import pytest
from pypower.idx_brch import ANGMIN, BR_R, BR_X
from pypower.idx_bus import PD, QD
from pypower.idx_gen import PMAX

from gridhelm_cosim.readers.networks import power_flow
from gridhelm_cosim.support.errors import InputError


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ("2330*.91 50/3", (2120.3, 50 / 3)),
        ("135/sqrt(3), 1d-1", (135 / math.sqrt(3), 0.1)),
        ("3 -2", (3, -2)),
        ("3 - 2 4-1", (1, 3)),
        ("3- 2 +4", (1, 4)),
        ("(3 -2) -2^2", (1, -4)),
        ("2^3^2 2^-1", (64, 0.5)),
        ("pi (2)", (math.pi, 2)),
        ("6./2 ... the rest is a comment ];\n 1.e1", (3, 10)),
        ("3\u00a0\u22122", (3, -2)),
    ],
)
def test_cells_follow_matlab(read, cells, expected):
    assert read(swap=("30 10", cells)).bus[1, [PD, QD]] == pytest.approx(expected)


def test_ohms_kilowatts_and_power_factor_are_converted(read):
    case = read("""define_constants;
        ohms = (mpc.bus(1, BASE_KV) * 1e3)^2 / (mpc.baseMVA * 1e6);
        mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R, BR_X]) / ohms;
        mpc.bus(:, PD:QD) = mpc.bus(:, PD:QD) / 1e3;
        pf = 0.8; mpc.bus(2:end, QD) = mpc.bus(2:end, PD) * sin(acos(pf));
    """)
    assert case.branch[:, [BR_R, BR_X]] == pytest.approx(np.array([[0.0025, 0.0125], [0.005, 0.02]]))
    assert case.bus[1, [PD, QD]] == pytest.approx([0.03, 0.018])
    assert "lines 18 to 20" in case.notes[0]


def test_column_names_are_bound_by_position(read):
    case = read("[~, ~, ~, ~, ~, ~, REACTIVE, REAL] = idx_bus; mpc.bus(2, REAL) = 44;")
    assert case.bus[1, [PD, QD]].tolist() == [30, 44]


@pytest.mark.parametrize(
    ("statements", "load"),
    [
        ("%{\n%{\n%}\nmpc.bus(2, 3) = 1;\n%}\n", 30),
        ("%{ not a block\nmpc.bus(2, 3) = 1;", 1),
        ("mpc.bus_name = {'50% ]'; 'it''s }'; \"...\"}; mpc.bus(2, 3) = 1;", 1),
        ("mpc.gencost = repmat([2 0 0], 1, 1)'; mpc.bus(2, 3) = 1; % it's", 1),
        ("fixed = 0;\nif fixed\n for k = 1:2\n  x(end) = what(k);\n end\n mpc.bus(2, 3) = 1;\nend", 30),
        ("if 0\n mpc.bus(2, 3) = 1;\nelseif 2 > 1\n mpc.bus(2, 3) = 2;\nelse\n mpc.bus(2, 3) = 3;\nend", 2),
        ("if false, what; else, mpc.bus(2, 3) = 3; end", 3),
        ("k = find(mpc.bus(:, 1) == 25 & ~isinf(mpc.bus(:, 3))); mpc.bus(k(end), 3) = 4;", 4),
        ("mpc.bus(mpc.bus(:, 3) > 25, 3) = 5;", 5),
        ("mpc.bus(:, 3) = [1 2 3]' .* [4; 5; 6];", 10),
        ("disp('read'); return\nmpc.bus(2, 3) = 1;", 30),
        ("end\nfunction mpc = other\nmpc.bus(2, 3) = 1;", 30),
    ],
)
def test_statements(read, statements, load):
    assert read(statements).bus[1, PD] == load


def test_scripts_other_struct_names_and_version_1(read, three_buses):
    expected = read().bus
    body = three_buses.partition("\n")[2]
    version_1 = "function [baseMVA, bus, gen, branch] = old\n" + body.replace("mpc.", "")
    for text in ("clear all; clc\n" + body, three_buses.replace("mpc", "grid"), version_1):
        assert np.array_equal(read(text=text).bus, expected)
    with_old_results = read(text=version_1, swap=("0 0 1;", "0 0 1 50 15 -49 -14;"))
    assert with_old_results.branch[0, ANGMIN] == -360


def test_infinite_limit(read):
    assert read(swap=("200", "Inf")).gen[0, PMAX] == math.inf


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("mpc = scale_load(2, mpc);", "scale_load is neither"),
        ("convert_units", "never executed"),
        ("mpc.note = evalc('mpc.baseMVA = 1');", "evalc could change the data"),
        ("for k = 1:3", "`for` is not supported"),
        ("if unknown", "unknown is neither"),
        ("if 0", "has no `end`"),
        ("%{", "never closed"),
        ("mpc.gencost = [2 0 0", "never closed"),
        ("mpc.bus(4, 3) = 1;", "subscript 4 is not one of 1 to 3"),
        ("mpc.bus(:, 3) = [1 2];", "differ in size"),
        ("mpc.bus = mpc.bus * mpc.bus;", "matrix algebra"),
        ("mpc.cost = what(1); mpc.baseMVA = mpc.cost;", "mpc.cost is not a matrix"),
        ("x = [1 2i];", "'i' is not understood"),
        ("x = 1:1e12;", "at most"),
        ("x = zeros(1e6, 1e6);", "at most"),
        pytest.param("x = " + "(" * 500, "nested too deeply", id="nested"),
    ],
)
def test_what_is_not_understood_is_refused_with_its_line(read, statement, cause):
    with pytest.raises(InputError, match=f"three.m, line 16: .*{cause}"):
        read(statement + "\n")


@pytest.mark.parametrize(
    ("swap", "message"),
    [
        (("30 10", "30"), "line 6: this row has 12 cells, but others have 13"),
        ((" 0.0", " 0,0"), "line 13: this row seems to have decimal commas"),
        (("mpc.gen ", "mpc.generators "), "lacks gen"),
        ((" 200 0;", ";"), "gen has 8 columns, but needs at least 10"),
    ],
)
def test_malformed_tables(read, swap, message):
    with pytest.raises(InputError, match=message):
        read(swap=swap)


def test_random_arithmetic_agrees_with_python(read):
    generator = random.Random(1)

    def sum_of_products(depth):
        text, total = "", 0
        for _ in range(generator.randint(1, 3)):
            sign = generator.choice([1, -1])
            first, second = generator.randint(1, 9), generator.randint(1, 9)
            factor, value = f"{second}^2", second**2
            if depth and generator.random() < 0.5:
                inner, value = sum_of_products(depth - 1)
                factor = f"({inner})"
            gap = generator.choice(["", " "])
            text += f"{gap if text else ''}{'+' if sign > 0 else '-'}{gap if text else ''}"
            text += f"{first}{gap}/{gap}4{gap}*{gap}{factor}"
            total += sign * first / 4 * value
        return text, total

    for _ in range(50):
        (real, load), (reactive, reactive_load) = sum_of_products(3), sum_of_products(3)
        case = read(swap=("30 10", f"{real}, {reactive}"))
        assert case.bus[1, [PD, QD]] == pytest.approx([load, reactive_load]), (real, reactive)


@pytest.mark.filterwarnings("error")
def test_randomly_damaged_files_solve_or_give_one_line(read, three_buses):
    generator = random.Random(2)
    pieces = [*"[](){};,:'\"%=-*/^~.\n 0", "...", "end", "if ", "NaN", "Inf", "1e308", "[]", "mpc.bus", ""]
    refused = 0
    for _ in range(300):
        text = three_buses + "k = 1:2;\nif k\n mpc.bus(k, [3 4]) = mpc.bus(k, 3:4) / sqrt(4);\nend\n"
        at = generator.randrange(len(text))
        try:
            case = read(text=text[:at] + generator.choice(pieces) + text[at + generator.randint(0, 3) :])
            assert np.isfinite(power_flow(case).branch[:, 13:]).all()
        except InputError as error:
            assert str(error).isprintable() and "three" in str(error)
            refused += 1
    assert 100 < refused < 300

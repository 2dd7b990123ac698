"""PSS/E files of our own, against a circuit that is written here from the meaning of each field."""

import cmath
import math
import random

import numpy as np
import pytest
from scipy.optimize import fsolve

from gridhelm_cosim import InputError, init
from gridhelm_cosim.readers.andes import AndesCase, devices_of
from gridhelm_cosim.readers.andes.psse import read_raw, settle

# Two plants feed bus 3 at 138 kV, and a transformer feeds bus 4 at 34.5 kV from there.
SECTIONS = {
    "bus": "1,'NORTH',138,3,1,1,1,{1}\n2,'O'HARE / 2',138,2,1,1,1,{2}\n"
    "3,'HUB',138,1,1,1,1,{3}\n4,'TOWN',34.5,1,1,1,1,{4}",
    "load": "3,'1',1,1,1,40,15\n4,'1',1,1,1,50,20",
    "shunt": "",
    "generator": "1,'1',0,0,200,-200,1.03,0,150,0,0.2\n2,'1',45,0,200,-200,1.01,0,80,0,0.2",
    "branch": "1,3,'1',0.02,0.09,0.04\n2,-3,'1',0.01,0.12,0",
    "switch": "",
    "transformer": "3,4,0,'1',1,1,1\n0.004,0.1\n1\n1",
    **dict.fromkeys(["area", "dc", "vsc", "table", "multi", "sections", "zone", "transfer", "owner"], ""),
    **dict.fromkeys(["facts", "switched"], ""),
}
MACHINE = "{bus} '{model}' {id} 6 0.04 0.6 0.06 4 0 1.7 1.6 0.3 0.5 0.2 0.15 0.1 0.4 /\n"
CONTROLS = "{bus} 'TGOV1' {id} 0.05 0.4 1 0 2 6 0 /\n{bus} 'SEXS' {id} 0.1 10 90 0.1 0 5 /\n"
RATES = ",0" * 12


def unit(bus, id="1", model="GENROU"):
    return (CONTROLS + MACHINE).format(bus=bus, id=id, model=model)


def circuit(t1=1, t2=1, z=0.004 + 0.1j, y=(0, 0, 0, 0), tie=0, extra=lambda v: (0, 0, 0, 0), plant=None):
    """The buses' voltages. `plant` is the condition that the plant at bus 2 keeps, from them and its Q."""

    def voltages(x):
        return np.r_[1.03, x[:3] + 1j * x[3:]]

    def residuals(x):
        v = voltages(x)
        first, second = (v[0] - v[2]) * (1 / (0.02 + 0.09j) + tie), (v[1] - v[2]) / (0.01 + 0.12j)
        inner = (v[2] / t1 - v[3] / t2) / z
        out = [first + 0.02j * v[0], second, inner / np.conj(t1) - first - second + 0.02j * v[2], -inner / t2]
        given = v * np.conj(out + v * y) + [0, 0, 0.4 + 0.15j, 0.5 + 0.2j] + extra(abs(v))
        held = plant(abs(v), given[1].imag) if plant else abs(v[1]) - 1.01
        return [given[1].real - 0.45, held, *given[2:].real, *given[2:].imag]

    return voltages(fsolve(residuals, [1, 1, 1, 0, 0, 0], xtol=1e-12))


@pytest.fixture
def saved(tmp_path):
    """Writes the case with other sections. By default it stores no solution, which so cannot leak."""

    def save(stored=(1, 1, 1, 1), head="0,100,33,0,0,50", dyr=None, **changes):
        sections = SECTIONS | changes
        if ",33," in head:
            del sections["switch"]
        text = "".join(f"{records}\n0 / end\n" for records in sections.values())
        text = text.format(0, *(f"{abs(v):.5f},{math.degrees(cmath.phase(v)):.4f}" for v in stored))
        (tmp_path / "town.raw").write_text(f"{head}\nA title\n\n{text}Q\n")
        (tmp_path / "town.dyr").write_text(dyr or unit(1) + unit(2))
        return tmp_path / "town.raw"

    return save


def settled(path):
    settle(network := read_raw(path))
    return np.array([bus.voltage for bus in network.buses.values()])[:4], " ".join(network.notes)


def more(section, records):
    return {section: f"{SECTIONS[section]}\n{records}"}


def plant_2(records):
    return {"generator": f"1,'1',0,0,200,-200,1.03,0,150,0,0.2\n{records}"}


def star(stat):
    """A third winding at bus 5, which has no load."""
    transformer = (
        f"3,4,5,'1',2,1,1,0,0,2,'T',{stat}\n0.004,0.1,100,0.004,0.3,100,0.004,0.3,100\n144.9\n33.81\n11"
    )
    return more("bus", "5,'THIRD',11") | {"transformer": transformer}


V34 = {"head": "0,100,34", "branch": f"1,3,'1',0.02,0.09,0.04,'A'{RATES},0,0,0,0,1\n2,3,'1',0.01,0.12"}
KINDS = {
    "plain": ({}, {}),
    "another base": (
        {
            "head": "0,20,33,",
            "branch": "1,3,'1',0.004,0.018,0.2\n2,3,'1',0.002,0.024",
            "transformer": "3,4,0,'1'\n0.0008,0.02\n1\n1",
        },
        {},
    ),
    "upper var limit": (plant_2("2,'1',45,0,4,-200,1.01"), {"plant": lambda v, q: q - 0.04}),
    "lower var limit of two": (
        plant_2("2,'1',20,0,99,30,1.01\n2,'2',25,0,99,20,1.01"),
        {"plant": lambda v, q: q - 0.5},
    ),
    "fixed power factor": (
        plant_2(f"2,'1',45,0,200,-200,1.01{',' * 20}3,-0.8"),
        {"plant": lambda v, q: q + 0.3375},
    ),
    "remote bus": (plant_2("2,'1',45,0,200,-200,0.99,4"), {"plant": lambda v, q: v[3] - 0.99}),
    "remote bus out of reach": (plant_2("2,'1',45,0,30,-30,1.1,4"), {"plant": lambda v, q: q - 0.3}),
    "taps in pu": (
        {"transformer": "3,4,0,'1',1\n0.004,0.1\n1.05,0,30\n0.98"},
        {"t1": cmath.rect(1.05, math.pi / 6), "t2": 0.98},
    ),
    "taps in kV": ({"transformer": "3,4,0,'1',2\n0.004,0.1\n144.9\n33.81"}, {"t1": 1.05, "t2": 0.98}),
    "taps of the windings' kV": (
        {"transformer": "3,4,0,'1',3\n0.004,0.1\n1.2,120.75\n0.98,0"},
        {"t1": 1.05, "t2": 0.98},
    ),
    "own base": ({"transformer": "3,4,0,'1',1,2\n0.002,0.05,50\n1\n1"}, {}),
    "losses in W": (
        {"transformer": "3,4,0,'1',1,3,2,3e5,0.01\n1.5e6,0.05,50\n1.05\n1"},
        {"t1": 1.05, "z": 0.06 + 0.08j, "y": (0, 0, 0.003 - 0.004j, 0)},
    ),
    "corrected impedance": (
        {"transformer": f"3,4,0,'1'\n0.004,0.1\n1.05{',0' * 12},7\n1", "table": "7,0.9,0.8,1.1,1.2,0,0"},
        {"t1": 1.05, "z": 1.1 * (0.004 + 0.1j)},
    ),
    "three windings": (star(1), {"t1": 1.05, "t2": 0.98}),
    "the third out": (star(3), {"t1": 1.05, "t2": 0.98}),
    "shunts": (
        {
            "branch": "1,3,'1',0.02,0.09,0.04\n2,3,'1',0.01,0.12,0,0,0,0,0.01,-0.1,0.02,0.3",
            "shunt": "4,'1',1,2,10",
            "switched": "4,0,0,1,1.1,0.9,0,100,' ',5,1,5",
        },
        {"y": (0, 0.01 - 0.1j, 0.02 + 0.3j, 0.02 + 0.15j)},
    ),
    "loads that follow the voltage": (
        more("load", "4,'Z',1,1,1,0,0,10,4,20,-8"),
        {"extra": lambda v: (0, 0, 0, (0.1 + 0.04j) * v[3] + (0.2 + 0.08j) * v[3] ** 2)},
    ),
    "out of service": (
        more("bus", "5,'DEAD',138,4")
        | more("load", "4,'2',0,1,1,30,5\n5,'1',1,1,1,30,5")
        | more("generator", "3,'1',50,0,9,-9,1.1,0,9,0,1,0,0,1,0\n5,'1',50")
        | more("branch", "1,3,'2',0,0.1,0,0,0,0,0,1,0,1,0\n3,5,'1',0,0.1,0.5")
        | more("transformer", "3,4,1,'2',1,1,1,0,1,2,'T',0\n0,0.1,100,0,0.1,100,0,0.1,100\n1\n1\n1")
        | {"shunt": "4,'1',0,0,50", "dc": "'OFF',0,1,50,200\n1\n3"},
        {},
    ),
    "switching devices": (
        V34 | {"switch": f"1,3,'@1',0.05{RATES},1\n1,4,'@2',0.05{RATES},0"},
        {"tie": 1 / 0.05j},
    ),
    "version 35": (
        V34
        | {"head": "0,100,35", "bus": f"GENERAL, THRSHZ=0.0001\n0\n{SECTIONS['bus']}"}
        | plant_2("2,'1',45,0,200,-200,1.01,0,0,80,0,0.2,0,0,1,1")
        | more("load", "4,'2',1,1,1,9,3,0,0,0,0,1,1,0,9,3,1")
        | {"switched": "4,'1',0,0,1,1.1,0.9,0,0,100,' ',5"},
        {"y": (0, 0, 0, 0.05j)},
    ),
}


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_record_gives_the_circuits_voltages(saved, kind):
    changes, meaning = KINDS[kind]
    expected = circuit(**meaning)
    voltages, notes = settled(saved(**changes))
    assert voltages == pytest.approx(expected, abs=1e-7)
    assert "The file stores no solution" in notes
    if "bus" not in changes:
        assert settled(saved(expected, **changes))[1] == ""


def test_plants_share_a_remote_bus_by_their_percentages(saved):
    records = "2,'1',45,0,200,-200,1.02,3,80,0,1,0,0,1,1,75\n5,'1',0,0,200,-200,1.02,3,80,0,1,0,0,1,1,25"
    changes = more("bus", "5,'EAST',138,2") | more("branch", "5,3,'1',0,0.1") | plant_2(records)
    settle(network := read_raw(saved(**changes)))
    assert abs(network.buses[3].voltage) == pytest.approx(1.02)
    assert network.generators[1].power.imag == pytest.approx(3 * network.generators[2].power.imag)


def test_blanks_separate_fields_too(saved):
    path = saved()
    path.write_text(path.read_text().replace(",", " \t"))
    assert settled(path)[0] == pytest.approx(circuit())


@pytest.mark.parametrize(
    ("changes", "name"),
    [
        ({"dc": "'LINK',1,1,30,200\n3,1\n4,1"}, "two-terminal DC line (1)"),
        ({"facts": "'UPFC',3,4,1\n'OFF',3,0,0"}, "FACTS device (1)"),
        ({"multi": "'STAR',2,1,1,1\n3\n4\n1,1\n1,1"}, "multi-terminal DC line (1)"),
    ],
)
def test_equipment_without_a_model_is_named_and_keeps_its_stored_power(saved, changes, name):
    expected = circuit(extra=lambda v: (0, 0, 0.31 + 0.1j, -0.3 + 0.15j))
    voltages, notes = settled(saved(expected, **changes))
    assert voltages == pytest.approx(expected, abs=1e-4)
    assert name in notes and "take 31 MW and give 30 MW" in notes and "differs" not in notes
    voltages, notes = settled(saved(**changes))
    assert voltages == pytest.approx(circuit())
    assert name in notes and "left out" in notes


@pytest.mark.parametrize(
    ("changes", "note"),
    [
        (more("load", "4,'2',1,1,1,24,7"), "misses the balance of bus 4 by 25 MVA"),
        (
            plant_2("2,'1',45,0,200,-200,1.04"),
            "bus 2 at 1.0100 pu, where a generator within its var limits is set to 1.04",
        ),
        (plant_2("2,'1',45,0,1,-1,1.01"), "var limits (1) are exceeded, as the stored state ignores them"),
        (more("bus", "7,'FAR',138"), "reach no swing bus (1), such as 7"),
        (
            {"transformer": "3,4,0,'1'\n0.004,0.1\n1,0,0,0,0,0,1,4\n1"},
            "control of taps, which stay as stored (1)",
        ),
    ],
)
def test_what_is_not_as_stored_is_noted_with_its_cause(saved, changes, note):
    assert note in settled(saved(circuit(), **changes))[1]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"head": "0,100,30"}, "this is version 30"),
        ({"head": "0,100"}, "line 1: it states no version"),
        ({"head": "1,100,33,"}, "line 1: .*only changes"),
        ({"load": "3,'1',1,1,1,4O,15"}, "line 9: PL must be a number, and is '4O'"),
        ({"load": "9,'1',1,1,1,40,15"}, "line 9: there is no bus 9"),
        ({"load": "4,'1',1,1,1,4000,15"}, "does not converge"),
        (more("bus", "4,'AGAIN',11"), "line 8: bus 4 is there already"),
        ({"generator": "2,'1',45"}, "swing bus 1 has no generator in service"),
    ],
)
def test_refusals_name_the_place_and_the_cause(saved, changes, message):
    with pytest.raises(InputError, match=f"town.raw: .*{message}"):
        settled(saved(**changes))


def test_a_damaged_file_is_read_or_refused(saved):
    draw = random.Random(0)
    for _ in range(100):
        path = saved(circuit(), **draw.choice(list(KINDS.values()))[0])
        cells = path.read_text().split(",")
        cells[draw.randrange(len(cells))] = draw.choice(
            ["0", "", "-1", "1e300", "1e-300", "x", "'", "3", "\n"]
        )
        path.write_text(",".join(cells))
        try:
            assert np.isfinite(settled(path)[0]).all()
        except InputError as error:
            assert "town.raw" in str(error)


def test_andes_starts_at_rest_in_the_same_state(saved):
    pytest.importorskip("andes")
    changes = plant_2("2,'G1',20,0,1,1,1.01,0,40,0,0.2\n2,'1e1',25,0,3,3,1.01,0,40,0,0.2")
    changes |= {"head": "0,20,33,0,0,50", "transformer": "3,4,0,'1',2,2\n0.004,0.1,100\n144.9\n33.81"}
    changes["branch"] = "1,3,'1',0.004,0.018,0.2\n2,3,'1',0.002,0.024\n1,3,'2',0,1e9,0,0,0,0,0,0,0.1,1.5"
    meaning = {"t1": 1.05, "t2": 0.98, "plant": lambda v, q: q - 0.04, "y": (0, 0, 0.02 + 0.3j, 0)}
    expected = circuit(**meaning)
    case = AndesCase(saved(expected, dyr=unit(1) + unit(2, "'g1'") + unit(2, "1E1"), **changes))
    case.solve()
    case.start(0.1)
    assert case.advance(0.5) is None and case.notes == []
    assert case.system.Bus.v.v == pytest.approx(abs(expected), abs=1e-5)
    powers = [20 * device.power() for device in devices_of(case.system).values()]
    assert powers[1:] == pytest.approx([20 + 1j, 25 + 3j], abs=1e-3)
    # The third line is nothing but its shunt, which is metered with it and trips with it.
    assert case.flow_into(2, 2) == pytest.approx((0.1 - 1.5j) * abs(expected[2]) ** 2, abs=1e-4)
    case.switch(2, closed=False)
    assert case.advance(0.6) is None and case.flow_into(2, 2) == 0


def test_dynamic_models_that_andes_lacks_are_named(saved, tmp_path):
    pytest.importorskip("andes")
    dyr = unit(1, model="GENROE") + unit(2, model="GENTPJ") + "1 'USRMDL' 1 'MYPSS' 3 0 /"
    draft = init(saved(circuit(), dyr=dyr), tmp_path / "study.toml")
    assert draft.notes == (
        "Models that ANDES lacks are left out: GENTPJ (1), MYPSS (1).",
        "Models that ANDES lacks are taken as others: GENROE as GENROU (1).",
        "Models are left out whose generator, machine or exciter is missing: TGOV1 (1), SEXS (1).",
        "Generators without a dynamic model (1) hold their power and their voltage.",
    )
    assert AndesCase(tmp_path / "town.raw").unknown_models == ["GENTPJ", "MYPSS"]
    with pytest.raises(InputError, match=r"town\.dyr: line 1: TGOV1 takes 7 values, and has 6"):
        AndesCase(saved(dyr=unit(1).replace(" 0 /", " /")))

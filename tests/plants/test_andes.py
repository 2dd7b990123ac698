"""ANDES as the plant, on the cases that come with it. Its runs are slow, so these are few and short."""

import json

import numpy as np
import pytest

from gridhelm_cosim import InputError, RunError, init, load_study, run
from gridhelm_cosim.readers.andes import AndesCase, devices_of, locate

pytest.importorskip("andes")

CALM = {"loads.step_size": 0, "loads.flicker": 0, "irradiance.cloudiness": 0, "method": "none"}


def started(path, dynamics=None, step=0.5):
    case = AndesCase(path, dynamics)
    case.solve()
    case.start(step)
    return case


@pytest.fixture(scope="module")
def ieee14(tmp_path_factory):
    return init("andes:ieee14/ieee14.raw", tmp_path_factory.mktemp("ieee14") / "study.toml")


def test_a_draft_from_psse_files_starts_at_rest(ieee14):
    study = ieee14.study
    assert study.plant.dynamics == "andes:ieee14/ieee14.dyr" and "timed events (2) are off" in ieee14.notes[1]
    assert [(der.kind, der.frequency_droop) for der in study.der] == 5 * [("machine", 0.05 * 60)]
    errors = run(study, duration=3, changes=CALM).metrics["overall_error"]
    assert max(errors.values()) < 1e-4


def test_a_line_trip_goes_as_in_andes_by_itself(ieee14):
    import andes

    files = [str(locate(path)) for path in (ieee14.study.plant.andes, ieee14.study.plant.dynamics)]
    own = andes.load(files[0], addfile=files[1], setup=False, default_config=True, no_output=True)
    own.Toggle.u.v[1] = 0  # the first opens the line 1-2 at 1 s, and the second would close it again
    own.PV.v0.v[:] = own.Bus.get("v0", own.PV.bus.v)  # as stored, since ANDES ignores var limits
    own.setup()
    own.PFlow.run()
    own.TDS.config.update(tf=3, no_tqdm=1, tstep=0.02)
    own.TDS.run()
    changes = {"plant.step": 0.02, "flow": [{"from": 5, "to": 1}]}
    changes["event"] = [{"time": 1, "kind": "line_trip", "from": 1, "to": 2}]
    row = run(ieee14.study, duration=3, changes=CALM | changes).timeseries.iloc[-1]
    assert (row["voltage_min_pu"], row["voltage_max_pu"]) == pytest.approx(
        (own.Bus.v.v.min(), own.Bus.v.v.max()), abs=2e-4
    )
    assert row["inverter_1_p_pu"] == pytest.approx(own.GENROU.Pe.v[0], abs=3e-3)
    # All that the machine at bus 1 gives now arrives at bus 5, but for the losses.
    assert 0.93 < -row["flow_5_1_pu"] / row["inverter_1_p_pu"] < 1


@pytest.mark.parametrize(
    "name", ["ieee14.raw", "ieee14_hygov.xlsx", "ieee14_hygov4.xlsx", "ieee14_ieesgo.xlsx"]
)
def test_each_governor_settles_on_its_droop_line_through_the_setpoint(name):
    case = started(locate(f"andes:ieee14/{name}"))
    machines = devices_of(case.system).values()
    for machine in machines:
        machine.first.set(machine.first.start + 0.03)
    assert case.advance(120) is None
    speed = case.system.GENROU.omega.v[0] - 1
    for machine in machines:
        on_the_line = machine.first.start + 0.03 - speed / machine.droop
        assert machine.power().real == pytest.approx(np.clip(on_the_line, *machine.p_range), abs=1e-4)


def test_no_sliver_of_a_step_is_left_at_the_end_of_a_period():
    case = started(locate("andes:wecc/wecc_full.xlsx"), step=0.1)
    assert case.advance(1.0) is None and case.system.dae.kcount == 10


def test_devices_that_share_a_bus_or_a_number_get_names(tmp_path):
    study = init("andes:ieee14/ieee14_pvd1.xlsx", tmp_path / "study.toml", ders=7).study
    assert [(der.kind, der.name) for der in study.der[-2:]] == [("following", f"PVD1_{n}") for n in (1, 2)]


def test_added_inverters_start_at_rest_and_follow_their_setpoints():
    study = load_study("machines", CALM | {"duration": 20, "plant.step": 0.25})
    ders = {der.label: der.model_dump(exclude_unset=True) for der in study.der}
    ders["battery"] |= {"p": -0.1, "q": 0.05}
    ders["2"] |= {"voltage": 1.04}
    event = {"time": 2, "kind": "load_step", "factor": 1.05}
    result = run(study, changes={"der": list(ders.values()), "event": [event]})
    row = result.timeseries.iloc[-1]
    assert not result.metrics["warnings"]
    given = [row[f"inverter_{name}_pu"] for name in ("battery_p", "battery_q", "solar_p")]
    assert given == pytest.approx([-0.1, 0.05, 0.2], abs=1e-3)
    # Its droop is 2.4 Hz for its rating of 0.4 pu.
    assert row["inverter_forming_p_pu"] == pytest.approx(0.4 * (60 - row["frequency_hz"]) / 2.4, rel=0.05)
    assert row["inverter_forming_p_pu"] > 0.01 and row["inverter_2_q_pu"] > 0.35


def test_control_restores_the_frequency_of_the_shipped_study():
    changes = {"duration": 60, "plant.step": 0.25, "loads.step_size": 0}
    changes["event"] = [{"time": 5, "kind": "load_step", "factor": 1.1}]
    without, held = (
        run("machines", method=method, changes=changes).metrics["settled_error"]["frequency"]
        for method in ("none", "robust")
    )
    assert without > 0.05 and held < 0.3 * without


def test_psse_files_from_other_programs_read_the_same(tmp_path):
    clean = started(locate("andes:ieee14/ieee14.raw"))
    raw, dyr = clean.path.read_text(), clean.dynamics.read_text()
    raw = "@!IC,SBASE,REV\n" + raw.replace(" 0 /", "\n0/").replace("60.00 ", "50.00 ", 1)
    (tmp_path / "Grid.RAW").write_text(raw, encoding="utf-16", newline="\r\n")
    unknown = "\n/ a comment\n 4 'CLODAL' 1 0 0 0 /\n"
    (tmp_path / "grid.DYR").write_text(dyr.replace("'", '"') + unknown, encoding="utf-8-sig")
    case = started(tmp_path / "Grid.RAW")
    assert np.array_equal(case.system.Bus.v.v, clean.system.Bus.v.v)
    assert list(devices_of(case.system)) == list(devices_of(clean.system))
    assert case.frequency == 50 and set(case.system.GENROU.fn.v) == {50}
    assert "Models that ANDES lacks are left out: CLODAL (1)." in case.notes


def test_bad_files_are_named(tmp_path):
    raw = locate("andes:ieee14/ieee14.raw").read_text()
    machine = " 77 'GENCLS' 1 3.0 0.0 /"
    for name, text, dynamics, message in [
        ("a.raw", raw, None, "a.raw: it has no machines' models; name its .dyr file"),
        ("a.raw", raw[:900], machine, "a.raw: the file ends before"),
        ("a.raw", raw.replace("  32,", "  30,", 1), machine, "a.raw: this is version 30"),
        ("a.raw", raw, machine[:-1], "a.dyr: line 1: this record has no closing slash"),
        ("a.raw", raw, machine, "a.dyr: line 1: it does not fit the case, .*77"),
        ("a.raw", raw, machine.replace("77", "1"), "a.raw: no machine has a governor"),
        ("a.xlsx", "text", None, "a.xlsx: ANDES cannot use it"),
        ("a.json", json.dumps({"Bus": [{"idx": 1}], "PQ": [{"p0": 1}]}), None, "a.json: PQ, device 1: .*bus"),
    ]:
        (tmp_path / name).write_text(text)
        if dynamics:
            (tmp_path / "a.dyr").write_text(dynamics)
        with pytest.raises(InputError, match=message):
            init(tmp_path / name, tmp_path / "study.toml")


def test_a_study_that_does_not_fit_the_case_is_refused(ieee14):
    machine = {"bus": 1, "kind": "machine", "rating": 1}
    for der, message in [
        (machine, r"der\[1\].device: name one of the case's machines"),
        (machine | {"device": "GENROU_2"}, r"der\[1\].bus: GENROU_2 is at bus 2"),
        (machine | {"device": "genrou_1", "kind": "forming"}, 'is of the kind "machine"'),
    ]:
        with pytest.raises(InputError, match=message):
            run(ieee14.study, changes={"der": [der]})


def test_the_others_make_up_for_a_tripped_machine(ieee14):
    changes = {"event": [{"time": 1, "kind": "der_trip", "bus": 2}], "plant.step": 0.25}
    row = run(ieee14.study, duration=30, changes=CALM | changes).timeseries.iloc[-1]
    fall = 60 - row["frequency_hz"]
    assert row["inverter_2_p_pu"] == 0 and fall > 0.2
    assert row["inverter_1_p_pu"] - ieee14.study.der[0].p == pytest.approx(fall / 3, rel=0.02)  # its droop


def test_a_collapse_ends_the_run_with_its_cause(ieee14):
    event = {"time": 1, "kind": "load_step", "factor": 4}
    with pytest.raises(RunError, match=r"at t = [\d.]+ s, (the machines fell|ANDES finds no solution)"):
        run(ieee14.study, duration=20, changes=CALM | {"event": [event]})

"""A feeder as the plant, against OpenDSS run by itself."""

import numpy as np
import pytest

from gridhelm_cosim import InputError, RunError, init, run

pytest.importorskip("opendssdirect")

CALM = {"loads.step_size": 0, "loads.flicker": 0, "irradiance.cloudiness": 0, "method": "none"}


def drafted(path, **options):
    return init(path, path.with_name("study.toml"), force=True, **options)


def node_voltages(engine):
    return dict(zip(engine.Circuit.AllNodeNames(), engine.Circuit.AllBusMagPu(), strict=True))


def assert_agrees(row, study, engine):
    theirs = node_voltages(engine)
    for voltage in study.voltage:
        assert row[f"{voltage.name}_pu"] == pytest.approx(theirs[f"{voltage.bus}.{voltage.phase}"], abs=2e-6)
    extremes = min(theirs.values()), max(theirs.values())
    assert (row["voltage_min_pu"], row["voltage_max_pu"]) == pytest.approx(extremes, abs=2e-6)
    assert 1000 * row["exchange_pu"] == pytest.approx(-engine.Circuit.TotalPower()[0], abs=0.05)


@pytest.mark.parametrize(("more", "sources"), [("", False), ("Set loadmult=0.7", True)])
def test_without_control_the_voltages_are_opendss_own(village, by_opendss, more, sources):
    path = village(more, sources)
    draft = drafted(path)
    result = run(draft.path, duration=3, changes=CALM)
    assert_agrees(result.timeseries.iloc[-1], draft.study, by_opendss(path))
    assert result.metrics["overall_error"]["exchange"] < 1e-4


def test_the_scripts_sources_become_ders_in_place_of_their_controls(village):
    controls = """
        New XYCurve.curve npts=2 xarray=[0.9 1.1] yarray=[1 -1]
        New InvControl.voltvar mode=voltvar vvc_curve1=curve
        New StorageController.peak element=Line.trunk kwtarget=5000 modecharge=time timechargetrigger=-1
    """
    draft = drafted(village(controls, sources=True))
    own = {der.device: der for der in draft.study.der if der.device}
    roof, shed, diesel = own["pvsystem.roof"], own["storage.shed"], own["generator.diesel"]
    assert (roof.kind, roof.rating, roof.p, roof.p_max) == (
        "pv",
        pytest.approx(0.21, 1e-2),
        pytest.approx(0.21, 1e-3),
        0.21,
    )
    assert (shed.kind, shed.p_range, diesel.p_range) == ("following", (-0.05, 0.05), (0, 0.1))
    assert diesel.q == pytest.approx(0.1 * np.tan(np.arccos(0.9)), 1e-3)
    changes = {"loads.step_size": 0.05, "loads.step_interval": 30}
    assert run(draft.path, duration=30, changes=changes).metrics["settled_error"]["exchange"] < 0.01


def test_setpoints_loads_and_trips_reach_the_feeder(village, by_opendss):
    path = village("Set controlmode=off")
    draft = drafted(path)
    battery = {"kind": "following", "rating": 0.5}
    changes = CALM | {
        "der": [
            battery | {"bus": "Green", "phase": "b", "p": -0.2, "q": 0.1},
            battery | {"bus": "mill", "p": 0.3},
            battery | {"bus": "farm", "p": 0.1},
        ],
        "flow": [{"from": "green", "to": "mill"}],
        "reactive_flow": [{"from": "head", "to": "mill"}],
        "event": [
            {"time": 1, "kind": "load_step", "bus": "mill", "factor": 1.5},
            {"time": 1, "kind": "line_trip", "from": "green", "to": "head"},
            {"time": 1, "kind": "der_trip", "bus": "farm"},
        ],
    }
    row = run(draft.path, duration=3, changes=changes).timeseries.iloc[-1]
    engine = by_opendss(
        path,
        "new load.one bus1=green.2 phases=1 kv=7.2 kw=200 kvar=-100 vminpu=0.5 vmaxpu=1.5",
        "new load.two bus1=mill conn=delta kv=12.47 kw=-300 kvar=0 vminpu=0.5 vmaxpu=1.5",
        "load.mill.kw=1350 kvar=600",
        "disable line.loop",
    )
    assert_agrees(row, draft.study, engine)
    for column, line, place in (
        ("flow_green_mill_pu", "street", 2),
        ("reactive_flow_head_mill_pu", "trunk", 1),
    ):
        engine.Circuit.SetActiveElement(f"line.{line}")
        assert 1000 * row[column] == pytest.approx(engine.CktElement.TotalPowers()[place], abs=0.05)


def test_regulators_and_capacitors_wait_out_their_delays_and_are_counted(village, by_opendss):
    path = village()
    event = {"time": 10, "kind": "load_step", "factor": 2}
    result = run(drafted(path).path, duration=45, changes=CALM | {"event": [event]})
    series = result.timeseries.set_index("time_s")
    # The first power flow with the new load is that of t = 11 s.
    assert series["capacitor_operations"].gt(0).idxmax() == 11 + 5
    assert series["regulator_operations"].gt(0).idxmax() == 11 + 15
    before, after = (by_opendss(path, *more) for more in ([], ["set loadmult=2"]))
    taps = after.RegControls.First() * after.RegControls.TapNumber() - before.RegControls.TapNumber()
    assert result.metrics["counters"] == {"regulator_operations": taps, "capacitor_operations": 1}


def test_a_draft_holds_the_import_and_the_voltages(village, tmp_path):
    study = drafted(village()).path
    without = run(study, method="none", duration=120).metrics
    metrics = run(study, tmp_path / "results", duration=120).metrics
    assert metrics["settled_error"]["exchange"] < 0.1 * without["settled_error"]["exchange"]
    assert not any(limit["settled_share"] for limit in metrics["violations"].values())
    assert metrics["sensitivity_error"] < 0.3
    report = (tmp_path / "results" / "report.html").read_text("utf-8")
    assert "Held, 1 of 1: exchange to" in report and "exchange (kW)" in report and ">farm<" in report


def test_a_bus_may_have_any_name(village, tmp_path):
    lane = "New Line.x bus1=Green bus2=ÖL-<b>&1 length=9\nNew Load.x bus1=ÖL-<b>&1 kw=500\nCalcVoltageBases"
    result = run(drafted(village(lane)).path, tmp_path / "results", duration=2)
    assert "öl-<b>&1" in [voltage.bus for voltage in result.study.voltage]
    assert result.timeseries.filter(regex="^voltage_").gt(0.9).all(axis=None)
    assert "öl-&lt;b&gt;&amp;1" in (result.folder / "report.html").read_text("utf-8")


def test_a_limit_that_the_ders_cannot_reach_is_widened(village):
    shed = "New Transformer.t phases=1 buses=[Farm.3 shed.1] kvs=[7.2 0.4] kvas=[50 50] taps=[1 {}]\n"
    shed += "New Load.shed bus1=shed.1 phases=1 kv=0.4 kw=1"
    near, far = (drafted(village(shed.format(tap))) for tap in (0.952, 0.85))
    assert "too little" not in near.notes[-1] and "too little" in far.notes[-1]
    lowest = [min(voltage.min for voltage in draft.study.voltage) for draft in (near, far)]
    assert lowest[0] == 0.95 and 0.8 < lowest[1] < 0.85


def test_a_voltage_that_a_regulator_holds_is_left_to_it(village):
    office = "New Line.x bus1=head bus2=office switch=yes\nNew Load.x bus1=office kw=10\nCalcVoltageBases"
    study = drafted(village(office)).study
    assert {voltage.bus for voltage in study.voltage[:6]} == {"farm", "green", "mill"}
    assert "office" not in {voltage.bus for voltage in study.voltage}


def test_a_drafted_step_moves_no_voltage_far(village):
    study = drafted(village("Set loadmult=3")).study
    battery = min(study.der, key=lambda der: der.step_limit)
    assert battery.rating / 40 < battery.step_limit < battery.rating / 10
    stepped = {f"der[{study.der.index(battery) + 1}].{name}": battery.step_limit for name in "pq"}
    before, after = (
        run(study, duration=1, changes=CALM | more).timeseries.filter(regex="^voltage_.*_[abc]_pu$")
        for more in ({}, stepped)
    )
    assert 0.002 < (after - before).abs().max(axis=None) < 0.003 * 2**0.5


def test_counts_can_be_asked_for(village):
    path = village(sources=True)
    study = drafted(path, ders=5, voltages=2, flows=1).study
    assert [der.phase for der in study.der if not der.device] == [None, None] and len(study.der) == 5
    assert len(study.voltage) == 2 and study.flow[0].name == "flow_grid_head"
    assert [der.device for der in drafted(path, ders=1).study.der] == ["pvsystem.roof"]
    with pytest.raises(InputError, match="voltages = 50 is too many"):
        drafted(path, voltages=50)
    with pytest.raises(InputError, match="own frequency is 60 Hz"):
        drafted(path, frequency=50)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"voltage": [{"bus": "gren"}]}, r"voltage\[1\].bus: there is no live bus gren; did you mean green"),
        ({"voltage": [{"bus": "farm", "phase": 1}]}, r"voltage\[1\].phase: bus farm has only phase 3"),
        ({"flow": [{"from": "farm", "to": "mill"}]}, r"flow\[1\]: no branch in service joins"),
        (
            {"der": [{"bus": "mill", "kind": "forming", "rating": 1}]},
            r"der\[1\].kind: OpenDSS has no dynamics",
        ),
        (
            {"der": [{"bus": "mill", "kind": "pv", "rating": 1, "device": "Load.a"}]},
            r"der\[1\].device: there is no",
        ),
        ({"utility.bus": "mill"}, "utility.bus: the script's source is at bus grid"),
        ({"grid.frequency": 50}, "grid.frequency: OpenDSS's case runs at 60 Hz"),
        ({"event": [{"time": 1, "kind": "line_trip", "from": "green", "to": "farm"}]}, "cuts off bus farm"),
    ],
)
def test_a_study_that_does_not_fit_the_feeder_is_refused(village, changes, message):
    with pytest.raises(InputError, match=message):
        run(drafted(village()).path, changes=changes)


def test_a_feeder_that_collapses_ends_the_run_with_its_rows(village):
    study = drafted(village("BatchEdit Load..* model=1 vminpu=0.01 vlowpu=0.001")).path
    with pytest.raises(RunError, match="at t = 3 s, OpenDSS") as failure:
        run(study, duration=5, changes=CALM | {"event": [{"time": 2, "kind": "load_step", "factor": 30}]})
    assert failure.value.result.metrics["rows"] == 2


DELTA = """\
New Circuit.works basekv=33 bus1=grid mvasc3=500 mvasc1=500
New Transformer.main buses=[grid bar] conns=[delta delta] kvs=[33 6.6] kvas=[4000 4000] xhl=5
New Line.cable bus1=bar bus2=hall r1=0.3 x1=0.3 r0=0.6 x0=1 length=3
New Line.spur phases=2 bus1=hall.3.1 bus2=gate.3.1 r1=0.5 x1=0.3 length=1
New Load.furnace bus1=hall.1.2 phases=1 conn=delta kv=6.6 kw=500
New Load.motors bus1=hall conn=delta kv=6.6 kw=900
New Load.gate bus1=gate.3.1 phases=1 conn=delta kv=6.6 kw=50
Set voltagebases=[33 6.6]
Calcvoltagebases
"""


@pytest.mark.parametrize("more", ["", "New Reactor.corner phases=1 bus1=bar.1 r=0.1 x=0.1\nCalcvoltagebases"])
def test_without_a_ground_ders_and_voltages_go_between_phases(tmp_path, by_opendss, more):
    (path := tmp_path / "works.dss").write_text(DELTA + more)
    draft = drafted(path)
    assert "a-b, b-c and c-a" in draft.notes[-1]
    battery = {"bus": "hall", "phase": "c", "kind": "following", "rating": 0.4, "p": 0.3, "q": -0.1}
    watched = [{"bus": "hall", "phase": "a"}, {"bus": "hall", "phase": "b"}, {"bus": "gate"}]
    row = run(draft.path, duration=2, changes=CALM | {"der": [battery], "voltage": watched}).timeseries.iloc[
        -1
    ]
    engine = by_opendss(
        path, "new load.x bus1=hall.3.1 phases=1 conn=delta kv=6.6 kw=-300 kvar=100 vminpu=0.5"
    )
    theirs = []
    for bus in "hall", "gate":
        engine.Circuit.SetActiveBus(bus)
        theirs.append(np.abs(np.array(engine.Bus.VLL()).view(complex)) / 6600)
    ours = row[["voltage_hall_a_pu", "voltage_hall_b_pu", "voltage_gate_pu"]].tolist()
    assert ours == pytest.approx([*theirs[0][:2], *theirs[1]], abs=2e-6)
    assert 1000 * row["exchange_pu"] == pytest.approx(-engine.Circuit.TotalPower()[0], abs=0.05)


def test_an_ideal_source_is_not_taken_for_ungrounded(read, village):
    assert not read(village("Vsource.source.r1=0 x1=1e-6 r0=0 x0=0.1")).between_phases


def secondaries(count, kw):
    return "".join(
        f"New Transformer.t{n} buses=[Green low{n}] kvs=[12.47 0.4] kvas=[{2 * kw} {2 * kw}]\n"
        + "".join(
            f"New Line.s{n}{end} bus1=low{n} bus2=house{n}{end} length=0.002\n"
            f"New Load.h{n}{end} bus1=house{n}{end} kv=0.4 kw={kw / 2}\n"
            for end in "ab"
        )
        for n in range(count)
    )


def test_batteries_go_on_the_line_that_serves_the_load(village):
    study = drafted(village(secondaries(4, 30))).study
    assert {der.bus for der in study.der} <= {"head", "mill", "green"}
    study = drafted(village("BatchEdit Load..* kw=1\n" + secondaries(1, 200))).study
    assert {der.bus for der in study.der} <= {"low0", "house0a", "house0b"}


def test_the_batteries_are_rated_to_stand_in_for_what_clouds_take(village):
    study = drafted(village("New PVSystem.park bus1=Mill kv=12.47 pmpp=1500 kva=1500")).study
    assert sum(der.rating for der in study.der if not der.traits.array) > 0.8 * 1.5


def test_a_lumped_load_is_answered_where_it_is(village):
    spur = (
        "New Line.spur bus1=head bus2=works linecode=wire length=0.1 units=km\nNew Load.works bus1=works kw="
    )
    small, large = (drafted(village(f"{spur}{kw}")).study for kw in (500, 5000))
    assert "works" not in {der.bus for der in small.der}
    shares = {der.bus: der.share for der in large.der}
    assert len(shares) == 3 and shares["works"] > 3 * shares["green"]


def test_no_battery_goes_where_the_line_is_too_weak_for_it(village):
    far = "New Line.far bus1=Green bus2=hut linecode=wire length=150 units=km\nNew Load.hut bus1=hut kw=30"
    study = drafted(village(far)).study
    assert "hut" in {voltage.bus for voltage in study.voltage} - {der.bus for der in study.der}


@pytest.mark.parametrize(("pmpp", "kva"), [(300, 240), (200, 240)])
def test_an_array_is_sized_by_its_pmpp_and_kept_within_its_inverter(village, by_opendss, pmpp, kva):
    path = village(f"New PVSystem.roof bus1=Green kv=12.47 pmpp={pmpp} kva={kva}")
    draft = drafted(path)
    (path.parent / "sun.csv").write_text("time,ghi [W/m2]\n0,600\n60,600\n")
    row = run(draft.path, duration=2, changes=CALM, irradiance=path.parent / "sun.csv").timeseries.iloc[-1]
    engine = by_opendss(path, "pvsystem.roof.irradiance=0.6")
    engine.Circuit.SetActiveElement("pvsystem.roof")
    # OpenDSS's array is linear in the light. Ours is a little more efficient when dim.
    assert 1000 * row["inverter_roof_p_pu"] == pytest.approx(-engine.CktElement.TotalPowers()[0], rel=0.02)
    roof = draft.study.der[0]
    assert min(roof.rating, np.hypot(roof.p_range[1], roof.q_range[1])) <= kva / 1000


def test_results_hold_the_power_that_a_der_gave(village, by_opendss):
    path = village("Set controlmode=off loadmodel=admittance\nNew Generator.odd bus1=Mill kv=40 kw=0 kvar=0")
    battery = {"bus": "mill", "kind": "following", "rating": 0.5, "p": 0.3}
    ders = [battery | {"name": "new"}, battery | {"name": "odd", "device": "generator.odd"}]
    row = run(drafted(path).path, duration=2, changes=CALM | {"der": ders}).timeseries.iloc[-1]
    # Far below its rated voltage, a generator is an admittance.
    assert row["inverter_new_p_pu"] == pytest.approx(0.3) and row["inverter_odd_p_pu"] < 0.2
    given = 1000 * (row["inverter_new_p_pu"] + row["inverter_odd_p_pu"])
    commands = (
        "batchedit load..* model=2",
        f"new load.x bus1=mill conn=delta kv=12.47 kw={-given} kvar=0 vminpu=0.5",
    )
    engine = by_opendss(path, "set loadmodel=powerflow", *commands)
    assert 1000 * row["exchange_pu"] == pytest.approx(-engine.Circuit.TotalPower()[0], abs=0.1)


def test_terminals_are_watched_where_a_der_can_push_them_out_of_range(village):
    field = "New Line.x bus1=Mill bus2=field linecode=wire length={} units=km\n"
    field += "New PVSystem.p bus1=field kv=12.47 pmpp={kw} kva={kw} irradiance=0.3"
    weak = drafted(village(field.format(20, kw=900)), ders=1).study
    assert [(v.phase, v.min, v.max) for v in weak.voltage if v.bus == "field"] == [
        (n, 0.95, 1.05) for n in (1, 2, 3)
    ]
    assert len(drafted(village(field.format(20, kw=900)), ders=1, voltages=2).study.voltage) == 2
    assert len(drafted(village(field.format(1, kw=20)), ders=1).study.voltage) == 6


def test_a_voltage_is_not_mended_at_the_cost_of_its_neighbour(village):
    shed = "New Transformer.{0} phases=1 buses=[Farm.3 {0}.1] kvs=[7.2 0.4] kvas=[50 50] taps=[1 {1}]\n"
    low = "Line.trunk.length=16\n" + shed.format("low", 0.97)
    low += "New Load.low bus1=low.1 phases=1 kv=0.4 kw=1\n"
    alone, beside = (drafted(village(low + more)).study for more in ("", shed.format("high", 1.12)))
    limits = [next(v.min for v in study.voltage if v.bus == "low") for study in (alone, beside)]
    assert limits[0] == 0.95 and limits[1] < 0.93


def test_a_draft_that_fails_its_trial_is_made_milder_or_refused(village, tmp_path, monkeypatch):
    # The feeder carries little more than five times its load.
    stiff = "Set controlmode=off\nBatchEdit Load..* model=1 vminpu=0.01 vlowpu=0.001\nSet loadmult={}"
    stages = []
    draft = drafted(village(stiff.format(5)), progress=stages.append)
    assert draft.study.loads.step_size < 0.2 and "Trying draft 2 for 6 s" in stages
    assert "# - The usual draft failed its trial: at t = " in draft.path.read_text("utf-8")
    monkeypatch.setattr("gridhelm_cosim.drafting.feeder.SCALES", (1.0, 1.0))
    with pytest.raises(
        InputError, match=r"Master.dss: .* even with smaller load steps and batteries: at t = "
    ):
        init(village(stiff.format(5)), tmp_path / "out" / "study.toml")
    assert not list((tmp_path / "out").iterdir())


def test_a_battery_on_a_feeder_runs_empty(village):
    battery = {"bus": "mill", "kind": "following", "rating": 0.5, "p": 0.3, "energy": "0.5 kWh", "soc": 0.4}
    table = run(drafted(village()).path, duration=5, changes=CALM | {"der": [battery]}).timeseries
    assert table["inverter_mill_p_pu"].sum() == pytest.approx(0.4 * 0.5e-3 * 3600 * 0.95, rel=1e-3)
    assert table["soc_mill"].iloc[-1] == pytest.approx(0, abs=1e-4)

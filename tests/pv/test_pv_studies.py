"""Listed modules, shade, the DC link and the energy lost, as a study has them."""

import numpy as np
import pvlib
import pytest

import gridhelm_cosim
from gridhelm_cosim import InputError, load_study
from gridhelm_cosim.studies import study_text
from gridhelm_cosim.system import assemble
from gridhelm_cosim.system.arrays import array_of

TABLE = pvlib.pvsystem.retrieve_sam("CECMod")
CONSTANTS = ["alpha_sc", "a_ref", "I_L_ref", "I_o_ref", "R_sh_ref", "R_s", "Adjust"]
_ODDEST = [
    name
    for column in (TABLE.loc["V_mp_ref"] / TABLE.loc["V_oc_ref"], *(TABLE.loc[key] for key in CONSTANTS))
    for name in (column.astype(float).idxmin(), column.astype(float).idxmax())
]


@pytest.mark.parametrize("name", sorted(set(_ODDEST)))
def test_the_tables_oddest_modules_match_pvlibs_cec_model(name):
    study = load_study("field", {"module.name": name})
    array, row = array_of(study, study.arrays[0]), TABLE[name]
    array.expose(640, 58)
    watts = pvlib.pvsystem.singlediode(*pvlib.pvsystem.calcparams_cec(640, 58, *row[CONSTANTS]))["p_mp"]
    assert array.available / array.pu_per_watt == pytest.approx(watts, rel=1e-6)


def test_a_named_module_warms_by_its_noct_and_can_be_changed_in_a_saved_study(tmp_path):
    def heating(study):
        return assemble(study).parts[0].start["heating"]

    (tmp_path / "saved.toml").write_text(study_text(load_study("summer")), "utf-8")
    study = load_study(
        tmp_path / "saved.toml", {"module.name": " stion stn-150", "module.modules_in_series": 10}
    )
    assert heating(study) == pytest.approx((TABLE["Stion_STN_150"].T_NOCT - 20) / 0.8)
    assert heating(load_study(study, {"irradiance.heating": 0})) == heating(load_study("field")) == 0


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"module.name": "CS6K-275M"}, "module.*did you mean Canadian_Solar_Inc__CS6K_275M"),
        ({"module.name": ""}, "not the name of a module"),
        ({"module.photocurrent": 9}, "either name or photocurrent"),
        ({"dc_link.voltage_min": 900}, "voltage_min must be below voltage_max"),
        ({"module.modules_in_series": 8}, "dc_link.voltage_min: .* 306 V"),
        ({"module.modules_in_series": 60}, "dc_link.voltage_max: .* far below"),
        ({"event[1].bus": 2}, r"event\[1\]: there is no such PV array; this study has 1, 8"),
    ],
)
def test_errors(changes, message):
    with pytest.raises(InputError, match=message):
        load_study("summer", changes)


def test_summer():
    changes = {"duration": 80, "grid.mode": "steady", "event[1].time": 30, "event[2].time": 70}
    # Targets beside the frequency would curtail the shaded array, and hide what its fitter has found.
    changes |= {"voltage": [], "flow": [], "der[5].p": 0.05}
    result = gridhelm_cosim.run(
        "summer", changes=changes | {"irradiance.cloudiness": 0, "dc_link.voltage_max": 775}
    )
    table, metrics = result.timeseries.set_index("time_s"), result.metrics
    assert table.loc[50, "pv_1_available_pu"] == pytest.approx(
        0.74 * table.loc[29, "pv_1_available_pu"], 0.02
    )
    assert (
        table.loc[56:69, "pv_1_power_pu"].min() > 0.5
    )  # over twice what the maximum at a high voltage gives
    voltages = table[["pv_1_dc_v", "pv_8_dc_v"]].to_numpy()
    assert voltages.min() >= 400 and 774 < voltages.max() <= 775
    assert metrics["capacity_error"]["median"] < 0.02
    # A shade may have to wait for `sweep_interval`, 20 s, before a scan finds its maximum.
    assert (table["pv_1_capacity_estimate_pu"] - table["pv_1_available_pu"]).loc[53:69].abs().max() < 0.05
    assert metrics["probing"]["scans"] == table[["pv_1_scans", "pv_8_scans"]].iloc[-1].sum() >= 4

    available, power, probe = (
        table.filter(regex=rf"^pv_\d_{key}_pu").to_numpy() for key in ("available", "power", "probe")
    )
    lost, curtailed = (
        available - power - probe,
        np.maximum(np.minimum(available, [0.6, 0.05]) - power - probe, 0),
    )
    kwh = 100_000 / 3600  # 1 pu of 100 MVA, for 1 s
    expected = [
        kwh * available.sum(),
        *(scale * part.sum() for part in (lost, curtailed) for scale in (kwh, 1 / available.sum())),
    ]
    assert [*metrics["pv_energy"].values()] == pytest.approx(expected, rel=1e-4)

"""The Testbed FMU, from a study and its measurement files."""

from dataclasses import replace
from typing import Any

from gridhelm.fmi.axes import Axes
from gridhelm.testbed.loads import LoadSettings

from ..readers.measurements import Profile, read_irradiance, read_loads
from ..studies import Study
from ..studies.signals import SETPOINTS, describe_links, link_changes
from ..studies.tables import values_of
from .arrays import weather_of
from .events import acting_events, sensing_events
from .layout import dispatch, layout_config, targets
from .parts import SETPOINT_LINKS, TESTBED, Part
from .plant import Plant


def testbed_part(study: Study, plant: Plant, ticks: int) -> tuple[Part, dict[str, str], list[str]]:
    """The part, the sources of its loads and irradiance, and their warnings."""
    config, network, base = layout_config(study), plant.network, plant.loads
    buses, load_p, load_q = list(base.buses), list(base.p), list(base.q)
    irradiance = loads = None
    if study.irradiance.file and study.arrays:
        irradiance = read_irradiance(study.irradiance, [der.bus for der in study.arrays], study.duration)
    elif study.irradiance.file:
        raise study.error("irradiance.file", "this study has no PV array")
    if study.loads.file and buses and base.base_mva:
        megawatts = {bus: load * base.base_mva for bus, load in zip(buses, load_p, strict=True)}
        loads = read_loads(study.loads, megawatts, base.base_mva, study.duration)
    elif study.loads.file:
        raise study.error("loads.file", "the plant has no loads on a known MVA base: set grid.case")
    for name, source in ("irradiance", study.irradiance), ("loads", study.loads):
        if not source.file and source.columns:
            raise study.error(f"{name}.columns", "there is no file to take them from")
    if not (irradiance or loads) and (study.irradiance.start is not None or study.loads.start is not None):
        raise study.error("start", "there is no irradiance or load file to take a window from")

    config |= {
        "buses": buses,
        "branches": len(network.from_bus) if network else 0,
        "irradiance": _table(irradiance),
        "loads": _table(loads),
        "sensing_events": sensing_events(study),
        "acting_events": acting_events(study, network, buses or None),
        "links": link_changes(study),
    }
    noise = study.noise
    start = {
        "period": study.period,
        "ticks": ticks,
        "seed": study.seed,
        "pause_control": study.loads.pause_control,
        "target": targets(study),
        "noise": Axes(config).layout.per_output(noise.frequency, noise.voltage, noise.flow).tolist(),
        "pv_noise": noise.pv,
        "base_load_p": load_p,
        "base_load_q": load_q,
        **values_of(study.loads, LoadSettings),
        **weather_of(study),
    }
    if study.grid.measured_powers:
        if not {"p", "q"} <= set(plant.outputs):
            raise study.error("grid.measured_powers", "the plant has no outputs p and q to measure")
        config["measured_powers"], start["power_noise"] = True, noise.flow
    if study.stores:
        start["soc_noise"] = noise.soc
    if study.loads.curve and not buses:
        raise study.error("loads.curve", "the plant has no loads for it to scale")
    days = {"load_curve": study.loads.curve, "cloud_time": study.irradiance.cloud_time}
    config |= {name: value for name, value in days.items() if value}
    warnings = [warning for profile in (irradiance, loads) if profile for warning in profile.warnings]
    return Part(TESTBED, "Testbed", config, start), _sources(study, plant, irradiance, loads), warnings


def setpoint_links_parts(study: Study, testbed: Part, pv_voltages: list[float]) -> list[Part]:
    """A second Testbed, if the setpoints' links need one: it acts after the controller, the first before."""
    if not testbed.config["links"][SETPOINTS]:
        return []
    start = {name: testbed.start[name] for name in ("period", "seed")}
    start |= {"setpoints_only": True, "u_sent": dispatch(study), "pv_voltage_set_sent": pv_voltages}
    return [replace(testbed, name=SETPOINT_LINKS, start=start, every_tick=False)]


def _table(profile: Profile | None) -> dict[str, Any] | None:
    if profile is None:
        return None
    return {
        "time_s": profile.time_s.tolist(),
        "values": profile.values.tolist(),
        "column_of": profile.column_of,
    }


def _sources(study: Study, plant: Plant, irradiance: Profile | None, loads: Profile | None) -> dict[str, str]:
    settings, sources = study.loads, {}
    parts = [loads.description] if loads else []
    if settings.curve:
        parts.append("the study's daily curve")
    if settings.step_size:
        parts.append(
            f"synthetic steps within ±{100 * settings.step_size:g} % every {settings.step_interval:g} s"
        )
    if settings.flicker:
        parts.append(f"synthetic flicker of {100 * settings.flicker:g} %")
    if plant.loads.buses:
        sources["loads"] = "; ".join(parts) or "constant"
    if study.arrays:
        sources["irradiance"] = irradiance.description if irradiance else "synthetic clouds"
    if links := describe_links(study):
        sources["links"] = links
    return sources

"""The Testbed FMU, from a study and its measurement files."""

from typing import Any

from gridhelm.fmi.axes import Axes
from gridhelm.grid.network import Network
from gridhelm.testbed.loads import LoadSettings
from gridhelm.testbed.weather import WeatherSettings

from ..readers.measurements import Profile, read_irradiance, read_loads
from ..readers.networks import Case
from ..studies.tables import values_of
from .control import layout_config, targets
from .events import acting_events, sensing_events
from .grid import base_loads
from .parts import Part, System


def testbed_part(system: System, case: Case | None, network: Network | None) -> Part:
    """Also notes the sources of loads and irradiance, and their warnings, in `system`."""
    study, config = system.study, layout_config(system.study)
    buses = network.bus_numbers.tolist() if network else []
    load_p, load_q = base_loads(case) if case else ([], [])
    irradiance = loads = None
    if study.irradiance.file and study.arrays:
        irradiance = read_irradiance(study.irradiance, [der.bus for der in study.arrays], study.duration)
    elif study.irradiance.file:
        raise study.error("irradiance.file", "this study has no PV array")
    if study.loads.file and case:
        megawatts = {bus: load * case.base_mva for bus, load in zip(buses, load_p, strict=True)}
        loads = read_loads(study.loads, megawatts, case.base_mva, study.duration)
    elif study.loads.file:
        raise study.error("loads.file", "loads need the network: set grid.case")
    for name, source in ("irradiance", study.irradiance), ("loads", study.loads):
        if not source.file and source.columns:
            raise study.error(f"{name}.columns", "there is no file to take them from")
    if not (irradiance or loads) and (study.irradiance.start is not None or study.loads.start is not None):
        raise study.error("start", "there is no irradiance or load file to take a window from")
    _note_sources(system, irradiance, loads)

    config |= {
        "buses": buses,
        "branches": len(network.from_bus) if network else 0,
        "irradiance": _table(irradiance),
        "loads": _table(loads),
        "sensing_events": sensing_events(study),
        "acting_events": acting_events(study, network),
    }
    noise = study.noise
    start = {
        "period": study.period,
        "ticks": system.ticks,
        "seed": study.seed,
        "pause_control": study.loads.pause_control,
        "target": targets(study),
        "noise": Axes(config).layout.per_output(noise.frequency, noise.voltage, noise.flow).tolist(),
        "pv_noise": noise.pv,
        "base_load_p": load_p,
        "base_load_q": load_q,
        **values_of(study.loads, LoadSettings),
        **values_of(study.irradiance, WeatherSettings),
    }
    return Part("Testbed", "Testbed", config, start)


def _table(profile: Profile | None) -> dict[str, Any] | None:
    if profile is None:
        return None
    return {
        "time_s": profile.time_s.tolist(),
        "values": profile.values.tolist(),
        "column_of": profile.column_of,
    }


def _note_sources(system: System, irradiance: Profile | None, loads: Profile | None) -> None:
    settings = system.study.loads
    parts = [loads.description] if loads else []
    if settings.step_size:
        parts.append(
            f"synthetic steps within ±{100 * settings.step_size:g} % every {settings.step_interval:g} s"
        )
    if settings.flicker:
        parts.append(f"synthetic flicker of {100 * settings.flicker:g} %")
    if system.study.grid.case:
        system.sources["loads"] = "; ".join(parts) or "constant"
    if system.study.arrays:
        system.sources["irradiance"] = irradiance.description if irradiance else "synthetic clouds"
    system.warnings += [warning for profile in (irradiance, loads) if profile for warning in profile.warnings]

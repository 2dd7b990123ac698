"""A study's DERs and outputs, as the FMUs' configurations and start values take them."""

from typing import Any

from gridhelm.fmi.axes import Axes

from ..studies import Study
from ..studies.schema import has_breaker, starts_connected
from ..studies.site import setpoints


def layout_config(study: Study) -> dict[str, Any]:
    outputs = study.outputs
    places = [(der.bus, der.phase, der.kind) for der in study.der]
    watched = {
        (item.bus, phase): at for at, item in enumerate(study.voltage, 1) for phase in (item.phase, None)
    }
    layout = {
        "frequency_hz": study.grid.frequency,
        "ders": [der.name or f"the DER at bus {der.bus}" for der in study.der],
        "rating": [der.rating for der in study.der],
        "kinds": [der.kind for der in study.der],
        "twins": [places.index(place) for place in places],
        "terminals": [watched.get((bus, phase), 0) for bus, phase, _ in places],
        "pv": [index for index, der in enumerate(study.der) if der.traits.array],
        "outputs": list(outputs),
        "voltages": len(study.voltage),
        "more_outputs": [item.KIND.name for item in outputs.values()][
            1 + len(study.voltage) + len(study.flow) :
        ],
        "connected": starts_connected(study),
        "breaker": has_breaker(study),
    }
    optional = {"storage": study.stores, "costs": study.has_costs, "by_power": study.dc_link.drive == "power"}
    return {"layout": layout | {name: value for name, value in optional.items() if value}}


def store_values(study: Study) -> dict[str, list[float]]:
    """What a plant and a controller are both told of storage."""
    if not study.stores:
        return {}
    return {
        "energy": [der.energy or 1.0 for der in study.der],
        "efficiency": [der.given("efficiency") for der in study.der],
        "soc_start": [der.given("soc") for der in study.der],
    }


def dispatch(study: Study) -> list[float]:
    return [setpoint.start for setpoint in setpoints(study.der)]


def targets(study: Study) -> list[float]:
    """An output without a target gets its nominal value, and no weight."""
    nominal = Axes(layout_config(study)).nominal.tolist()
    return [
        value if output.target is None else output.target
        for output, value in zip(study.outputs.values(), nominal, strict=True)
    ]

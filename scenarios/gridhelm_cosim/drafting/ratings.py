"""Each DER's rating and dispatch. They follow the power flow, as a case's limits are often placeholders."""

import numpy as np
from pydantic import ValidationError

from gridhelm.arrays import Floats

from ..studies.outputs import Utility
from ..studies.site import Der
from ..support.errors import InputError
from .rounding import rounded, rounded_up
from .sites import Sites

# Ratings are this many times the dispatch.
HEADROOM = 1.6
# The share of its rating that an array still gives under a synthetic cloud.
UNDER_CLOUD = 0.3
# No DER but an array is smaller than this share of the mean, so that idle generators are of use.
SMALLEST_FIRM = 0.25
SMALLEST_PV = 0.01
# A narrowed setpoint stays within this many steps of its dispatch.
REACH_STEPS = 3
# The dispatch needs these digits to reproduce the power flow's voltages to 1e-6 pu.
DIGITS = 8
# A slack has no impedance. With this reactance, the whole load moves its voltage by at most 0.1 %.
SLACK_REACTANCE = 1e-3


def ratings_of(sites: Sites) -> Floats:
    size, pv = np.abs(sites.power), sites.pv
    mean = max(size.mean(), np.abs(sites.load).sum() / len(size))
    rating = HEADROOM * np.maximum(size, np.where(pv, SMALLEST_PV, SMALLEST_FIRM) * mean)
    # The other DERs also stand in for the PV power that clouds take.
    shaded = (sites.power.real - UNDER_CLOUD * rating)[pv].clip(min=0).sum()
    rating[~pv] *= 1 + shaded / rating[~pv].sum()
    return rating


def utility_of(sites: Sites) -> Utility | None:
    """A stiff source, whose voltage gives the slack bus the voltage that it has in the power flow."""
    if sites.utility is None:
        return None
    voltage = sites.voltage[sites.utility]
    reactance = max(rounded(SLACK_REACTANCE / np.abs(sites.load).sum(), 1), 1e-9)
    source = voltage + 1j * reactance * (sites.exchange / voltage).conjugate()
    bus = int(sites.network.bus_numbers[sites.utility])
    try:
        return Utility(bus=bus, voltage=rounded(abs(source), DIGITS + 1), reactance=reactance)
    except ValidationError:
        raise InputError(
            f"{sites.case.name}: bus {bus}: the slack is beyond what a study allows for a utility"
        ) from None


def make_ders(
    sites: Sites, ratings: Floats, frequency_droop: float, voltage_droop: float, freedom: float
) -> list[Der]:
    """A `freedom` below 1 narrows the setpoints' steps and ranges, for a grid that is easily upset."""
    ders: list[Der] = []
    for row, power, pv, forming, size in zip(
        sites.rows, sites.power, sites.pv, sites.forming, ratings, strict=True
    ):
        rating = rounded_up(size, 2)
        keys = {
            "bus": int(sites.network.bus_numbers[row]),
            "kind": "pv" if pv else "forming" if forming else "following",
            "rating": rating,
            "p": rounded(power.real, DIGITS),
            "q": rounded(power.imag, DIGITS),
        }
        if any(der.bus == keys["bus"] for der in ders):
            keys["name"] = f"storage {keys['bus']}"
        if forming:
            # Pumps, condensers and idle generators become storage, or they could not regulate downwards.
            keys |= {"p_min": -rating} if power.real < 0.2 * rating else {}
            keys |= {
                "voltage": rounded(abs(sites.voltage[row]), DIGITS + 1),
                "frequency_droop": frequency_droop,
                "voltage_droop": voltage_droop,
            }
        try:
            der = Der.model_validate(keys)
            ders.append(Der.model_validate(keys | _narrowed(der, freedom)) if freedom < 1 else der)
        except ValidationError as error:
            fault = error.errors()[0]
            cause = f"{fault['loc'][0]} = {fault['input']:g} pu is" if fault["loc"] else "its limits are"
            raise InputError(
                f"{sites.case.name}: bus {keys['bus']}: {cause} beyond what a study allows for a DER"
            ) from None
    return ders


def _narrowed(der: Der, freedom: float) -> dict[str, float]:
    step = rounded(freedom * der.rating / 10, 2)
    reach = REACH_STEPS * step
    limits = {"q_min": der.q - reach, "q_max": der.q + reach, "p_max": der.p + reach}
    if not der.traits.array:
        limits["p_min"] = max(der.p - reach, der.p_range[0])
    return {name: rounded(limits[name], 4) for name in limits} | {"max_step": step}

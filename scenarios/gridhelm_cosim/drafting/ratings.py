"""Each DER's rating and dispatch. They follow the power flow, as a case's limits are often placeholders."""

import numpy as np
from pydantic import ValidationError

from gridhelm.arrays import Floats

from ..studies.site import Der
from ..support.errors import InputError
from .rounding import rounded, rounded_up
from .sites import Sites

# Ratings are this many times the dispatch.
HEADROOM = 1.6
# The share of its rating that an array still gives under a synthetic cloud.
UNDER_CLOUD = 0.3
# No grid-forming inverter is smaller than this share of the mean, so that idle generators are of use.
SMALLEST_FORMING = 0.25
SMALLEST_PV = 0.01
# A narrowed setpoint stays within this many steps of its dispatch.
REACH_STEPS = 3
# The dispatch needs these digits to reproduce the power flow's voltages to 1e-6 pu.
DIGITS = 8


def ratings_of(sites: Sites) -> Floats:
    size, pv = np.abs(sites.power), sites.pv
    mean = max(size.mean(), np.abs(sites.load).sum() / len(size))
    rating = HEADROOM * np.maximum(size, np.where(pv, SMALLEST_PV, SMALLEST_FORMING) * mean)
    # The grid-forming inverters also stand in for the PV power that clouds take.
    shaded = (sites.power.real - UNDER_CLOUD * rating)[pv].clip(min=0).sum()
    rating[~pv] *= 1 + shaded / rating[~pv].sum()
    return rating


def make_ders(
    sites: Sites, ratings: Floats, frequency_droop: float, voltage_droop: float, freedom: float
) -> list[Der]:
    """A `freedom` below 1 narrows the setpoints' steps and ranges, for a grid that is easily upset."""
    ders = []
    for row, power, pv, size in zip(sites.rows, sites.power, sites.pv, ratings, strict=True):
        rating = rounded_up(size, 2)
        keys = {
            "bus": int(sites.network.bus_numbers[row]),
            "kind": "pv" if pv else "forming",
            "rating": rating,
            "p": rounded(power.real, DIGITS),
            "q": rounded(power.imag, DIGITS),
        }
        if not pv:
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
    if der.kind == "forming":
        limits["p_min"] = max(der.p - reach, der.p_range[0])
    return {name: rounded(limits[name], 4) for name in limits} | {"max_step": step}

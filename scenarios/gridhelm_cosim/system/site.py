"""What a user's controller or plant is told before a run."""

from dataclasses import dataclass

import numpy as np

from gridhelm.arrays import Floats, Indices
from gridhelm.fmi.axes import Axes

from ..studies import Study
from ..studies.site import composite_droops, setpoints
from .layout import layout_config


@dataclass(frozen=True)
class Site:
    """A site's nameplate data, limits and aims: what a real controller would be commissioned with.

    Powers are in pu. The setpoints u are each DER's P, then each DER's Q (a machine's voltage).
    """

    period: float  # of the control, in s
    seed: int  # for random numbers of your own
    frequency: float  # nominal, in Hz
    outputs: list[str]  # the names of the entries of y, such as "frequency" and "voltage_4"
    setpoints: list[str]  # the names of the entries of u, such as "p_set_2"
    kinds: list[str]  # of each DER
    rating: Floats  # of each DER
    pv: Indices  # the DERs that are PV arrays, in the order of `pv_power`
    u_start: Floats  # the dispatch
    u_min: Floats
    u_max: Floats
    max_step: Floats  # of each setpoint, in a period
    y_min: Floats  # −inf for no limit
    y_max: Floats  # inf for no limit
    weight: Floats  # of each output's error; 0 if it has no target
    S_guess: Floats  # dy/du by the nameplate droops alone
    energy: Floats  # of each DER's full store, in pu·h; 0 if it has none
    soc_min: Floats
    soc_max: Floats
    cost: Floats  # a row for each DER: its linear and its quadratic cost


def site_of(study: Study) -> Site:
    layout, inputs, outputs = Axes(layout_config(study)).layout, setpoints(study.der), study.outputs.values()
    guess, _ = layout.prior(*composite_droops(study.der, study.grid.frequency))
    return Site(
        period=study.period,
        seed=study.seed,
        frequency=study.grid.frequency,
        outputs=list(study.outputs),
        setpoints=[f"{item.symbol}_set_{item.der.label}" for item in inputs],
        kinds=[der.kind for der in study.der],
        rating=layout.rating,
        pv=layout.pv,
        u_start=np.array([item.start for item in inputs]),
        u_min=np.array([item.low for item in inputs]),
        u_max=np.array([item.high for item in inputs]),
        max_step=np.array([item.step for item in inputs]),
        y_min=np.array([-np.inf if output.min is None else output.min for output in outputs]),
        y_max=np.array([np.inf if output.max is None else output.max for output in outputs]),
        weight=np.array([0.0 if output.target is None else output.weight for output in outputs]),
        S_guess=guess,
        energy=np.array([der.energy or 0.0 for der in study.der]),
        soc_min=np.array([der.given("soc_min") for der in study.der]),
        soc_max=np.array([der.given("soc_max") for der in study.der]),
        cost=np.array([der.prices for der in study.der]),
    )

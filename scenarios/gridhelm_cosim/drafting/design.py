"""Find droops and disturbances with which the grid is stable and survives."""

from dataclasses import dataclass

import numpy as np

from gridhelm.grid.plant import Collapse

from ..errors import InputError
from ..studies.schema import Der
from .ratings import make_ders, ratings_of
from .rounding import rounded
from .sites import Sites
from .trial import Trial, try_out

STEP_SIZE = 0.2
# Frequency droop as a share of nominal, and voltage droop in pu, both per rating. The first pair is that
# of the shipped studies. A stiffer voltage holds up a weak grid, and a steeper frequency settles faster.
DROOPS = ((0.01, 0.06), (0.01, 0.02), (0.03, 0.02), (0.03, 0.005))
SEVERITIES = (1.0, 0.5, 0.25, 0.1, 0.05, 0.02)
# Room above the largest power that an inverter gave in a trial.
MARGIN = 1.1


@dataclass(frozen=True)
class Design:
    ders: list[Der]
    step_size: float
    trial: Trial
    notes: tuple[str, ...]


def find_design(sites: Sites, frequency: float) -> Design:
    """The first design that passes its trial. Droops give way before the disturbances do."""
    causes = []
    for severity in SEVERITIES:
        step_size = rounded(STEP_SIZE * severity, 2)
        for share, voltage_droop in DROOPS:
            droops = rounded(share * frequency, 3), voltage_droop
            try:
                ders, trial = _rate_and_try(sites, droops, step_size, severity)
            except Collapse as cause:
                causes.append(str(cause))
                continue
            notes = []
            if (share, voltage_droop) != DROOPS[0]:
                notes.append(
                    f"The droops are {droops[0]:g} Hz and {voltage_droop:g} pu per rating. With the usual "
                    f"{DROOPS[0][0] * frequency:g} Hz and {DROOPS[0][1]:g} pu a trial failed: "
                    f"{causes[-DROOPS.index((share, voltage_droop))]}."
                )
            if severity < 1:
                notes.append(
                    f"Load steps are reduced from ±{100 * STEP_SIZE:g} % to ±{100 * step_size:g} %, and the "
                    f"flicker and each max_step in proportion. At full size a trial failed: {causes[0]}."
                )
            return Design(ders, step_size, trial, tuple(notes))
    raise InputError(
        f"{sites.case.name}: with inverters in place of its generators, the grid fails with every droop "
        f"tried, even under load steps of ±{100 * step_size:g} %: {causes[-1]}"
    )


def _rate_and_try(
    sites: Sites, droops: tuple[float, float], step_size: float, severity: float
) -> tuple[list[Der], Trial]:
    ratings = ratings_of(sites)
    # A larger inverter takes a larger share of each disturbance, so one enlargement may not be the last.
    for _ in range(6):
        ders = make_ders(sites, ratings, *droops, severity / 10 if severity < 1 else None)
        trial = try_out(sites, ders, step_size)
        loading = trial.peak / [der.rating for der in ders]
        if loading.max() <= 1:
            return ders, trial
        ratings = np.maximum(ratings, MARGIN * trial.peak)
    raise Collapse(f"the inverter at bus {ders[loading.argmax()].bus} is overloaded, whatever its rating")

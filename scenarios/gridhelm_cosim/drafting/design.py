"""Find droops and disturbances with which the grid is stable and survives."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from itertools import product

import numpy as np

from gridhelm.grid.plant import Collapse

from ..readers.networks import Case
from ..studies.site import Der
from ..support.errors import InputError
from .ratings import make_ders, ratings_of
from .rounding import rounded
from .sites import Sites, find_sites
from .trial import Trial, Unfit, is_integrated, try_out

STEP_SIZE = 0.2
# Frequency droop as a share of nominal, and voltage droop in pu, both per rating. The first pair is that
# of the shipped studies. A stiffer voltage holds up a weak grid, and a steeper frequency settles faster.
DROOPS = tuple(product((0.01, 0.03, 0.05), (0.06, 0.02, 0.005)))
PV_SCALES = (1.0, 0.25, 0.0)
SEVERITIES = (1.0, 0.5, 0.25, 0.1, 0.05, 0.02)
# Room above the largest power that an inverter gave in a trial.
MARGIN = 1.1


@dataclass(frozen=True)
class Design:
    sites: Sites
    ders: list[Der]
    step_size: float
    trial: Trial
    notes: tuple[str, ...]
    frail: bool  # whether the next larger load steps collapsed it


def find_design(
    case: Case, count: int | None, frequency: float, connected: bool, tell: Callable[[str], None]
) -> Design:
    """The first design that passes its trial. The droops give way first, then the PV, then the load steps."""
    sites_with = cache(partial(find_sites, case, count, connected=connected))
    usual = f"{DROOPS[0][0] * frequency:g} Hz and {DROOPS[0][1]:g} pu"
    causes: dict[tuple[float, float, tuple[float, float]], Exception] = {}
    for severity, pv_scale, pair in product(SEVERITIES, PV_SCALES, DROOPS):
        sites, step_size = sites_with(pv_scale), rounded(STEP_SIZE * severity, 2)
        if pair != DROOPS[0] and not sites.forming.any():
            continue
        # At rest, another frequency droop for all changes nothing but the frequency.
        if pair[0] != DROOPS[0][0] and not is_integrated(sites):
            continue
        droops = rounded(pair[0] * frequency, 3), pair[1]
        tell(f"Sizing {len(sites.rows)} inverters, attempt {len(causes) + 1}")
        try:
            ders, trial = _rate_and_try(sites, droops, step_size, severity)
        except (Collapse, Unfit) as cause:
            # The traceback would keep each failed trial's grid in memory.
            causes[severity, pv_scale, pair] = last_cause = cause.with_traceback(None)
            continue
        notes = list(sites.notes)
        if not is_integrated(sites):
            notes.append(
                f"With {sites.forming.sum()} grid-forming inverters the dynamics would take too long, so the "
                "grid goes straight to rest. Whether the inverters settle has not been tried."
            )
        if cause_before := causes.get((1, pv_scale, pair)):
            notes.append(
                f"Load steps are reduced from ±{100 * STEP_SIZE:g} % to ±{100 * step_size:g} %, and the "
                f"setpoints' steps and ranges too. At full size a trial failed: {cause_before}."
            )
        if cause_before := causes.get((severity, 1, pair)):
            notes.append(f"There is less PV than usual. With more, a trial failed: {cause_before}.")
        if cause_before := causes.get((severity, pv_scale, DROOPS[0])):
            notes.append(
                f"The droops are {droops[0]:g} Hz and {droops[1]:g} pu per rating. "
                f"With the usual {usual} a trial failed: {cause_before}."
            )
        larger = min((size for size in SEVERITIES if size > severity), default=np.inf)
        frail = isinstance(causes.get((larger, pv_scale, pair)), Collapse)
        if frail and not connected:
            notes.append(
                "The next larger load steps collapsed the grid. So could the shifts of power that hold a "
                "flow, and no flow gets a target unless --flows asks for it."
            )
        return Design(sites, ders, step_size, trial, tuple(notes), frail)
    raise InputError(
        f"{case.name}: with inverters in place of its generators, the grid fails with every droop tried, "
        f"even under load steps of ±{100 * step_size:g} %: {last_cause}"
    )


def _rate_and_try(
    sites: Sites, droops: tuple[float, float], step_size: float, severity: float
) -> tuple[list[Der], Trial]:
    ratings = ratings_of(sites)
    # A larger inverter takes a larger share of each disturbance, so one enlargement may not be the last.
    for _ in range(6):
        ders = make_ders(sites, ratings, *droops, severity)
        trial = try_out(sites, ders, step_size)
        loading = trial.peak / [der.rating for der in ders]
        if loading.max() <= 1:
            return ders, trial
        ratings = np.maximum(ratings, MARGIN * trial.peak)
    raise Unfit(f"the inverter at bus {ders[loading.argmax()].bus} is overloaded, whatever its rating")

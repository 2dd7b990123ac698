"""Try a set of DERs on the grid model, under disturbances harder than the study's."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gridhelm.arrays import Complexes, Floats, Indices
from gridhelm.grid.inverter import Oscillators
from gridhelm.grid.plant import GridModel, Placement
from gridhelm.grid.utility import UtilitySource
from gridhelm.kinds import EXCHANGE

from ..studies.site import Der
from .ratings import UNDER_CLOUD, utility_of
from .sites import Sites

STEP_INTERVAL_S = 4.0
DRAWS = 24
# Integrating is slow, so it is left to the last draws, and the others go straight to rest.
INTEGRATED_DRAWS = 4
# Its cost grows with the cube of the grid-forming inverters, so a grid with more than these has no dynamics.
MOST_INTEGRATED = 300
# How far a voltage may move from the power flow, in pu.
VOLTAGE_SWING = 0.1
# The share of a disturbance's effect that may still be to come at the next load step.
UNSETTLED = 0.3
# Of a larger network, only this many lines are considered for watching.
MOST_LINES = 2000


class Unfit(Exception):
    """The grid holds together, but not as a draft needs it to."""


@dataclass(frozen=True)
class Trial:
    """Outputs are the frequency, each bus's voltage, the flows from `near` to `far`, and any exchange."""

    near: Indices
    far: Indices
    outputs: Floats  # at the start
    linearise: Callable[[], Floats]  # slow on a large grid, and most trials are thrown away
    deviations: Floats  # of the outputs under loads and clouds, one column for each draw
    peak: Floats  # each DER's largest apparent power

    @cached_property
    def sensitivity(self) -> Floats:
        return self.linearise()


def is_integrated(sites: Sites) -> bool:
    """Whether the trial and the study have the inverters' dynamics, or go straight to rest."""
    return int(sites.forming.sum()) <= MOST_INTEGRATED


def try_out(sites: Sites, ders: list[Der], step_size: float) -> Trial:
    """Raises Collapse or Unfit, with the cause, if the grid does not come through."""
    near, far = _corridors(sites)
    plant = _plant(sites, ders, near, far)
    dispatch = np.array([complex(der.p, der.q) for der in ders])
    plant.start(plant.schedule(dispatch, sites.load - sites.fixed))
    if np.abs(np.exp(plant.log_voltage.real) - np.abs(sites.voltage)).max() > 1e-3:
        raise Unfit("the grid comes to rest away from the power flow")
    outputs, at_start = plant.outputs(), copy(plant)

    random = np.random.default_rng(0)
    rating = np.array([der.rating for der in ders])
    firm = rating * ~sites.pv
    max_step = np.array([der.step_limit for der in ders])
    deviations, peak = [], np.abs(dispatch)
    for draw in range(DRAWS):
        # Every load is at one end of its range, where a study draws from all of it.
        load = sites.load * (1 + step_size * random.choice([-1, 1], len(sites.load))) - sites.fixed
        shaded = sites.pv & (random.random(len(ders)) < (1 if draw in (0, DRAWS - 1) else 0.3))
        power = dispatch - shaded * (dispatch.real - UNDER_CLOUD * rating).clip(min=0)
        scheduled = plant.schedule(power, load)
        _move(plant, sites, scheduled, is_integrated(sites) and draw >= DRAWS - INTEGRATED_DRAWS)
        deviations.append(plant.outputs() - outputs)
        if plant.connected:
            # The utility takes each disturbance, until the controller hands it to all DERs but the arrays.
            power += deviations[-1][-1] * firm / firm.sum()
            scheduled = plant.schedule(power, load)
            _move(plant, sites, scheduled, False)
        peak = np.maximum(peak, np.abs(plant.inverter_power(power, scheduled)))
        # A controller that is still learning moves the setpoints at random.
        power += max_step * random.uniform(-1, 1, 2 * len(ders)).view(complex)
        _move(plant, sites, plant.schedule(power, load), False)
    return Trial(near, far, outputs, at_start.sensitivity, np.transpose(deviations), peak)


def _move(plant: GridModel, sites: Sites, scheduled: Complexes, integrate: bool) -> None:
    before = plant.log_voltage
    if integrate:
        plant.advance(scheduled, STEP_INTERVAL_S)
    reached = plant.log_voltage
    plant.advance(scheduled, None)
    # The spread ignores an angle that all buses share.
    if integrate and np.std(plant.log_voltage - reached) > UNSETTLED * np.std(reached - before) + 1e-4:
        raise Unfit(f"the inverters do not settle within {STEP_INTERVAL_S:g} s")
    swing = np.abs(np.exp(plant.log_voltage.real) - np.abs(sites.voltage))
    if swing.max() > VOLTAGE_SWING:
        bus = sites.network.bus_numbers[swing.argmax()]
        raise Unfit(f"the voltage at bus {bus} moves by more than {VOLTAGE_SWING:g} pu")


def _plant(sites: Sites, ders: list[Der], near: Indices, far: Indices) -> GridModel:
    xi, capacitance = np.array([der.oscillator for der in ders]).T
    voltage, rating = np.array([(der.voltage, der.rating) for der in ders]).T
    placement = Placement(sites.rows, sites.forming, np.arange(len(sites.load)), near, far)
    oscillators = Oscillators(voltage**2, xi, 1 / (capacitance * rating))
    if sites.utility is None or not (table := utility_of(sites)):
        return GridModel(sites.network, placement, oscillators, 0.0)
    utility = UtilitySource(sites.utility, table.voltage, 0.0, 1 / complex(0, table.reactance or 0))
    placement = replace(placement, at_utility=(EXCHANGE.name,))
    return GridModel(sites.network, placement, oscillators, 0.0, utility=utility, connected=True)


def _corridors(sites: Sites) -> tuple[Indices, Indices]:
    """The pairs of joined buses that carry the most, each in the direction of its flow."""
    network, voltage = sites.network, sites.voltage
    sent = voltage[network.from_bus] / (network.tap * np.exp(1j * network.shift))
    current = (sent - voltage[network.to_bus]) / (network.resistance + 1j * network.reactance)
    flow = (sent * current.conj()).real
    order = np.argsort(-np.abs(flow), kind="stable")[:MOST_LINES]
    ends = np.array([network.from_bus, network.to_bus])
    ends = np.where(flow < 0, ends[::-1], ends)[:, order]
    near, far = ends[:, np.unique(np.sort(ends, axis=0), axis=1, return_index=True)[1]]
    return near, far

"""A case as a network, and the places in it that a study names."""

import math
from contextlib import suppress

import numpy as np
from pypower import idx_brch, idx_bus

from gridhelm.grid.network import Network

from ..readers.networks import Case, power_flow
from ..readers.networks.tables import rows_of
from ..studies import Study
from ..support.errors import InputError


def network_of(case: Case) -> Network:
    if case.branch[:, idx_brch.SHIFT].any() or not case.bus[:, idx_bus.VA].any():
        # The file's voltages are no solution, and a flat start cannot cross a large phase shift.
        with suppress(InputError):
            case = power_flow(case)
    bus, branch = case.bus, case.branch
    start, end = (rows_of(bus, branch[:, column]) for column in (idx_brch.F_BUS, idx_brch.T_BUS))
    voltage, tap = bus[:, idx_bus.VM], branch[:, idx_brch.TAP]
    angle, shift = np.radians(bus[:, idx_bus.VA]), np.radians(branch[:, idx_brch.SHIFT])
    # Solved angles are wrapped. Whole turns go into the shift, or they would look like slipped poles.
    shift += np.round((angle[start] - angle[end] - shift) / math.tau) * math.tau
    return Network(
        bus_numbers=bus[:, idx_bus.BUS_I].astype(np.intp),
        shunt_conductance=bus[:, idx_bus.GS] / case.base_mva,
        shunt_susceptance=bus[:, idx_bus.BS] / case.base_mva,
        voltage_guess=np.where((voltage > 0.5) & (voltage < 1.5), voltage, 1.0),
        angle_guess=angle,
        from_bus=start,
        to_bus=end,
        resistance=branch[:, idx_brch.BR_R],
        reactance=branch[:, idx_brch.BR_X],
        charging=branch[:, idx_brch.BR_B],
        tap=np.where(tap == 0, 1.0, tap),
        shift=shift,
    )


def base_loads(case: Case) -> tuple[list[float], list[float]]:
    return (case.bus[:, idx_bus.PD] / case.base_mva).tolist(), (
        case.bus[:, idx_bus.QD] / case.base_mva
    ).tolist()


def position_of(study: Study, network: Network, place: str, bus: int | str) -> int:
    if str(bus) not in network.positions:
        raise study.error(place, f"there is no bus {bus} in service in {study.grid.case or 'the plant'}")
    return network.positions[str(bus)]


def branches_of(study: Study, network: Network, place: str, start: int | str, end: int | str) -> list[int]:
    ends = (
        position_of(study, network, f"{place}.from", start),
        position_of(study, network, f"{place}.to", end),
    )
    branches = network.branches_between(*ends).tolist()
    if not branches:
        raise study.error(
            place, f"no line in service joins buses {start} and {end} in {study.grid.case or 'the plant'}"
        )
    return branches

"""Solve a case's AC power flow with PYPOWER's Newton method."""

import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from pypower.idx_brch import BR_R, BR_X, F_BUS, QT, SHIFT, T_BUS
from pypower.idx_bus import BUS_I, BUS_TYPE, PD, PQ, REF, VA, VM
from pypower.idx_gen import GEN_BUS, QG, QMAX, QMIN, VG

from ...support.errors import InputError
from .case import Case
from .tables import Table, rows_of

# The equations also have solutions with collapsed voltages, which no grid runs at.
_LOWEST_VOLTAGE_PU = 0.3
_NO_LIMIT_MVAR = 1e6


def power_flow(case: Case) -> Case:
    """A solved copy: VM and VA of buses, PG and QG of generators, and PF, QF, PT and QT of branches.

    Rows keep their order. Reactive limits are not enforced, as in MATPOWER's default.
    """
    # Numbered by row here, because PYPOWER's own renumbering allocates up to the largest bus number.
    bus, gen = case.bus.astype(float), case.gen.astype(float)
    branch = np.pad(case.branch.astype(float), ((0, 0), (0, max(QT + 1 - case.branch.shape[1], 0))))
    gen_rows = rows_of(case.bus, gen[:, GEN_BUS])
    bus[:, BUS_I] = np.arange(len(bus))
    gen[:, GEN_BUS] = gen_rows
    branch[:, [F_BUS, T_BUS]] = rows_of(case.bus, branch[:, [F_BUS, T_BUS]])
    # PYPOWER shares a bus's reactive power by the generators' ranges, and gets NaN from infinite ones.
    # Without ranges it shares equally.
    unlimited = (np.abs(gen[:, [QMAX, QMIN]]) >= _NO_LIMIT_MVAR).any(axis=1)
    gen[np.isin(gen_rows, gen_rows[unlimited]), QMAX : QMIN + 1] = 0

    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        solved = _solve(case.base_mva, bus, gen, branch)
    if not solved:
        raise InputError(
            f"{case.name}: the power flow does not converge; the network may be unable to carry its load of "
            f"{case.bus[:, PD].sum():,.6g} MW (loads must be in MW, and impedances in pu on "
            f"{case.base_mva:g} MVA)"
        )

    bus[:, BUS_I] = case.bus[:, BUS_I]
    gen[:, [GEN_BUS, QMAX, QMIN]] = case.gen[:, [GEN_BUS, QMAX, QMIN]]
    scheduled = bus[gen_rows, BUS_TYPE] == PQ
    gen[scheduled, QG] = case.gen[scheduled, QG]
    branch[:, [F_BUS, T_BUS]] = case.branch[:, [F_BUS, T_BUS]]
    return replace(case, bus=bus, gen=gen, branch=branch)


def _solve(base_mva: float, bus: Table, gen: Table, branch: Table) -> bool:
    """Write the solution into the tables, and say whether there is one."""
    # These import SciPy, which reading a case does not need.
    from pypower.bustypes import bustypes
    from pypower.makeSbus import makeSbus
    from pypower.makeYbus import makeYbus
    from pypower.newtonpf import newtonpf
    from pypower.pfsoln import pfsoln
    from pypower.ppoption import ppoption

    kinds = bustypes(bus, gen)
    admittance, from_admittance, to_admittance = makeYbus(base_mva, bus, branch)
    injection = makeSbus(base_mva, bus, gen)
    # Rounding keeps the mismatch at a very short branch above any fixed tolerance.
    tolerance = max(1e-10, 16 * np.finfo(float).eps * abs(admittance).max())
    options = ppoption(VERBOSE=0, PF_TOL=tolerance, PF_MAX_IT=20)
    for start in _starts(base_mva, bus, gen, branch, injection.real):
        try:
            voltage, converged, _ = newtonpf(admittance, injection, start, *kinds, options)
        except (RuntimeError, ValueError):  # SciPy's answer to a singular or non-finite Jacobian
            continue
        if converged and np.abs(voltage).min() > _LOWEST_VOLTAGE_PU:
            pfsoln(base_mva, bus, gen, branch, admittance, from_admittance, to_admittance, voltage, *kinds)
            return True
    return False


def _starts(
    base_mva: float, bus: Table, gen: Table, branch: Table, power: Table
) -> Iterator[NDArray[np.complex128]]:
    """Voltages to start from: the file's, then those of a DC power flow."""
    from pypower.dcpf import dcpf
    from pypower.makeBdc import makeBdc

    regulating = gen[bus[gen[:, GEN_BUS].astype(int), BUS_TYPE] != PQ]

    def phasors(magnitude: Table, angle: Table) -> NDArray[np.complex128]:
        magnitude[regulating[:, GEN_BUS].astype(int)] = regulating[:, VG]
        return magnitude * np.exp(1j * angle)

    angle = np.radians(bus[:, VA])
    # Equal angles are far from the solution behind a transformer that shifts by, say, 150°.
    if np.ptp(angle) > 0 or not branch[:, SHIFT].any():
        yield phasors(bus[:, VM].copy(), angle)

    lossless = branch.copy()
    lossless[:, BR_X] = np.copysign(np.hypot(branch[:, BR_R], branch[:, BR_X]), branch[:, BR_X])
    susceptance, _, shift_power, _ = makeBdc(base_mva, bus, lossless)
    slack, others = np.flatnonzero(bus[:, BUS_TYPE] == REF), np.flatnonzero(bus[:, BUS_TYPE] != REF)
    if others.size:
        angle = dcpf(susceptance, power - shift_power, angle, slack, others[:0], others)
    yield phasors(np.ones(len(bus)), angle)

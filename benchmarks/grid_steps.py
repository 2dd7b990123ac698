"""The grid model against pandapower and against SciPy's integrators."""

import logging
import warnings
from collections.abc import Iterator
from time import process_time
from typing import Any

import numpy as np
from pypower import idx_bus, idx_gen
from scipy.integrate import solve_ivp
from timing import Comparison, agree, alternate

import gridhelm_cosim
from gridhelm.arrays import Complexes
from gridhelm.fmi.grid import Grid
from gridhelm.grid.newton import NoSolution
from gridhelm.grid.plant import GridModel
from gridhelm_cosim.readers.networks import read_case
from gridhelm_cosim.system import assemble

STEPS = 50
ACCURACY = 1e-5
# After its first call, runpp keeps its model and admittances, and starts from its last solution.
RECYCLE = {"bus_pq": True, "gen": True, "trafo": False}


def plant_of(study: gridhelm_cosim.Study) -> tuple[GridModel, Complexes, Complexes]:
    """The plant at rest, its DERs' dispatch and its base loads."""
    part = next(part for part in assemble(study).parts if part.name == "Grid")
    slave = Grid(part.config | {"start": part.start})
    slave.exit_initialization_mode()
    dispatch = np.array([der.p + 1j * der.q for der in study.der])
    return slave.plant, dispatch, slave.ports["load_p"] + 1j * slave.ports["load_q"]


def steady(repeats: int, study: gridhelm_cosim.Study) -> Comparison:
    """Each step redraws every load. pandapower gets the voltages and powers that the droops led to."""
    plant, dispatch, base = plant_of(study)
    factors = 1 + study.loads.step_size * np.random.default_rng(0).uniform(-1, 1, (STEPS, len(base)))
    states = []

    def ours() -> float:
        seconds = 0.0
        for factor in factors:
            began = process_time()
            load = base * factor
            scheduled = plant.schedule(dispatch, load)
            plant.advance(scheduled, None)
            plant.outputs()
            power = plant.inverter_power(dispatch, scheduled)
            seconds += process_time() - began
            states.append((load, power, np.exp(plant.log_voltage.real)))
        return seconds / STEPS

    ours()
    theirs, differences = _pandapower(study, plant, states[:STEPS])
    times = alternate(repeats, ours, theirs)
    work = f"Steady-state grid step, IEEE {len(base)}"
    return Comparison(
        work, "pandapower, recycled", times[0], times[1], "5", agree(max(differences), 1e-6, work)
    )


def _pandapower(study: gridhelm_cosim.Study, plant: GridModel, states: list[Any]) -> tuple[Any, list[float]]:
    import numba  # noqa: F401 (without it pandapower would quietly be slower)
    import pandapower
    from pandapower.converter.pypower import from_ppc

    logging.getLogger("pandapower").setLevel(logging.ERROR)
    warnings.filterwarnings("ignore", module="pandapower")
    case, where = read_case(str(study.grid.case)), plant.placement
    bus, branch = case.bus.copy(), case.branch.copy()
    formers = where.der_buses[where.forming]
    # pandapower gives a transformer no line charging, so that goes into the shunts of its buses.
    network = plant.network
    np.add.at(bus[:, idx_bus.BS], network.from_bus, case.base_mva * network.charging / 2 / network.tap**2)
    np.add.at(bus[:, idx_bus.BS], network.to_bus, case.base_mva * network.charging / 2)
    branch[:, 4] = 0
    bus[:, idx_bus.BASE_KV], bus[:, idx_bus.PD], bus[:, idx_bus.BUS_TYPE] = 100, 1, idx_bus.PQ
    bus[formers, idx_bus.BUS_TYPE], bus[formers[0], idx_bus.BUS_TYPE] = idx_bus.PV, idx_bus.REF
    gen = np.zeros((len(formers), 21))
    gen[:, idx_gen.GEN_BUS], gen[:, [idx_gen.VG, idx_gen.GEN_STATUS]] = bus[formers, idx_bus.BUS_I], 1
    net = from_ppc({"version": "2", "baseMVA": case.base_mva, "bus": bus, "gen": gen, "branch": branch})
    differences = []

    def theirs() -> float:
        seconds = 0.0
        for load, power, voltage in states:
            load = load * case.base_mva
            load[where.der_buses[~where.forming]] -= power[~where.forming] * case.base_mva
            net.load["p_mw"], net.load["q_mvar"] = load.real, load.imag
            net.gen["p_mw"], net.gen["vm_pu"] = (
                power[where.forming][1:].real * case.base_mva,
                voltage[formers[1:]],
            )
            net.ext_grid["vm_pu"] = voltage[formers[0]]
            began = process_time()
            pandapower.runpp(net, numba=True, init="dc", recycle=RECYCLE, only_v_results=True)
            seconds += process_time() - began
            rows = net["_pd2ppc_lookups"]["bus"][net.bus.index]  # no result tables are filled
            differences.append(np.abs(net["_ppc"]["bus"][rows, idx_bus.VM] - voltage).max())
        return seconds / len(states)

    return theirs, differences


class _Transients:
    """The setpoints and loads of a real run, with the outputs and voltages at the end of each second."""

    def __init__(self) -> None:
        self.study = gridhelm_cosim.load_study("paper")
        table = gridhelm_cosim.run(self.study).timeseries
        plant, _, base = plant_of(self.study)
        ders, random = self.study.der, np.random.default_rng(0)
        active = [f"pv_{der.bus}_power_pu" if der.kind == "pv" else f"p_set_{der.bus}_pu" for der in ders]
        powers = table[active].to_numpy() + 1j * table[[f"q_set_{der.bus}_pu" for der in ders]].to_numpy()
        factors = np.repeat(1 + 0.3 * random.uniform(-1, 1, (len(powers) // 4, len(base))), 4, axis=0)
        self.schedules = [
            plant.schedule(power, base * factor) for power, factor in zip(powers, factors, strict=True)
        ]

    def run(self, method: str | None = None, tolerance: float = ACCURACY) -> tuple[float, Any]:
        """Both sides use the same right-hand side and the same network solver."""
        plant, _, _ = plant_of(
            gridhelm_cosim.load_study(self.study, {"grid.tolerance": min(tolerance, ACCURACY)})
        )
        results, began = [], process_time()
        for scheduled in self.schedules:
            if method:
                self._solve_ivp(plant, scheduled, method, tolerance)
            else:
                plant.advance(scheduled, 1.0)
            results.append(np.concatenate([plant.outputs(), np.exp(plant.log_voltage.real)]))
        return process_time() - began, np.array(results)

    @staticmethod
    def _solve_ivp(plant: GridModel, scheduled: Complexes, method: str, tolerance: float) -> None:
        formers = plant.dynamics.formers

        def rate(_: float, state: Any) -> Any:
            plant.log_voltage[formers] = np.ascontiguousarray(state).view(complex)
            plant.log_voltage, change, plant.slip = plant.dynamics.evaluate(plant.log_voltage, scheduled)
            return change

        state = plant.log_voltage[formers].view(float)
        rate(1, solve_ivp(rate, (0, 1), state, method, rtol=tolerance, atol=tolerance).y[:, -1])


@np.errstate(all="ignore")  # explicit methods try steps that overflow
def _fastest(transients: _Transients, truth: Any) -> tuple[str, float]:
    """Each of SciPy's methods gets the loosest tolerance that is accurate enough."""
    contenders = []
    for method in "LSODA", "BDF", "Radau", "RK23", "RK45", "DOP853":
        for tolerance in 10 ** -np.arange(3, 8.5, 0.5):
            try:
                seconds, results = transients.run(method, tolerance)
            except NoSolution:
                continue
            if np.abs(results - truth).max() <= ACCURACY:
                contenders.append((seconds, method, tolerance))
                break
    return min(contenders)[1:]


def dynamics(repeats: int) -> Iterator[Comparison]:
    transients = _Transients()
    truth = transients.run("DOP853", 1e-10)[1]
    method, tolerance = _fastest(transients, truth)
    times = alternate(repeats, lambda: transients.run()[0], lambda: transients.run(method, tolerance)[0])
    error = agree(np.abs(transients.run()[1] - truth).max(), ACCURACY, "dynamics")
    against = f"solve_ivp, {method} at {tolerance:.0e}"
    yield Comparison("200 s of grid dynamics, IEEE 14", against, times[0], times[1], "5", error)

"""A block of recorded rows as named signals, and as the columns of timeseries.csv."""

from typing import SupportsFloat

import numpy as np

from gridhelm.arrays import Floats

from ..studies import Study
from ..studies.site import setpoints
from .recorder import COLUMN, COUNTER, RawRow

# Each signal has one row per control period.
Signals = dict[str, Floats]
EXCITATION_ACTIONS = 21


def unit_of(output: str) -> str:
    return "hz" if output == "frequency" else "pu"


class SignalMaker:
    """Derives the signals that need earlier rows. The very first row only serves as one of those."""

    def __init__(self, study: Study, row: RawRow, first: Floats) -> None:
        self._study, self._places, self._extras = study, row.places, row.extras
        self._before = first
        self._count = 0
        self._actions = np.zeros((0, 2 * len(study.der)))

    def make(self, rows: Floats) -> Signals:
        study = self._study
        signals = {name: rows[:, place] for name, place in self._places.items() if isinstance(place, slice)}
        for extra in self._extras:
            signals |= zip(extra.signals, signals.pop(extra.input).T, strict=True)
        changes = np.diff(rows, axis=0, prepend=self._before[None])
        signals["time"] = np.round((self._count + 1 + np.arange(len(rows))) * study.period, 9)
        signals["du"], signals["dy"] = changes[:, self._places["u"]], changes[:, self._places["y"]]
        signals["probe"] = changes[:, self._places["pv_probe_energy"]] / study.period
        acted = np.count_nonzero(signals["du"], axis=1) > 0
        signals["dy_predicted"] = np.where(acted[:, None], signals["dy_predicted"], np.nan)
        miss, truth = signals["S"] - signals["S_true"], signals["S_true"]
        signals["sensitivity_error"] = np.linalg.norm(miss, axis=1) / np.linalg.norm(truth, axis=1)
        signals["excitation"] = np.full((len(rows), 2), np.nan)
        eigenvalues = self._excitation(signals["du"][acted])
        signals["excitation"][np.flatnonzero(acted)[acted.sum() - len(eigenvalues) :]] = eigenvalues
        self._before, self._count = rows[-1].copy(), self._count + len(rows)
        return signals

    def _excitation(self, steps: Floats) -> Floats:
        """The smallest and largest eigenvalue of ΣΔuΔuᵀ, at each of these actions with a full window."""
        actions = np.vstack([self._actions, steps])
        self._actions = actions[1 - EXCITATION_ACTIONS :]
        if len(actions) < EXCITATION_ACTIONS:
            return np.zeros((0, 2))
        windows = np.lib.stride_tricks.sliding_window_view(actions, EXCITATION_ACTIONS, axis=0)
        if actions.shape[1] <= EXCITATION_ACTIONS:
            return np.maximum(np.linalg.eigvalsh(windows @ windows.mT)[:, [0, -1]], 0.0)
        # With more inputs than actions the smallest is 0, and the smaller Gram matrix has the same largest.
        return np.linalg.eigvalsh(windows.mT @ windows)[:, [-1, -1]] * [0, 1]


def columns(study: Study, signals: Signals) -> dict[str, Floats]:
    outputs = [f"{name}_{unit_of(name)}" for name in study.outputs]
    inputs = [(setpoint.symbol, setpoint.der.label) for setpoint in setpoints(study.der)]
    table = {"time_s": signals["time"], **dict(zip(outputs, signals["y"].T, strict=True))}
    table |= {f"{power}_set_{bus}_pu": signals["u"][:, j] for j, (power, bus) in enumerate(inputs)}
    table["frequency_change_predicted_hz"] = signals["dy_predicted"][:, 0]
    for a, der in enumerate(study.arrays):
        table[f"irradiance_{der.label}_w_m2"] = signals["irradiance"][:, a]
        for column, signal in (
            ("power_pu", "pv_power"),
            ("available_pu", "pv_available"),
            ("capacity_estimate_pu", "pv_capacity"),
            ("dc_v", "pv_voltage"),
            ("probe_pu", "probe"),
            ("status", "status"),
            ("capacity_std_pu", "pv_capacity_std"),
            ("scans", "pv_scans"),
        ):
            table[f"pv_{der.label}_{column}"] = signals[signal][:, a + 2 * (signal == "status")]
    for i, (name, output) in enumerate(zip(outputs, study.outputs.values(), strict=True)):
        if output.target is not None:
            table[f"target_{name}"] = signals["y_ref"][:, i]
    for power in "pq":
        table |= {f"inverter_{der.label}_{power}_pu": signals[power][:, d] for d, der in enumerate(study.der)}
    table |= {f"sensitivity_{power}_{bus}_hz_pu": signals["S"][:, j] for j, (power, bus) in enumerate(inputs)}
    table["sensitivity_error"] = signals["sensitivity_error"]
    table["excitation_smallest"], table["excitation_largest"] = signals["excitation"].T
    table["controller_status"], table["estimator_status"] = signals["status"][:, :2].T
    table["voltage_min_pu"], table["voltage_max_pu"] = signals["voltage"].T
    table |= {f"soc_{study.der[at].label}": signals["soc"][:, at] for at in study.stores}
    for name, values in signals.items():
        if name.startswith((COLUMN, COUNTER)):
            table.setdefault(name.partition(".")[2], values)
    return table


def stored_number(value: SupportsFloat) -> float | None:
    """As metrics.json holds it: to ten digits, and None unless it is finite."""
    number = float(value) + 0.0
    return float(f"{number:.10g}") if np.isfinite(number) else None

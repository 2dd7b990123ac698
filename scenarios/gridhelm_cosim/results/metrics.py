"""The metrics of a run, summed up block by block. docs/results.md defines them."""

from collections import defaultdict
from typing import Any

import numpy as np

from gridhelm.arrays import Floats

from ..studies import Study
from ..studies.schema import starts_connected
from ..studies.site import setpoints
from .account import Account, has_account
from .pv_energy import PVEnergy
from .recorder import COLUMN, COUNTER
from .signals import Signals, stored_number

START_UP_S = 20.0
# A smaller change of an output, in Hz or pu, is not measurable.
MEASURABLE = 1e-3
CAPACITY_BIN = 1e-5


def is_settled(study: Study, time: Floats) -> Any:
    """The last measurements before each load step, after the start-up."""
    steps = time / study.loads.step_interval
    return (time > START_UP_S) & (np.abs(steps - steps.round()) < 1e-7)


class _Tally:
    """Count, mean and maximum of each column, leaving out NaN."""

    def __init__(self) -> None:
        self.count: Any = 0
        self.total: Any = 0.0
        self.largest: Any = np.nan

    def add(self, values: Floats) -> None:
        self.count = self.count + (~np.isnan(values)).sum(axis=0)
        self.total = self.total + np.nansum(values, axis=0)
        self.largest = np.fmax(self.largest, np.fmax.reduce(values, axis=0, initial=np.nan))

    @property
    def mean(self) -> Any:
        return np.where(self.count, self.total / np.maximum(self.count, 1), np.nan)


class Metrics:
    def __init__(self, study: Study, base_mva: float | None = None) -> None:
        self._study, self._pv_energy = study, PVEnergy(study, base_mva)
        self._account = Account(study, base_mva) if has_account(study) else None
        outputs = study.outputs.values()
        self._connected = starts_connected(study)
        # For an open and a closed breaker: 1 where an output counts, and NaN where the DERs have no say.
        self._held = np.where(
            [[item.KIND.is_held(closed) for item in outputs] for closed in (False, True)], 1.0, np.nan
        )
        self._aimed = np.array([np.nan if output.target is None else 1.0 for output in outputs])
        self._limits = np.array([[output.min, output.max] for output in outputs], float).T
        inputs = setpoints(study.der)
        self._dispatch = np.array([setpoint.start for setpoint in inputs])
        self._is_power = np.array([setpoint.symbol != "v" for setpoint in inputs])
        self._rating = np.array([der.rating for der in study.der])
        self._array_rating = np.array([der.rating for der in study.arrays])
        self._ranges = np.array([(setpoint.low, setpoint.high) for setpoint in inputs]).T
        self._max_step = np.array([setpoint.step for setpoint in inputs])
        self._capacity_errors = np.zeros(round(2 / CAPACITY_BIN) + 1, np.int64)
        self._tallies: defaultdict[str, _Tally] = defaultdict(_Tally)

    def add(self, signals: Signals) -> None:
        for name, values in self._samples(signals).items():
            self._tallies[name].add(values)
        self._pv_energy.add(signals)
        if self._account:
            self._account.add(signals)
        errors = np.abs(signals["pv_capacity"] - signals["pv_available"]) / self._array_rating
        np.add.at(
            self._capacity_errors,
            np.round(np.minimum(errors[~np.isnan(errors)], 2) / CAPACITY_BIN).astype(int),
            1,
        )

    def _samples(self, signals: Signals) -> Signals:
        settled, y, u = is_settled(self._study, signals["time"]), signals["y"], signals["u"]
        closed = signals.get(f"{COLUMN}breaker_closed", np.full(len(y), self._connected))
        y = y * self._held[(closed != 0).astype(int)]
        squared = ((y - signals["y_ref"]) * self._aimed) ** 2
        miss = np.abs(signals["dy"] - signals["dy_predicted"]) / np.maximum(np.abs(signals["dy"]), MEASURABLE)
        excess = np.maximum(np.fmax(self._limits[0] - y, y - self._limits[1]), 0)
        beyond = np.sign(excess)
        apparent = np.hypot(*np.split(u * self._is_power, 2, axis=1)) - self._rating
        broken = np.hstack(
            [self._ranges[0] - u, u - self._ranges[1], np.abs(signals["du"]) - self._max_step, apparent]
        )
        shortfall = (
            np.minimum(signals["pv_available"], [der.p for der in self._study.arrays]) - signals["pv_power"]
        )
        return {
            "overall": squared,
            "settled": squared[settled],
            "predicted": np.where(np.isnan(miss + y), np.nan, miss < 0.1),
            "excitation": signals["excitation"],
            "sensitivity": signals["sensitivity_error"][signals["time"] > START_UP_S],
            "travel": np.abs(signals["du"]).sum(axis=1) / self._study.period,
            "drift": ((u - self._dispatch) ** 2).sum(axis=1),
            "excess": excess,
            "beyond": beyond,
            "settled_beyond": beyond[settled],
            "setpoint_excess": np.maximum(broken.max(axis=1), 0),
            "loading": (np.hypot(signals["p"], signals["q"]) / self._rating).ravel(),
            "probe": (np.abs(signals["probe"]) / self._array_rating).ravel(),
            "probe_cost": (-signals["probe"] / self._array_rating).ravel(),
            "curtailment": (np.maximum(shortfall, 0) / self._array_rating).ravel(),
            "scans": signals["pv_scans"].sum(axis=1) if self._study.arrays else np.zeros(0),
            "voltage": signals["voltage"] * [-1, 1],
            **{name: values for name, values in signals.items() if name.startswith(COUNTER)},
        }

    def result(self) -> dict[str, Any]:
        """A metric that does not apply to this run is None."""
        tally, names, period = self._tallies, list(self._study.outputs), self._study.period

        def by_output(values: Any) -> dict[str, float | None]:
            return dict(zip(names, map(stored_number, np.broadcast_to(values, len(names))), strict=True))

        smallest, largest = np.broadcast_to(tally["excitation"].mean, 2)
        lowest, highest = np.broadcast_to(tally["voltage"].largest, 2)
        seconds, depth = by_output(tally["beyond"].total * period), by_output(tally["excess"].largest)
        share = by_output(tally["settled_beyond"].mean)
        return {
            "settled_error": by_output(np.sqrt(tally["settled"].mean)),
            "overall_error": by_output(np.sqrt(tally["overall"].mean)),
            "prediction_share": by_output(tally["predicted"].mean),
            "excitation": {"smallest": stored_number(smallest), "largest": stored_number(largest)},
            "sensitivity_error": stored_number(tally["sensitivity"].mean),
            "capacity_error": {
                "median": self._capacity_quantile(0.5),
                "percentile_95": self._capacity_quantile(0.95),
            },
            "probing": {
                "mean_cost": stored_number(tally["probe_cost"].mean),
                "largest_shift": stored_number(tally["probe"].largest),
                "scans": stored_number(tally["scans"].largest),
            },
            "curtailment": stored_number(tally["curtailment"].mean),
            "travel": stored_number(tally["travel"].mean),
            "drift": stored_number(np.sqrt(tally["drift"].mean)),
            "violations": {
                name: {"time_s": seconds[name], "depth": depth[name], "settled_share": share[name]}
                for name in names
                if depth[name] is not None
            },
            "setpoint_excess": stored_number(np.round(tally["setpoint_excess"].largest, 9)),
            "inverter_loading": stored_number(tally["loading"].largest),
            "voltage_range": {"lowest": stored_number(-lowest), "highest": stored_number(highest)},
            "counters": {
                name.removeprefix(COUNTER): stored_number(counted.largest)
                for name, counted in tally.items()
                if name.startswith(COUNTER)
            },
            "pv_energy": self._pv_energy.result(),
            **({"account": self._account.result()} if self._account else {}),
        }

    def _capacity_quantile(self, share: float) -> float | None:
        counts = self._capacity_errors.cumsum()
        return stored_number(counts.searchsorted(share * counts[-1]) * CAPACITY_BIN) if counts[-1] else None

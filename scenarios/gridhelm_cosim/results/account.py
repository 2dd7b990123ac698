"""A run's account: the energy from each source, its cost, and what the batteries did."""

from typing import Any

import numpy as np

from gridhelm.arrays import Floats
from gridhelm.control.charge import BEYOND
from gridhelm.kinds import EXCHANGE
from gridhelm.storage import HOUR_S

from ..studies import Study
from .signals import Signals, stored_number

UTILITY = "utility"


def has_account(study: Study) -> bool:
    """A study that says nothing of storage, costs or days keeps the results that it always had."""
    priced = study.has_costs or (study.utility and study.utility.cost is not None)
    return bool(study.stores or priced or study.loads.curve or study.dc_link.drive == "power")


class Account:
    """Each period counts with the powers at its end. Without a known base, 1 pu counts as 1 MW."""

    def __init__(self, study: Study, base_mva: float | None) -> None:
        self._study, self._megawatts = study, base_mva or study.units.base_mva or 1.0
        self._unit = ("kWh", 1e3) if base_mva or study.units.base_mva else ("pu·h", 1.0)
        prices = [der.prices for der in study.der]
        self._prices = np.array(prices + ([(study.utility.cost or 0.0, 0.0)] if study.utility else [])).T
        self._sums = np.zeros((3, self._prices.shape[1]))  # MWh given and taken, and the cost
        stores = [study.der[at] for at in study.stores]
        self._first, self._low, self._high, self._efficiency = (
            np.array([der.given(key) for der in stores])
            for key in ("soc", "soc_min", "soc_max", "efficiency")
        )
        self._energy = self._megawatts * np.array([der.energy for der in stores], float)
        self._last, self._span = self._first, np.array([self._first, self._first])
        self._beyond = np.zeros(len(stores))

    def add(self, signals: Signals) -> None:
        study, megawatts = self._study, self._megawatts * self._powers(signals)
        given, (linear, quadratic) = np.maximum(megawatts, 0), self._prices
        hourly = given, given - megawatts, linear * given + quadratic * given**2
        self._sums += np.sum(hourly, axis=1) * study.period / HOUR_S
        if study.stores:
            soc = signals["soc"][:, study.stores]
            self._last, every = soc[-1], np.vstack([self._span, soc])
            self._span = np.array([every.min(axis=0), every.max(axis=0)])
            self._beyond += ((soc < self._low - BEYOND) | (soc > self._high + BEYOND)).sum(
                axis=0
            ) * study.period

    def _powers(self, signals: Signals) -> Floats:
        """Of each DER, then of the utility. Setpoints stand in where the plant does not say."""
        study = self._study
        asked = signals["u"][:, : len(study.der)].copy()
        asked[:, [der.traits.array for der in study.der]] = signals["pv_power"]
        powers = np.where(np.isnan(signals["p"]), asked, signals["p"])
        if not study.utility:
            return powers
        return np.column_stack([powers, signals["y"][:, list(study.outputs).index(EXCHANGE.name)]])

    def result(self) -> dict[str, Any]:
        """What the stores have lost is priced at the mean cost of the energy that was paid for."""
        study, (unit, scale), (given, taken, cost) = self._study, self._unit, self._sums
        paid = cost > 0
        paid[study.stores] = False
        price = cost[paid].sum() / (given[paid].sum() or 1.0)
        stored = price * (self._first - self._last) @ (self._energy * self._efficiency)
        names = [der.label for der in study.der]
        if study.utility:
            names.append(f"{UTILITY}_" if UTILITY in names else UTILITY)
        sources = {"given": scale * given, "taken": scale * taken, "cost": cost}
        throughput = (given + taken)[study.stores]
        stores = {"first": self._first, "last": self._last, "lowest": self._span[0], "highest": self._span[1]}
        stores |= {"beyond_s": self._beyond, "throughput": scale * throughput}
        stores["cycles"] = throughput / (2 * self._energy)
        return {
            "energy_unit": unit,
            "cost": stored_number(cost.sum() + stored),
            "cost_of_stored_energy": stored_number(stored),
            "sources": _by_name(names, sources),
            "storage": _by_name([names[at] for at in study.stores], stores),
        }


def _by_name(names: list[str], columns: dict[str, Floats]) -> dict[str, dict[str, float | None]]:
    return {
        name: {key: stored_number(values[at]) for key, values in columns.items()}
        for at, name in enumerate(names)
    }

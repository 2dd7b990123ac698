"""The tables of docs/site.md: python benchmarks/day.py [days] [empty] [opf] [speed]

days   Whole days under `robust` and `rules`. A day takes one to two minutes.
empty  The batteries run out in an island under steady load, also with a wrong nameplate or reading.
opf    The settled cost with the batteries' power fixed, against PYPOWER's optimal power flow.
speed  A quarter of the day of `site` and all of it, each in a process of its own.
"""

import argparse
import resource
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from time import process_time
from typing import Any

import numpy as np
from loop import simulate
from pypower import idx_brch, idx_bus
from pypower.api import ppoption, runopf

from gridhelm.control.charge import TAPER_PERIODS
from gridhelm_cosim import Study, load_study, run
from gridhelm_cosim.readers.networks import read_case
from gridhelm_cosim.results.account import Account
from gridhelm_cosim.results.metrics import is_settled

SITES = {"site": "site", "village": Path(__file__).with_name("village.toml")}
CALM = {"event": [], "loads.step_size": 0, "loads.flicker": 0, "irradiance.clear_sky": 0}


def row(label: str, values: Any, digits: int) -> None:
    """The median seed, and in brackets the worst."""
    print(f"| {label} | {np.median(values):.{digits}f} ({np.max(values):.{digits}f}) |", flush=True)


def room_for_pv(study: Study, p: Any, soc: Any) -> Any:
    """How much less the gensets could give, and how much more the batteries could take, in each period."""
    least = np.tile([der.p_range[0] for der in study.der], (len(p), 1))
    for at in study.stores:
        space = (study.der[at].given("soc_max") - soc[:, at]) * study.der[at].energy * 3600
        least[:, at] = np.maximum(least[:, at], -space / (TAPER_PERIODS * study.period))
    return (p - least)[:, [not der.traits.array for der in study.der]].sum(axis=1)


def day(study: Study) -> dict[str, float]:
    rows = []

    def watch(models: dict[str, Any]) -> None:
        arrays = [models[f"PVArray_{der.label}"].arrays for der in study.arrays]
        pv = [[float(array[name]) for array in arrays] for name in ("pv_power", "pv_available")]
        rows.append([*(models["Grid"].arrays[name].copy() for name in ("p", "q", "soc")), *pv])

    trace = simulate(study, watch=watch)
    assert not trace.collapsed
    p, q, soc, given, available = map(np.array, zip(*rows, strict=True))
    account = Account(study, read_case(study.grid.case).base_mva)
    account.add({"p": p, "soc": soc, "pv_power": given, "u": trace.u, "y": trace.y})
    settled, curtailed = is_settled(study, trace.time), (available - given).sum(axis=1)
    low, high = ([study.der[at].given(key) for at in study.stores] for key in ("soc_min", "soc_max"))
    beyond = np.maximum(low - soc[:, study.stores], soc[:, study.stores] - high).max()
    loading = np.hypot(p, q)[settled] / [der.rating for der in study.der]
    needless = np.minimum(curtailed, room_for_pv(study, p, soc)).clip(min=0)
    return {
        "cost": account.result()["cost"],
        "state of charge beyond a limit, 0.001": 1e3 * max(beyond, 0),
        "samples with a bus outside 0.95 to 1.05 pu, %": 100
        * (abs(trace.voltage - 1) > 0.05).any(axis=1).mean(),
        "highest settled loading, %": 100 * loading.max(),
        "PV curtailed, %": 100 * curtailed.sum() / available.sum(),
        "PV curtailed while there was room, %": 100 * needless.sum() / available.sum(),
        "settled frequency error, mHz": 1e3 * np.sqrt(np.nanmean(trace.error[settled, 0] ** 2)),
        "samples with a flag, %": 100 * (trace.status > 0).mean(),
    }


def days(site: Any, seeds: range, changes: dict[str, Any]) -> None:
    runs: dict[str, list[dict[str, float]]] = {"rules": [], "robust": []}
    for seed in seeds:
        for method, done in runs.items():
            done.append(day(load_study(site, changes | {"method": method, "seed": seed})))
            print(method, seed, *(f"{value:.5g}" for value in done[-1].values()), file=sys.stderr)
    for method, done in runs.items():
        for name in done[0]:
            row(f"`{method}`: {name}", [one[name] for one in done], 2)
    ratios = [ours["cost"] / theirs["cost"] for theirs, ours in zip(*runs.values(), strict=True)]
    row("cost of `robust` over that of `rules`", ratios, 4)


def empty(site: Any, seeds: range, changes: dict[str, Any]) -> None:
    """The first five minutes go into starting and learning. Then the batteries have about ten left."""
    base = load_study(site, changes)
    changes = changes | CALM | {"utility.closed": False, "loads.curve": [0.7], "duration": 2400}
    for at in base.stores:
        der = base.der[at]
        changes[f"der[{at + 1}].soc"] = der.given("soc_min") + 0.15 * der.rating / der.energy
    first, energy = base.der[base.stores[0]].label, np.array([der.energy or 1.0 for der in base.der])
    lost = {"time": 400, "kind": "sensor_fault", "sensor": f"soc_{first}"}
    cases: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
        "as stated": ({}, {}),
        "`rules`": ({"method": "rules"}, {}),
        "70 % of the stated energy, and an efficiency of 0.85": (
            {},
            {"energy": 0.7 * energy, "efficiency": 0.85},
        ),
        "measurements 15 s late": ({"links.measurements.delay": 15}, {}),
        "reading missing, efficiency 0.92": ({"event": [lost | {"fault": "missing"}]}, {"efficiency": 0.92}),
        "reading frozen, efficiency 0.92": ({"event": [lost | {"fault": "frozen"}]}, {"efficiency": 0.92}),
        "dynamic grid": ({"grid.mode": "dynamic"}, {}),
    }
    limits = np.array([base.der[at].given("soc_min") for at in base.stores])
    for name, (keys, truth) in cases.items():
        moves, beyond = [], []
        # The other cases take only the first seed.
        for seed in seeds[:1] if keys or truth else seeds:
            study, soc = load_study(site, changes | keys | {"seed": seed}), []
            trace = simulate(
                study,
                None,
                lambda models, soc=soc: soc.append(models["Grid"].arrays["soc"][base.stores]),
                truth,
            )
            assert not trace.collapsed and (soc[-1] < limits + 0.01).all(), "the batteries have not run out"
            moves.append(1e3 * np.abs(trace.error[trace.time > 300, 0]).max())
            beyond.append(1e3 * max((limits - soc).max(), 0))
        row(f"{name}: largest frequency error, mHz", moves, 1)
        row(f"{name}: below soc_min, 0.001", beyond, 1)


def optimal_cost(study: Study, load: float) -> float:
    """In an hour, in an island without sun. Each DER's Q may use what its highest P leaves of its rating."""
    case = read_case(study.grid.case)
    bus, branch, gen, cost = case.bus.copy(), case.branch.copy(), [], []
    bus[:, [idx_bus.PD, idx_bus.QD]] *= load
    bus[:, [idx_bus.VMIN, idx_bus.VMAX]], branch[:, idx_brch.RATE_A] = (0.95, 1.05), 1e3
    for der in study.der:
        low, high = np.multiply((0, 0) if der.traits.array else der.p_range, case.base_mva)
        reactive = np.sqrt((der.rating * case.base_mva) ** 2 - high**2)
        gen.append([der.bus, low, 0, reactive, -reactive, 1, case.base_mva, 1, high + 1e-9, low, *[0] * 11])
        cost.append([2, 0, 0, 3, *der.prices[::-1], 0])
    branch = np.hstack([branch[:, :11], np.tile([-360, 360], (len(branch), 1))])
    tables = {"bus": bus, "branch": branch, "gen": np.array(gen), "gencost": np.array(cost)}
    solved = runopf({"version": "2", "baseMVA": case.base_mva} | tables, ppoption(VERBOSE=0, OUT_ALL=0))
    assert solved["success"]
    return solved["f"]


def opf(site: Any, seeds: range, changes: dict[str, Any]) -> None:
    base = load_study(site, changes)
    changes = changes | CALM | {"utility.closed": False, "duration": 1500}
    for at in base.stores:
        changes |= {f"der[{at + 1}].{key}": 0.1 * base.der[at].rating for key in ("p", "p_min", "p_max")}
    prices, megawatts = np.array([der.prices for der in base.der]).T, read_case(base.grid.case).base_mva
    for load in 0.5, 0.75, 1.0:
        for method in "rules", "robust":
            excess = []
            for seed in seeds if method == "robust" else seeds[:1]:
                study = load_study(site, changes | {"loads.curve": [load], "seed": seed, "method": method})
                powers: list[Any] = []
                simulate(
                    study,
                    watch=lambda models, powers=powers: powers.append(models["Grid"].arrays["p"] * megawatts),
                )
                settled = np.array(powers[-len(powers) // 3 :])
                cost = (settled @ prices[0] + settled**2 @ prices[1]).mean()
                excess.append(100 * (cost / optimal_cost(study, load) - 1))
            row(f"`{method}` at {100 * load:g} % of the peak load: cost above the optimum, %", excess, 2)


def speed() -> Iterator[str]:
    for duration in 21_600, 86_400:
        yield subprocess.check_output([sys.executable, __file__, "--timed", str(duration)], text=True)


def timed(duration: float) -> None:
    run("site", duration=5)
    began = process_time()
    seconds = run("site", duration=duration).timing["run"]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    by_cpu = duration / (process_time() - began)
    print(
        f"| {duration:g} s | {duration / seconds:.0f} × real time | {by_cpu:.0f} × CPU time | {peak:.0f} MB |"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("tables", nargs="*", default=["days", "empty", "opf", "speed"])
    parser.add_argument("--sites", default=",".join(SITES))
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--irradiance", help="a measured day, in place of the synthetic sun")
    parser.add_argument("--timed", type=float, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.timed:
        sys.exit(timed(options.timed))
    for table in days, empty, opf:
        for name in options.sites.split(",") if table.__name__ in options.tables else ():
            print(f"\n{table.__name__}: {name}")
            seeds = range(options.first_seed, options.first_seed + options.seeds)
            table(SITES[name], seeds, {"irradiance.file": options.irradiance} if table is days else {})
    if "speed" in options.tables:
        print(*speed(), sep="")

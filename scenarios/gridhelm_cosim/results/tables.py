"""A run's metrics as tables of text, for the terminal and the report."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from ..studies import Study
from .units import Units, number, output_label, percent, voltage

# What the metrics `travel` and `drift` are called for a reader.
TRAVEL, DRIFT = "setpoints' movement", "setpoints' distance from the dispatch"


class TextTable(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]
    note: str = ""


def _account_tables(account: dict[str, Any] | None) -> Iterator[TextTable]:
    if not account:
        return
    unit, sources = account["energy_unit"], account["sources"]
    rows = [[name, *map(number, source.values())] for name, source in sources.items()]
    if account["storage"]:
        rows.append(["change in stored energy", "", "", number(account["cost_of_stored_energy"])])
    rows.append(["total", "", "", number(account["cost"])])
    note = "Stored energy is priced at the mean cost of what was paid for." if account["storage"] else ""
    yield TextTable("Energy and cost", ["source", f"given ({unit})", f"taken ({unit})", "cost"], rows, note)
    levels = "first", "last", "lowest", "highest"
    rows = [
        [
            name,
            *(percent(store[key]) for key in levels),
            *(number(store[key]) for key in ("beyond_s", "throughput", "cycles")),
        ]
        for name, store in account["storage"].items()
    ]
    if rows:
        header = ["battery", *levels, "beyond limit (s)", f"throughput ({unit})", "cycles"]
        yield TextTable("State of charge", header, rows, "Throughput is all that a battery gave and took.")


def run_tables(metrics: dict[str, Any], study: Study | None = None) -> list[TextTable]:
    """With the study, powers are in kW or MW."""
    units, outputs = Units(study, metrics.get("base_mva")), []
    for name, settled in metrics["settled_error"].items():
        limit, unit = metrics["violations"].get(name), units.of_error(name)
        beyond = (
            "no limit"
            if not limit
            else f"{limit['time_s']:g} s, up to {number(limit['depth'], unit.scale)}"
            if limit["time_s"]
            else "never"
        )
        errors = number(settled, unit.scale), number(metrics["overall_error"][name], unit.scale)
        outputs.append(
            [
                f"{output_label(name)} ({unit.name})",
                *errors,
                percent(metrics["prediction_share"][name]),
                beyond,
            ]
        )
    capacity, probing, excitation = metrics["capacity_error"], metrics["probing"], metrics["excitation"]
    probing = dict(probing)
    scans, power = probing.pop("scans", None), units.power("VA")
    others = [
        ["sensitivity error", percent(metrics["sensitivity_error"])],
        ["excitation: smallest, largest (pu²)", ", ".join(map(number, excitation.values()))],
        ["capacity error: median, 95th percentile", ", ".join(map(percent, capacity.values()))],
        ["probing: mean cost, largest shift", ", ".join(map(percent, probing.values()))],
        ["mean PV curtailment, of the rating", percent(metrics["curtailment"])],
        ["scans of a PV curve", number(scans)],
        [f"{TRAVEL} ({power.name}/s)", number(metrics["travel"], power.scale)],
        [f"{DRIFT} ({power.name})", number(metrics["drift"], power.scale)],
        ["highest loading of a DER", percent(metrics["inverter_loading"])],
    ]
    others = [row for row in others if row[1].strip("–, ")]
    header = ["output", "settled error", "overall error", "predicted to 10 %", "beyond limit"]
    settled_note = (
        "Settled errors are the RMS over the last samples before each load step, after the first 20 s."
    )
    return [
        *_account_tables(metrics.get("account")),
        TextTable("Outputs", header, outputs, settled_note),
        TextTable(
            "Learning and effort",
            ["metric", "value"],
            others,
            "" if metrics["curtailment"] is None else "PV figures are shares of the array's rating.",
        ),
    ]


def methods_table(study: Study, runs: dict[str, dict[str, Any]], units: Units) -> TextTable:
    """The gain and the price of each method's run, from its metrics."""
    power = units.power("VA")

    def row(label: str, cell: Callable[[dict[str, Any]], str]) -> list[str]:
        return [label, *(cell(metrics) if metrics["complete"] else "failed" for metrics in runs.values())]

    def error_row(name: str) -> list[str]:
        unit = units.of_error(name)
        label = f"settled error, {output_label(name)} ({unit.name})"
        return row(label, lambda metrics: number(metrics["settled_error"][name], unit.scale))

    rows = [
        *(error_row(name) for name, output in study.outputs.items() if output.target is not None),
        row("lowest bus voltage (pu)", lambda metrics: voltage(metrics["voltage_range"]["lowest"])),
        row("highest bus voltage (pu)", lambda metrics: voltage(metrics["voltage_range"]["highest"])),
        row("highest loading of a DER", lambda metrics: percent(metrics["inverter_loading"])),
        row("PV energy curtailed", lambda metrics: percent(metrics["pv_energy"]["curtailed_share"])),
        row(f"{TRAVEL} ({power.name}/s)", lambda metrics: number(metrics["travel"], power.scale)),
        row(f"{DRIFT} ({power.name})", lambda metrics: number(metrics["drift"], power.scale)),
        row("cost", lambda metrics: number(metrics.get("account", {}).get("cost"))),
    ]
    return TextTable("Gain and price", ["", *runs], [cells for cells in rows if set(cells[1:]) != {"–"}])

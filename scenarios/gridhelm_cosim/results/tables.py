"""A run's metrics as tables of text, for the terminal and the report."""

from typing import Any, NamedTuple


class Table(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]
    note: str = ""


def number(value: float | None, scale: float = 1.0, unit: str = "") -> str:
    """Three significant digits, or a dash for a metric that does not apply."""
    if value is None or value != value:
        return "–"
    scaled = value * scale
    return (f"{scaled:.0f}" if 100 <= abs(scaled) < 1e6 else f"{scaled:.3g}") + unit


def percent(value: float | None) -> str:
    return number(value, 100, " %")


def error_unit(output: str) -> str:
    """The unit of an error that has been multiplied by 1000."""
    return "mHz" if output == "frequency" else "0.001 pu"


def output_label(output: str) -> str:
    return output.replace("_", " ", 1).replace("_", "-")


def axis_label(output: str) -> str:
    return f"{output_label(output)} ({'Hz' if output == 'frequency' else 'pu'})"


def run_tables(metrics: dict[str, Any]) -> list[Table]:
    outputs = []
    for name, settled in metrics["settled_error"].items():
        limit = metrics["violations"].get(name)
        beyond = (
            "no limit"
            if not limit
            else f"{limit['time_s']:g} s, up to {number(limit['depth'], 1e3)}"
            if limit["time_s"]
            else "never"
        )
        errors = number(settled, 1e3), number(metrics["overall_error"][name], 1e3)
        outputs.append(
            [
                f"{output_label(name)} ({error_unit(name)})",
                *errors,
                percent(metrics["prediction_share"][name]),
                beyond,
            ]
        )
    capacity, probing, excitation = metrics["capacity_error"], metrics["probing"], metrics["excitation"]
    others = [
        ["sensitivity error", percent(metrics["sensitivity_error"])],
        ["excitation: smallest, largest (pu²)", ", ".join(map(number, excitation.values()))],
        ["capacity error: median, 95th percentile", ", ".join(map(percent, capacity.values()))],
        ["probing: mean cost, largest shift", ", ".join(map(percent, probing.values()))],
        ["PV curtailed below its dispatch", percent(metrics["curtailment"])],
        ["travel (pu/s)", number(metrics["travel"])],
        ["drift (pu)", number(metrics["drift"])],
        ["highest inverter loading", percent(metrics["inverter_loading"])],
    ]
    header = ["output", "settled error", "overall error", "predicted to 10 %", "beyond limit"]
    settled_note = (
        "Settled errors are the RMS over the last samples before each load step, after the first 20 s."
    )
    return [
        Table("Outputs", header, outputs, settled_note),
        Table(
            "Learning and effort", ["metric", "value"], others, "PV figures are shares of the array's rating."
        ),
    ]

"""How the metrics spread over the seeds of each setting, as tables of text and as a figure."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..results.drawing import COLOURS, panels
from ..results.figures import MAX_OUTPUTS
from ..results.tables import DRIFT, TRAVEL, TextTable
from ..results.units import Units, number, output_label

# More would make the page slow to open and no easier to read. The CSV file has all.
MAX_DRAWN, MAX_FAILURES = 40, 50
# Values that span this much get a log axis. Beyond it, the least is a zero but for rounding.
LOG_SPAN = (30, 1e6)
PRICE = "Price and learning"
Settings = dict[str, pd.DataFrame]


class Metric(NamedTuple):
    column: str
    label: str
    scale: float = 1.0
    digits: int | None = None  # after the point; default: three significant ones

    def text(self, value: float) -> str:
        value = round(value, 9)
        return (
            number(value, self.scale) if self.digits is None or value != value else f"{value:.{self.digits}f}"
        )


def _outputs_with(table: pd.DataFrame, prefix: str, suffix: str = "") -> list[str]:
    columns = [
        name for name in table.dropna(axis=1, how="all") if name.startswith(prefix) and name.endswith(suffix)
    ]
    return [name.split(".")[1] for name in columns[:MAX_OUTPUTS]]


def error_metrics(table: pd.DataFrame, units: Units) -> tuple[str, list[Metric]]:
    """A title and the outputs' errors. A run that is too short to settle has only overall ones."""
    kind = "settled" if _outputs_with(table, "settled_error.") else "overall"
    return f"{kind.capitalize()} error", [
        Metric(
            f"{kind}_error.{name}",
            f"{output_label(name)} ({units.of_error(name).name})",
            units.of_error(name).scale,
        )
        for name in _outputs_with(table, f"{kind}_error.")
    ]


def other_metrics(table: pd.DataFrame, units: Units) -> list[Metric]:
    power = units.power("VA")
    every = [
        Metric("voltage_range.lowest", "lowest bus voltage (pu)", digits=3),
        Metric("voltage_range.highest", "highest bus voltage (pu)", digits=3),
        Metric("inverter_loading", "highest loading of a DER (%)", 100),
        Metric("pv_energy.curtailed_share", "PV energy curtailed (%)", 100),
        Metric("travel", f"{TRAVEL} ({power.name}/s)", power.scale),
        Metric("drift", f"{DRIFT} ({power.name})", power.scale),
        Metric("account.cost", "cost"),
        Metric("sensitivity_error", "sensitivity error (%)", 100),
        Metric("capacity_error.median", "capacity error (%)", 100),
        Metric("capacity_error.percentile_95", "capacity error, 95th pct. (%)", 100),
    ]
    metrics = [metric for metric in every if metric.column in table and table[metric.column].notna().any()]
    if "setpoint_excess" in table and (table["setpoint_excess"] > 0).any():
        metrics.append(Metric("setpoint_excess", "setpoints beyond their limits (pu)"))
    for name in _outputs_with(table, "counters."):
        metrics.append(Metric(f"counters.{name}", name.replace("_", " ")))
    return metrics + [
        Metric(f"violations.{name}.time_s", f"{output_label(name)} beyond limit (s)")
        for name in _outputs_with(table, "violations.", ".time_s")
    ]


def by_setting(table: pd.DataFrame, varied: list[str]) -> Settings:
    """The rows of each setting, by its label, in the order of the sweep."""
    groups = table.groupby(varied or ["method"], sort=False)
    return {", ".join(map(str, values)): rows for values, rows in groups}


def failures_of(rows: pd.DataFrame) -> str:
    return f"{(~rows['complete']).sum()} of {len(rows)}"


def spread_tables(table: pd.DataFrame, varied: list[str], units: Units) -> list[TextTable]:
    settings, corner = by_setting(table, varied), ", ".join(varied) or "method"
    title, errors = error_metrics(table, units)
    note = "Median (lowest – highest) over the seeds whose runs were completed."

    def cells(rows: pd.DataFrame, metrics: list[Metric]) -> list[str]:
        return [_spread(rows[metric.column].dropna(), metric) for metric in metrics]

    tables = [
        TextTable(
            title,
            [corner, "failed", *(metric.label for metric in errors)],
            [[label, failures_of(rows), *cells(rows, errors)] for label, rows in settings.items()],
            note,
        )
    ]
    if others := other_metrics(table, units):
        body = [[label, *cells(rows, others)] for label, rows in settings.items()]
        tables.append(TextTable(PRICE, [corner, *(metric.label for metric in others)], body, note))
    return tables


def _spread(values: pd.Series, metric: Metric) -> str:
    if values.nunique() < 2:
        return metric.text(values.max())
    return f"{metric.text(values.median())} ({metric.text(values.min())}–{metric.text(values.max())})"


def failure_tables(table: pd.DataFrame, varied: list[str]) -> list[TextTable]:
    failed = [
        [f"{label}, seed {seed}", cause]
        for label, rows in by_setting(table, varied).items()
        for seed, cause in zip(rows["seed"], rows["failure"], strict=True)
        if cause
    ]
    note = f"The first {MAX_FAILURES} of {len(failed)}." if len(failed) > MAX_FAILURES else ""
    return [TextTable("Failed runs", ["run", "cause"], failed[:MAX_FAILURES], note)] if failed else []


def spread_figure(settings: Settings, metrics: Sequence[Metric]) -> Figure:
    """A panel for each metric, and in it a row for each setting."""
    drawn = dict(list(settings.items())[:MAX_DRAWN])
    columns = min(len(metrics), 3)
    figure, axes = panels(-(-len(metrics) // columns), columns, 0.55 + 0.22 * len(drawn), sharey=True)
    for panel, metric in zip(axes, metrics, strict=False):
        samples = [rows[metric.column].dropna().to_numpy() * metric.scale for rows in drawn.values()]
        for place, values in enumerate(samples):
            if len(values):
                low, median, high = np.percentile(values, [25, 50, 75])
                panel.plot([low, high], [place, place], color="#c5d9ea", linewidth=9, solid_capstyle="butt")
                # Evenly spaced ranks, so that thousands of seeds keep their extremes and a small page.
                dots = np.sort(values)[
                    np.linspace(0, len(values) - 1, min(len(values), 50)).round().astype(int)
                ]
                panel.plot(dots, np.full(len(dots), place), ".", color=COLOURS[0], markersize=4)
                panel.plot(median, place, "|", color=COLOURS[1], markersize=12, markeredgewidth=2)
        everything = np.concatenate(samples)
        least, most = everything.min(initial=np.inf), everything.max(initial=0)
        if LOG_SPAN[0] * least < most < LOG_SPAN[1] * least:
            panel.set_xscale("log")
            panel.xaxis.set_major_formatter("{x:g}")
            panel.xaxis.set_minor_formatter("")
        elif metric.digits is None:
            panel.set_xlim(0, 1.05 * most or 1)
        panel.set_xlabel(metric.label)
    labels = [
        (label if len(label) <= 40 else f"…{label[-39:]}")
        + ("" if rows["complete"].all() else f" ({failures_of(rows)} failed)")
        for label, rows in drawn.items()
    ]
    axes[0].set_yticks(range(len(drawn)), labels)
    axes[0].set_ylim(len(drawn) - 0.4, -0.6)
    for unused in axes[len(metrics) :]:
        unused.set_visible(False)
    return figure

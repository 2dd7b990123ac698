"""The methods side by side: their medians, and one seed's outputs over time."""

import numpy as np
import pandas as pd

from ..results.drawing import styled, svg
from ..results.figures import MAX_OUTPUTS, SHARED_SCALE, Line, side_by_side_figure
from ..results.tables import TextTable
from ..results.units import Units, output_label
from ..studies import catalogue
from ..system.method import listed_method
from .plan import Plan
from .pool import Record
from .spreads import Metric, error_metrics, other_metrics

_COMPARED = (
    "settled_error.",
    "overall_error.",
    "sensitivity_error",
    "capacity_error.",
    "travel",
    "drift",
    "violations.",
    "setpoint_excess",
    "counters.",
)
# These come last in comparison.csv.
_PRICES = ("voltage_range.lowest", "voltage_range.highest", "inverter_loading", "pv_energy.curtailed_share")
_RATIO = "ratio_to_"


def medians(runs: pd.DataFrame) -> pd.DataFrame:
    """A failed run counts as the worst, and not as absent."""
    values = runs[[name for name in runs if name.startswith(_COMPARED) or name == "account.cost"]]
    settled = values.filter(regex=r"^settled_error\.")
    for method in runs["method"].unique():
        if not (method in catalogue.METHODS and listed_method(method).yardstick):
            continue
        own = runs["method"] == method
        # Seed by seed, since both have met the same disturbances.
        yardstick = settled[own].set_axis(runs["seed"][own]).loc[runs["seed"]].set_axis(runs.index)
        ratios = settled / yardstick.where(yardstick > 0)
        values = values.join(
            ratios.set_axis(ratios.columns.str.replace("settled_error", _RATIO + method, n=1), axis=1)
        )
    by_method = runs["complete"].groupby(runs["method"], sort=False)
    counts = pd.DataFrame({"runs": by_method.size(), "failed": by_method.size() - by_method.sum()})
    values = values.join(runs.filter(_PRICES))
    worst = pd.Series(np.where(values.columns == _PRICES[0], -np.inf, np.inf), values.columns)
    ranked = values.apply(lambda column: column.where(runs["complete"], worst[column.name]))
    middle = ranked.groupby(runs["method"], sort=False).median()
    return counts.join(middle.where(np.isfinite(middle)))


def comparison_tables(table: pd.DataFrame, units: Units) -> list[TextTable]:
    """One table, with a column for each method."""

    def row(label: str, metric: Metric) -> list[str]:
        lost = 2 * table["failed"] >= table["runs"]
        cells = zip(table[metric.column], lost, strict=True)
        return [label, *("failed" if failed else metric.text(value) for value, failed in cells)]

    title, errors = error_metrics(table, units)
    ratios: dict[str, list[str]] = {}
    for name in table.dropna(axis=1, how="all").filter(regex=f"^{_RATIO}"):
        ratios.setdefault(name.partition(".")[0], []).append(name)
    rows = [
        ["failed runs", *(f"{failed} of {runs}" for failed, runs in table[["failed", "runs"]].to_numpy())],
        *(row(f"{title.lower()}, {metric.label}", metric) for metric in errors),
        *(
            row(f"{ratio.replace('_', ' ')}, {output_label(name.partition('.')[2])}", Metric(name, ""))
            for ratio, names in ratios.items()
            for name in names[:MAX_OUTPUTS]
        ),
        *(row(metric.label, metric) for metric in other_metrics(table, units)),
    ]
    note = "A failed run counts as the worst. Ratios are of settled errors, taken seed by seed."
    return [TextTable("Medians over the seeds", ["metric", *table.index], rows, note)]


def traces_section(plan: Plan, records: list[Record]) -> list[tuple[str, str, str]]:
    def line_of(record: Record) -> Line:
        return lambda column: record.get("traces", {}).get(column, ([], []))

    lines = {
        f"{run.labels['method']} (failed)" if record["failure"] else run.labels["method"]: line_of(record)
        for run, record in zip(plan.runs, records, strict=True)
        if run.task.traces
    }
    with styled():
        figure = side_by_side_figure(plan.first, lines, plan.units)
        return [(f"Outputs with seed {plan.first.seed}", SHARED_SCALE, svg(figure))]

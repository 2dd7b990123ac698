"""The methods side by side: their medians, and one seed's outputs over time."""

import itertools

import numpy as np
import pandas as pd

from ..results.drawing import COLOURS, panels, styled, svg
from ..results.report import MAX_OUTPUTS
from ..results.signals import unit_of
from ..results.tables import Table, axis_label, number, output_label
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
_RATIO = "ratio_to_"


def medians(runs: pd.DataFrame) -> pd.DataFrame:
    """Less is better in each of these metrics, so a failed run counts as infinite and not as absent."""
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
    middle = values.mask(~runs["complete"], np.inf, axis=0).groupby(runs["method"], sort=False).median()
    return counts.join(middle.where(np.isfinite(middle)))


def comparison_tables(table: pd.DataFrame) -> list[Table]:
    """One table, with a column for each method."""

    def row(label: str, metric: Metric) -> list[str]:
        lost = 2 * table["failed"] >= table["runs"]
        cells = zip(table[metric.column], lost, strict=True)
        return [label, *("failed" if failed else number(value, metric.scale) for value, failed in cells)]

    title, errors = error_metrics(table)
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
        *(row(metric.label, metric) for metric in other_metrics(table)),
    ]
    note = "A failed run counts as the worst. Ratios are of settled errors, taken seed by seed."
    return [Table("Medians over the seeds", ["metric", *table.index], rows, note)]


def traces_section(plan: Plan, records: list[Record]) -> list[tuple[str, str, str]]:
    """A row for each output and a column for each method, so that no line hides another."""
    shown = {
        run.labels["method"]: record
        for run, record in zip(plan.runs, records, strict=True)
        if run.task.traces
    }
    study, outputs = plan.first, list(plan.first.outputs.items())[:MAX_OUTPUTS]
    with styled():
        figure, axes = panels(len(outputs), len(shown), height=1.4, sharex=True, sharey="row")
        grid = np.reshape(axes, (len(outputs), len(shown)))
        for panels_of_output, (name, output) in zip(grid, outputs, strict=True):
            column = f"{name}_{unit_of(name)}"
            for panel, record, colour in zip(
                panels_of_output, shown.values(), itertools.cycle(COLOURS), strict=False
            ):
                traces = record.get("traces", {})
                panel.plot(*traces.get(column, ([], [])), color=colour, linewidth=0.6)
                panel.plot(*traces.get(f"target_{column}", ([], [])), "--", color="#222222", linewidth=0.8)
                for limit in output.min, output.max:
                    if limit is not None:
                        panel.axhline(limit, color="#b91c1c", linestyle=":")
            panels_of_output[0].set_ylabel(axis_label(name))
        for top, bottom, (method, record) in zip(grid[0], grid[-1], shown.items(), strict=True):
            top.set_title(f"{method} (failed)" if record["failure"] else method)
            bottom.set(xlabel="time (s)", xlim=(0, study.duration))
        note = "Dashed lines are targets, and dotted ones limits. The panels of a row share their scale."
        return [(f"Outputs with seed {study.seed}", note, svg(figure))]

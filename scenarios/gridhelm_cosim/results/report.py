"""report.html of one run: what the paper's figures show, and the setpoints."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from ..studies import Study
from ..support.pages import render
from .drawing import COLOURS, legend_above, panels, styled, svg
from .envelope import Envelope
from .metrics import is_settled
from .signals import unit_of
from .tables import axis_label, run_tables

# More would make the page slow to open and no easier to read. timeseries.csv has all.
MAX_OUTPUTS, MAX_ARRAYS, MAX_DERS = 12, 4, 8


def run_report(study: Study, metrics: dict[str, Any], series: Envelope) -> str:
    run = f"{study.method}, seed {study.seed}, {study.duration:g} s in periods of {study.period:g} s"
    facts = {"method": run + ("" if study.plant else f", {study.grid.mode} grid"), **metrics["sources"]}
    if study.event:
        facts["events"] = "; ".join(
            f"{event.kind.replace('_', ' ')} at {event.time:g} s" for event in study.event[:50]
        )
    if series.rows_per_bucket > 1:
        facts["figures"] = f"lines span the lowest and highest value of every {series.rows_per_bucket} rows"
        facts["figures"] += ", and dots show one of them"
    alerts = (
        []
        if metrics["complete"]
        else [f"This run is incomplete, with {metrics['rows']} rows. {metrics['failure']}"]
    )
    figures = []
    with styled():
        for draw, heading, note in _sections(study) if metrics["rows"] else []:
            if figure := draw(study, series):
                figures.append((heading, note, svg(figure)))
    return render(
        "report",
        title=f"gridhelm: {study.name}",
        description=study.description,
        alerts=alerts + metrics["warnings"],
        facts=facts,
        tables=run_tables(metrics),
        figures=figures,
    )


def _sections(study: Study) -> list[tuple[Callable[[Study, Envelope], Figure | None], str, str]]:
    def shown(limit: int, items: Sequence[Any], name: str) -> str:
        return f" The first {limit} of {len(items)} {name} are shown." if len(items) > limit else ""

    ders = shown(MAX_DERS, study.der, "DERs")
    return [
        (
            outputs_figure,
            "Outputs against their targets",
            "True values just before each control instant."
            + shown(MAX_OUTPUTS, list(study.outputs), "outputs"),
        ),
        (
            _pv_figure,
            "Irradiance and PV power",
            "The estimate comes from DC voltage and power alone." + shown(MAX_ARRAYS, study.arrays, "arrays"),
        ),
        (_setpoints_figure, "Setpoints", "Dotted lines are the dispatch." + ders),
        (
            _sensitivity_figure,
            "Learned sensitivities",
            "Of the frequency to each setpoint; then the error of all of S." + ders,
        ),
        (
            _prediction_figure,
            "Predicted against actual frequency change",
            "A load step in the same period as a control action cannot be predicted.",
        ),
        (_excitation_figure, "Excitation", "Eigenvalues of ΣΔuΔuᵀ over the last 21 control actions."),
    ]


def _time_panels(study: Study, count: int) -> tuple[Figure, list[Any]]:
    figure, axes = panels(count, sharex=True)
    axes[-1].set(xlabel="time (s)", xlim=(0, study.duration))
    for panel in axes:
        for event in study.event[:50]:
            panel.axvline(event.time, color="#aab2c0", linewidth=0.8)
    return figure, axes


def _has(series: Envelope, name: str) -> bool:
    return len(series.line(name)[0]) > 0


def outputs_figure(study: Study, series: Envelope) -> Figure:
    outputs = list(study.outputs.items())[:MAX_OUTPUTS]
    figure, axes = _time_panels(study, len(outputs))
    time = series.samples("time_s")
    for panel, (name, output) in zip(axes, outputs, strict=True):
        column = f"{name}_{unit_of(name)}"
        panel.plot(*series.line(column), label="output")
        if series.rows_per_bucket == 1:
            settled = is_settled(study, time)
            panel.plot(
                time[settled],
                series.samples(column)[settled],
                "o",
                markersize=2.5,
                color=COLOURS[1],
                label="settled",
            )
        if output.target is not None:
            panel.plot(*series.line(f"target_{column}"), "--", color="#222222", label="target")
        for limit in output.min, output.max:
            if limit is not None:
                panel.axhline(limit, color="#b91c1c", linestyle=":")
                panel.annotate(
                    "limit", (1, limit), xycoords=("axes fraction", "data"), color="#b91c1c", va="center"
                )
        panel.set_ylabel(axis_label(name))
    legend_above(axes[0])
    return figure


def _pv_figure(study: Study, series: Envelope) -> Figure | None:
    buses = [der.bus for der in study.arrays[:MAX_ARRAYS]]
    if not buses:
        return None
    figure, (light, *axes) = _time_panels(study, 1 + len(buses))
    for panel, bus in zip(axes, buses, strict=True):
        light.plot(*series.line(f"irradiance_{bus}_w_m2"), label=f"bus {bus}")
        panel.plot(*series.line(f"pv_{bus}_available_pu"), color="#aab2c0", linewidth=3, label="available")
        if _has(series, f"pv_{bus}_capacity_estimate_pu"):
            panel.plot(*series.line(f"pv_{bus}_capacity_estimate_pu"), color=COLOURS[1], label="estimated")
        panel.plot(*series.line(f"pv_{bus}_power_pu"), color=COLOURS[0], label="given")
        panel.set(ylabel=f"PV at bus {bus} (pu)", ylim=(0, None))
    light.set(ylabel="irradiance (W/m²)", ylim=(0, None))
    legend_above(light)
    legend_above(axes[0])
    return figure


def _setpoints_figure(study: Study, series: Envelope) -> Figure:
    figure, axes = _time_panels(study, 2)
    for panel, power in zip(axes, "pq", strict=True):
        for der, colour in zip(study.der[:MAX_DERS], COLOURS, strict=False):
            panel.plot(*series.line(f"{power}_set_{der.label}_pu"), color=colour, label=f"bus {der.bus}")
            panel.axhline(getattr(der, power), color=colour, linestyle=":")
        panel.set_ylabel(f"{power.upper()} (pu)")
    legend_above(axes[0])
    return figure


def _sensitivity_figure(study: Study, series: Envelope) -> Figure | None:
    if not _has(series, "estimator_status"):
        return None
    scored = _has(series, "sensitivity_error")
    figure, axes = _time_panels(study, 2 + scored)
    for panel, power in zip(axes, "pq", strict=False):
        for der in study.der[:MAX_DERS]:
            panel.plot(*series.line(f"sensitivity_{power}_{der.label}_hz_pu"), label=f"bus {der.bus}")
        panel.set_ylabel(f"to {power.upper()} (Hz/pu)")
    if scored:
        time, error = series.line("sensitivity_error")
        axes[2].plot(time, 100 * error, color="#444444")
        axes[2].set(ylabel="error of S (%)", ylim=(0, None))
    legend_above(axes[0])
    return figure


def _prediction_figure(study: Study, series: Envelope) -> Figure | None:
    time, actual, predicted = map(
        series.samples, ("time_s", "frequency_change_hz", "frequency_change_predicted_hz")
    )
    acted = ~np.isnan(predicted)
    if not acted.any():
        return None
    time, actual, predicted = time[acted], 1e3 * actual[acted], 1e3 * predicted[acted]
    figure, (over_time, against) = panels(1, 2, height=2.6, width_ratios=(2.4, 1))
    over_time.plot(time, actual, "o", markersize=4, fillstyle="none", label="actual")
    over_time.plot(time, predicted, ".", markersize=3, label="predicted")
    over_time.set(xlabel="time (s)", ylabel="change (mHz)")
    span = np.abs(actual).max() * np.array([-1, 0, 1])
    against.fill_between(span, 0.9 * span, 1.1 * span, color="#cfd5df", capstyle="butt", label="±10 %")
    against.plot(actual, predicted, ".", markersize=3)
    against.set(xlabel="actual (mHz)", ylabel="predicted (mHz)")
    legend_above(over_time)
    legend_above(against)
    return figure


def _excitation_figure(study: Study, series: Envelope) -> Figure | None:
    if not _has(series, "excitation_largest"):
        return None
    figure, (panel,) = _time_panels(study, 1)
    for name in "largest", "smallest":
        time, values = series.line(f"excitation_{name}")
        shown = values > 1e-12 * series.line("excitation_largest")[1].max()
        panel.semilogy(time, np.where(shown, values, np.nan), label=name if shown.any() else f"{name} is 0")
    panel.yaxis.set(
        major_formatter=FuncFormatter(lambda value, _: f"{value:g}"), minor_formatter=NullFormatter()
    )
    panel.set_ylabel("eigenvalue (pu²)")
    legend_above(panel)
    return figure

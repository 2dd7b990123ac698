"""The figures of one run over time: what the paper's figures show, the voltages' range and the setpoints."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MultipleLocator, NullFormatter

from ..studies import Study
from ..studies.outputs import VOLTAGE_BAND
from ..studies.site import Setpoint, setpoints
from .account import has_account
from .drawing import COLOURS, legend_above, panels
from .envelope import Envelope
from .episodes import where_held
from .metrics import is_settled
from .signals import unit_of
from .units import LONG_RUN, Unit, Units, clock, output_label

# More would make the page slow to open and no easier to read. timeseries.csv has all.
MAX_OUTPUTS, MAX_ARRAYS, MAX_DERS = 12, 4, 8

GREY = "#aab2c0"
SHARED_SCALE = "Dashed lines are targets, and dotted ones limits. The panels of a row share their scale."
OUTPUTS, PV, SENSITIVITIES = (
    "Outputs against their targets",
    "Irradiance and PV power",
    "Learned sensitivities",
)
PREDICTIONS = "Predicted against actual frequency change"

Draw = Callable[[Study, Envelope, Units], Figure | None]
# The times and the values of a column of timeseries.csv.
Line = Callable[[str], Any]


def sections(study: Study, free: Envelope | None) -> list[tuple[Draw, str, str]]:
    """Each figure with its heading and its note. One that has nothing to show gives None.

    `free` is the run without control.
    """

    def shown(limit: int, items: Sequence[Any], name: str) -> str:
        return f" Only {limit} of {len(items)} {name} are shown." if len(items) > limit else ""

    ders = shown(MAX_DERS, study.der, "DERs")
    fitted = "" if study.dc_link.drive == "power" else "The estimate comes from DC voltage and power alone."
    learned = "The error of all of S."
    if _frequency_is_ours(study):
        learned = (
            "Of the frequency to each setpoint; then, where the truth is known, the error of all of S." + ders
        )
    # The last two are the paper's, and say nothing of a day.
    every: list[tuple[Draw, str, str]] = [
        (_sources_figure, "Power by source", "Below zero is what batteries and the utility take." + ders),
        (
            partial(_outputs_figure, free=free),
            OUTPUTS,
            "True values just before each control instant."
            + shown(MAX_OUTPUTS, list(study.outputs), "outputs"),
        ),
        (
            partial(_voltages_figure, free=free),
            "All bus voltages",
            "The lowest and the highest of all buses, watched or not.",
        ),
        (
            _pv_figure,
            PV,
            fitted + shown(MAX_ARRAYS, study.arrays, "arrays"),
        ),
        (_setpoints_figure, "Setpoints", "Dotted lines are the dispatch." + ders),
        (_sensitivity_figure, SENSITIVITIES, learned),
        (
            _prediction_figure,
            PREDICTIONS,
            "A load step in the same period as a control action cannot be predicted.",
        ),
        (_excitation_figure, "Excitation", "Eigenvalues of ΣΔuΔuᵀ over the last 21 control actions."),
    ]
    return every[:-2] if study.duration > LONG_RUN else every


def _time_panels(study: Study, count: int, **options: Any) -> tuple[Figure, list[Any]]:
    figure, axes = panels(count, sharex=True, **options)
    axes[-1].set(xlabel="time (s)", xlim=(0, study.duration))
    if study.duration > LONG_RUN:
        ticks = MultipleLocator(1800 * math.ceil(study.duration / 1800 / 12))
        axes[-1].xaxis.set(
            major_locator=ticks, major_formatter=lambda time, _: clock(time), label_text="time (h)"
        )
    for panel in axes:
        for event in study.event[:50]:
            panel.axvline(event.time, color=GREY, linewidth=0.8)
    return figure, axes


def _has(series: Envelope, name: str) -> bool:
    return name in series.names and len(series.line(name)[0]) > 0


def _line(series: Envelope, name: str, unit: Unit) -> tuple[Any, Any]:
    time, values = series.line(name)
    return time, unit.scale * values


def shown_outputs(study: Study) -> list[str]:
    """Those with a target come first, where there is no room for all."""
    # A utility's frequency is a flat line.
    outputs = {
        name: one for name, one in study.outputs.items() if name != "frequency" or _frequency_is_ours(study)
    }
    chosen = set(sorted(outputs, key=lambda name: outputs[name].target is None)[:MAX_OUTPUTS])
    return [name for name in outputs if name in chosen]


def _sources_figure(study: Study, series: Envelope, units: Units) -> Figure | None:
    columns = {der.title: f"inverter_{der.label}_p_pu" for der in study.der[:MAX_DERS]}
    if not (has_account(study) and all(_has(series, column) for column in columns.values())):
        return None
    figure, (panel, *below) = _time_panels(study, 1 + bool(study.stores), height=2.4)
    unit, time = units.power(), series.samples("time_s")
    colours = dict(zip(columns, COLOURS, strict=False))
    if study.utility:
        columns, colours = {"the utility": "exchange_pu"} | columns, {"the utility": "#8a94a6"} | colours
    # Those that move least lie lowest, where the others' swings do not bend them.
    powers = {name: unit.scale * np.nan_to_num(series.samples(column)) for name, column in columns.items()}
    names = sorted(powers, key=lambda name: powers[name].std())
    stack, shades = np.array([powers[name] for name in names]), [colours[name] for name in names]
    panel.stackplot(time, stack.clip(min=0), labels=names, colors=shades, linewidth=0)
    panel.stackplot(time, stack.clip(max=0), colors=shades, linewidth=0)
    if study.arrays:
        spare = sum(
            series.samples(f"pv_{der.label}_available_pu") - series.samples(f"pv_{der.label}_power_pu")
            for der in study.arrays
        )
        top = stack.clip(min=0).sum(axis=0)
        panel.fill_between(
            time, top, top + unit.scale * spare, color="#dbe9f4", linewidth=0, label="curtailed"
        )
    panel.set_ylabel(f"power ({unit.name})")
    legend_above(panel)
    for der in [der for der in study.der[:MAX_DERS] if der.energy]:
        below[0].plot(*_line(series, f"soc_{der.label}", Unit("%", 100)), color=colours[der.title])
        for limit in "soc_min", "soc_max":
            below[0].axhline(100 * der.given(limit), color=colours[der.title], linestyle=":")
        below[0].set(ylabel="state of charge (%)", ylim=(0, 100))
    return figure


def _outputs_figure(study: Study, series: Envelope, units: Units, free: Envelope | None) -> Figure:
    outputs = [(name, study.outputs[name]) for name in shown_outputs(study)]
    figure, axes = _time_panels(study, len(outputs))
    time = series.samples("time_s")
    switched, closed = series.line("breaker_closed") if _has(series, "breaker_closed") else np.zeros((2, 0))
    for panel, (name, output) in zip(axes, outputs, strict=True):
        column, unit = f"{name}_{unit_of(name)}", units.of_value(name)
        panel.plot(*_line(series, column, unit), label="with control" if free else "output")
        if free:
            panel.plot(*_line(free, column, unit), color=GREY, zorder=1.5, label="without")
        if series.rows_per_bucket == 1:
            settled = is_settled(study, time)
            panel.plot(
                time[settled],
                unit.scale * series.samples(column)[settled],
                "o",
                markersize=2.5,
                color=COLOURS[1],
                label="settled",
            )
        if output.target is not None:
            at, target = _line(series, f"target_{column}", unit)
            if len(switched):
                target = where_held(output, np.interp(at, switched, closed), target)
            panel.plot(at, target, "--", color="#222222", label="target")
        if len(switched):
            band = {"transform": panel.get_xaxis_transform(), "color": "#f6efdc", "linewidth": 0, "zorder": 0}
            panel.fill_between(switched, 0, 1, where=closed == 0, label="island", **band)
        for limit in output.min, output.max:
            if limit is not None:
                _draw_limit(panel, unit.scale * limit)
        panel.set_ylabel(f"{output_label(name)} ({unit.name})")
    legend_above(axes[0])
    return figure


def side_by_side_figure(study: Study, lines: Mapping[str, Line], units: Units) -> Figure:
    """A row for each output and a column for each method, so that no line hides another."""
    names = shown_outputs(study)
    figure, axes = panels(len(names), len(lines), height=1.4, sharex=True, sharey="row")
    grid = np.reshape(axes, (len(names), len(lines)))
    for row, name in zip(grid, names, strict=True):
        column, unit, output = f"{name}_{unit_of(name)}", units.of_value(name), study.outputs[name]
        for panel, line, colour in zip(row, lines.values(), cycle(COLOURS), strict=False):
            time, values = line(column)
            panel.plot(time, np.multiply(unit.scale, values), color=colour, linewidth=0.6)
            if output.target is not None:
                time, values = line(f"target_{column}")
                panel.plot(time, np.multiply(unit.scale, values), "--", color="#222222", linewidth=0.8)
            for limit in output.min, output.max:
                if limit is not None:
                    panel.axhline(unit.scale * limit, color="#b91c1c", linestyle=":")
        row[0].set_ylabel(f"{output_label(name)} ({unit.name})")
    for top, bottom, title in zip(grid[0], grid[-1], lines, strict=True):
        top.set_title(title)
        bottom.set(xlabel="time (s)", xlim=(0, study.duration))
    return figure


def _draw_limit(panel: Any, limit: float) -> None:
    panel.axhline(limit, color="#b91c1c", linestyle=":")
    panel.annotate("limit", (1, limit), xycoords=("axes fraction", "data"), color="#b91c1c", va="center")


def _voltages_figure(study: Study, series: Envelope, units: Units, free: Envelope | None) -> Figure | None:
    if not _has(series, "voltage_min_pu"):
        return None
    figure, (panel,) = _time_panels(study, 1)
    (time, lowest), (_, highest) = series.line("voltage_min_pu"), series.line("voltage_max_pu")
    panel.fill_between(time, lowest, highest, color="#dbe9f4", linewidth=0)
    panel.plot(time, highest, color=COLOURS[1], label="highest")
    panel.plot(time, lowest, color=COLOURS[0], label="lowest")
    if free:
        panel.plot(*free.line("voltage_max_pu"), color=GREY, zorder=1.5, label="without control")
        panel.plot(*free.line("voltage_min_pu"), color=GREY, zorder=1.5)
    for limit in VOLTAGE_BAND:
        panel.axhline(limit, color="#b91c1c", linestyle=":")
    panel.set_ylabel("voltage (pu)")
    legend_above(panel)
    return figure


def _pv_figure(study: Study, series: Envelope, units: Units) -> Figure | None:
    arrays, unit = study.arrays[:MAX_ARRAYS], units.power()
    if not arrays:
        return None
    figure, (light, *axes) = _time_panels(study, 1 + len(arrays))
    for panel, der in zip(axes, arrays, strict=True):
        light.plot(*series.line(f"irradiance_{der.label}_w_m2"), label=der.title)
        available, estimate, given = (
            _line(series, f"pv_{der.label}_{part}_pu", unit)
            for part in ("available", "capacity_estimate", "power")
        )
        panel.plot(*available, color=GREY, linewidth=3, label="available")
        if len(estimate[0]):
            panel.plot(*estimate, color=COLOURS[1], label="estimated")
        panel.plot(*given, color=COLOURS[0], label="given")
        panel.set(ylabel=f"{der.title} ({unit.name})", ylim=(0, None))
    light.set(ylabel="irradiance (W/m²)", ylim=(0, None))
    legend_above(light)
    legend_above(axes[0])
    return figure


def _setpoint_groups(study: Study) -> dict[str, list[tuple[Setpoint, str]]]:
    """The shown setpoints by their symbol, each with its DER's colour."""
    ders = study.der[:MAX_DERS]
    groups: dict[str, list[tuple[Setpoint, str]]] = {}
    for setpoint, colour in zip(setpoints(ders), 2 * COLOURS[: len(ders)], strict=True):
        groups.setdefault(setpoint.symbol, []).append((setpoint, colour))
    return groups


def _setpoints_figure(study: Study, series: Envelope, units: Units) -> Figure:
    groups = _setpoint_groups(study)
    figure, axes = _time_panels(study, len(groups))
    for panel, (symbol, group) in zip(axes, groups.items(), strict=True):
        unit = units.of_setpoint(symbol)
        for setpoint, colour in group:
            line = _line(series, f"{symbol}_set_{setpoint.der.label}_pu", unit)
            panel.plot(*line, color=colour, label=setpoint.der.title)
            panel.axhline(unit.scale * setpoint.start, color=colour, linestyle=":")
        panel.set_ylabel(f"{symbol.upper()} ({unit.name})")
    legend_above(axes[0])
    return figure


def _sensitivity_figure(study: Study, series: Envelope, units: Units) -> Figure | None:
    # A utility's frequency answers to nothing.
    groups = _setpoint_groups(study) if _frequency_is_ours(study) else {}
    scored = _has(series, "sensitivity_error")
    if not (_has(series, "estimator_status") and (groups or scored)):
        return None
    figure, axes = _time_panels(study, len(groups) + scored)
    for panel, (symbol, group) in zip(axes, groups.items(), strict=False):
        per = units.of_setpoint(symbol)
        unit = Unit("Hz/pu") if per.name == "pu" else Unit(f"mHz/{per.name}", 1e3 / per.scale)
        for setpoint, colour in group:
            line = _line(series, f"sensitivity_{symbol}_{setpoint.der.label}_hz_pu", unit)
            panel.plot(*line, color=colour, label=setpoint.der.title)
        panel.set_ylabel(f"to {symbol.upper()} ({unit.name})")
    if scored:
        axes[-1].plot(*_line(series, "sensitivity_error", Unit("%", 100)), color="#444444")
        axes[-1].set(ylabel="error of S (%)", ylim=(0, None))
    if groups:
        legend_above(axes[0])
    return figure


def _frequency_is_ours(study: Study) -> bool:
    return study.outputs["frequency"].target is not None


def _prediction_figure(study: Study, series: Envelope, units: Units) -> Figure | None:
    time, actual, predicted = map(
        series.samples, ("time_s", "frequency_change_hz", "frequency_change_predicted_hz")
    )
    acted = ~np.isnan(predicted)
    if not (acted.any() and _frequency_is_ours(study)):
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


def _excitation_figure(study: Study, series: Envelope, units: Units) -> Figure | None:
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

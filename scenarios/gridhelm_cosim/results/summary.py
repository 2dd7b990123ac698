"""What happened in a run, in plain words."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from gridhelm.estimation.responses import LONGEST_DELAY
from gridhelm.status import MEANINGS

from ..studies import Study
from ..studies.events import BreakerEvent
from ..studies.outputs import VOLTAGE_BAND
from .episodes import Episodes, Spans
from .metrics import START_UP_S
from .units import LONG_RUN, Units, clock, kind_of, number, output_label, percent

# A target counts as held within these RMS errors: in Hz, in pu, and as a share of the DERs' total rating.
# 20 mHz is about a governor's dead band. A poor sensor widens the band to so many of its standard deviations.
HELD_WITHIN = {"frequency": 0.02, "voltage": 0.005, "flow": 0.01}
NOISE_WIDTHS = 3
# Of one kind of finding, so many are spelled out.
NAMED = 8


class Finding(NamedTuple):
    topic: str
    text: str
    tone: str = "plain"  # or "good", or "bad"


def summary(study: Study, metrics: dict[str, Any], episodes: Episodes, units: Units) -> list[Finding]:
    return [
        *_account(study, metrics.get("account")),
        *_targets(study, metrics, units),
        *_voltages(metrics, episodes.outside_band),
        *_limits(study, metrics, episodes, units),
        *_breaker(study, episodes.islanded, episodes.last_row),
        *_flags(study, episodes),
        *_timing(study, episodes.last_row),
        *_plant(metrics),
    ]


def _listed(items: list[str], joint: str = ", ") -> str:
    if len(items) > NAMED:
        items = [*items[:NAMED], f"and {len(items) - NAMED} more"]
    return joint.join(items)


def _amount(output: str, value: float, units: Units) -> str:
    """An error, with its unit."""
    return (units.of_error if kind_of(output).quantity == "frequency" else units.of_value)(output).text(value)


def _times(spans: Spans, study: Study) -> str:
    when, unit = (clock, "h") if study.duration > LONG_RUN else ("{:g}".format, "s")
    listed = ["–".join(dict.fromkeys(map(when, span))) for span in spans.listed]
    text = f"for {spans.rows * study.period:g} s in all, at {', '.join(listed)} {unit}"
    if rest := spans.count - len(listed):
        text += f", and {rest} more {'time' if rest == 1 else 'times'} until {when(spans.last)} {unit}"
    return text


def _account(study: Study, account: dict[str, Any] | None) -> Iterator[Finding]:
    if not account:
        return
    if account["cost"]:
        text = f"{number(account['cost'])}, in the currency of the study's costs."
        if study.stores:
            text += (
                f" Of that, {number(account['cost_of_stored_energy'])} is for the change in stored energy."
            )
        yield Finding("Cost", text)
    for der in [study.der[at] for at in study.stores[:NAMED]]:
        store = account["storage"][der.label]
        low, high = der.given("soc_min"), der.given("soc_max")
        text = f"{der.title} stayed between {percent(store['lowest'])} and {percent(store['highest'])}"
        text += f", with limits of {percent(low)} and {percent(high)}."
        yield Finding("Charge", text, "bad" if store["beyond_s"] else "good")


def _targets(study: Study, metrics: dict[str, Any], units: Units) -> Iterator[Finding]:
    settled = any(error is not None for error in metrics["settled_error"].values())
    errors = metrics["settled_error" if settled else "overall_error"]
    bands = HELD_WITHIN | {"flow": HELD_WITHIN["flow"] * sum(der.rating for der in study.der)}
    held, missed = [], []
    for name, error in errors.items():
        if error is None or not study.outputs[name].weight:
            continue
        quantity = kind_of(name).quantity
        band = max(bands[quantity], NOISE_WIDTHS * getattr(study.noise, quantity))
        label, amount = output_label(name), _amount(name, error, units)
        if error <= band:
            held.append(f"{label} to {amount}")
        else:
            missed.append(f"{label} was off by {amount} (held is within {_amount(name, band, units)})")
    how = "RMS of the settled samples" if settled else "RMS of all samples, as none had settled"
    count = len(held) + len(missed)
    if held:
        yield Finding("Targets", f"Held, {len(held)} of {count}: {_listed(held)}. {how}.", "good")
    if missed:
        yield Finding(
            "Targets", f"Not held, {len(missed)} of {count}: {_listed(missed, '; ')}. {how}.", "bad"
        )
    if not count:
        yield Finding("Targets", "No output has a target.")


def _limits(study: Study, metrics: dict[str, Any], episodes: Episodes, units: Units) -> Iterator[Finding]:
    passed = [(key, spans) for key, spans in episodes.beyond.items() if spans.rows]
    for (name, side), spans in sorted(passed, key=lambda item: -item[1].rows)[:NAMED]:
        unit, found = units.of_value(name), metrics["violations"].get(name) or {}
        limit = f"{getattr(study.outputs[name], side) * unit.scale:.6g} {unit.name}"
        text = f"{output_label(name).capitalize()} was {'below' if side == 'min' else 'above'} {limit} "
        text += f"{_times(spans, study)}."
        if found.get("depth"):
            text += f" It was at most {_amount(name, found['depth'], units)} beyond a limit"
            share = found["settled_share"]
            text += f", and beyond it in {percent(share)} of the settled samples." if share else "."
            if share == 0:
                text += " No settled sample was."
        yield Finding("Limits", text, "bad")
    if len(passed) > NAMED:
        yield Finding("Limits", f"{len(passed) - NAMED} more were passed, each for no longer.", "bad")
    if episodes.beyond and not passed:
        yield Finding("Limits", "No watched output passed a limit.", "good")
    elif not episodes.beyond:
        yield Finding("Limits", "No output has a limit.")
    if (metrics["inverter_loading"] or 0) > 1.005:
        yield Finding(
            "Limits", f"A DER gave up to {percent(metrics['inverter_loading'])} of its rating.", "bad"
        )
    if metrics["setpoint_excess"]:
        excess = number(metrics["setpoint_excess"], unit=" pu")
        yield Finding("Limits", f"A setpoint broke its range, step or rating, by up to {excess}.", "bad")


def _breaker(study: Study, islanded: Spans, last_row: dict[str, float]) -> Iterator[Finding]:
    orders = [one for one in study.event if isinstance(one, BreakerEvent) and one.time < last_row["time_s"]]
    if not orders:
        return
    if islanded.rows:
        yield Finding("Breaker", f"The site was an island {_times(islanded, study)}.")
    last = max(orders, key=lambda order: order.time)
    if last_row.get("breaker_closed") != (last.kind == "reconnect"):
        yield Finding("Breaker", f"It did not {last.kind}, as it was told to at {last.time:g} s.", "bad")


def _flags(study: Study, episodes: Episodes) -> Iterator[Finding]:
    names = {f"pv_{der.label}_status": f"PVFitter of {der.title}" for der in study.arrays}
    # Components that meet the same fault at the same times share a line.
    raised_by: dict[tuple[int, str, bool], list[str]] = {}
    for (column, bit), spans in episodes.flags.items():
        who = names.get(column, column.removesuffix("_status").capitalize())
        raised_by.setdefault((bit, _times(spans, study), _is_start_up(spans, study)), []).append(who)
    for (bit, times, start_up), components in sorted(raised_by.items()):
        meaning = MEANINGS.get(bit, "a flag of the method's own")
        text = f"{_listed(sorted(components))}: {meaning} (flag {bit}), {times}."
        yield Finding("Status", text, "plain" if start_up else "bad")
    if not episodes.flags:
        yield Finding("Status", "No flag was raised.", "good")


def _is_start_up(spans: Spans, study: Study) -> bool:
    """Whether it was over while control was still learning, and the run went on without it."""
    return spans.last <= START_UP_S < study.duration


def _timing(study: Study, last_row: dict[str, float]) -> Iterator[Finding]:
    """Of the outputs that control answers for. Those with the same timing, to half a period, go together."""
    alike: dict[tuple[float, ...], list[str]] = {}
    longest = LONGEST_DELAY * study.period
    for name, output in study.outputs.items():
        times = [last_row.get(f"learned_{part}_{name}_s", math.nan) for part in ("delay", "lag")]
        if not math.isnan(sum(times)) and (output.target, output.min, output.max) != (None, None, None):
            key = tuple(round(2 * time / study.period) * study.period / 2 for time in times)
            # Beyond the longest delay that it controls through, the estimator's figure is rough.
            alike.setdefault(key if key[0] <= longest else (math.inf, 0.0), []).append(output_label(name))
    for (delay, lag), labels in sorted(alike.items(), reverse=True)[:NAMED]:
        who = _listed(labels) if len(alike) > 1 else "every output"
        start = f"{delay:g} s late" if delay else "without delay"
        settling = f"with a time constant of {lag:g} s" if lag else "within a period"
        answer = f"{start}, and settles {settling}"
        if delay > longest:
            answer = f"over {longest:g} s late, if at all"
        yield Finding("Timing", f"Learned for {who}: a move is answered {answer}.")


def _voltages(metrics: dict[str, Any], outside: Spans) -> Iterator[Finding]:
    span = metrics.get("voltage_range") or {}
    if span.get("lowest") is None:
        return
    text = f"All buses, watched or not, stayed between {span['lowest']:.3f} and {span['highest']:.3f} pu."
    if outside.rows:
        share, (low, high) = percent(outside.rows / metrics["rows"]), VOLTAGE_BAND
        text += f" At least one was outside {low} to {high} pu for {share} of the run."
    yield Finding("Voltages", text, "bad" if outside.rows else "good")


def _plant(metrics: dict[str, Any]) -> Iterator[Finding]:
    counts = [f"{name.replace('_', ' ')}: {count:g}" for name, count in metrics.get("counters", {}).items()]
    if counts:
        yield Finding("Switching", "; ".join(counts).capitalize() + ".")
    energy = metrics.get("pv_energy") or {}
    if energy.get("lost_share") is not None:
        lost, curtailed = (energy_text(energy, part) for part in ("lost", "curtailed"))
        text = (
            f"Not taken: {lost} of the available. Curtailed below the dispatch: {curtailed} of the available."
        )
        yield Finding("PV energy", text)


def energy_text(energy: dict[str, Any], part: str) -> str:
    kwh, share = energy[f"{part}_kwh"], percent(energy[f"{part}_share"])
    if kwh is None:
        return share
    return f"{number(kwh, 1e-3, ' MWh') if kwh >= 1e4 else number(kwh, unit=' kWh')}, {share}"

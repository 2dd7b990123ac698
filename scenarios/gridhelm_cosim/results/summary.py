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
from .writer import Outcome

# A target counts as held within these RMS errors: in Hz, in pu, and as a share of the DERs' total rating.
# 20 mHz is about a governor's dead band. A poor sensor widens the band to so many of its standard deviations.
HELD_WITHIN = {"frequency": 0.02, "voltage": 0.005, "flow": 0.01}
NOISE_WIDTHS = 3
# Of one kind of finding, so many are spelled out.
NAMED = 8
# An error counts as worse than without control from this factor on. Chance alone makes smaller differences.
WORSE = 1.1
# A DER is above its rating from this loading on, and PV is lost from this share of what was available.
OVERLOADED, PV_LOST = 1.005, 0.01


class Finding(NamedTuple):
    topic: str
    text: str
    tone: str = "plain"  # or "good", or "bad"


def summary(study: Study, run: Outcome, free: Outcome | None, units: Units) -> list[Finding]:
    """`free` is a whole run without control."""
    metrics, _, episodes = run
    return [
        *_account(study, metrics.get("account")),
        *_targets(study, metrics, free, units),
        *_voltages(run, free),
        *_limits(study, metrics, episodes, units),
        *_ratings(metrics, free),
        *_pv_energy(metrics, free),
        *_breaker(study, episodes.islanded, episodes.last_row),
        *_flags(study, episodes),
        *_timing(study, episodes.last_row),
        *_switching(metrics, free),
    ]


def verdict(study: Study, run: Outcome, free: Outcome | None) -> Finding:
    """What control gained, and at what price. `free` is the run without control, whole or not."""
    errors, whole = target_errors(study, run.metrics), free if free and free.metrics["complete"] else None
    held = count_held(study, errors)
    sentences = [f"Targets held: {held} of {len(errors)}." if errors else "No output has a target."]
    ratios = error_ratios(study, run, whole) if whole and run.metrics["complete"] else {}
    if ratios:
        span = " to ".join(dict.fromkeys(number(pick(ratios.values()), 100) for pick in (min, max)))
        kind = "settled errors" if _has_settled(run.metrics) else "errors"
        sentences.append(f"The {kind} were {span} % of those without control.")
    if worse := [output_label(name) for name, ratio in ratios.items() if ratio > WORSE]:
        sentences.append(f"Control made {listed(worse)} worse.")
    if free and not whole:
        sentences.append(f"Without control the run failed: {free.metrics['failure']}.")
    prices, anyway = _prices(run), _prices(whole) if whole else {}
    for text, amount in prices.items():
        also = f" (without control too: {anyway[text]})" if text in anyway else " (not so without control)"
        sentences.append(f"{text.format(amount)}{also if whole else ''}.")
    if flagged := any(not _is_start_up(spans, study) for spans in run.episodes.flags.values()):
        sentences.append("Control raised a flag: see Status.")
    sound = run.metrics["complete"] and held == len(errors) and not (worse or prices or flagged)
    return Finding("Verdict", " ".join(sentences), "good" if sound else "bad")


def target_errors(study: Study, metrics: dict[str, Any]) -> dict[str, float]:
    """The settled ones, or the overall ones in a run too short to settle."""
    errors = metrics["settled_error" if _has_settled(metrics) else "overall_error"]
    return {name: error for name, error in errors.items() if error is not None and study.outputs[name].weight}


def error_ratios(study: Study, run: Outcome, free: Outcome) -> dict[str, float]:
    """Each target's error over that without control."""
    others = target_errors(study, free.metrics)
    return {
        name: own / others[name]
        for name, own in target_errors(study, run.metrics).items()
        if others.get(name)
    }


def count_held(study: Study, errors: dict[str, float]) -> int:
    return sum(error <= _band(study, name) for name, error in errors.items())


def _band(study: Study, output: str) -> float:
    """The RMS error within which a target counts as held."""
    quantity = kind_of(output).quantity
    scale = sum(der.rating for der in study.der) if quantity == "flow" else 1.0
    return max(HELD_WITHIN[quantity] * scale, NOISE_WIDTHS * getattr(study.noise, quantity))


def _has_settled(metrics: dict[str, Any]) -> bool:
    return any(error is not None for error in metrics["settled_error"].values())


def _prices(run: Outcome) -> dict[str, str]:
    """Of each thing that went wrong, a sentence with a gap, and the amount that goes there."""
    metrics, (low, high), prices = run.metrics, VOLTAGE_BAND, {}
    if rows := run.episodes.outside_band.rows:
        prices[f"A bus was outside {low} to {high} pu for {{}} of the run"] = percent(rows / metrics["rows"])
    if rows := max((spans.rows for spans in run.episodes.beyond.values()), default=0):
        prices["An output was beyond its limit for {} of the run"] = percent(rows / metrics["rows"])
    if (loading := metrics["inverter_loading"] or 0) > OVERLOADED:
        prices["A DER passed its rating by up to {}"] = percent(loading - 1)
    if (share := metrics["pv_energy"]["curtailed_share"] or 0) > PV_LOST:
        prices["Curtailment took {} of the PV energy"] = percent(share)
    stores = metrics.get("account", {}).get("storage", {}).values()
    if seconds := max((store["beyond_s"] for store in stores), default=0):
        prices["A battery was beyond its limits of charge for {}"] = number(seconds, unit=" s")
    return prices


def listed(items: list[str], joint: str = ", ") -> str:
    if len(items) > NAMED:
        items = [*items[:NAMED], f"and {len(items) - NAMED} more"]
    return joint.join(items)


def _amount(output: str, value: float, units: Units) -> str:
    """An error, with its unit."""
    return (units.of_error if kind_of(output).quantity == "frequency" else units.of_value)(output).text(value)


def _times(spans: Spans, study: Study) -> str:
    when, unit = (clock, "h") if study.duration > LONG_RUN else ("{:g}".format, "s")
    first = ["–".join(dict.fromkeys(map(when, span))) for span in spans.listed]
    text = f"for {spans.rows * study.period:g} s in all, at {', '.join(first)} {unit}"
    if rest := spans.count - len(first):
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


def _targets(study: Study, metrics: dict[str, Any], free: Outcome | None, units: Units) -> Iterator[Finding]:
    others = target_errors(study, free.metrics) if free else {}
    held, missed = [], []
    for name, error in target_errors(study, metrics).items():
        label, amount, within = output_label(name), _amount(name, error, units), _band(study, name)
        also = [f"{_amount(name, others[name], units)} without control"] if name in others else []
        if error <= within:
            held.append(f"{label} to {amount} ({also[0]})" if also else f"{label} to {amount}")
        else:
            notes = "; ".join([f"held is within {_amount(name, within, units)}", *also])
            missed.append(f"{label} was off by {amount} ({notes})")
    how = "RMS of the settled samples" if _has_settled(metrics) else "RMS of all samples, as none had settled"
    count = len(held) + len(missed)
    if held:
        yield Finding("Targets", f"Held, {len(held)} of {count}: {listed(held)}. {how}.", "good")
    if missed:
        yield Finding("Targets", f"Not held, {len(missed)} of {count}: {listed(missed, '; ')}. {how}.", "bad")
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
        text = f"{listed(sorted(components))}: {meaning} (flag {bit}), {times}."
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
        who = listed(labels) if len(alike) > 1 else "every output"
        start = f"{delay:g} s late" if delay else "without delay"
        settling = f"with a time constant of {lag:g} s" if lag else "within a period"
        answer = f"{start}, and settles {settling}"
        if delay > longest:
            answer = f"over {longest:g} s late, if at all"
        yield Finding("Timing", f"Learned for {who}: a move is answered {answer}.")


def _voltages(run: Outcome, free: Outcome | None) -> Iterator[Finding]:
    def span(one: Outcome) -> str:
        text = "between {lowest:.3f} and {highest:.3f} pu".format(**one.metrics["voltage_range"])
        if rows := one.episodes.outside_band.rows:
            low, high = VOLTAGE_BAND
            text += f", and outside {low} to {high} pu for {percent(rows / one.metrics['rows'])} of the run"
        return text

    if run.metrics["voltage_range"]["lowest"] is not None:
        text = f"All buses, watched or not, were {span(run)}."
        text += f" Without control: {span(free)}." if free else ""
        yield Finding("Voltages", text, "bad" if run.episodes.outside_band.rows else "good")


def _ratings(metrics: dict[str, Any], free: Outcome | None) -> Iterator[Finding]:
    if loading := metrics["inverter_loading"]:
        text = f"The most loaded DER gave up to {percent(loading)} of its rating."
        text += f" Without control: {percent(free.metrics['inverter_loading'])}." if free else ""
        yield Finding("Ratings", text, "bad" if loading > OVERLOADED else "good")


def _switching(metrics: dict[str, Any], free: Outcome | None) -> Iterator[Finding]:
    for name, count in metrics["counters"].items():
        text = f"{name.replace('_', ' ').capitalize()}: {count:g}."
        text += f" Without control: {free.metrics['counters'][name]:g}." if free else ""
        yield Finding("Switching", text)


def _pv_energy(metrics: dict[str, Any], free: Outcome | None) -> Iterator[Finding]:
    energy = metrics["pv_energy"]
    if energy["lost_share"] is None:
        return
    text = f"Curtailed below the dispatch: {energy_text(energy, 'curtailed')} of the available."
    text += f" Without control: {percent(free.metrics['pv_energy']['curtailed_share'])}." if free else ""
    if energy["lost_share"] - energy["curtailed_share"] > PV_LOST:
        text += f" With what the dispatch does not ask for: {energy_text(energy, 'lost')}."
    yield Finding("PV energy", text, "bad" if energy["curtailed_share"] > PV_LOST else "good")


def energy_text(energy: dict[str, Any], part: str) -> str:
    kwh, share = energy[f"{part}_kwh"], percent(energy[f"{part}_share"])
    if kwh is None:
        return share
    return f"{number(kwh, 1e-3, ' MWh') if kwh >= 1e4 else number(kwh, unit=' kWh')}, {share}"

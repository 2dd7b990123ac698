"""Which method or setting of a batch won at what."""

from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd

from ..results.summary import OVERLOADED, PV_LOST, Finding, listed
from ..results.units import Units
from ..studies.outputs import VOLTAGE_BAND
from .spreads import Metric, Settings, error_metrics, other_metrics

# Medians within this factor of the best are a tie: other seeds would order them otherwise.
TIE = 1.1
_RANKED = ("travel", "pv_energy.curtailed_share", "account.cost")


def ranking(
    table: pd.DataFrame, settings: Settings, units: Units, aside: Collection[str] = ()
) -> list[Finding]:
    """The verdict first, then the winners of each metric. Those `aside` do not compete."""
    sound = {label: rows for label, rows in settings.items() if rows["complete"].all()}
    medians = pd.DataFrame({label: rows.median(numeric_only=True) for label, rows in sound.items()}).T
    rivals = medians.drop(index=list(aside), errors="ignore")
    title, errors = error_metrics(table, units)
    errors = [metric._replace(label=f"{title.lower()}, {metric.label}") for metric in errors]
    sentences, lines = [], []
    if len(rivals) > 1:
        others = [metric for metric in other_metrics(table, units) if metric.column in _RANKED]
        winners = {metric: _winners(rivals[metric.column], metric) for metric in errors + others}
        lines = [_line(rivals, metric, best) for metric, best in winners.items() if best]
        wins = pd.Series([label for metric in errors for label in winners[metric]], dtype=str).value_counts()
        if len(wins):
            most = list(wins.index[wins == wins.max()])
            share = f"{wins.max()} of {len(errors)} outputs, ties included"
            sentences.append(f"The smallest errors were those of {listed(most)}, on {share}.")
    prices = list(_prices(medians))
    if failed := [label for label in settings if label not in sound]:
        prices.append(f"Runs failed with {listed(failed)}.")
    text = " ".join(sentences + prices) or "All runs were completed."
    return [Finding("Verdict", text, "bad" if prices else "plain"), *lines]


def _winners(values: pd.Series, metric: Metric) -> list[str]:
    """A cost is mostly the same for all, so there the smallest alone wins."""
    ordered = values.dropna().sort_values(kind="stable")
    return list(ordered.index[ordered <= ordered.min() * (1.0 if metric.column == "account.cost" else TIE)])


def _line(medians: pd.DataFrame, metric: Metric, best: list[str]) -> Finding:
    return Finding(
        metric.label, listed([f"{label} ({metric.text(medians[metric.column][label])})" for label in best])
    )


def _prices(medians: pd.DataFrame) -> Iterator[str]:
    def column(name: str) -> pd.Series:
        return medians[name] if name in medians else pd.Series(np.nan, medians.index)

    low, high = VOLTAGE_BAND
    marks = {
        f"A bus left {low} to {high} pu": (column("voltage_range.lowest") < low)
        | (column("voltage_range.highest") > high),
        "A DER passed its rating": column("inverter_loading") > OVERLOADED,
        f"Over {100 * PV_LOST:g} % of the PV energy was curtailed": column("pv_energy.curtailed_share")
        > PV_LOST,
    }
    yield from (f"{text} with {listed(list(medians.index[so]))}." for text, so in marks.items() if so.any())

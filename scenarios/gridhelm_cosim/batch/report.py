"""report.html of a sweep or a comparison."""

from collections.abc import Mapping, Sequence

import pandas as pd

from ..results.drawing import styled, svg
from ..results.summary import Finding
from ..results.tables import TextTable
from ..support.pages import render
from .plan import Plan
from .spreads import MAX_DRAWN, PRICE, by_setting, error_metrics, failure_tables, other_metrics, spread_figure


def batch_report(
    kind: str,
    plan: Plan,
    table: pd.DataFrame,
    tables: list[TextTable],
    ranks: list[Finding],
    figures: Sequence[tuple[str, str, str]] = (),
    told: Mapping[str, str] | None = None,
) -> str:
    """`figures` come before those of the spreads. `told` says what each method knows of the plant."""
    study, settings, seeds = plan.first, by_setting(table, plan.varied), table["seed"].unique().tolist()
    in_a_row = len(seeds) > 2 and seeds == list(range(seeds[0], seeds[0] + len(seeds)))
    fixed = {"method": study.method, "duration": f"{study.duration:g} s"}
    facts = {
        "runs": str(len(table)),
        "seeds": f"{seeds[0]} to {seeds[-1]}" if in_a_row else _listed(seeds),
        **fixed,
        **{name: _listed(list(sources), " | ") for name, sources in plan.sources.items()},
        **{key: _listed(table[key].unique().tolist()) for key in plan.varied},
    }
    note = "Dots are seeds, the band spans the middle half of them, and the bar is the median."
    if len(settings) > MAX_DRAWN:
        note += f" The first {MAX_DRAWN} of {len(settings)} settings are shown."
    title, errors = error_metrics(table, plan.units)
    with styled():
        spreads = [
            (f"{heading} over the seeds", note, svg(spread_figure(settings, metrics)))
            for heading, metrics in ((title, errors), (PRICE, other_metrics(table, plan.units)))
            if metrics
        ]
    return render(
        "report",
        title=f"gridhelm {kind}: {study.name}",
        description=study.description,
        alerts=table.attrs["warnings"],
        facts=facts,
        tables=[*map(_unbroken, tables), *failure_tables(table, plan.varied)],
        verdicts=ranks[:1],
        opening=[*figures, *spreads][:1],
        findings={
            "Who won at what": ranks[1:],
            "What each method is told": [Finding(*item) for item in (told or {}).items()],
        },
        figures=[*figures, *spreads][1:],
    )


def _unbroken(table: TextTable) -> TextTable:
    """A browser would break the line within a range."""
    return table._replace(
        rows=[[cell.replace("–", "–\N{WORD JOINER}") for cell in row] for row in table.rows]
    )


def _listed(values: list[object], separator: str = ", ") -> str:
    return separator.join(map(str, values[:30])) + (
        f" and {len(values) - 30} more" if len(values) > 30 else ""
    )

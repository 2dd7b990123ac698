"""report.html of one run: a verdict and a picture, then what happened in detail, and all the rest."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from gridhelm.arrays import Floats

from ..studies import Study
from ..studies.catalogue import NO_CONTROL
from ..support.pages import render
from ..system.diagram import Diagram
from . import paper
from .drawing import styled, svg
from .envelope import Envelope
from .figures import OUTPUTS, PREDICTIONS, PV, SENSITIVITIES, SHARED_SCALE, sections, side_by_side_figure
from .network_figure import network_figure
from .placing import has_own_places
from .summary import summary, verdict
from .tables import methods_table, run_tables
from .units import Units
from .writer import Outcome

NETWORK, SIDE_BY_SIDE = "The network", "The methods side by side"
# The figures of the paper (arXiv 2102.01797) that ours repeat, with the outputs first.
PAPER_FIGURES = {OUTPUTS: 4, SENSITIVITIES: 5, PREDICTIONS: 5, PV: 3, NETWORK: 2}


def run_report(
    study: Study, run: Outcome, beside: Mapping[str, Outcome], diagram: Diagram | None
) -> tuple[str, str]:
    """The page, and its verdict. `beside` has the runs of other methods."""
    metrics, free = run.metrics, beside.get(NO_CONTROL)
    units, whole = Units(study, metrics["base_mva"]), free if free and free.metrics["complete"] else None
    incomplete = f"This run is incomplete, with {metrics['rows']} rows. {metrics['failure']}"
    with styled():
        figures = {
            heading: (heading, note, svg(figure))
            for heading, note, figure in _figures(study, metrics, run.series, beside, diagram)
        }
    verdicts = [verdict(study, run, free)] if metrics["rows"] else []
    claims = paper.claims(study, run, whole) if study.report.paper and metrics["complete"] else []
    if claims:
        verdicts.insert(0, paper.verdict(claims))
    first = list(figures)[: _opening(study, list(figures))]
    side_by_side = figures.pop(SIDE_BY_SIDE, None)
    every = {name: one.metrics for name, one in _in_order(study, run, beside).items()}
    page = render(
        "report",
        title=f"gridhelm: {study.name}",
        description=study.description,
        alerts=[] if metrics["complete"] else [incomplete],
        verdicts=verdicts,
        opening=[figures.pop(heading) for heading in first],
        side_by_side=[side_by_side] if side_by_side else [],
        compared=[methods_table(study, every, units)] if side_by_side else [],
        findings={
            "The paper's claims": claims,
            "In detail": summary(study, run, whole, units) if metrics["rows"] else [],
        },
        facts=_facts(study, metrics, run.series),
        notes=metrics["warnings"],
        tables=run_tables(metrics, study),
        figures=figures.values(),
    )
    return page, "\n".join(finding.text for finding in verdicts)


def figures_of_table(
    study: Study,
    metrics: dict[str, Any],
    table: dict[str, Floats],
    beside: Mapping[str, Outcome],
    diagram: Diagram | None,
) -> dict[str, Figure]:
    """By their headings. `table` has the columns of timeseries.csv."""
    table = table | {"frequency_change_hz": np.diff(table["frequency_hz"], prepend=np.nan)}
    series = Envelope(list(table))
    series.add(table)
    with styled():
        return {heading: figure for heading, _, figure in _figures(study, metrics, series, beside, diagram)}


def _opening(study: Study, headings: list[str]) -> int:
    """How many of the figures come ahead of all tables."""
    wanted = PAPER_FIGURES if study.report.paper else [OUTPUTS]
    return max((place for place, heading in enumerate(headings, 1) if heading in wanted), default=0)


def _in_order(study: Study, own: Any, others: Mapping[str, Any]) -> dict[str, Any]:
    every = {**others, study.method: own}
    return {name: every[name] for name in [*(study.report.beside or ()), *every] if name in every}


def _figures(
    study: Study,
    metrics: dict[str, Any],
    series: Envelope,
    beside: Mapping[str, Outcome],
    diagram: Diagram | None,
) -> Iterator[tuple[str, str, Figure]]:
    """Each with its heading and its note, in the report's order."""
    units, others = Units(study, metrics["base_mva"]), {name: one.series for name, one in beside.items()}
    drawn = {}
    for draw, heading, note in sections(study, others.get(NO_CONTROL)) if metrics["rows"] else []:
        if figure := draw(study, series, units):
            drawn[heading] = note, figure
    if diagram:
        note = "At the file's coordinates." if has_own_places(diagram) else "A sketch, not to scale."
        drawn[NETWORK] = note, network_figure(study, diagram, units)
    for heading, number in PAPER_FIGURES.items() if study.report.paper else ():
        if heading in drawn:
            note, figure = drawn.pop(heading)
            yield heading, f"Figure {number} of the paper, on this run. {note}", figure
    if others.keys() - {NO_CONTROL} and metrics["rows"]:
        lines = {name: one.line for name, one in _in_order(study, series, others).items()}
        side_by_side = {SIDE_BY_SIDE: (SHARED_SCALE, side_by_side_figure(study, lines, units))}
        first = dict(list(drawn.items())[: _opening(study, list(drawn))])
        drawn = first | side_by_side | drawn
    yield from ((heading, *rest) for heading, rest in drawn.items())


def _facts(study: Study, metrics: dict[str, Any], series: Envelope) -> dict[str, str]:
    run = f"{study.method}, seed {study.seed}, {study.duration:g} s in periods of {study.period:g} s"
    facts = {"method": run + ("" if study.plant else f", {study.grid.mode} grid"), **metrics["sources"]}
    if study.event:
        facts["events"] = "; ".join(
            f"{event.kind.replace('_', ' ')} at {event.time:g} s" for event in study.event[:50]
        )
    if series.rows_per_bucket > 1:
        facts["figures"] = f"lines span the lowest and highest value of every {series.rows_per_bucket} rows"
        facts["figures"] += ", and dots show one of them"
    return facts

"""report.html of one run: what happened, in words and in a picture, then what was run and all the rest."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from gridhelm.arrays import Floats

from ..studies import Study
from ..support.pages import render
from ..system.diagram import Diagram
from .drawing import styled, svg
from .envelope import Envelope
from .episodes import Episodes
from .figures import MAX_OUTPUTS, sections
from .network_figure import network_figure
from .placing import has_own_places
from .summary import summary
from .tables import run_tables
from .units import Units

__all__ = ["MAX_OUTPUTS", "figures_of_table", "run_report"]


def run_report(
    study: Study, metrics: dict[str, Any], series: Envelope, episodes: Episodes, diagram: Diagram | None
) -> str:
    units = Units(study, metrics["base_mva"])
    incomplete = f"This run is incomplete, with {metrics['rows']} rows. {metrics['failure']}"
    with styled():
        figures = [(*words, svg(figure)) for *words, figure in _figures(study, metrics, series, diagram)]
    return render(
        "report",
        title=f"gridhelm: {study.name}",
        description=study.description,
        alerts=[] if metrics["complete"] else [incomplete],
        findings=summary(study, metrics, episodes, units) if metrics["rows"] else [],
        facts=_facts(study, metrics, series),
        notes=metrics["warnings"],
        tables=run_tables(metrics, study),
        opening=figures[:1],
        figures=figures[1:],
    )


def figures_of_table(
    study: Study, metrics: dict[str, Any], table: dict[str, Floats], diagram: Diagram | None
) -> dict[str, Figure]:
    """By their headings. `table` has the columns of timeseries.csv."""
    table = table | {"frequency_change_hz": np.diff(table["frequency_hz"], prepend=np.nan)}
    series = Envelope(list(table))
    series.add(table)
    with styled():
        return {heading: figure for heading, _, figure in _figures(study, metrics, series, diagram)}


def _figures(
    study: Study, metrics: dict[str, Any], series: Envelope, diagram: Diagram | None
) -> Iterator[tuple[str, str, Figure]]:
    """Each with its heading and its note."""
    units = Units(study, metrics["base_mva"])
    for draw, heading, note in sections(study) if metrics["rows"] else []:
        if figure := draw(study, series, units):
            yield heading, note, figure
    if diagram:
        note = "At the file's coordinates." if has_own_places(diagram) else "A sketch, not to scale."
        yield "The network", note, network_figure(study, diagram, units)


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

"""The picture of a network, with its DERs and sensors."""

from collections import defaultdict
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from gridhelm.kinds import DER_KINDS

from ..studies import Study
from ..studies.outputs import Flow, Voltage
from ..system.diagram import Diagram
from .drawing import COLOURS, legend_above, panels
from .placing import places
from .units import Units

# Beyond these, names would hide the picture.
MAX_NAMED_BUSES, MAX_RATED_BUSES = 60, 20
MAX_DOTTED_BUSES = 500
_MARKERS = "Ds^ov"
_LINE, _SENSOR = "#aab2c0", "#1c2430"


def network_figure(study: Study, diagram: Diagram, units: Units) -> Figure:
    points = places(diagram)
    at = dict(zip(diagram.buses, points, strict=True))
    width, height = np.maximum(np.ptp(points, axis=0), 1e-9)
    figure, (panel,) = panels(1, height=float(np.clip(9 * height / width, 2.0, 5.0)))
    panel.set_axis_off()
    panel.set_aspect("equal", adjustable="datalim")
    panel.margins(0.07)

    def mark(buses: list[Any], marker: str, label: str, **style: Any) -> None:
        if buses:
            panel.plot(*np.transpose([at[str(bus)] for bus in buses]), marker, label=label, **style)

    panel.plot(*_strokes(points[diagram.ends()]), color=_LINE)
    if len(points) <= MAX_DOTTED_BUSES:
        panel.plot(*points.T, "o", color=_LINE, markersize=3)
    outputs = study.outputs.values()
    if flows := [[at[str(one.start)], at[str(one.to)]] for one in outputs if isinstance(one, Flow)]:
        panel.plot(*_strokes(np.array(flows)), color=_SENSOR, linewidth=2.5, label="watched flow")
    utility = [study.utility.bus] if study.utility else []
    mark(utility, "*", "utility", color=COLOURS[4], markersize=17)
    for kind, marker, colour in zip(DER_KINDS.values(), cycle(_MARKERS), cycle(COLOURS)):
        buses = [der.bus for der in study.der if der.traits is kind]
        mark(buses, marker, kind.title, color=colour, markersize=8)
    watched = [one.bus for one in outputs if isinstance(one, Voltage)]
    mark(watched, "o", "watched voltage", color=_SENSOR, markersize=14, fillstyle="none")

    named = diagram.buses if len(points) <= MAX_NAMED_BUSES else []
    marked = [*utility, *watched, *(der.bus for der in study.der)]
    for bus in dict.fromkeys(named or map(str, marked if len(marked) <= MAX_NAMED_BUSES else utility)):
        panel.annotate(bus, at[bus], xytext=(7, 6), textcoords="offset points", fontsize=8)
    ratings = defaultdict(list)
    for der in study.der:
        ratings[str(der.bus)].append(der.rating)
    for bus, own in ratings.items() if len(ratings) <= MAX_RATED_BUSES else ():
        text = units.power("VA").text(sum(own)) + (f" in {len(own)}" if len(own) > 1 else "")
        style = {"fontsize": 7.5, "color": "#586273", "ha": "center", "va": "top"}
        panel.annotate(text, at[bus], xytext=(0, -9), textcoords="offset points", **style)
    legend_above(panel)
    return figure


def _strokes(ends: Any) -> Any:
    """The x and y of one line that is lifted between segments, which keeps the SVG of a large grid small."""
    return np.concatenate([ends, np.full((len(ends), 1, 2), np.nan)], axis=1).reshape(-1, 2).T

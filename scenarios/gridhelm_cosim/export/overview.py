"""What `gridhelm build` says of a study, in the units of SecondaryControl's ports."""

import math
import textwrap
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gridhelm.fmi.axes import Axes
from gridhelm.fmi.loader import slave_class

from ..studies import Study
from ..studies.outputs import Output
from ..studies.site import Der, setpoints
from ..system import control_parts
from ..system.layout import layout_config
from .needs import NEEDS_FILE
from .secondary_control import secondary_control_part, units_config

WIDTH = 110
MOST_ROWS = 100  # of DERs, and of outputs
# A base is chosen near the ratings, so a rating of so many pu was likely meant in kVA or MVA.
LARGEST_RATING_PU = 20.0
WIDEST_RATIO_OF_RATINGS = 1e3
# The largest low-voltage breakers carry this, in A.
LARGEST_CURRENT = 6300.0
# Droops are a few per cent. These are shares of the nominal frequency and voltage.
LARGEST_DROOPS = {"frequency_droop": 0.1, "voltage_droop": 0.5}


class _Shown(NamedTuple):
    unit: str
    factor: float

    def __call__(self, value: float) -> str:
        return f"{self.number(value)} {self.unit}"

    def number(self, value: float) -> str:
        return f"{value * self.factor:,.7g}"


class _PortUnits:
    def __init__(self, study: Study) -> None:
        axes, chosen = Axes(layout_config(study)), units_config(study).get("units", {})
        self.outputs = [_Shown(*pair) for pair in chosen.get("y", [(unit, 1.0) for unit in axes.output_unit])]
        self.setpoints = [_Shown(*pair) for pair in chosen.get("u", [("pu", 1.0)] * axes.layout.inputs)]
        self.rating = _Shown(*chosen.get("rating", ("pu", 1.0)))


def overview(study: Study, paths: list[Path]) -> list[str]:
    """The lines to print about the files that `build` wrote."""
    units, count = _PortUnits(study), len(study.der)
    ders = [_der_row(der, units.rating, units.setpoints[at::count]) for at, der in enumerate(study.der)]
    outputs = list(map(_output_row, study.outputs.values(), units.outputs))
    lines = [f"Method {study.method}, every {study.period:g} s", "DERs", *_aligned(ders)]
    lines += ["Outputs", *_aligned(outputs)]
    if any(path.stem == "SecondaryControl" for path in paths):
        lines += _wiring(study)
    with zipfile.ZipFile(paths[0]) as archive:
        return [*lines, archive.read(NEEDS_FILE).decode().strip()]


def _der_row(der: Der, rating: _Shown, units: list[_Shown]) -> list[str]:
    row = [der.title, der.traits.title, rating(der.rating)]
    for item, shown in zip(der.setpoints, units, strict=True):
        span = f"{shown.number(item.low)} to {shown.number(item.high)}"
        row.append(f"{item.symbol.upper()} {shown(item.start)} ({span})")
    return row


def _output_row(output: Output, shown: _Shown) -> list[str]:
    levels = {"target": output.target, "at least": output.min, "at most": output.max}
    aims = [f"{word} {shown(value)}" for word, value in levels.items() if value is not None]
    return [output.name, ", ".join(aims) or "watched only"]


def _aligned(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows[:MOST_ROWS], strict=True)]
    lines = ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows[:MOST_ROWS]]
    return [*lines, f"  and {len(rows) - MOST_ROWS} more"] if len(rows) > MOST_ROWS else lines


def _wiring(study: Study) -> list[str]:
    part = secondary_control_part(study, control_parts(study))
    ports = slave_class(part.component).declare(part.config)
    if study.fmu.ports == "named":
        inputs, outputs = (
            [
                port.name + (f" [{port.unit}]" if port.type == "Real" else "")
                for port in ports
                if port.causality == causality
            ]
            for causality in ("input", "output")
        )
        lists = {"inputs": inputs, "outputs": outputs}
    else:
        names = [f"{item.symbol}_set_{item.der.label}" for item in setpoints(study.der)]
        lists = {
            "inputs": [f"y[{number}] {name}" for number, name in enumerate(study.outputs, 1)],
            "outputs": [f"u[{number}] {name}" for number, name in enumerate(names, 1)],
            "optional": [port.name for port in ports if port.causality == "input" and port.size][1:],
        }
    lines = ["Wire SecondaryControl"]
    for heading, items in lists.items():
        listed = items[:MOST_ROWS] + (
            [f"and {len(items) - MOST_ROWS} more"] if len(items) > MOST_ROWS else []
        )
        # An item is not broken across lines.
        text = ", ".join(item.replace(" ", "\0") for item in listed)
        wrapped = textwrap.wrap(text, WIDTH, initial_indent=f"  {heading:10}", subsequent_indent=" " * 12)
        lines += [line.replace("\0", " ") for line in wrapped]
    return lines


def size_warnings(study: Study) -> list[str]:
    """Sizes that are possible, but more likely a mistaken unit."""
    units = _PortUnits(study)
    warnings = [*_odd_rating(study, units.rating), *_odd_droops(study)]
    # A network's own limits may well be beyond what its DERs can reach.
    return warnings if study.grid.case else [*warnings, *_odd_levels(study, units.outputs)]


def _odd_rating(study: Study, shown: _Shown) -> Iterator[str]:
    ders = sorted(study.der, key=lambda der: der.rating)
    smallest, largest = ders[0], ders[-1]
    size = f"{largest.title} has a rating of {shown(largest.rating)}"
    if largest.rating >= LARGEST_RATING_PU and not math.isclose(shown.factor, 1):
        meant = f"{largest.rating:g} {shown.unit}"
        yield f'{size}, which is {largest.rating:g} pu. If you meant {meant}, write rating = "{meant}".'
    elif study.grid.case:
        return
    elif largest.rating > WIDEST_RATIO_OF_RATINGS * smallest.rating:
        yield f"{size}, and {smallest.title} one of only {shown(smallest.rating)}. Check their units."
    elif study.units.base_kv and study.units.base_mva:
        volts = 1e3 * float(np.max(study.units.base_kv))
        amperes = largest.rating * study.units.base_mva * 1e6 / (math.sqrt(3) * volts)
        if amperes > LARGEST_CURRENT:
            yield f"{size}, which is {amperes:,.0f} A at {volts:,.0f} V. Check its unit."


def _odd_droops(study: Study) -> Iterator[str]:
    for key, nominal in zip(LARGEST_DROOPS, (study.grid.frequency, 1.0), strict=True):
        droop, title = max((getattr(der, key) or 0, der.title) for der in study.der)
        if droop > LARGEST_DROOPS[key] * nominal:
            share = f"{100 * droop / nominal:.3g} % of nominal"
            yield f'{title} has a {key} of {share}. If you meant {droop:g} %, write "{droop:g} %".'


def _odd_levels(study: Study, units: list[_Shown]) -> Iterator[str]:
    plausible = Axes(layout_config(study)).layout.plausible_outputs()
    for output, shown, low, high in zip(study.outputs.values(), units, *plausible, strict=True):
        for key in "target", "min", "max":
            if (value := getattr(output, key)) is not None and not low <= value <= high:
                yield f"{output.name} has a {key} of {shown(value)}, which is out of reach. Check its unit."

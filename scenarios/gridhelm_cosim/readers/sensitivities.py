"""A table of S, as in a run's sensitivities.csv: a row for each setpoint, a column for each output."""

import csv
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gridhelm.arrays import Floats

from ..support.errors import InputError
from .text import read_text

CORNER, STD = "setpoint", "_std"
LARGEST = 1e6  # as for the parameter S_start


def sensitivities_text(outputs: Sequence[str], setpoints: Sequence[str], S: Floats, S_std: Floats) -> str:
    rows = [[CORNER, *outputs, *(name + STD for name in outputs)]]
    for name, column in zip(setpoints, np.vstack([S, S_std]).T, strict=True):
        rows.append([name, *(f"{value:.6g}" for value in column)])
    return "".join(",".join(row) + "\n" for row in rows)


def read_sensitivities(path: Path, outputs: Sequence[str], setpoints: Sequence[str]) -> Floats:
    """S and its standard deviation, with 0 for what the file leaves out."""
    columns = [name.lower() for name in (*outputs, *(name + STD for name in outputs))]
    inputs, table = [name.lower() for name in setpoints], np.zeros((len(columns), len(setpoints)))
    (first, header), *rows = _rows(path)
    places = [_place(f"{path}: line {first}", name, columns, header) for name in header[1:]]
    if not (rows and places):
        raise InputError(f"{path}: line {first}: there is no table of numbers under this header")
    for line, (name, *cells) in rows:
        at = _place(f"{path}: line {line}", name, inputs, [row[0] for _, row in rows])
        if len(cells) > len(places):
            raise InputError(f"{path}: line {line}: there are more cells than the header names")
        for place, cell in zip(places, cells, strict=False):
            least = 0 if place >= len(outputs) else -LARGEST
            table[place, at] = _number(f"{path}: line {line}, column {columns[place]}", cell, least)
    return table.reshape(2, len(outputs), -1)


def _rows(path: Path) -> list[tuple[int, list[str]]]:
    """From the header on, the rows that hold something, with their lines."""
    lines = read_text(path).split("\n")
    for first, line in enumerate(lines):
        for separator in ",;\t":
            if line.strip(f'" {separator}').lower().partition(separator)[0].strip('" ') == CORNER:
                reader, rows = csv.reader(lines[first:], delimiter=separator, skipinitialspace=True), []
                indent = len(line) - len(line.lstrip(separator))
                try:
                    for row in reader:
                        cells = [cell.strip().lower() for cell in row[indent:]]
                        while cells and not cells[-1]:
                            cells.pop()
                        rows.append((first + reader.line_num, cells))
                except csv.Error as error:
                    raise InputError(f"{path}: line {first + reader.line_num}: {error}") from None
                return [(number, cells) for number, cells in rows if cells]
    raise InputError(f'{path}: no line is a header that starts with "{CORNER}", as in sensitivities.csv')


def _place(where: str, name: str, known: list[str], given: list[str]) -> int:
    if name not in known:
        raise InputError(f"{where}: the study has no {name!r:.60}; it has {', '.join(known[:12])}")
    if given.count(name) > 1:
        raise InputError(f"{where}: {name} is given twice")
    return known.index(name)


def _number(where: str, cell: str, least: float) -> float:
    try:
        value = float(cell.replace(",", ".").replace("−", "-") or 0)
    except ValueError:
        value = math.nan
    if not least <= value <= LARGEST:
        raise InputError(f"{where}: {cell!r:.60} is not a number between {least:g} and {LARGEST:g}")
    return value

"""What the benchmarks share: choosing tables by name, and printing them."""

import argparse
from collections.abc import Collection, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd


def choose(parser: argparse.ArgumentParser, names: Collection[str], usual: Iterable[str] = ()) -> Any:
    """The arguments, whose `tables` are those that were named, or else the usual ones, or else all."""
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=", ".join(names))
    arguments = parser.parse_args()
    if unknown := set(arguments.tables) - set(names):
        parser.error(f"no such table: {', '.join(unknown)}")
    arguments.tables = arguments.tables or list(usual or names)
    return arguments


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    print("\n| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|")
    for row in rows:
        cells = (cell if isinstance(cell, str) else "–" if pd.isna(cell) else f"{cell:.3g}" for cell in row)
        print("| " + " | ".join(cells) + " |", flush=True)


def spread(values: Any) -> str:
    """The median, and the worst."""
    return f"{np.median(values):.3g} ({np.max(values):.3g})"

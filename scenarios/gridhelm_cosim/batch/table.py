"""The tidy table of a sweep: a row for each run, and a column for each varied key and each metric."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from ..support.files import write_atomically
from .plan import Plan
from .pool import Record

FORMAT = 1


def runs_table(plan: Plan, records: list[Record]) -> pd.DataFrame:
    labels = pd.DataFrame([run.labels for run in plan.runs])
    labels["complete"] = [not record["failure"] for record in records]
    labels["failure"] = [record["failure"] or "" for record in records]
    metrics = pd.DataFrame(
        [dict(_flatten({"rows": None} | record["metrics"])) for record in records], dtype=float
    )
    return labels.join(metrics.astype({"rows": "Int64"}))


def _flatten(metrics: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, float | None]]:
    for name, value in metrics.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{name}.")
        elif value is None or isinstance(value, int | float):
            yield prefix + name, value


def write_csv(path: Path, table: pd.DataFrame) -> None:
    safe = table.assign(
        **{name: table[name].map(_as_text) for name in table.select_dtypes(exclude=["number", "bool"])},
        format=FORMAT,
    )
    write_atomically(path, safe.to_csv(index=False, lineterminator="\n"))


def _as_text(cell: Any) -> Any:
    """A spreadsheet would run a text that begins like a formula."""
    if not isinstance(cell, str):
        return cell
    text = " ".join(cell.splitlines())
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text

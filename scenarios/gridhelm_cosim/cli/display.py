"""Progress bars and tables in the terminal."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.progress import Progress
from rich.table import Table

from ..results.tables import TextTable
from ..support.errors import RunError

if TYPE_CHECKING:
    from ..batch.sweeping import Batch


def console(stderr: bool = False) -> Console:
    """Without markup, so that a user's [brackets] stay text."""
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        console(stderr=True).print(f"warning: {warning}", soft_wrap=True)


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """Gives a function to call with the work done and the work in all."""
    errors = console(stderr=True)
    if not errors.is_terminal:
        yield lambda done, total: None
        return
    with Progress(console=errors, transient=True) as bar:
        task = bar.add_task(label, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def print_tables(tables: Iterable[TextTable]) -> None:
    screen = console()
    if not screen.is_terminal:
        screen.width = 200
    for table in tables:
        shown = Table(box=box.SIMPLE_HEAD, title=table.title, title_justify="left", pad_edge=False)
        for index, heading in enumerate(table.header):
            shown.add_column(heading, justify="right" if index else "left", overflow="fold")
        for row in table.rows:
            shown.add_row(*row)
        screen.print(shown)


@contextmanager
def batch_progress() -> Iterator[Callable[[int, int], None]]:
    try:
        with progress_bar("Runs") as progress:
            yield progress
    except KeyboardInterrupt as interrupt:
        raise RunError(f"{str(interrupt) or 'interrupted'}; repeat the command to resume") from None


def print_batch(batch: "Batch", varied: list[str], file: Path) -> None:
    """Raises RunError if no run was completed."""
    from ..batch.spreads import failure_tables

    runs = batch.runs
    warn(runs.attrs["warnings"])
    reused = f", {runs.attrs['reused']} of them done earlier" if runs.attrs["reused"] else ""
    print(f"{len(runs)} {'run' if len(runs) == 1 else 'runs'}{reused}\n")
    print_tables(batch.tables + failure_tables(runs, varied))
    print(batch.verdict)
    print(f"Table: {file}\nReport: {file.with_name('report.html')}")
    if not runs["complete"].any():
        raise RunError(f"every run failed; the first: {runs['failure'].iloc[0]}")

"""gridhelm init"""

import sys
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

# A small case is done before the first line of progress.
PROGRESS_SECONDS = 10.0


def init(
    case: Annotated[
        str | None,
        typer.Argument(
            metavar="CASE", help="A MATPOWER, pandapower, OpenDSS, ANDES or PSS/E file, or a case's name."
        ),
    ] = None,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The study to write.")] = Path("study.toml"),
    blank: Annotated[bool, typer.Option("--blank", help="For a plant of your own, with no network.")] = False,
    connected: Annotated[bool, typer.Option("--connected", help="Keep the slack, as the utility.")] = False,
    feeder: Annotated[
        int | None, typer.Option(metavar="BUS", help="Of separate networks, keep the one with this bus.")
    ] = None,
    dynamics: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A .raw file's .dyr; default: the one beside it.")
    ] = None,
    frequency: Annotated[
        float | None, typer.Option(metavar="HZ", help="Nominal frequency; default: the case's, or 60.")
    ] = None,
    ders: Annotated[
        int | None,
        typer.Option(metavar="N", help="DERs in all: the largest generators, then PV at load buses."),
    ] = None,
    voltages: Annotated[
        int | None,
        typer.Option(metavar="N", help="Voltages to watch; default: up to 7, and those at risk."),
    ] = None,
    flows: Annotated[int | None, typer.Option(metavar="N", help="Flows to watch; default: up to 4.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Overwrite the study if it exists.")] = False,
) -> None:
    """Write a study for your own network, ready to run and to edit."""
    from .. import drafting

    with _stages() as progress:
        draft = drafting.init(
            case,
            out,
            blank=blank,
            connected=connected,
            feeder=feeder,
            dynamics=dynamics,
            frequency=frequency,
            ders=ders,
            voltages=voltages,
            flows=flows,
            force=force,
            progress=progress,
        )
    study = draft.study
    counts = Counter(der.traits.title for der in study.der)
    for note in draft.notes:
        print(f"note: {note}")
    print("DERs: " + ", ".join(f"{count} {title}{'s' * (count > 1)}" for title, count in counts.items()))
    print(f"Watched: {', '.join(study.outputs)}")
    print(f"Study: {draft.path}")


@contextmanager
def _stages() -> Iterator[Callable[[str], None]]:
    """Gives a function to call with each stage. The latest is printed at intervals, so also into a log."""
    began, done, stages = time.monotonic(), threading.Event(), ["Starting"]

    def show() -> None:
        while not done.wait(PROGRESS_SECONDS):
            print(f"{time.monotonic() - began:.0f} s: {stages[-1]}", file=sys.stderr, flush=True)

    threading.Thread(target=show, daemon=True).start()
    try:
        yield stages.append
    finally:
        done.set()

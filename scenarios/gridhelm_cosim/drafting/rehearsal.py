"""Runs a draft for a few periods before it is written."""

from collections.abc import Callable, Iterable
from pathlib import Path

from ..simulation.running import rehearse
from ..studies import load_study
from ..support.errors import InputError, RunError
from ..support.files import make_folder, partial_path, writing
from .study_file import comments
from .trial import STEP_INTERVAL_S

# Enough for the controller's first moves, and for a load step at the interval of the drafts on Grid.
DURATION_S = 6


def first_that_runs(
    drafts: Iterable[tuple[str, list[str]]], spec: str, path: Path, tell: Callable[[str], None]
) -> tuple[str, list[str]]:
    """Of texts and their notes, for a study at `path`. Raises InputError with the cause if none runs."""
    causes: list[str] = []
    for text, notes in drafts:
        tell(f"Trying draft {len(causes) + 1} for {DURATION_S} s")
        if cause := _failure(text, path):
            causes.append(cause.removesuffix("."))
            continue
        more = [f"The usual draft failed its trial: {first}." for first in causes[:1]]
        # The notes end at the first empty line.
        return text.replace("\n\n", f"\n{comments(more)}\n", 1), notes + more
    milder = ", even with smaller load steps and batteries" if len(causes) > 1 else ""
    raise InputError(f"{spec}: the drafted study fails a trial of {DURATION_S} s{milder}: {causes[-1]}")


def _failure(text: str, path: Path) -> str | None:
    # Beside the study, since it names its files from there.
    trial = partial_path(make_folder(path.parent) / path.name)
    with writing(path):
        trial.write_text(text, "utf-8", "replace")
    try:
        warnings = rehearse(
            load_study(trial, {"duration": DURATION_S, "loads.step_interval": STEP_INTERVAL_S})
        )
    except (InputError, RunError) as error:
        return str(error).removeprefix(f"{trial}: ")
    finally:
        trial.unlink(missing_ok=True)
    return warnings[0] if warnings else None

"""The arguments and options that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..support.errors import InputError

if TYPE_CHECKING:
    from ..studies import Study

StudyName = Annotated[
    str, typer.Argument(metavar="STUDY", help="A TOML file, or the name of a shipped study.")
]
Out = Annotated[Path, typer.Option(metavar="DIR", help="Folder for the files.")]
Method = Annotated[
    str | None,
    typer.Option(metavar="M", help="A method's name, such as robust; or file.py:Class, or an FMU."),
]
Seed = Annotated[int | None, typer.Option(metavar="N", help="Seed of the disturbances and the excitation.")]
Duration = Annotated[float | None, typer.Option(metavar="S", help="Length of a run, in seconds.")]
Irradiance = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Measured irradiance: CSV, xlsx or a station's file.")
]
Loads = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Measured loads, in place of the random steps.")
]
Start = Annotated[
    str | None, typer.Option(metavar="WHEN", help="Start in those files: seconds, a time or a timestamp.")
]
Columns = Annotated[str | None, typer.Option(metavar="A,B", help="Irradiance columns, by name.")]
LoadColumns = Annotated[str | None, typer.Option(metavar="A,B", help="Load columns, by name.")]
Set = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change a key of the study.")
]
Seeds = Annotated[str, typer.Option(metavar="N", help="A count (10), a range (5-9) or a list (1,4,7).")]
Jobs = Annotated[int | None, typer.Option(metavar="N", help="Runs at a time. Default: one for each core.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on the Dask cluster with this scheduler.")
]


def split_setting(text: str, option: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not (equals and key.strip()):
        raise InputError(f"{option} {text}: write KEY=VALUE, as in loads.step_size=0.1")
    return key.strip(), value.strip()


def study_from(name: str, settings: list[str] | None = None, **options: Any) -> "Study":
    """The study with the command line's changes."""
    from ..studies import load_study

    return load_study(name, changes_from(settings, **options))


def changes_from(
    settings: list[str] | None = None,
    *,
    irradiance: Path | None = None,
    loads: Path | None = None,
    start: str | None = None,
    columns: str | None = None,
    load_columns: str | None = None,
    **top_keys: Any,
) -> dict[str, Any]:
    from ..studies.files import parse_value

    changes = {
        key: parse_value(value) for key, value in (split_setting(text, "--set") for text in settings or [])
    }
    options = top_keys | {
        "irradiance.file": irradiance,
        "loads.file": loads,
        "irradiance.start": start,
        "loads.start": start,
    }
    for key, names in ("irradiance.columns", columns), ("loads.columns", load_columns):
        options[key] = [name.strip() for name in names.split(",")] if names else None
    # A table's own start, given by --set, wins over --start.
    return {key: value for key, value in options.items() if value is not None} | changes

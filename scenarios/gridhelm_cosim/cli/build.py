"""gridhelm build"""

from pathlib import Path
from typing import Annotated

import typer

from . import options


def build(
    study: options.StudyName = "field",
    out: options.Out = Path("fmus"),
    bind_python: Annotated[
        bool, typer.Option("--bind-python", help="Tie the FMUs to this Python, for any host on this machine.")
    ] = False,
    standalone: Annotated[
        bool, typer.Option("--standalone", help="Put Python inside the FMUs, for machines that have none.")
    ] = False,
    ssp: Annotated[bool, typer.Option("--ssp", help="Also write the wired system, as System.ssp.")] = False,
    only: Annotated[
        str, typer.Option(metavar="A,B", help="Write only these FMUs, such as SecondaryControl.")
    ] = "",
    method: options.Method = None,
    seed: options.Seed = None,
    duration: options.Duration = None,
    irradiance: options.Irradiance = None,
    loads: options.Loads = None,
    start: options.Start = None,
    columns: options.Columns = None,
    load_columns: options.LoadColumns = None,
    settings: options.Set = None,
) -> None:
    """Write the FMUs, sized from a study."""
    from ..export import build as export
    from ..export.overview import overview
    from .display import warn

    loaded = options.study_from(
        study,
        settings,
        method=method,
        seed=seed,
        duration=duration,
        irradiance=irradiance,
        loads=loads,
        start=start,
        columns=columns,
        load_columns=load_columns,
    )
    warnings: list[str] = []
    paths = export.build(
        loaded, out, bind_python=bind_python, standalone=standalone, ssp=ssp, only=only, warn=warnings.extend
    )
    print(*overview(loaded, paths), *paths, sep="\n", flush=True)
    warn(warnings)

"""The `gridhelm` command. Each command imports what it needs when it runs, so that --help is quick."""

import os
import sys
import traceback
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from gridhelm import __version__

from ..support.errors import InputError, RunError, users_exception
from .build import build
from .compare import compare
from .doctor import doctor
from .init import init
from .run import run
from .serve import serve
from .sweep import sweep


class _BareFlags:
    """Typer shows `<bool>` after a flag, as if it took a value."""

    def get_params(self, context: Any) -> Any:
        parameters = super().get_params(context)  # type: ignore[misc]
        for parameter in parameters:
            if getattr(parameter, "is_flag", False):
                parameter.metavar = ""
        return parameters


class _Command(_BareFlags, TyperCommand):
    pass


class _Group(_BareFlags, TyperGroup):
    pass


app = typer.Typer(cls=_Group, add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
for command in (init, run, compare, sweep, serve, build, doctor):
    app.command(cls=_Command)(command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"gridhelm {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Secondary control for inverter-based grids that needs no grid model, shipped as FMUs."""


def main() -> None:
    # The matrices are small, and BLAS threads would only fight over the cores.
    for name in "OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS":
        os.environ.setdefault(name, "1")
    for stream in sys.stdout, sys.stderr:
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        app(prog_name="gridhelm")
    except (InputError, RunError) as error:
        if origin := users_exception(error):
            traceback.print_exception(origin)
        print("error:", *str(error).splitlines(), file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)

"""OpenDSS engines of our own, which leave the process and the user's engine as they were."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

from ...support.extras import require


def library() -> Any:
    return require("opendssdirect", "opendss", "OpenDSS")


@contextmanager
def confined() -> Iterator[None]:
    """Engines keep the working directory, and start no editor or shell. These switches are the process's."""
    basic = library().Basic
    switches = basic.AllowChangeDir, basic.AllowEditor, basic.AllowDOScmd, basic.AllowForms
    before = [switch() for switch in switches]
    try:
        for switch in switches:
            switch(False)
        yield
    finally:
        for switch, value in zip(switches, before, strict=True):
            switch(value)


def new_engine() -> Any:
    with confined():
        return library().dss.NewContext()


def cause_of(error: Any) -> str:
    """An error of the engine, on one line."""
    return " ".join(str(error.args[-1]).split())


@cache
def _specimens() -> Any:
    engine = new_engine()
    engine.Text.Command("new circuit.specimens")
    return engine


@cache
def commands() -> tuple[str, ...]:
    executive = _specimens().Executive
    return tuple(executive.Command(number + 1).lower() for number in range(executive.NumCommands()))


@cache
def options() -> tuple[str, ...]:
    executive = _specimens().Executive
    return tuple(executive.Option(number + 1).lower() for number in range(executive.NumOptions()))


@cache
def classes() -> tuple[str, ...]:
    return tuple(name.lower() for name in _specimens().Basic.Classes())


@cache
def properties(kind: str) -> tuple[str, ...]:
    """A class's properties, in the order in which values without a name fill them."""
    engine = _specimens()
    # Only an object tells its properties. A control complains that it controls nothing, but is made.
    with suppress(library().DSSException):
        engine.Text.Command(f"new {kind}.specimen")
    engine.Circuit.SetActiveClass(kind)
    engine.ActiveClass.Name("specimen")
    return tuple(name.lower() for name in engine.Element.AllPropertyNames())

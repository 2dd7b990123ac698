"""OpenDSS engines, and the words that they know. Only the worker's process makes any."""

from contextlib import suppress
from functools import cache
from typing import Any

from ...support.extras import require
from .syntax import Word

_in_use: list[Any] = []


def library() -> Any:
    return require("opendssdirect", "opendss", "OpenDSS")


def fresh_engine() -> Any:
    """For a script, in the place of the one before. `Clear` would leave some of that one's settings."""
    clear_engine()
    _in_use.append(_new_engine())
    return _in_use[0]


def clear_engine() -> None:
    """The library never lets go of an engine, so only this frees its circuit."""
    if _in_use:
        _in_use.pop().Basic.ClearAll()


def _new_engine() -> Any:
    """It keeps the working directory, and starts no editor or shell. These switches are the process's."""
    basic = library().Basic
    for switch in basic.AllowChangeDir, basic.AllowEditor, basic.AllowDOScmd, basic.AllowForms:
        switch(False)
    return library().dss.NewContext()


def cause_of(error: Any) -> str:
    """An error of the engine, on one line."""
    return " ".join(str(error.args[-1]).split())


@cache
def _specimens() -> Any:
    engine = _new_engine()
    engine.Text.Command("new circuit.specimens")
    return engine


def number_in(word: Word) -> float:
    """Its value may be a formula. The library's own `Parser` crashes on a wrong one."""
    with suppress(ValueError):
        return float(word.value)
    engine = _specimens()
    engine.Text.Command(f"set {Word('loadmult', word.value, '(')}")
    return float(engine.Solution.LoadMult())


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

"""Runs a script line by line, and hands OpenDSS only the commands that define or solve the circuit.

A script is a program: it can show, plot, export, change the directory, call a shell and load a library.
So OpenDSS never reads one itself. Each line is split here, its abbreviations and variables are resolved,
and what is allowed is written out again in full. Data files reach OpenDSS as copies in a scratch folder.
"""

import shutil
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ...support.errors import InputError
from ..text import check_file, read_text
from .engine import cause_of, classes, commands, confined, library, new_engine, options, properties
from .paths import find
from .syntax import Word, command_lines, full_name, split

# Commands that change the circuit and touch no file, besides those that `_Script.do` treats one by one.
_PLAIN_COMMANDS = {
    *("select", "enable", "disable", "open", "close", "remove", "clear", "reset", "init", "buildy"),
    *("calcvoltagebases", "setkvbase", "setloadandgenkv", "makebuslist", "reprocessbuses", "makeposseq"),
    *("allocateloads", "reconductor", "reduce", "interpolate", "setbusxy", "rotate"),
}
# Options that bear on one power flow. The others are about reports, plots, logs and runs over time.
_OPTIONS = {
    *("type", "element", "class", "object", "terminal", "bus", "year", "%growth", "loadmult", "genmult"),
    *("frequency", "basefrequency", "defaultbasefrequency", "voltagebases", "earthmodel", "cktmodel"),
    *("loadmodel", "algorithm", "tolerance", "maxiterations", "miniterations", "neglectloady"),
    *("controlmode", "maxcontroliter", "allowduplicates", "longlinecorrection", "zonelock"),
    *("allocationfactors", "cfactors", "numallociterations", "keeplist", "keepload", "reduceoption", "zmag"),
    *("normvminpu", "normvmaxpu", "emergvminpu", "emergvmaxpu", "%normal"),
}
_LIBRARIES = {"usermodel", "shaftmodel", "dynadll"}
_TEXT_FILES, _BINARY_FILES = {"file", "csvfile", "pqcsvfile"}, {"sngfile", "dblfile"}
# Their `action` saves a file, unless it is to normalise. For a switch or a fuse it is the state.
_SAVING_CLASSES = {"loadshape", "tshape", "priceshape", "monitor", "energymeter"}
# OpenDSS's numbers for a second `New` of one element, and for controls that need more iterations.
_REDEFINED, _CONTROLS_UNSETTLED = 266, 485


class Loaded(NamedTuple):
    engine: Any  # a new one, which holds the script's circuit
    notes: list[str]  # on what was left out
    files: list[Path]  # all that were read


def load_script(path: Path) -> Loaded:
    """Raises InputError with the file and the line."""
    check_file(path)
    engine = new_engine()
    with confined(), tempfile.TemporaryDirectory(prefix="gridhelm-opendss-") as scratch:
        engine.Basic.DataPath(scratch)
        script = _Script(engine, Path(scratch), path.parent)
        script.run(path, read_text(path))
    if not engine.Basic.NumCircuits():
        raise InputError(f"{path}: it defines no circuit; name the master file, which has `New Circuit`")
    skipped = f"Skipped in the script, as no part of one power flow: {', '.join(script.skipped)}."
    return Loaded(engine, script.notes + [skipped] * bool(script.skipped), list(script.files))


class _LineError(Exception):
    """The cause alone. `_Script.run` knows the place."""


class _Script:
    def __init__(self, engine: Any, scratch: Path, folder: Path) -> None:
        self.notes: list[str] = []
        self.skipped: dict[str, None] = {}
        self.files: dict[Path, None] = {}
        self._engine, self._scratch, self._folder = engine, scratch, folder
        self._refusal = library().DSSException
        self._variables: dict[str, Word] = {}
        self._copies: dict[Path, str] = {}
        self._open_files: list[Path] = []

    def run(self, path: Path, text: str) -> None:
        self._open_files.append(path.resolve())
        self.files[path], self._folder = None, path.parent
        for number, line in command_lines(text):
            try:
                if words := split(line, self._variables):
                    self.do(words)
            except (_LineError, self._refusal) as error:
                raise InputError(f"{path}: line {number}: {cause_of(error)}") from None
        self._open_files.pop()

    def do(self, words: list[Word]) -> None:
        first, *rest = words
        if first.name:  # as in `Line.l1.length=2`
            element, _, name = first.name.rpartition(".")
            target = Word("", element or self._engine.Element.Name(), '"')
            return self._edit("edit", [target, first._replace(name=name), *rest])
        match command := full_name(first.value, commands()):
            case None:
                raise _LineError(f"OpenDSS has no command {first.value!r}")
            case "new" | "edit" | "batchedit":
                self._edit(command, rest)
            case "more" | "m" | "~":
                self._send("more", *self._properties(self._active_class(), rest))
            case "set" | "solve":
                self._set(rest, solve=command == "solve")
            case "redirect" | "compile" if rest:
                self._include(rest[0].value, come_back=command == "redirect")
            case "cd" if rest:
                self._change_folder(rest[0].value)
            case "buscoords" | "latlongcoords" if rest:
                self._read_coordinates(command, rest[0].value)
            case "var":
                self._variables |= {word.name.lower(): word for word in rest if word.name}
                self._send(command, *rest)
            case "clearall":
                self._send("clear")
            case _ if command in _PLAIN_COMMANDS:
                self._send(command, *rest)
            case _:
                self.skipped[command] = None

    def _send(self, *words: str | Word) -> None:
        self._engine.Text.Command(" ".join(map(str, words)))

    def _active_class(self) -> str:
        return str(self._engine.ActiveClass.ActiveClassName()).lower()

    def _edit(self, command: str, words: list[Word]) -> None:
        if not words:
            raise _LineError(f"`{command}` names no element")
        kind, dot, name = words[0].value.partition(".")
        kind, name = (kind.lower(), name) if dot else (self._active_class(), kind)
        if kind != "circuit" and kind not in classes():
            raise _LineError(f"OpenDSS has no class of elements {kind!r}")
        element = Word("", f"{kind}.{name}", words[0].opening)
        values = list(self._properties("vsource" if kind == "circuit" else kind, words[1:]))
        try:
            self._send(command, element, *values)
        except self._refusal as error:
            if error.args[0] != _REDEFINED:
                raise
            self.notes.append(f"{element.value} is defined twice, and the second changes the first.")
            self._send("edit", element, *values)

    def _properties(self, kind: str, words: list[Word]) -> Iterator[Word]:
        if kind not in classes():
            raise _LineError("there is no element yet for this line to go on with")
        for word in _named(words, properties(kind), f"a {kind} has no property"):
            saves = word.name == "action" and kind in _SAVING_CLASSES and word.value[0] not in "nN"
            if word.name in _LIBRARIES:
                raise _LineError(f"{word} would load a program, which is not allowed; use a built-in model")
            if saves or word.name in ("debugtrace", "memorymapping"):
                self.skipped[f"{word.name} of a {kind}"] = None
            else:
                yield self._with_copy(word)

    def _set(self, words: list[Word], solve: bool) -> None:
        for word in _named(words, options(), "OpenDSS has no option"):
            if word.name in _OPTIONS:
                self._send("set", self._with_copy(word))
            elif word.name == "datapath":
                self._change_folder(word.value)
            elif not (word.name == "mode" and word.value.lower().startswith("s")):
                self.skipped[f"set {word.name}"] = None
        try:
            if solve:
                self._send("solve")
        except self._refusal as error:
            if error.args[0] != _CONTROLS_UNSETTLED:
                raise
            self._send("")  # clears the abort; the feeder's own first solution allows more iterations

    def _include(self, name: str, come_back: bool) -> None:
        path, folder = find(name, self._folder), self._folder
        if not path or path.is_dir():
            path = self._found(f"{name}.dss" if "." not in name else name)
        if path.resolve() in self._open_files:
            raise _LineError(f"{name} is already being read, so the files include each other")
        self.run(path, _text_or_nothing(path))
        self._folder = folder if come_back else path.parent

    def _change_folder(self, name: str) -> None:
        folder = find(name, self._folder)
        if folder and folder.is_dir():
            self._folder = folder
        else:
            self.notes.append(f"The script's folder {name} is not here, so its own folder is used.")

    def _read_coordinates(self, command: str, name: str) -> None:
        if find(name, self._folder):
            self._send(command, self._copy(name, binary=False))
        else:
            self.notes.append(f"The bus coordinates in {name} are missing.")

    def _with_copy(self, word: Word) -> Word:
        """The word, naming our copy of any file in it, as in `csvfile=a.csv` or `mult=(file=a.csv)`."""
        if word.name in _TEXT_FILES | _BINARY_FILES:
            return Word(word.name, self._copy(word.value, word.name in _BINARY_FILES))
        if "=" in word.value and (inner := split(word.value, self._variables)) and inner[0].name:
            source = full_name(inner[0].name, ("file", "sngfile", "dblfile"))
            if source:
                inner[0] = self._with_copy(inner[0]._replace(name=source))
                return word._replace(value=" ".join(map(str, inner)))
        return word

    def _copy(self, name: str, binary: bool) -> str:
        path = self._found(name)
        if path not in self._copies:
            copy = self._copies[path] = f"gridhelm-data-{len(self._copies)}"
            self.files[path] = None
            if binary:
                check_file(path)
                shutil.copyfile(path, self._scratch / copy)
            else:
                (self._scratch / copy).write_text(_text_or_nothing(path), encoding="utf-8")
        return self._copies[path]

    def _found(self, name: str) -> Path:
        if not (path := find(name, self._folder)):
            raise _LineError(f"there is no file {name} in {self._folder}, in any letter case")
        return path


def _named(words: list[Word], names: Sequence[str], complaint: str) -> Iterator[Word]:
    """Each word under its full name. One without a name fills the place after the word before."""
    place = -1
    for word in words:
        name = full_name(word.name, names) if word.name else next(iter(names[place + 1 :]), None)
        if name is None:
            raise _LineError(f"{complaint} {word.name!r}" if word.name else f"{complaint} left for {word}")
        place = names.index(name)
        yield word._replace(name=name)


def _text_or_nothing(path: Path) -> str:
    """Converters write a file for each class of element, also where the feeder has none."""
    try:
        return read_text(path)
    except InputError as error:
        if str(error).endswith("the file is empty"):
            return ""
        raise

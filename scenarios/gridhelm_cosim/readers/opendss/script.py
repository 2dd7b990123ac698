"""Runs a script line by line, and hands OpenDSS only the commands that define or solve the circuit.

A script is a program: it can show, plot, export, change the directory, call a shell and load a library.
So OpenDSS never reads one itself. Each line is split here, its abbreviations and variables are resolved,
and what is allowed is written out again in full. The engine is told of no variable, and data files reach it
as copies in a scratch folder.
"""

import difflib
import re
import shutil
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from ...support import limits
from ...support.errors import InputError
from ..text import check_file, read_text
from .engine import cause_of, classes, commands, fresh_engine, library, number_in, options, properties
from .syntax import LineError, Word, command_lines, expanded, find, full_name, is_bare, split, substituted

# Commands that change the circuit and touch no file, besides those that `_Script.do` treats one by one.
_PLAIN_COMMANDS = {
    *("select", "enable", "disable", "open", "close", "remove", "clear", "reset", "init", "buildy"),
    *("calcvoltagebases", "setkvbase", "setloadandgenkv", "makebuslist", "reprocessbuses", "makeposseq"),
    *("allocateloads", "interpolate", "setbusxy", "rotate"),
}
# From these commands' words, and from the buses' names, the engine makes edits of its own. Each has the class
# that it edits, and its parameters in order.
_EDITING_COMMANDS = {
    "reconductor": ("line", ("line1", "line2", "linecode", "geometry", "editstring", "nphases")),
    "remove": ("load", ("elementname", "keepload", "editstring")),
    "reduce": ("load", ("meter",)),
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
_SHAPES = {"loadshape", "tshape", "priceshape"}
# Their `action` saves a file, unless it is to normalise a shape. For a switch or a fuse it is the state.
_SAVING_CLASSES = {*_SHAPES, "monitor", "energymeter"}
_SIZES = dict.fromkeys(("npts", "numharm"), limits.MAX_POINTS) | dict.fromkeys(
    ("phases", "nphases", "nconds", "windings", "numsteps", "seasons", "shots", "nvariables"),
    limits.MAX_CONDUCTORS,
)
# Names that older versions of OpenDSS had, and that converters still write.
_RENAMED = {"kvarlimit": "kvarMax", "pctpmpp": "%Pmpp"}
# OpenDSS's numbers for a second `New` of one element, and for controls that need more iterations.
_REDEFINED, _CONTROLS_UNSETTLED = 266, 485
# Editors leave a few in a file of text. A binary file has many more.
_STRAY_NULS = 10
_NEW = re.compile(r"^[ \t]*new\b", re.IGNORECASE | re.MULTILINE)


class _MissingFile(LineError):
    pass


class Script:
    """Once it is made, `engine` holds the script's circuit. Raises InputError with the file and the line.

    `reached` is told each place before its line runs. `frequency` is the default until the script sets one.
    """

    def __init__(
        self, path: Path, scratch: Path, reached: Callable[[str], None], frequency: float | None = None
    ) -> None:
        self.engine: Any = fresh_engine()
        self.notes: list[str] = []  # on what was left out
        self.files: dict[Path, None] = {}  # all that were read
        self._scratch, self._reached, self._folder = scratch, reached, path.parent
        self._refusal = library().DSSException
        self._skipped: dict[str, None] = {}
        self._variables: dict[str, Word] = {}
        self._copies: dict[Path, str] = {}
        self._open_files: list[Path] = []
        self._empty_shapes: dict[str, str] = {}  # for each, the complaint about its file
        self._includes = self._lines = self._elements = 0
        self.engine.Basic.DataPath(str(scratch))
        if frequency:
            self._send("set", Word("defaultbasefrequency", str(frequency)))
        self._run(path, read_text(path, limits.MAX_SCRIPT_BYTES, _STRAY_NULS))
        if not self.engine.Basic.NumCircuits():
            raise InputError(f"{path}: it defines no circuit; name the master file, which has `New Circuit`")
        self._check_empty_shapes(path)
        if self._skipped:
            self.notes.append(
                f"Skipped in the script, as no part of one power flow: {', '.join(self._skipped)}."
            )

    def _run(self, path: Path, text: str) -> None:
        self._count(path, text)
        self._open_files.append(path.resolve())
        self.files[path], self._folder = None, path.parent
        for number, line in command_lines(text):
            if words := split(line):
                self._reached(place := f"{path}: line {number}")
                try:
                    self._do(words)
                except (LineError, self._refusal) as error:
                    raise InputError(f"{place}: {cause_of(error)}") from None
        self._open_files.pop()

    def _count(self, path: Path, text: str) -> None:
        """Before a file runs, so that one too large is refused at once."""
        self._lines += text.count("\n")
        self._elements += len(_NEW.findall(text))
        for count, limit, what in (
            (self._lines, limits.MAX_SCRIPT_LINES, "lines"),
            (self._elements, limits.MAX_SCRIPT_ELEMENTS, "elements"),
        ):
            if count > limit:
                raise InputError(f"{path}: the script comes to {count:,} {what}, and the limit is {limit:,}")

    def _do(self, words: list[Word]) -> None:
        first, *rest = (expanded(word, self._variables) for word in words)
        if first.name:  # as in `Line.l1.length=2`
            element, _, name = first.name.rpartition(".")
            target = expanded(Word("", element or self.engine.Element.Name()), self._variables)
            return self._edit("edit", [target, first._replace(name=name), *rest])
        match command := full_name(first.value, commands()):
            case None:
                raise LineError(f"OpenDSS has no command {first.value!r}")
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
                for word in words[1:]:
                    self._variables[word.name.lower()] = substituted(word, self._variables)
            case "clearall":
                self._send("clear")
            case _ if command in _EDITING_COMMANDS:
                self._send(command, *self._parameters(command, rest))
            case _ if command in _PLAIN_COMMANDS:
                self._send(command, *map(self._with_name, rest))
            case _:
                self._skipped[command] = None

    def _send(self, command: str, *words: Word) -> None:
        self.engine.Text.Command(" ".join([command, *map(str, words)]))

    def _active_class(self) -> str:
        return str(self.engine.ActiveClass.ActiveClassName()).lower()

    def _with_name(self, word: Word) -> Word:
        """A variable may be an element's name, as in `Load.@name`."""
        kind, dot, name = word.value.partition(".")
        return word._replace(value=kind + dot + substituted(Word("", name), self._variables).value)

    def _edit(self, command: str, words: list[Word]) -> None:
        if not words:
            raise LineError(f"`{command}` names no element")
        kind, dot, name = self._with_name(words[0]).value.partition(".")
        kind, name = (kind.lower(), name) if dot else (self._active_class(), kind)
        if kind != "circuit" and kind not in classes():
            raise LineError(f"OpenDSS has no class of elements {kind!r}")
        element = Word("", f"{kind}.{name}", words[0].opening)
        values = list(self._properties("vsource" if kind == "circuit" else kind, words[1:], name))
        try:
            self._send(command, element, *values)
        except self._refusal as error:
            if error.args[0] != _REDEFINED:
                raise
            self.notes.append(f"{element.value} is defined twice, and the second changes the first.")
            self._send("edit", element, *values)

    def _properties(self, kind: str, words: list[Word], element: str = "") -> Iterator[Word]:
        """Those that may reach the engine. Without `element`, they are the active one's."""
        if kind not in classes():
            raise LineError("there is no element yet for this line to go on with")
        for word in _named(words, properties(kind), f"a {kind} has no property"):
            if word.name in _LIBRARIES:
                raise LineError(f"{word} would load a program, which is not allowed; use a built-in model")
            if word.name in _SIZES and not 0 <= number_in(word) <= _SIZES[word.name]:
                raise LineError(f"{word} is not between 0 and the limit of {_SIZES[word.name]:,}")
            normalises = kind in _SHAPES and word.value[0] in "nN"
            saves = word.name == "action" and kind in _SAVING_CLASSES and not normalises
            if saves or word.name in ("debugtrace", "memorymapping"):
                self._skipped[f"{word.name} of a {kind}"] = None
                continue
            try:
                yield self._with_copy(word)
            except _MissingFile as missing:
                if kind not in _SHAPES:
                    raise
                name = element or self.engine.ActiveClass.Name()
                self._empty_shapes[f"{kind}.{name.lower()}"] = str(missing)
                # Flat, so that the words after it have something to work on.
                yield from (
                    Word("npts", "1"),
                    Word({"tshape": "temp", "priceshape": "price"}.get(kind, "mult"), "1"),
                )

    def _check_empty_shapes(self, path: Path) -> None:
        """A shape has no part in one power flow, unless it is in kW: then its peak is its loads' power."""
        for shape in self.engine.LoadShape if self._empty_shapes else ():
            name = f"loadshape.{shape.Name().lower()}"
            if name in self._empty_shapes and shape.UseActual():
                raise InputError(f"{path}: {name} sets its loads' kW, and {self._empty_shapes[name]}")
        for name, missing in list(self._empty_shapes.items())[:1]:
            self.notes.append(
                f"Shapes over time are not used, so {len(self._empty_shapes)} without data do no harm. "
                f"For {name}, {missing}."
            )

    def _parameters(self, command: str, words: list[Word]) -> Iterator[Word]:
        """The engine pastes these, and buses' names, into its edits without quotes."""
        kind, names = _EDITING_COMMANDS[command]
        pasted = []
        for word in _named(words, names, f"`{command}` has no parameter"):
            if word.name == "editstring":
                edits = " ".join(map(str, self._properties(kind, split(word.value))))
                yield word._replace(value=edits or " ")
            else:
                pasted += [word.value] if word.name in ("linecode", "geometry") else []
                yield word
        for _ in map(self.engine.Circuit.SetActiveElement, self.engine.Circuit.AllElementNames()):
            pasted += self.engine.CktElement.BusNames()
        for name in filter(None, pasted):
            if not is_bare(name) or '"' in name:
                raise LineError(f"`{command}` would misread the name {name!r}; rename it")

    def _set(self, words: list[Word], solve: bool) -> None:
        for word in _named(words, options(), "OpenDSS has no option"):
            if word.name in _OPTIONS:
                self._send("set", self._with_copy(word))
            elif word.name == "datapath":
                self._change_folder(word.value)
            elif not (word.name == "mode" and word.value.lower().startswith("s")):
                self._skipped[f"set {word.name}"] = None
        try:
            if solve:
                self._send("solve")
        except self._refusal as error:
            if error.args[0] != _CONTROLS_UNSETTLED:
                raise
            self._send("")  # clears the abort; the feeder's own first solution allows more iterations

    def _include(self, name: str, come_back: bool) -> None:
        self._includes += 1
        if self._includes > limits.MAX_INCLUDES:
            raise LineError(f"the script includes files more often than the limit of {limits.MAX_INCLUDES:,}")
        if len(self._open_files) > limits.MAX_NESTING:
            raise LineError(f"files include each other deeper than the limit of {limits.MAX_NESTING}")
        path, folder = find(name, self._folder), self._folder
        if not path or path.is_dir():
            path = self._found(f"{name}.dss" if "." not in name else name)
        if path.resolve() in self._open_files:
            raise LineError(f"{name} is already being read, so the files include each other")
        self._run(path, _text_or_nothing(path, limits.MAX_SCRIPT_BYTES))
        self._folder = folder if come_back else path.parent

    def _change_folder(self, name: str) -> None:
        folder = find(name, self._folder)
        if folder and folder.is_dir():
            self._folder = folder
        else:
            self.notes.append(f"The script's folder {name} is not here, so its own folder is used.")

    def _read_coordinates(self, command: str, name: str) -> None:
        if find(name, self._folder):
            self._send(command, Word("", self._copy(name, binary=False)))
        else:
            self.notes.append(f"The bus coordinates in {name} are missing.")

    def _with_copy(self, word: Word) -> Word:
        """The word, naming our copy of any file in it, as in `csvfile=a.csv` or `mult=(file=a.csv)`."""
        if word.name in _TEXT_FILES | _BINARY_FILES:
            return Word(word.name, self._copy(word.value, word.name in _BINARY_FILES))
        if "=" in word.value and (inner := split(word.value)) and inner[0].name:
            for source in "file", "sngfile", "dblfile":
                # The engine compares only as many letters as the shorter name has.
                if source.startswith(inner[0].name.lower()[: len(source)]):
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
            raise _MissingFile(f"there is no file {name} in {self._folder}, in any letter case")
        return path


def _named(words: list[Word], names: Sequence[str], complaint: str) -> Iterator[Word]:
    """Each word under its full name. One without a name fills the place after the word before."""
    place = -1
    for word in words:
        name = full_name(word.name, names) if word.name else next(iter(names[place + 1 :]), None)
        if name is None:
            raise LineError(f"{complaint} {_wrong_name(word, names)}")
        place = names.index(name)
        yield word._replace(name=name)


def _wrong_name(word: Word, names: Sequence[str]) -> str:
    if not word.name:
        return f"left for {word}"
    renamed = _RENAMED.get(word.name.lower(), "")
    close = [renamed] if renamed.lower() in names else difflib.get_close_matches(word.name.lower(), names, 1)
    return f"{word.name!r}; did you mean {close[0]}?" if close else repr(word.name)


def _text_or_nothing(path: Path, max_bytes: int = limits.MAX_FILE_BYTES) -> str:
    """Converters write a file for each class of element, also where the feeder has none."""
    try:
        return read_text(path, max_bytes, _STRAY_NULS)
    except InputError as error:
        if str(error).endswith("the file is empty"):
            return ""
        raise

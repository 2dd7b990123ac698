"""The syntax of PSS/E's files: fields, and the records and sections of a .raw file."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from ....support.errors import InputError
from ...text import read_text

VERSIONS = (32, 33, 34, 35)
# A quote before a letter is an apostrophe, as in 'O'HARE'.
_TOKEN = re.compile(r"""'(.{0,200}?)'(?![^\W\d])|"([^"]{0,200})"|([,/])|([^\s,/'"]+|['"])""")
_SECTIONS = (
    "bus", "load", "fixed shunt", "generator", "branch", "switching device", "transformer", "area",
    "two-terminal DC line", "VSC DC line", "impedance correction", "multi-terminal DC line",
    "multi-section line", "zone", "transfer", "owner", "FACTS device", "switched shunt", "GNE device",
    "induction machine", "substation",
)  # fmt: skip
# The fields of a line as far as the last that we use, from each version on. `_3` stands for 3 others.
_LAYOUTS = {
    "case": {32: "IC SBASE REV _2 BASFRQ"},
    "bus": {32: "I NAME BASKV IDE _3 VM VA"},
    "load": {32: "I _1 STAT _2 PL QL IP IQ YP YQ", 34: "I _1 STAT _2 PL QL IP IQ YP YQ _3 DGENP DGENQ DGENF"},
    "fixed shunt": {32: "I _1 STAT GL BL"},
    "generator": {
        32: "I ID PG QG QT QB VS IREG MBASE ZR ZX RT XT _1 STAT RMPCT PT PB _8 WMOD WPF",
        35: "I ID PG QG QT QB VS IREG _1 MBASE ZR ZX RT XT _1 STAT RMPCT PT PB _9 WMOD WPF",
    },
    "branch": {32: "I J _1 R X B _3 GI BI GJ BJ STAT", 34: "I J _1 R X B _13 GI BI GJ BJ STAT"},
    "switching device": {34: "I J _1 X _12 STAT"},
    "transformer": {32: "I J K _1 CW CZ CM MAG1 MAG2 _2 STAT"},
    "impedances": {32: "R1-2 X1-2 SBASE1-2 R2-3 X2-3 SBASE2-3 R3-1 X3-1 SBASE3-1 VMSTAR ANSTAR"},
    "winding": {
        32: "WINDV NOMV ANG _3 COD _6 TAB",
        34: "WINDV NOMV ANG _12 COD _6 TAB",
        35: "WINDV NOMV ANG _12 COD _7 TAB",
    },
    "two-terminal DC line": {32: "_1 STAT"},
    "VSC DC line": {32: "_1 STAT"},
    "multi-terminal DC line": {32: "_1 NCONV NDCBS NDCLN STAT"},
    "FACTS device": {32: "_1 I J STAT"},
    "switched shunt": {32: "I MODSW _1 STAT _5 BINIT", 35: "I _1 MODSW _1 STAT _6 BINIT"},
    "GNE device": {32: "_2 NTERM"},
    "induction machine": {32: "I _1 STAT"},
}
_GNE_VALUES_IN_A_LINE = 10
_CORRECTIONS_IN_A_LINE = 6


def split_fields(line: str) -> tuple[list[str], bool]:
    """The fields before any slash, and whether there is one. Two commas leave an empty field between them."""
    fields, after_comma = list[str](), True
    for single, double, mark, plain in _TOKEN.findall(line):
        if mark == "/":
            return fields, True
        if not mark or after_comma:
            fields.append((single or double or plain).strip())
        after_comma = bool(mark)
    return fields, False


@dataclass
class Line:
    path: Path
    number: int
    fields: list[str]
    places: Mapping[str, int]

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.path}: line {self.number}: {cause}")

    def text(self, field: str | int) -> str:
        """By name or by place. Empty if the line, or its version, lacks it."""
        place = field if isinstance(field, int) else self.places.get(field, len(self.fields))
        return self.fields[place] if place < len(self.fields) else ""

    def real(self, field: str | int, default: float | None = 0.0) -> float:
        text = self.text(field)
        if not text and default is not None:
            return default
        try:
            value = float(text.upper().replace("D", "E"))  # Fortran's exponent
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            name = f"field {field + 1}" if isinstance(field, int) else field
            raise self.error(f"{name} must be a number, and is {repr(text[:40]) if text else 'missing'}")
        return value

    def whole(self, field: str | int, default: int | None = 0) -> int:
        return int(self.real(field, default))

    def pair(self, real: str, imaginary: str) -> complex:
        return complex(self.real(real), self.real(imaginary))

    def code(self, field: str, highest: int) -> int:
        if not 1 <= (code := self.whole(field) or 1) <= highest:
            raise self.error(f"{field} must be 1 to {highest}, and is {code}")
        return code

    @property
    def on(self) -> bool:
        return self.whole("STAT", 1) != 0


Record = list[Line]


class RawFile:
    """`case` is the first line, and `sections` holds each section's records."""

    def __init__(self, path: Path) -> None:
        self.path = path
        numbered = enumerate(read_text(path).split("\n"), 1)
        lines = [(number, text) for number, text in numbered if not text.lstrip().startswith("@!")]
        first = next((at for at, (_, text) in enumerate(lines) if text.strip()), 0)
        number, text = lines[first] if lines else (1, "")
        self.case = Line(path, number, split_fields(text)[0], _places("case", VERSIONS[0]))
        self.version = self._version()
        # Two lines of title follow, which may be empty.
        split = ((number, split_fields(text)[0]) for number, text in lines[first + 3 :])
        self._left = [(number, fields) for number, fields in split if any(fields)][::-1]
        if self.version >= 34 and self._left and not re.match("[1-9]", self._left[-1][1][0]):
            list(self._section("system-wide"))  # solvers' settings, which some programs leave out
        self.sections: dict[str, list[Record]] = {name: [] for name in _SECTIONS}
        for name in _SECTIONS:
            if self.version >= 34 or name not in ("switching device", "substation"):
                self.sections[name] += self._section(name)

    def lines(self, section: str) -> list[Line]:
        return [record[0] for record in self.sections[section]]

    def _version(self) -> int:
        case, known = self.case, f"versions {VERSIONS[0]} to {VERSIONS[-1]} are read; save it as one of those"
        if case.text("IC") not in ("", "0", "1") or len(case.fields) < 2:
            raise case.error("a PSS/E file starts with its base and version, as in `0, 100.0, 33`")
        if case.whole("IC"):
            raise case.error("IC is 1, so this file holds only changes to another case; save the whole case")
        if not case.text("REV"):
            raise case.error(f"it states no version, like files before version 31, and {known}")
        if (version := case.whole("REV")) not in VERSIONS:
            raise InputError(f"{self.path}: this is version {version}, and {known}")
        return version

    def _next(self, kind: str) -> Line:
        if not self._left:
            raise InputError(f"{self.path}: the file ends before its {kind} data do; it was cut short")
        return Line(self.path, *self._left.pop(), _places(kind, self.version))

    def _section(self, name: str) -> Iterator[Record]:
        """Q ends all sections. Without it, a file may end only after its transformers."""
        optional = name in _SECTIONS[_SECTIONS.index("area") :]
        while self._left[-1][1][0].upper() != "Q" if self._left else not optional:
            line = self._next(name)
            if line.fields[0] == "0":
                return
            yield [line, *self._rest(name, line)]

    def _rest(self, section: str, first: Line) -> Record:
        """The other lines of a record."""
        match section:
            case "transformer":
                windings = 3 if first.whole("K") else 2
                return [self._next("impedances"), *(self._next("winding") for _ in range(windings))]
            case "two-terminal DC line" | "VSC DC line":
                count = 2
            case "multi-terminal DC line":
                count = sum(map(first.whole, ("NCONV", "NDCBS", "NDCLN")))
            case "GNE device":
                sizes = (first.whole(3 + abs(first.whole("NTERM", 1)) + kind) for kind in range(3))
                count = 1 + sum(math.ceil(size / _GNE_VALUES_IN_A_LINE) for size in sizes)
            case "impedance correction" if self.version >= 34:
                # Full lines of points go on, until a point of zeros.
                lines = [first]
                while len(last := lines[-1].fields) >= 3 * _CORRECTIONS_IN_A_LINE and lines[-1].real(
                    len(last) - 2
                ):
                    lines.append(self._next(section))
                return lines[1:]
            case "substation":  # the last section, of which we use nothing
                count = len(self._left)
            case _:
                count = 0
        return [self._next(f"{section}'s") for _ in range(count)]


@cache
def _places(kind: str, version: int) -> dict[str, int]:
    layouts = [names for since, names in _LAYOUTS.get(kind, {}).items() if since <= version]
    places, place = {}, 0
    for name in layouts[-1].split() if layouts else ():
        places[name] = place
        place += int(name[1:]) if name[0] == "_" else 1
    return places

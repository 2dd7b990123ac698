"""Lines, words and file names of a script, read as OpenDSS does, and written so that it finds the same."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

_CLOSING = dict(zip("(\"'[{", ")\"']}", strict=True))
# A bracket that is never closed ends with the line. "!" and "//" start a comment outside of brackets.
_TOKEN = re.compile(
    r"""(?P<token>\([^)]*\)?|"[^"]*"?|'[^']*'?|\[[^\]]*\]?|\{[^}]*\}?|(?:[^\s,=!/]+|/(?!/))*+)"""
    r"(?P<gap>\s*)(?P<delimiter>[,=]?)\s*"
)
_BARE = re.compile(r"""(?![("'\[{]|.*//)[^\s,=!]+""")
_VARIABLE = re.compile(r"@[^.^]+")
_INNER_VARIABLE = re.compile(r"""(?<![^\s,=|("'\[{])@[^\s,=|.^)"'\]}]+""")
# The engine has these from the start, and would put texts of its own in their place.
_ENGINES_VARIABLE = re.compile(r"@(last[a-z]*file|result)\b", re.IGNORECASE)


class LineError(Exception):
    """The cause alone. Whoever reads the file knows the place."""


class Word(NamedTuple):
    """`name=value`, or a value alone. `opening` is the quote or bracket that the value stood in."""

    name: str
    value: str
    opening: str = ""

    def __str__(self) -> str:
        """Text that the engine reads as exactly this word. Raises LineError if there is none."""
        if own := _ENGINES_VARIABLE.search(self.value):
            raise LineError(f"{own[0]} stands for a result of OpenDSS, and none is kept here")
        if self.name and not is_bare(self.name):
            raise LineError(f"{self.name!r} is not a name")
        value = self.value if is_bare(self.value) and not self.opening else self._enclosed()
        return f"{self.name}={value}" if self.name else value

    def _enclosed(self) -> str:
        for opening in filter(None, (self.opening, *_CLOSING)):
            if _CLOSING[opening] not in self.value:
                return opening + self.value + _CLOSING[opening]
        raise LineError(f"no quote or bracket can enclose {self.value!r:.80}, as it holds every kind")


def is_bare(text: str) -> bool:
    """Whether it is one word without quotes."""
    return bool(_BARE.fullmatch(text))


def command_lines(text: str) -> Iterator[tuple[int, str]]:
    """Each line outside the block comments, with its number."""
    in_comment = False
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if in_comment or line.startswith("/*"):
            in_comment = "*/" not in line
        elif line:
            yield number, f"~ {line[1:]}" if line.startswith("~") else line


def split(line: str) -> list[Word]:
    """The words up to the first without a value, which is where OpenDSS stops reading."""
    words: list[Word] = []
    name = ""
    for match in _TOKEN.finditer(line.strip()):
        token = match["token"]
        opening = token[:1] if token[:1] in _CLOSING else ""
        value = token[1:].removesuffix(_CLOSING[opening]) if opening else token
        if match["delimiter"] == "=" and not name:
            name = value
        elif value:
            words.append(Word(name, value, opening))
            if name and opening and match["gap"] and match["delimiter"]:
                break  # OpenDSS sees an empty value in `x=[1 2] , y=3`
            name = ""
        else:
            break
    return words


def substituted(word: Word, variables: Mapping[str, Word]) -> Word:
    """A variable stands for a whole value, or for the part before a dot, as in `@bus.1.2`."""
    match = _VARIABLE.match(word.value)
    if not match or match[0].lower() not in variables:
        return word
    known = variables[match[0].lower()]
    return Word(word.name, known.value + word.value[match.end() :], known.opening or word.opening)


def expanded(word: Word, variables: Mapping[str, Word]) -> Word:
    """With the values of its variables, also of those in a list or a formula, as in `[@high @low]`."""

    def within(outer: Word, nested: bool) -> Word:
        def value_of(match: re.Match[str]) -> str:
            if not (known := variables.get(match[0].lower())):
                return match[0]
            # In a list, a variable may stand for a formula of further variables. OpenDSS goes no deeper.
            if "@" in known.value and not nested:
                return str(within(known._replace(name=""), nested=True))
            return known.value

        return outer._replace(value=_INNER_VARIABLE.sub(value_of, outer.value))

    return within(substituted(word, variables), nested=False) if "@" in word.value else word


def full_name(short: str, names: Iterable[str]) -> str | None:
    """OpenDSS takes the first name that begins with what was written, unless another matches in full."""
    short, first = short.lower(), None
    for name in names:
        if name == short:
            return name
        if first is None and name.startswith(short):
            first = name
    return first


def find(name: str, folder: Path) -> Path | None:
    """The file or folder `name`, from `folder`, whatever its letter case and its slashes.

    A full path from another machine is looked for in `folder`, by as much of its end as is found there.
    """
    written = PureWindowsPath(name.strip())
    if not written.anchor:
        return _walk(folder, written.parts)
    parts = written.parts[1:]
    here = Path(written.anchor if os.name == "nt" else "/")
    tries = [(here, parts)] if os.name == "nt" or not written.drive else []
    tries += [(folder, parts[start:]) for start in range(len(parts))]
    return next(filter(None, (_walk(*one) for one in tries)), None)


def _walk(path: Path, parts: tuple[str, ...]) -> Path | None:
    for part in parts:
        if not os.path.exists(path / part):
            try:
                part = min(name for name in os.listdir(path) if name.casefold() == part.casefold())
            except (OSError, ValueError):
                return None
        path /= part
    return path

"""Lines and words of a script, split as OpenDSS's own parser does."""

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

_CLOSING = dict(zip("(\"'[{", ")\"']}", strict=True))
# A bracket that is never closed ends with the line. "!" and "//" start a comment outside of brackets.
_TOKEN = re.compile(
    r"""(?P<token>\([^)]*\)?|"[^"]*"?|'[^']*'?|\[[^\]]*\]?|\{[^}]*\}?|(?:[^\s,=!/]|/(?!/))*)"""
    r"(?P<gap>\s*)(?P<delimiter>[,=]?)\s*"
)
_VARIABLE = re.compile(r"@[^.^]+")


class Word(NamedTuple):
    """`name=value`, or a value alone. `opening` is the quote or bracket that the value stood in."""

    name: str
    value: str
    opening: str = ""

    def __str__(self) -> str:
        value = self.opening + self.value + _CLOSING.get(self.opening, "")
        return f"{self.name}={value}" if self.name else value


def command_lines(text: str) -> Iterator[tuple[int, str]]:
    """Each line outside the block comments, with its number."""
    in_comment = False
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if in_comment or line.startswith("/*"):
            in_comment = "*/" not in line
        else:
            yield number, f"~ {line[1:]}" if line.startswith("~") else line


def split(line: str, variables: Mapping[str, Word]) -> list[Word]:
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
            words.append(_substituted(Word(name, value, opening), variables))
            if name and opening and match["gap"] and match["delimiter"]:
                break  # OpenDSS sees an empty value in `x=[1 2] , y=3`
            name = ""
        else:
            break
    return words


def _substituted(word: Word, variables: Mapping[str, Word]) -> Word:
    """A variable stands for a whole value, or for the part before a dot, as in `@bus.1.2`."""
    match = _VARIABLE.match(word.value)
    if not match or match[0].lower() not in variables:
        return word
    known = variables[match[0].lower()]
    return Word(word.name, known.value + word.value[match.end() :], known.opening or word.opening)


def full_name(short: str, names: Iterable[str]) -> str | None:
    """OpenDSS takes the first name that begins with what was written, unless another matches in full."""
    short, first = short.lower(), None
    for name in names:
        if name == short:
            return name
        if first is None and name.startswith(short):
            first = name
    return first

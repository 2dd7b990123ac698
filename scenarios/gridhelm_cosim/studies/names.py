"""How a study names buses, phases and DERs."""

import re
from numbers import Real
from typing import Annotated, Any

from pydantic import PlainValidator

PHASES = "abc"
LONGEST_NAME = 64


def label_of(name: int | str) -> str:
    """The form of a name that is safe in a column's, a file's or a simulator's name."""
    return re.sub(r"\W", "_", str(name).lower())


def _name(value: Any) -> str:
    text = str(value).strip() if isinstance(value, str | int) and not isinstance(value, bool) else ""
    if not (0 < len(text) <= LONGEST_NAME and text.isprintable()):
        raise ValueError(f"must be a text of 1 to {LONGEST_NAME} printable characters")
    return text


def bus_of(value: Any) -> int | str:
    """Letter case does not tell buses apart, and "4" is bus 4."""
    if isinstance(value, str) and not re.fullmatch(r"\s*[-+]?(0|[1-9][0-9]{0,17})(\.0*)?\s*", value):
        return _name(value).lower()
    number = int(value.partition(".")[0]) if isinstance(value, str) else value
    if isinstance(number, bool) or not isinstance(number, Real) or number < 0 or number % 1 != 0:
        raise ValueError("must be a bus's name, or a whole number from 0 up")
    return int(number)  # type: ignore[call-overload]


def _phase(value: Any) -> int:
    text = str(value).strip().lower()
    for number, letter in enumerate(PHASES, 1):
        if text in (str(number), letter):
            return number
    raise ValueError("must be 1, 2 or 3, or a, b or c")


Name = Annotated[str, PlainValidator(_name)]
Bus = Annotated[int | str, PlainValidator(bus_of)]
Phase = Annotated[int, PlainValidator(_phase)]

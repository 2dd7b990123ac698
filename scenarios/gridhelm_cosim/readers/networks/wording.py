"""Phrases that the readers' messages share."""

from collections.abc import Iterable


def listing(items: Iterable[object], shown: int = 8) -> str:
    """The first few items and a count of the others, so that a message stays one line."""
    words = [f"{item:.15g}" if isinstance(item, float) else str(item) for item in items]
    others = f" and {len(words) - shown:,} more" if len(words) > shown else ""
    return ", ".join(words[:shown]) + others


def buses(numbers: Iterable[object]) -> str:
    numbers = list(numbers)
    return f"{'bus' if len(numbers) == 1 else 'buses'} {listing(numbers)}"


def excerpt(text: object, length: int = 100) -> str:
    """Foreign text, from a file or a library's exception, as part of one printable line."""
    line = "".join(letter if letter.isprintable() else " " for letter in str(text)[: 10 * length])
    line = " ".join(line.split())
    return line if len(line) <= length else line[:length] + "..."

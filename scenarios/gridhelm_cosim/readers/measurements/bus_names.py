"""Find a bus that has a name, not a number, in a column's name."""

from collections.abc import Iterable

from .cells import words

Bus = int | str

_MOST_WORDS = 20


class BusNames:
    def __init__(self, buses: Iterable[Bus]) -> None:
        self._by_words = {tuple(words(bus)): bus for bus in buses if isinstance(bus, str)}

    def split(self, parts: list[str]) -> tuple[str | None, list[str]]:
        """The bus with the longest name among these words, and the other words."""
        for length in range(min(len(parts), _MOST_WORDS) if self._by_words else 0, 0, -1):
            for start in range(len(parts) - length, -1, -1):
                if bus := self._by_words.get(tuple(parts[start : start + length])):
                    return bus, parts[:start] + parts[start + length :]
        return None, parts

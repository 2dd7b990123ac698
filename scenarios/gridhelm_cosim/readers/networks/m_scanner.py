"""A cursor over MATLAB text that knows its comments, strings, continuation lines and brackets."""

import re

_BLANK = re.compile(r"(?:[ \t\f]+|\.\.\.[^\n]*\n?|[%#][^\n]*)*+")
_BLOCK_MARK = re.compile(r"^[ \t]*[%#]([{}])[ \t]*$", re.MULTILINE)
STRING = re.compile(r"""'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+\"""")
NAME = re.compile(r"[A-Za-z]\w*(?:\.[A-Za-z]\w*)*", re.ASCII)
# A quote straight after a value transposes it; anywhere else it opens a string.
_PIECE = re.compile(rf"\w+|(?<=[\w)\]}}.'])'|{STRING.pattern}|.", re.DOTALL)
_CLOSING = {"(": ")", "[": "]", "{": "}"}
STATEMENT_END = re.compile(r"[;,\n]|\Z")


class ScriptError(Exception):
    """Text that is not understood, and its offset in the file."""

    def __init__(self, cause: str, position: int) -> None:
        super().__init__(cause)
        self.position = position


class Scanner:
    def __init__(self, text: str) -> None:
        # Tables pasted from a paper bring no-break spaces and typographic minus signs.
        for pasted, plain in (("\u00a0", " "), ("\u202f", " "), ("\u2212", "-")):
            text = text.replace(pasted, plain)
        self.text = text
        self.position = 0

    def remove_block_comments(self) -> None:
        """Empty the lines between %{ and %}, which may nest. Line numbers stay as they are."""
        if "%{" not in self.text and "#{" not in self.text:
            return
        pieces, depth, start = [], 0, 0
        for mark in _BLOCK_MARK.finditer(self.text):
            if mark[1] == "{":
                if depth == 0:
                    pieces.append(self.text[start : mark.start()])
                    start = mark.start()
                depth += 1
            elif depth:
                depth -= 1
                if depth == 0:
                    pieces.append("\n" * self.text.count("\n", start, mark.end()))
                    start = mark.end()
        if depth:
            raise ScriptError("this block comment is never closed with %}", start)
        self.text = "".join(pieces) + self.text[start:]

    def error(self, cause: str) -> ScriptError:
        return ScriptError(cause, self.position)

    def unexpected(self) -> ScriptError:
        found = self.peek()
        if found in ("", "\n"):
            return self.error("the statement is incomplete")
        return self.error(f"{found!r} is not understood here")

    def skip_blanks(self) -> bool:
        """Move past spaces, comments and continuations, and say whether there were any."""
        start = self.position
        self.match(_BLANK)
        return self.position > start

    def peek(self) -> str:
        return self.text[self.position : self.position + 1]

    def match(self, pattern: re.Pattern[str]) -> str | None:
        """Consume `pattern` if it stands right at the cursor."""
        found = pattern.match(self.text, self.position)
        if found is None:
            return None
        self.position = found.end()
        return found[0]

    def take(self, symbol: str) -> bool:
        """Consume `symbol` if it comes next, after any blanks."""
        start = self.position
        self.skip_blanks()
        found = self.text.startswith(symbol, self.position)
        self.position = self.position + len(symbol) if found else start
        return found

    def expect(self, symbol: str) -> None:
        self.skip_blanks()
        if not self.take(symbol):
            raise self.unexpected()

    def skip_statement(self) -> set[str]:
        """Move to the end of the statement without evaluating it, and return the words in it."""
        opened: list[int] = []
        words: set[str] = set()
        while True:
            self.skip_blanks()
            if not opened and STATEMENT_END.match(self.text, self.position):
                return words
            piece = self.match(_PIECE)
            if piece is None:
                raise ScriptError("this bracket is never closed; the file may be cut short", opened[-1])
            if piece in _CLOSING:
                opened.append(self.position - 1)
            elif piece in _CLOSING.values():
                if not opened or _CLOSING[self.text[opened.pop()]] != piece:
                    raise self.error(f"{piece!r} closes nothing")
            elif piece[0].isalpha():
                words.add(piece)

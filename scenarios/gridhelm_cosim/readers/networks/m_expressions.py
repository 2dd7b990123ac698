"""Parse and evaluate the MATLAB expressions that case files use."""

import re
from collections import Counter

import numpy as np

from . import m_values
from .m_scanner import NAME, Scanner, ScriptError
from .m_values import Matrix, scalar

# From the loosest binding to the tightest. Signs and powers bind tighter still.
_LEVELS = [
    re.compile(pattern)
    for pattern in (r"\|\|", "&&", r"\|(?!\|)", "&(?!&)", "[=~!<>]=|[<>]", ":", "[+-]", r"\.?[*/]")
]
_POWER = re.compile(r"\.?\^")
_TRANSPOSE = re.compile(r"\.?'")
_SIGN = re.compile("[-+~!]")
_NUMBER = re.compile(r"(?:\d+(?:\.(?![*/^']|\.\.)\d*)?|\.\d+)(?:[eEdD][+-]?\d+)?", re.ASCII)
_WHOLE_AXIS = re.compile(r":(?=\s*[,)])")
_PLAIN_ROW = re.compile(r"([-+0-9.eE \t,]*+);?[ \t]*(?:%[^\n]*)?\n")
_DIGITS_AROUND_COMMA = re.compile(r"\d,\d")
_DIGITS_AROUND_SPACE = re.compile(r"\d[ \t]+[-\d]")


class Evaluator:
    """Evaluates at the scanner's cursor. A variable is None where its value is not a known matrix."""

    def __init__(self, scanner: Scanner, variables: dict[str, Matrix | None]) -> None:
        self._scanner = scanner
        self._variables = variables

    def expression(self, in_row: bool = False, end: int | None = None, level: int = 0) -> Matrix:
        """`in_row`: directly inside [ ], where spaces separate cells. `end`: the value of that word."""
        if level == len(_LEVELS):
            return self._signed(in_row, end)
        operands = [self.expression(in_row, end, level + 1)]
        while symbol := self._operator(_LEVELS[level], in_row):
            operands.append(self.expression(in_row, end, level + 1))
            if symbol != ":":
                operands = [m_values.operate(symbol, *operands)]
        return operands[0] if len(operands) == 1 else m_values.span(operands)

    def variable(self, name: str) -> Matrix:
        if name not in self._variables:
            raise self._scanner.error(f"{name} is neither a variable set above nor a supported function")
        value = self._variables[name]
        if value is None:
            raise self._scanner.error(f"{name} is not a matrix of numbers that could be read")
        return value

    def subscripts(self, matrix: Matrix) -> list[Matrix]:
        """The subscripts of `matrix`, from after "(" to after ")"."""
        start = self._scanner.position
        subscripts = self._subscripts(matrix.shape)
        if len(subscripts) == 1:
            # Only now is it known that `end` and ":" count cells, not rows.
            self._scanner.position = start
            return self._subscripts((matrix.size,))
        return subscripts

    def _subscripts(self, lengths: tuple[int, ...]) -> list[Matrix]:
        subscripts = []
        for length in lengths:
            self._scanner.skip_blanks()
            if self._scanner.match(_WHOLE_AXIS):
                subscripts.append(np.arange(1.0, length + 1)[np.newaxis])
            else:
                subscripts.append(self.expression(end=length))
            if not self._scanner.take(","):
                break
        self._scanner.expect(")")
        return subscripts

    def _operator(self, pattern: re.Pattern[str], in_row: bool) -> str | None:
        scanner = self._scanner
        start = scanner.position
        space_before = scanner.skip_blanks()
        symbol = scanner.match(pattern)
        # [1 -2] has two cells, while [1 - 2] and [1-2] have one.
        if symbol is None or (in_row and symbol in "+-" and space_before and not scanner.skip_blanks()):
            scanner.position = start
            return None
        return symbol

    def _signed(self, in_row: bool, end: int | None, exponent: bool = False) -> Matrix:
        self._scanner.skip_blanks()
        if sign := self._scanner.match(_SIGN):
            value = self._signed(in_row, end, exponent).astype(float)
            return value if sign == "+" else -value if sign == "-" else value == 0
        value = self._operand(in_row, end)
        # Powers group from the left: 2^3^2 is 64.
        while not exponent:
            if self._scanner.match(_TRANSPOSE):
                value = value.T
            elif symbol := self._operator(_POWER, in_row):
                value = m_values.operate(symbol, value, self._signed(in_row, end, exponent=True))
            else:
                break
        return value

    def _operand(self, in_row: bool, end: int | None) -> Matrix:
        scanner = self._scanner
        if number := scanner.match(_NUMBER):
            return scalar(float(number.lower().replace("d", "e")))
        if scanner.take("("):
            value = self.expression(end=end)
            scanner.expect(")")
            return value
        if scanner.take("["):
            return self._matrix(end)
        name = scanner.match(NAME)
        if name is None:
            raise scanner.unexpected()
        if name == "end" and end is not None:
            return scalar(float(end))
        if name not in self._variables:
            if name in m_values.CONSTANTS:
                return scalar(m_values.CONSTANTS[name])
            if name in m_values.FUNCTIONS:
                return self._call(name, end)
        value = self.variable(name)
        if (not in_row or scanner.peek() == "(") and scanner.take("("):
            return m_values.select(value, self.subscripts(value))
        return value

    def _call(self, name: str, end: int | None) -> Matrix:
        self._scanner.expect("(")
        arguments = [self.expression(end=end)]
        while self._scanner.take(","):
            arguments.append(self.expression(end=end))
        self._scanner.expect(")")
        return m_values.call(name, arguments)

    def _matrix(self, end: int | None) -> Matrix:
        scanner = self._scanner
        opening = scanner.position
        rows: dict[int, Matrix] = {}
        cells = 0
        while not scanner.take("]"):
            if not scanner.peek():
                raise ScriptError("this bracket is never closed; the file may be cut short", opening)
            start = scanner.position
            row = self._plain_row()
            if row is None:
                row = self._row(end)
            if row.size:
                rows[start] = row
                cells += row.size
                m_values.check_size(cells)
        widths = Counter(row.shape[1] for row in rows.values())
        if len(widths) > 1:
            usual = widths.most_common(1)[0][0]
            start, row = next(item for item in rows.items() if item[1].shape[1] != usual)
            raise ScriptError(f"this row has {row.shape[1]} cells, but others have {usual}", start)
        return m_values.join(list(rows.values()), axis=0)

    def _plain_row(self) -> Matrix | None:
        """A line of bare numbers, as nearly all are, read a hundred times faster than by `_row`."""
        scanner = self._scanner
        line = _PLAIN_ROW.match(scanner.text, scanner.position)
        if line is None:
            return None
        cells = line[1]
        if "," in cells and _DIGITS_AROUND_COMMA.search(cells) and _DIGITS_AROUND_SPACE.search(cells):
            # MATLAB would split each such number in two and shift the columns without a word.
            raise scanner.error("this row seems to have decimal commas; write 0.5 for 0,5")
        try:
            row = np.array([list(map(float, cells.replace(",", " ").split()))])
        except ValueError:
            return None
        scanner.position = line.end()
        return row

    def _row(self, end: int | None) -> Matrix:
        scanner = self._scanner
        cells: list[Matrix] = []
        separated = True
        while True:
            separated |= scanner.skip_blanks()
            if scanner.peek() in ("]", "") or scanner.take(";") or scanner.take("\n"):
                return m_values.join(cells, axis=1)
            if not separated:
                raise scanner.unexpected()
            cells.append(self.expression(in_row=True, end=end))
            separated = scanner.take(",")

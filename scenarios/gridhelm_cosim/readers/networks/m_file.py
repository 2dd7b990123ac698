"""Read a MATPOWER .m file by interpreting its assignments. Nothing in it is executed."""

import re
from pathlib import Path

import numpy as np

from ...support.errors import InputError
from ..text import read_text
from . import m_values
from .case import Case
from .m_expressions import Evaluator
from .m_scanner import NAME, STATEMENT_END, Scanner, ScriptError
from .m_values import Matrix, scalar
from .matpower_fields import FIELDS_READ, case_from_fields
from .tables import check_bus_count
from .wording import excerpt


def _numbered(names: str, first: int = 1) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), first)}


# What MATPOWER's idx_ functions return, in order. It is not always the order of the columns.
_COLUMNS = {
    "idx_bus": _numbered("PQ PV REF NONE")
    | _numbered("BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN")
    | _numbered("LAM_P LAM_Q MU_VMAX MU_VMIN", 14),
    "idx_brch": _numbered("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS")
    | _numbered("PF QF PT QT MU_SF MU_ST", 14)
    | _numbered("ANGMIN ANGMAX", 12)
    | _numbered("MU_ANGMIN MU_ANGMAX", 20),
    "idx_gen": _numbered("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN")
    | _numbered("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", 22)
    | _numbered("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", 11),
    "idx_cost": _numbered("PW_LINEAR POLYNOMIAL") | _numbered("MODEL STARTUP SHUTDOWN NCOST COST"),
}
_OUTPUTS = re.compile(r"\s*(\w+)\s*=|\s*\[\s*(\w+)\s*\]\s*=")
_TEXT_OR_CELLS = re.compile(r"""['"{]""")
_ONLY_DISPLAY = {"clc", "close", "disp", "fprintf", "format", "warning"}
# These change variables from within an expression, so no statement that holds one can be passed over.
_SIDE_EFFECTS = {"eval", "evalc", "evalin", "feval", "assignin", "load", "run"}
_BLOCKS = {"if", "for", "parfor", "while", "switch", "try"}
_BLOCK_ENDS = {"end", "endif", "endfor", "endwhile", "endswitch", "end_try_catch"}


def read_m(path: Path) -> Case:
    scanner = Scanner(read_text(path))
    script = _Script(scanner, str(path))
    try:
        scanner.remove_block_comments()
        with np.errstate(all="ignore"):
            script.interpret()
    except ScriptError as error:
        raise _refusal(path, scanner.text, error.position, str(error)) from None
    except ValueError as error:
        raise _refusal(path, scanner.text, scanner.position, str(error)) from None
    except RecursionError:
        raise _refusal(path, scanner.text, scanner.position, "brackets are nested too deeply") from None
    return case_from_fields(str(path), path.stem, script.fields(), script.notes())


def _refusal(path: Path, text: str, position: int, cause: str) -> InputError:
    start = text.rfind("\n", 0, position) + 1
    number = text.count("\n", 0, start) + 1
    line = text[start : start + 1000].partition("\n")[0]
    return InputError(f"{path}, line {number}: {excerpt(cause)}: `{excerpt(line, 70)}`")


class _Script:
    def __init__(self, scanner: Scanner, source: str) -> None:
        self._scanner = scanner
        self._source = source
        self._variables: dict[str, Matrix | None] = {}  # a struct's fields have dotted names
        self._evaluator = Evaluator(scanner, self._variables)
        self._prefix: str | None = None  # of the fields that the function returns
        self._open_ifs: list[int] = []
        self._changes: list[int] = []

    def interpret(self) -> None:
        scanner = self._scanner
        while self._next_statement():
            start = scanner.position
            word = scanner.match(NAME)
            if word == "return":
                return
            if word == "function" and self._prefix is not None:
                break
            self._statement(word, start)
            scanner.skip_blanks()
            if scanner.match(STATEMENT_END) is None:
                raise scanner.unexpected()
        if self._open_ifs:
            raise ScriptError("this `if` has no `end`", self._open_ifs[-1])

    def fields(self) -> dict[str, object]:
        prefix = self._prefix
        if prefix is None:  # a script rather than a function
            structs = [name.removesuffix("bus") for name in self._variables if name.endswith(".bus")]
            prefix = structs[0] if len(structs) == 1 else "mpc." if structs else ""
        return {
            name.removeprefix(prefix).partition(".")[0]: value
            for name, value in self._variables.items()
            if (name.startswith(prefix) if prefix else name in FIELDS_READ)
        }

    def notes(self) -> list[str]:
        if not self._changes:
            return []
        first, last = (self._scanner.text.count("\n", 0, self._changes[which]) + 1 for which in (0, -1))
        lines = f"line {first}" if first == last else f"lines {first} to {last}"
        return [f"Applied the file's own changes to its tables, such as unit conversions ({lines})."]

    def _next_statement(self) -> bool:
        while self._scanner.match(STATEMENT_END) or self._scanner.skip_blanks():
            pass
        return bool(self._scanner.peek())

    def _statement(self, word: str | None, start: int) -> None:
        scanner = self._scanner
        if word is None:
            scanner.expect("[")
            self._name_columns()
        elif word == "function":
            header = scanner.position
            scanner.skip_statement()
            struct = _OUTPUTS.match(scanner.text, header)
            # Version 1 of the format returns the tables one by one.
            self._prefix = f"{struct[1] or struct[2]}." if struct else ""
        elif word == "if":
            self._enter_if(start)
        elif word in ("else", "elseif") and self._open_ifs:
            self._skip_branch(self._open_ifs.pop(), stop_at=set())
        elif word in ("end", "endif", "endfunction"):
            del self._open_ifs[-1:]
        elif word in _BLOCKS:
            raise scanner.error(
                f"`{word}` is not supported; run the file in MATLAB and save it with savecase"
            )
        elif word == "define_constants":
            for columns in _COLUMNS.values():
                self._variables.update({name: scalar(float(number)) for name, number in columns.items()})
        elif word in _ONLY_DISPLAY or (word == "clear" and not self._variables):
            self._pass_over()
        else:
            self._assign(word, start)

    def _pass_over(self) -> None:
        start = self._scanner.position
        if found := self._scanner.skip_statement() & _SIDE_EFFECTS:
            raise ScriptError(f"{min(found)} could change the data and is never run", start)

    def _name_columns(self) -> None:
        """[PQ, PV, ...] = idx_bus"""
        scanner = self._scanner
        names = []
        while not scanner.take("]"):
            scanner.skip_blanks()
            name = "~" if scanner.take("~") else scanner.match(NAME)
            if name is None:
                raise scanner.unexpected()
            names.append(name)
            scanner.take(",")
        scanner.expect("=")
        scanner.skip_blanks()
        columns = _COLUMNS.get(scanner.match(NAME) or "")
        if columns is None or len(names) > len(columns):
            raise scanner.error(f"several values can only come from {', '.join(_COLUMNS)}")
        if scanner.take("("):
            scanner.expect(")")
        for name, number in zip(names, columns.values(), strict=False):
            self._variables[name] = scalar(float(number))

    def _enter_if(self, start: int) -> None:
        word = "if"
        while word in ("if", "elseif"):
            condition = self._evaluator.expression()
            if condition.size and condition.all():
                break
            word = self._skip_branch(start, stop_at={"else", "elseif"})
        if word not in _BLOCK_ENDS:
            self._open_ifs.append(start)

    def _skip_branch(self, start: int, stop_at: set[str]) -> str:
        """Pass over statements up to the `end` of the `if` at `start`, or a word in `stop_at`."""
        depth = 0
        while self._next_statement():
            word = self._scanner.match(NAME) or ""
            if depth == 0 and (word in _BLOCK_ENDS or word in stop_at):
                return word
            depth += (word in _BLOCKS) - (word in _BLOCK_ENDS)
            if word != "else":  # which another statement may follow on the same line
                self._scanner.skip_statement()
        raise ScriptError("this `if` has no `end`", start)

    def _assign(self, name: str, start: int) -> None:
        scanner = self._scanner
        after_name = scanner.position
        is_unread_field = "." in name and name.split(".")[1] not in FIELDS_READ
        try:
            value = self._assigned_value(name)
        except (ScriptError, ValueError):
            if not is_unread_field:
                raise
            # Costs, names and the like cannot alter the network, unless a later statement uses them.
            scanner.position = after_name
            self._pass_over()
            value = None
        if name.rpartition(".")[2] in FIELDS_READ and name in self._variables:
            self._changes.append(start)
        for field in [field for field in self._variables if field.startswith(f"{name}.")]:
            del self._variables[field]
        self._variables[name] = value
        if name == f"{self._prefix or 'mpc.'}bus" and value is not None:
            check_bus_count(self._source, len(value))

    def _assigned_value(self, name: str) -> Matrix | None:
        scanner, evaluator = self._scanner, self._evaluator
        if name in self._variables and scanner.take("("):
            matrix = evaluator.variable(name)
            subscripts = evaluator.subscripts(matrix)
            scanner.expect("=")
            return m_values.replace(matrix, subscripts, evaluator.expression())
        if not scanner.take("="):
            raise scanner.error("only assignments are understood, and the file is never executed")
        scanner.skip_blanks()
        if _TEXT_OR_CELLS.match(scanner.peek()):
            self._pass_over()
            return None
        if "struct" not in self._variables and scanner.take("struct()"):
            return None
        return evaluator.expression()

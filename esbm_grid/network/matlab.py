"""The little of MATLAB that case files use: tables, constants and arithmetic on columns.

Nothing is executed. Each statement is parsed, and one that is not understood is refused by line.
MATPOWER's kept Python parsers either skip such statements or need Octave to run them.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..base.arrays import Floats
from ..base.errors import InputError

_BUS = "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN"
_GEN = "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN"
_BRANCH = "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS"
#: What each of MATPOWER's index functions returns, in order, as far as the DC model reads.
_INDICES = {
    "idx_bus": dict(
        zip(f"PQ PV REF NONE {_BUS}".split(), [1, 2, 3, 4, *range(1, 14)], strict=True)
    ),
    "idx_gen": dict(zip(_GEN.split(), range(1, 11), strict=True)),
    "idx_brch": dict(zip(_BRANCH.split(), range(1, 12), strict=True))
    | {
        "PF": 14,
        "QF": 15,
        "PT": 16,
        "QT": 17,
        "MU_SF": 18,
        "MU_ST": 19,
        "ANGMIN": 12,
        "ANGMAX": 13,
    },
    "idx_cost": {"PW_LINEAR": 1, "POLYNOMIAL": 2, "MODEL": 1, "STARTUP": 2, "SHUTDOWN": 3}
    | {"NCOST": 4, "COST": 5},
}
_FUNCTIONS: dict[str, Callable[[Floats], Floats]] = {
    "sqrt": np.sqrt, "sin": np.sin, "cos": np.cos, "tan": np.tan, "abs": np.abs,
    "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan,
}  # fmt: skip
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}
_STRING = r"(?<![\w)\]}.])'(?:[^'\n]|'')*'|\"[^\"\n]*\""
_TOKEN = re.compile(
    r"\[[^\[\]]*\]|(?:\d+(?:\.(?![*/^])\d*)?|\.\d+)(?:[eE][+-]?\d+)?|[A-Za-z]\w*(?:\.\w+)*"
    r"|\.[*/^]|\S"
)
_PLAIN_ROW = re.compile(r"[\s,\d.eE+-]*")
_JOINED = "\v"  # stands for a line break after '...', so that line numbers can still be counted


class NotUnderstoodError(Exception):
    """A statement lies outside the part of MATLAB that is read. `lines` are those before it."""

    def __init__(self, reason: str, lines: int = 0) -> None:
        self.reason = reason
        self.lines = lines


@dataclass
class Script:
    """The fields of the struct that a file builds: numbers as matrices, text as it stands."""

    fields: dict[str, Floats | str] = field(default_factory=dict)
    lines: dict[str, int] = field(default_factory=dict)
    struct: str = "mpc"
    names: dict[str, Any] = field(default_factory=lambda: dict(_CONSTANTS))

    def read(self, statement: str, line: int) -> None:
        target, _, value = (part.strip() for part in statement.partition("="))
        if line == self.lines.setdefault("", line) and target.startswith("function"):
            self.struct = target.removeprefix("function").strip(" []")
        elif statement == "define_constants":
            for table in _INDICES.values():
                self.names |= table
        elif value in _INDICES and target.startswith("["):
            outputs = re.findall(r"\w+|~", target)  # a tilde passes over one output
            returned = zip(outputs, _INDICES[value].values(), strict=False)
            self.names |= {name: index for name, index in returned if name != "~"}
        elif found := re.fullmatch(
            rf"{re.escape(self.struct)}\.([\w.]+)\s*(\(.*\))?", target, re.S
        ):
            self.lines.setdefault(found[1], line)
            if found[2]:
                self._change(found[1], found[2], self._value(value))
            elif re.fullmatch(_STRING, value) or re.fullmatch(r"\{.*\}\.?'?", value, re.S):
                self.fields[found[1]] = value.strip("'\"")
            else:
                self.fields[found[1]] = self._value(value).copy()
        elif target.isidentifier() and target != self.struct and value:
            self.names[target] = self._value(value).copy()
        else:
            raise NotUnderstoodError("this is MATLAB code, which is not run")

    def _value(self, text: str) -> Floats:
        parser = _Expression(text, self)
        value = parser.sum()
        if parser.tokens:
            raise NotUnderstoodError(f"'{parser.tokens[-1][:20]}' is not understood here")
        return value

    def _change(self, name: str, place: str, value: Floats) -> None:
        table = self.matrix(name)
        cells = _Expression(place, self).cells(table)
        if value.size > 1 and value.shape != table[cells].shape:
            raise NotUnderstoodError("the two sides differ in size")
        table[cells] = value

    def matrix(self, name: str) -> Floats:
        if not isinstance(table := self.fields.get(name), np.ndarray):
            raise NotUnderstoodError(f"{self.struct}.{name} holds no numbers yet")
        return table

    def literal(self, text: str) -> Floats:
        """The matrix between square brackets. Only costs may have rows of unequal length."""
        rows = []
        starts = []
        for row in re.finditer(r"[^;\n]+", text):
            try:
                cells = self._row(row[0])
            except NotUnderstoodError as error:
                raise NotUnderstoodError(error.reason, _breaks(text[: row.start()])) from None
            rows += [cells] if cells else []
            starts += [row.start()] if cells else []
        width = max(map(len, rows), default=0)
        short = [at for at, row in enumerate(rows) if len(row) < width]
        if short and list(self.lines)[-1] != "gencost":
            odd = short[0] if 2 * len(short) <= len(rows) else [*map(len, rows)].index(width)
            reason = f"this row has {len(rows[odd])} columns, unlike the others"
            raise NotUnderstoodError(reason, _breaks(text[: starts[odd]]))
        return np.array([row + [0.0] * (width - len(row)) for row in rows], ndmin=2)

    def _row(self, text: str) -> list[float]:
        if _PLAIN_ROW.fullmatch(text):
            try:
                return [float(cell) for cell in text.replace(",", " ").split()]
            except ValueError:
                pass  # such as 1 - 2, which is one cell
        # A space parts cells, unless it stands inside brackets or on both sides of an operator.
        text = re.sub(r"\s*(\.?[*/^])\s*|\s*([+-])\s+|(\()\s+|\s+(\))", r"\1\2\3\4", text)
        cells = re.findall(r"(?:[^\s,()]|\((?:[^()]|\([^()]*\))*\)|[()])+", text)
        return [number for cell in cells for number in self._value(cell).ravel().tolist()]


class _Expression:
    """A recursive-descent parser that gives every value as a matrix."""

    def __init__(self, text: str, script: Script) -> None:
        self.tokens = _TOKEN.findall(text)[::-1]
        self._script = script

    def _take(self, *wanted: str) -> str | None:
        return self.tokens.pop() if self.tokens and self.tokens[-1] in wanted else None

    def _expect(self, token: str) -> None:
        if not self._take(token):
            raise NotUnderstoodError(f"'{token}' is missing, or this is more than arithmetic")

    def _chain(self, operand: Callable[[], Floats], *operators: str) -> Floats:
        value = operand()
        while operator := self._take(*operators):
            other = self._signed(self._atom) if "^" in operator else operand()
            sizes = {
                "*": min(value.size, other.size),
                "/": other.size,
                "^": value.size * other.size,
            }
            if sizes.get(operator, 1) > 1 or (
                1 not in (value.size, other.size) and value.shape != other.shape
            ):
                raise NotUnderstoodError("matrix algebra is not read")
            value = _OPERATORS[operator[-1]](value, other)
        return value

    def sum(self) -> Floats:
        value = self._chain(self._product, "+", "-")
        if self._take(":"):
            first = value.ravel()
            last = self._chain(self._product, "+", "-").ravel()
            if len(first) * len(last) != 1 or not last[0] - first[0] < 1e6:
                raise NotUnderstoodError("this range is not understood")
            return np.arange(first[0], last[0] + 1)[None]
        return value

    def _product(self) -> Floats:
        return self._chain(lambda: self._signed(self._power), "*", "/", ".*", "./")

    def _power(self) -> Floats:
        return self._chain(self._atom, "^", ".^")

    def _signed(self, operand: Callable[[], Floats]) -> Floats:
        if sign := self._take("+", "-"):
            return self._signed(operand) * (-1 if sign == "-" else 1)
        return operand()

    def _atom(self) -> Floats:
        token = self.tokens.pop() if self.tokens else "the end"
        script = self._script
        if token == "(":
            value = self.sum()
            self._expect(")")
        elif token[0] == "[" and len(token) > 1:
            value = script.literal(token[1:-1])
        elif re.match(r"\.?\d", token):
            value = np.array([[float(token)]])
        elif token in script.names:
            value = np.array(script.names[token], dtype=float, ndmin=2)
        elif token in _FUNCTIONS and self.tokens[-1:] == ["("]:
            value = _FUNCTIONS[token](self._atom())
        elif token.startswith(f"{script.struct}."):
            value = script.matrix(token.partition(".")[2])
            value = value[self.cells(value)] if self.tokens[-1:] == ["("] else value
        else:
            raise NotUnderstoodError(f"'{token[:20]}' is not known: MATLAB code is not run")
        return value

    def cells(self, table: Floats) -> Any:
        """The rows and columns that ``(rows, columns)`` picks."""
        picked = []
        for opening, size in zip("(,", table.shape, strict=True):
            self._expect(opening)
            numbers = np.arange(1.0, size + 1) if self._take(":") else self.sum().ravel()
            if not np.isin(numbers, np.arange(1, size + 1)).all():
                raise NotUnderstoodError("an index lies outside the table")
            picked.append(numbers.astype(int) - 1)
        self._expect(")")
        return np.ix_(*picked)


def cell_texts(cells: str) -> list[str]:
    """The texts of a cell array, row by row."""
    return [text[1:-1].replace("''", "'").strip() for text in re.findall(_STRING, cells)]


def _breaks(text: str) -> int:
    return text.count("\n") + text.count(_JOINED)


def _without_comments(text: str) -> str:
    lines = []
    depth = 0
    for line in text.split("\n"):
        depth += line.strip() == "%{"
        lines.append("" if depth else line)
        depth -= depth > 0 and line.strip() == "%}"

    def kept(found: re.Match[str]) -> str:
        return found[1] or (_JOINED if found[0].startswith("...") else "")

    return re.sub(rf"({_STRING})|[%#].*|\.\.\..*\n", kept, "\n".join(lines))


def _statements(text: str) -> Iterator[tuple[str, int]]:
    """Each statement, with the line on which it starts."""
    start = 0
    depth = 0
    line = 1
    for mark in re.finditer(rf"{_STRING}|[\[\](){{}};,\n]|\Z", text):
        depth += (mark[0] in ("[", "(", "{")) - (mark[0] in ("]", ")", "}"))
        if not mark[0] or (depth == 0 and mark[0] in ";,\n"):
            if statement := text[start : mark.start()].strip():
                yield statement, line
            start, line = mark.end(), line + _breaks(text[start : mark.end()])


def read_script(text: str, name: str) -> Script:
    """The struct that the text of a case file builds."""
    script = Script()
    statements = list(_statements(_without_comments(text)))
    while statements and statements[-1][0] in ("end", "endfunction", "return"):
        statements.pop()
    for statement, line in statements:
        try:
            with np.errstate(all="ignore"):  # the tables are checked for NaN afterwards
                script.read(statement, line)
        except (NotUnderstoodError, RecursionError) as error:
            reason = getattr(error, "reason", "this is nested too deeply")
            raise InputError(
                f"{name}, line {line + getattr(error, 'lines', 0)}: {reason}. Correct the line, or "
                "load the case in MATPOWER and write it out with savecase."
            ) from None
    return script

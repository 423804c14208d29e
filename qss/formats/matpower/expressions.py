"""The arithmetic that case files do on their tables. Every value is a two-dimensional array, as in MATLAB."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qss.formats.matpower.literals import plain_numbers, split_rows
from qss.formats.matpower.scanner import Fault, Token, tokens

Matrix = NDArray[Any]  # of floats, or of booleans after a comparison
Lines = Sequence[int] | NDArray[np.int64]

_BULK_CHARACTERS = 100_000
_MAX_NESTING = 40
_CONSTANTS = {"pi": math.pi, "inf": math.inf, "nan": math.nan, "true": True, "false": False}
_FUNCTIONS: dict[str, Callable[[Matrix], Matrix]] = {
    **{name: getattr(np, name) for name in ("sqrt", "abs", "exp", "sin", "cos", "tan", "isinf", "isnan")},
    **{name: getattr(np, f"arc{name[1:]}") for name in ("asin", "acos", "atan")},
    "find": lambda mask: np.flatnonzero(mask.T).reshape((1, -1) if len(mask) == 1 else (-1, 1)) + 1.0,
}
_RANGE, _UNARY = 6, 9
# Sign: how tightly it binds, and what it does.
_OPERATORS: dict[str, tuple[int, Any]] = {
    "||": (1, np.logical_or),
    "&&": (2, np.logical_and),
    "|": (3, np.logical_or),
    "&": (4, np.logical_and),
    "==": (5, np.equal),
    "~=": (5, np.not_equal),
    "<": (5, np.less),
    "<=": (5, np.less_equal),
    ">": (5, np.greater),
    ">=": (5, np.greater_equal),
    ":": (_RANGE, None),
    "+": (7, np.add),
    "-": (7, np.subtract),
    "*": (8, np.multiply),
    ".*": (8, np.multiply),
    "/": (8, np.divide),
    "./": (8, np.divide),
    "^": (10, np.power),
    ".^": (10, np.power),
}


@dataclass
class Variable:
    """A value; or the fault that kept it from being worked out, which matters only if it is used."""

    value: Matrix | str | list[str] | Fault
    line: int
    row_lines: Lines = ()  # only for a table that is written out
    heading: tuple[str, ...] = ()
    used: bool = False
    lost_texts: bool = False  # strings among its numbers became NaN


class Scope:
    """A file's variables, and how much more it may compute: an amount in proportion to its size."""

    def __init__(self, characters: int) -> None:
        self.variables: dict[str, Variable] = {}
        self._values_left = 1_000_000 + 20 * characters

    def spend(self, values: float, line: int) -> None:
        if not values <= self._values_left:
            raise Fault(line, "this computes far more numbers than the file holds; write the tables out")
        self._values_left -= int(values)

    def matrix(self, name: Token) -> Matrix:
        if name.text not in self.variables:
            raise Fault(name.line, f"{name.text[:60]!r} is not a variable or function that qss knows")
        self.variables[name.text].used = True
        value = self.variables[name.text].value
        if isinstance(value, Fault):
            raise Fault(value.line, value.message)
        if not isinstance(value, np.ndarray):
            raise Fault(name.line, f"{name.text} is text, expected numbers")
        return value


def evaluate_table(table: Token, scope: Scope, depth: int = 0) -> tuple[Matrix, Lines]:
    """The matrix that stands in [], and the line of each of its rows."""
    if len(table.text) > _BULK_CHARACTERS:
        from qss.formats.matpower.bulk import read_numbers  # numba is slow to import

        if (found := read_numbers(table.text[1:-1])) is not None:
            return found[0], found[1] + table.line
    rows, lines = split_rows(table)
    if rows and (matrix := plain_numbers(rows)) is not None:
        return matrix, lines
    blocks = []
    for row, line in zip(rows, lines, strict=True):
        block = plain_numbers([row])
        if block is None:
            block = Expression(list(tokens(row, line)), scope, line, depth).row()
        if block.size:
            blocks.append((block, line))
    if not blocks:
        return np.empty((0, 0)), []
    width = Counter(block.shape[1] for block, _ in blocks).most_common(1)[0][0]
    for block, line in blocks:
        if block.shape[1] != width:
            raise Fault(line, f"this row has {block.shape[1]} values, expected {width} as in the other rows")
    return np.vstack([block for block, _ in blocks]), [line for block, line in blocks for _ in block]


class Expression:
    """Works out a run of tokens while reading it, by precedence climbing."""

    def __init__(self, found: Sequence[Token], scope: Scope, line: int, depth: int = 0) -> None:
        self.tokens = [*found, *[Token("end", "", line, True)] * 2]
        self.scope, self.line, self.depth = scope, line, depth
        self.at = 0
        self.in_row = False  # directly inside [], where blanks part the values
        self.last: int | None = None  # what `end` stands for in a subscript

    @property
    def next(self) -> Token:
        return self.tokens[self.at]

    def take(self, *signs: str) -> bool:
        taken = self.next.text in signs
        self.at += taken
        return taken

    def expect(self, sign: str) -> None:
        if self.next.text != sign:
            raise self._unexpected(repr(sign) if sign else "the end of the statement")
        self.at += 1

    def _unexpected(self, expected: str) -> Fault:
        found = repr(self.next.text[:30]) if self.next.text else "nothing"
        return Fault(self.next.line, f"found {found}, expected {expected}")

    def whole(self) -> Matrix:
        """The value of all the tokens that are left."""
        value = self._value()
        self.expect("")
        return value

    def row(self) -> Matrix:
        self.in_row = True
        parts = []
        while self.next.text:
            parts.append(self._value())
            if not self.take(",") and not self.next.spaced:
                raise self._unexpected("a number")
        parts = [part for part in parts if part.size]
        if len({len(part) for part in parts}) > 1:
            raise Fault(self.line, "the parts of this row differ in height")
        self.scope.spend(sum(part.size for part in parts), self.line)
        return np.hstack(parts) if parts else np.empty((0, 0))

    def subscripts(self, matrix: Matrix) -> tuple[Matrix, Matrix]:
        """The (rows, columns) that follow a variable's name, as an index into it."""
        outer = self.in_row, self.last
        self.in_row = False
        self.expect("(")
        if 1 in matrix.shape and not self._has_comma():
            along, first = self._subscript(matrix.size), np.zeros(1, dtype=np.int64)
            rows, columns = (first, along) if len(matrix) == 1 else (along, first)
        else:
            rows = self._subscript(matrix.shape[0])
            self.expect(",")
            columns = self._subscript(matrix.shape[1])
        self.expect(")")
        self.in_row, self.last = outer
        self.scope.spend(len(rows) * len(columns), self.line)
        return rows[:, None], columns[None, :]

    def _has_comma(self) -> bool:
        depth = 0
        for at in range(self.at, len(self.tokens)):
            text = self.tokens[at].text
            depth += (text == "(") - (text == ")")
            if depth < 0 or (depth == 0 and text == ","):
                return depth == 0
        return False

    def _subscript(self, size: int) -> Matrix:
        if self.take(":"):
            self.scope.spend(size, self.line)
            return np.arange(size)
        self.last = size
        index = self._value().T.ravel()
        self.scope.spend(index.size, self.line)
        index = np.flatnonzero(index) + 1 if index.dtype == bool else index
        if (bad := ~((index >= 1) & (index <= size) & (index == np.floor(index)))).any():
            raise Fault(self.line, f"a subscript is {index[bad][0]:g}, expected a whole number, 1 to {size}")
        return index.astype(np.int64) - 1

    def _value(self, looser: int = 0) -> Matrix:
        """Everything up to the next operator that binds no tighter than `looser`."""
        self.depth += 1
        if self.depth > _MAX_NESTING:
            raise Fault(self.line, "brackets are nested too deeply for a case file")
        value = self._operand(looser)
        while (sign := self.next.text) in _OPERATORS and (level := _OPERATORS[sign][0]) > looser:
            if self.in_row and sign in "+-" and self.next.spaced and not self.tokens[self.at + 1].spaced:
                break  # [1 -2] holds two values
            self.at += 1
            right = self._value(level)
            value = self._range(value, right) if sign == ":" else self._combine(sign, value, right)
        self.depth -= 1
        return value

    def _operand(self, looser: int) -> Matrix:
        token = self.next
        if self.take("-", "+", "~"):
            function = {"-": np.negative, "+": np.positive, "~": np.logical_not}[token.text]
            return self._apply(function, self._value(max(looser, _UNARY)))
        if token.kind == "number":
            self.at += 1
            value = np.array([[float(token.text.lower().replace("d", "e"))]])
        elif token.text.startswith("["):
            self.at += 1
            value = evaluate_table(token, self.scope, self.depth)[0]
        elif token.kind == "name":
            self.at += 1
            value = self._named(token)
        elif token.text == "(":
            value = self._in_parentheses()
        else:
            raise self._unexpected("a number")
        if self.next.text in ("'", ".'") and looser > _UNARY:
            raise self._unexpected("parentheses around the power")
        return value.T if self.take("'", ".'") else value

    def _in_parentheses(self) -> Matrix:
        in_row, self.in_row = self.in_row, False
        self.expect("(")
        value = self._value()
        self.expect(")")
        self.in_row = in_row
        return value

    def _named(self, name: Token) -> Matrix:
        if name.text not in self.scope.variables:
            if name.text == "end" and self.last is not None:
                return np.array([[float(self.last)]])
            if name.text.lower() in _CONSTANTS:
                return np.array([[_CONSTANTS[name.text.lower()]]])
            if name.text in _FUNCTIONS:
                return self._apply(_FUNCTIONS[name.text], self._in_parentheses())
        matrix = self.scope.matrix(name)
        if self.next.text == "(" and not (self.in_row and self.next.spaced):
            return matrix[self.subscripts(matrix)]
        return matrix

    def _combine(self, sign: str, left: Matrix, right: Matrix) -> Matrix:
        scalars = left.size == 1, right.size == 1
        by_element = {"*": any(scalars), "/": scalars[1], "^": all(scalars)}.get(sign, True)
        if not by_element:
            raise Fault(self.line, f"{sign} between matrices is not supported; did you mean .{sign}?")
        if left.shape != right.shape and not any(scalars):
            raise Fault(self.line, f"the two sides of {sign} differ in size")
        return self._apply(_OPERATORS[sign][1], left, right)

    def _apply(self, function: Callable[..., Matrix], *arguments: Matrix) -> Matrix:
        self.scope.spend(max(argument.size for argument in arguments), self.line)
        try:
            with np.errstate(all="ignore", invalid="raise"):
                return function(*(argument.astype(float) for argument in arguments))
        except FloatingPointError:
            raise Fault(self.line, "the result is not a real number") from None

    def _range(self, start: Matrix, stop: Matrix) -> Matrix:
        ends = [float(end.item()) if end.size == 1 else math.nan for end in (start, stop)]
        if self.next.text == ":" or not all(end.is_integer() for end in ends):
            raise Fault(self.line, "a range must be first:last, in whole numbers")
        count = max(ends[1] - ends[0] + 1, 0)
        self.scope.spend(count, self.line)
        return ends[0] + np.arange(count, dtype=float)[None, :]

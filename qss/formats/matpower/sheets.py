"""A case file's tables with their columns named, and complaints that point at the row's line."""

import re
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from qss.formats.matpower.expressions import Variable
from qss.formats.matpower.scanner import Fault
from qss.formats.matpower.script import case_variables
from qss.formats.text import read_text
from qss.model.errors import CaseError, listing
from qss.model.fields import Field, TableSpec
from qss.model.limits import MAX_MAGNITUDE
from qss.model.table import Table, outside

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Columns = dict[str, Any]

_CAUSES = (
    (r"=[ \t]*[-+]?[0-9]+,[0-9]", "a number has a decimal comma; write a point"),
    (r"[−–]", "the minus sign is typographic; use a hyphen (-)"),
    (r"[“”‘’„]", "the quotes are typographic; use straight ones"),
    (r"[\u200b\ufeff]", "the line holds an invisible character; retype it"),
)


class CaseFile:
    """One .m file. Notes and faults of a `second` file name it, since the case goes by the first."""

    def __init__(self, path: Path, notes: list[str], second: bool = False) -> None:
        self.path, self._notes = path, notes
        self.line_suffix = f" of {path.name}" if second else ""
        remarks: list[str] = []
        self.text = read_text(path, remarks)
        notes += [f"{path.name}: {remark}" if second else remark for remark in remarks]
        try:
            self._variables, self._data = case_variables(self.text)
        except Fault as fault:
            raise self._explained(fault) from None
        self._spelling = {name.lower(): name for name in self._variables}

    def error(self, line: int, message: str) -> CaseError:
        return CaseError(f"{self.path}: line {line}: {message}")

    def _explained(self, fault: Fault) -> CaseError:
        shown = " ".join(self.text.split("\n", fault.line)[: fault.line][-1][:400].split())
        code = shown.partition("%")[0]
        cause = next((cause for pattern, cause in _CAUSES if re.search(pattern, code)), fault.message)
        return self.error(fault.line, f"{cause}: {shown[:80]!r}")

    def note(self, message: str) -> None:
        self._notes.append(message)

    def find(self, *names: str) -> Variable | None:
        """The first of these variables that the file sets, in any letter case."""
        for name in names:
            spelling = name if name in self._variables else self._spelling.get(name.lower())
            if spelling is not None:
                self._variables[spelling].used = True
                return self._variables[spelling]
        return None

    def _matrix(self, names: Sequence[str]) -> tuple[Floats, Variable]:
        if (variable := self.find(*names)) is None:
            raise CaseError(f"{self.path}: {names[0]} is missing; is the file cut off, or not a case file?")
        if isinstance(variable.value, Fault):
            raise self._explained(variable.value)
        if isinstance(variable.value, list) and not variable.value:
            return np.empty((0, 0)), variable
        if not isinstance(variable.value, np.ndarray):
            raise self.error(variable.line, f"{names[0]} is text, expected numbers")
        return variable.value.astype(float, copy=False), variable

    def positive(self, *names: str, default: float | None = None) -> float:
        """A single number above zero."""
        if default is not None and self.find(*names) is None:
            return default
        matrix, variable = self._matrix(names)
        if matrix.size != 1 or not 0 < matrix.item() <= MAX_MAGNITUDE:
            raise self.error(variable.line, f"{names[0]} must be one finite number above 0")
        return matrix.item()

    def sheet(self, names: str, columns: str, *, optional: bool = False, headed: bool = False) -> "Sheet":
        """The table under one of `names`, with at least these columns: in this order unless `headed`."""
        aliases, heading = names.split(), columns.split()
        matrix, variable = np.empty((0, 0)), Variable("", 1)
        if not optional or self.find(*aliases):
            matrix, variable = self._matrix(aliases)
        width = matrix.shape[1]
        if not matrix.size:
            matrix = np.empty((0, len(heading)))
        elif headed and variable.heading:
            # With a usual name missing, the column without a name could be anywhere.
            names_all = set(columns.lower().split()) <= {name.lower() for name in variable.heading}
            heading = list(variable.heading)
            fits = width == len(heading) or (width > len(heading) and names_all)
            if not fits or len({name.lower() for name in heading}) != len(heading):
                named = f"the %column_names% above it must name each once, but lists {len(heading)}"
                raise self.error(variable.line, f"{aliases[0]} has {width} columns; {named}")
        elif width < len(heading):
            expected = f"expected at least {len(heading)}: {columns}"
            raise self.error(variable.line, f"{aliases[0]} has {width} columns, {expected}")
        return Sheet(self, aliases[0], matrix, heading, variable)

    def note_unused(self) -> None:
        """Name the data that neither the file's own statements nor the reader asked for."""
        if unused := {name: variable.line for name, variable in self._data.items() if not variable.used}:
            line = min(unused.values())
            self.note(f"line {line}{self.line_suffix}: ignored, as qss does not model it: {listing(unused, 20)}")


class Sheet:
    """One table. A column is checked when it is asked for, so the others may hold anything.

    A fault in a row that is `idle` is no error. The row is named in a note, and is no longer `kept`.
    """

    def __init__(self, file: CaseFile, name: str, matrix: Floats, heading: list[str], source: Variable) -> None:
        self.file, self.name, self.matrix, self.heading, self.line = file, name, matrix, heading, source.line
        self._place = {column.lower(): at for at, column in enumerate(heading)}
        self._lines = np.asarray(source.row_lines) if len(source.row_lines) else np.full(len(matrix), source.line)
        self.idle: Mask = np.zeros(len(matrix), dtype=bool)
        self.kept: Mask = np.ones(len(matrix), dtype=bool)

    def __len__(self) -> int:
        return len(self.matrix)

    def __contains__(self, column: str) -> bool:
        return column.lower() in self._place

    @property
    def lines(self) -> NDArray[Any]:
        """Each row's line, as it is to appear after the word "line"."""
        suffix = self.file.line_suffix
        return np.array([f"{line}{suffix}" for line in self._lines], dtype=object) if suffix else self._lines

    def unchecked(self, column: str) -> Floats:
        if column not in self:
            raise self.file.error(self.line, f"{self.name} has no column {column}; add it")
        return self.matrix[:, self._place[column.lower()]]

    def __getitem__(self, column: str) -> Floats:
        return self.number(column, True)

    def number(self, column: str, needed: Mask | bool, default: float = 0.0) -> Floats:
        """A column that acts only in the `needed` rows. In the others, `default` replaces what is no number."""
        values = self.unchecked(column)
        sound = np.abs(values) <= MAX_MAGNITUDE
        self.expect(column, sound | np.logical_not(needed), f"a finite number of size up to {MAX_MAGNITUDE:g}")
        self.note(~sound & self.kept, f"{column} is no usable number; it does not act here, and is ignored")
        return np.where(sound, values, default)

    def get(self, column: str, default: float, needed: Mask | bool = True) -> Floats:
        return self.number(column, needed, default) if column in self else np.full(len(self), float(default))

    def whole(self, column: str) -> NDArray[np.int64]:
        values = self[column]
        self.expect(column, values == np.floor(values), "a whole number")
        return values.astype(np.int64)

    def code(self, column: str, *choices: int) -> Floats:
        values = self.unchecked(column)
        self.expect(column, np.isin(values, choices), f"one of {', '.join(map(str, choices))}")
        return values

    def limit(self, column: str) -> Floats:
        """A column in which infinity, or a number that stands for it, is welcome. NaN limits nothing, and stays."""
        values = self.unchecked(column)
        self.note(np.isnan(values), f"{column} is NaN, and is taken as no limit")
        return np.where(np.abs(values) >= MAX_MAGNITUDE, np.copysign(np.inf, values), values)

    def rating(self, column: str) -> Floats:
        """A limit for which 0 also means none; unset there."""
        values = self.limit(column)
        self.note(values < 0, f"{column} is negative, and is taken as no limit")
        return np.where((values > 0) & (values < np.inf), values, np.nan)

    def q_range(self, low_column: str, high_column: str) -> Columns:
        low, high = self.limit(low_column), self.limit(high_column)
        self.note(swapped := low > high, f"{low_column} is above {high_column}, so the two were swapped")
        ends = {"q_min_mvar": np.where(swapped, high, low), "q_max_mvar": np.where(swapped, low, high)}
        return {name: np.where(np.isinf(end), np.nan, end) for name, end in ends.items()}

    def expect(self, column: str, sound: Mask, expected: str) -> None:
        values = self.unchecked(column)
        self.refuse(~sound, lambda row: f"{column} is {values[row]:.15g}, expected {expected}")

    def refuse(self, rows: Mask, message: Callable[[int], str]) -> None:
        if (left_out := rows & self.idle & self.kept).any():
            self.note(left_out, f"left out, being out of service and faulty: {message(int(np.argmax(left_out)))}")
            self.kept &= ~left_out
        if (rows := rows & ~self.idle).any():
            raise CaseError(
                *(
                    f"{self.file.path}: line {self._lines[row]}: {self.name} row {row + 1}: {message(row)}"
                    for row in np.flatnonzero(rows).tolist()
                )
            )

    def note(self, rows: Mask, message: str, ids: NDArray[Any] | None = None) -> None:
        """One note for all these rows, which names them by `ids` or else by number."""
        if rows.any():
            at = np.flatnonzero(rows)
            which = f"row {listing(at + 1)}".replace("'", "") if ids is None else listing(ids[at])
            self.file.note(f"line {self._lines[at[0]]}{self.file.line_suffix}: {self.name} {which}: {message}")

    def note_columns_after(self, known: int) -> None:
        further = self.matrix[:, known:]
        self.note((further != 0).any(axis=1), f"what stands after column {known} is ignored")

    def table(self, spec: TableSpec, ids: NDArray[Any], columns: Columns, rows: Mask | bool = True) -> Table:
        """A table of the kept rows among `rows`. The case's validation judges the bounds of those that act."""
        for name, values in columns.items():
            if (field := spec.fields[name]).kind == "number" and self.idle.any():
                self.refuse(rows & self.idle & outside(field, values), partial(_complaint, field, values))
        rows = rows & self.kept
        return Table(spec, ids[rows], {name: values[rows] for name, values in columns.items()}, self.lines[rows])


def _complaint(field: Field, values: Floats, row: int) -> str:
    return field.complaint(values[row])


def as_ids(numbers: NDArray[np.int64]) -> NDArray[Any]:
    return np.array(list(map(str, numbers.tolist())), dtype=object)


class Numbering:
    """The buses of one table, to be found by number."""

    def __init__(self, sheet: Sheet, column: str) -> None:
        numbers = sheet.whole(column)
        if not len(numbers):
            raise sheet.file.error(sheet.line, f"{sheet.name} has no rows; add a bus")
        self.name, self.ids = sheet.name, as_ids(numbers)
        self._index = pd.Index(numbers)
        again = self._index.duplicated()
        sheet.refuse(again, lambda row: f"{column} {numbers[row]} is used twice; give each bus its own number")

    def find(self, numbers: NDArray[Any]) -> NDArray[np.int64]:
        """The row of each number, or -1."""
        return np.asarray(self._index.get_indexer(numbers), dtype=np.int64)

    def rows(self, sheet: Sheet, column: str) -> NDArray[np.int64]:
        """The rows that a column of another table refers to. One that is left out gets -1."""
        numbers = sheet.whole(column)
        rows = self.find(numbers)
        sheet.refuse(rows < 0, lambda row: f"{column} is {numbers[row]}, but there is no such {self.name}; add it")
        return rows

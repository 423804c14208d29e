"""The values of a table. One decimal mark holds for the whole file, and the other mark may group thousands."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qss.formats.scenarios.layout import Layout
from qss.formats.scenarios.sheet import CELL_END, Cell, text_of
from qss.model.fields import Field
from qss.model.headers import is_unit_of
from qss.model.scenarios import cell_complaint, cell_number

_OTHER = {".": ",", ",": "."}
_NAMES = {".": "point", ",": "comma"}
_PLAIN_SIGNS = str.maketrans({"−": "-", "–": "-", "‐": "-", "’": "'", "\u200b": None, "\u200e": None})
_AMBIGUOUS = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_DIGITS_AND_MARKS = re.compile(r"[0-9.,][0-9.,' ]*(?:[eE][-+]?[0-9]+)?")
_SUFFIX = re.compile(r"(.*[0-9]) ?([^0-9.,]+)")


def _grammar(decimal: str) -> str:
    grouped = rf"[1-9][0-9]{{0,2}}(?:[{_OTHER[decimal]}' ][0-9]{{3}})++"
    return rf"[-+]?(?:(?:{grouped}|[0-9]++)(?:[{decimal}][0-9]*+)?|[{decimal}][0-9]++)(?:[eE][-+]?[0-9]++)?"


_NUMBER = {mark: re.compile(_grammar(mark)) for mark in _OTHER}
_ROW = {mark: re.compile(rf"(?: *+{_grammar(mark)} *+(?:{CELL_END}|\Z))++") for mark in _OTHER}


class Numbers:
    def __init__(self, layout: Layout, decimal: str | None) -> None:
        self._layout, self._sheet = layout, layout.sheet
        self._fields = [column.field for column in layout.columns]
        self._numeric = [at for at, field in enumerate(self._fields) if field.kind == "number"]
        self._sheet_columns = [layout.value_columns[at] for at in self._numeric]
        self._ratios = [place for place, at in enumerate(self._numeric) if _is_ratio(self._fields[at])]
        self._decimal, self._reason = (decimal, "as was asked") if decimal else self._find_decimal()
        self._is_grouping_noted = decimal is not None

    def values(self) -> NDArray[np.float64]:
        """NaN where a cell cannot be read."""
        layout = self._layout
        flags = [at for at, field in enumerate(self._fields) if field.kind == "flag"]
        flag_columns = [layout.value_columns[at] for at in flags]
        flag = _flag_reader(self._fields[flags[0]]) if flags else float
        numeric_places, flag_places = np.array(self._numeric, dtype=int), np.array(flags, dtype=int)
        values = np.empty((len(layout.rows), len(self._fields)), order="F")
        for row, own in zip(layout.rows, values, strict=True):
            cells = self._sheet.cells(row, layout.width)
            own[numeric_places] = self._row(row, [cells[at] for at in self._sheet_columns])
            own[flag_places] = [flag(cells[at]) for at in flag_columns]
        self._note_total(values)
        return values

    def complaint(self, field: Field, cell: Cell, value: float) -> str:
        text = text_of(cell)
        if field.kind == "flag" or not text or not math.isnan(value):
            return cell_complaint(field, cell, value)
        expected = f"a number in {field.unit}" if field.unit else "a number"
        if _NUMBER[_OTHER[self._decimal]].fullmatch(_plain(text)):
            expected = f"a number with a decimal {_NAMES[self._decimal]}, {self._reason}"
        return f"{field.name} is {text!r:.60}, expected {expected}"

    def _marked_cells(self) -> Iterator[tuple[int, int, str]]:
        """The row, the place among the numeric columns and the digits of each cell with a point or a comma."""
        for row in self._layout.rows:
            stored = self._sheet.rows[row]
            if isinstance(stored, str) and "." not in stored and "," not in stored:
                continue
            cells = self._sheet.cells(row, self._layout.width)
            for place, at in enumerate(self._sheet_columns):
                cell = cells[at]
                if isinstance(cell, str) and ("." in cell or "," in cell):
                    digits = _DIGITS_AND_MARKS.search(_plain(cell))
                    yield row, place, digits[0].strip() if digits else ""

    def _find_decimal(self) -> tuple[str, str]:
        """The mark, and how it is known. The first number that can be read in only one way settles it."""
        sheet, ratios, doubt = self._sheet, set(self._ratios), None
        for row, place, digits in self._marked_cells():
            if _AMBIGUOUS.fullmatch(digits) and place not in ratios:
                if doubt is None and not (sheet.separator == "," and "." in digits):
                    doubt = row, place, digits
                continue
            marks = [mark for mark, number in _NUMBER.items() if number.fullmatch(digits)]
            if len(marks) == 1 or _AMBIGUOUS.fullmatch(digits):
                mark = marks[0] if len(marks) == 1 else digits[-4]
                where = sheet.place(row, self._sheet_columns[place])
                if mark == "," and self._layout.width == 1 and sheet.separator:
                    sheet.notes.append(f"{where}: the header has one column, so {digits!r} is read as one number")
                return mark, f"like {digits!r} in {where}"
        if doubt is not None:
            row, place, digits = doubt
            readings = f"{digits.replace(',', '.')} or {digits.replace(digits[-4], '')}"
            raise sheet.fault(
                row,
                self._sheet_columns[place],
                f"{digits!r} may be {readings}, and no other number tells which; "
                'give the decimal mark with decimal="." or decimal="," (--decimal)',
            )
        return ".", "since commas separate the cells"

    def _row(self, row: int, cells: list[Any]) -> Sequence[float]:
        """Most rows of a text file are read as a whole, which is several times faster than cell by cell."""
        if self._sheet.separator and cells:
            decimal, text = self._decimal, CELL_END.join(cells)
            grouping = _OTHER[decimal]
            if grouping in text:
                self._note_grouping(row, cells)
            if grouping not in text and "_" not in text:
                try:
                    return list(map(float, cells if decimal == "." else text.replace(",", ".").split(CELL_END)))
                except ValueError:
                    pass
            text = _plain(text)
            if _ROW[decimal].fullmatch(text) and cells[-1] and not any(grouping in cells[at] for at in self._ratios):
                return list(map(float, self._for_python(text).split(CELL_END)))
        else:
            self._note_grouping(row, cells)
        return [self._cell(self._fields[at], cell) for at, cell in zip(self._numeric, cells, strict=True)]

    def _for_python(self, text: str) -> str:
        return text.replace(_OTHER[self._decimal], "").replace(" ", "").replace("'", "").replace(",", ".")

    def _cell(self, field: Field, cell: Cell) -> float:
        if not isinstance(cell, str):
            return cell if isinstance(cell, float) else cell_number(field, cell)
        text, is_percent = _plain(cell).strip(), False
        if text.startswith("(") and text.endswith(")"):  # as accountants write what is negative
            text = f"-{text[1:-1]}"
        elif text.endswith("-"):
            text = f"-{text[:-1]}"
        if suffixed := _SUFFIX.fullmatch(text):
            text, unit = suffixed[1], suffixed[2].strip()
            is_percent = unit == "%" and _is_ratio(field)
            if not is_percent and not (field.unit and is_unit_of(field, unit)):
                return math.nan
        if not _NUMBER[self._decimal].fullmatch(text) or (_is_ratio(field) and _OTHER[self._decimal] in text):
            return math.nan
        text = self._for_python(text)
        # Moving the point gives the very number that the clean file does, and dividing may not.
        return cell_number(field, f"{text}e-2" if is_percent else text)

    def _note_grouping(self, row: int, cells: list[Cell]) -> None:
        """A column that was pasted in from another country's file would be a thousand times too large."""
        if self._is_grouping_noted:
            return
        for at, cell in zip(self._sheet_columns, cells, strict=True):
            text = cell.strip("+-− ") if isinstance(cell, str) and _OTHER[self._decimal] in cell else ""
            if _AMBIGUOUS.fullmatch(text):
                self._sheet.notes.append(
                    f"{self._sheet.place(row, at)}: {text!r} is read as {self._for_python(text)}, and others like it "
                    f"likewise, since numbers have a decimal {_NAMES[self._decimal]}, {self._reason}"
                )
                self._is_grouping_noted = True
                return

    def _note_total(self, values: NDArray[np.float64]) -> None:
        """Without labels, only its numbers give a row of totals away."""
        if self._layout.labels or len(values) < 3 or not self._numeric:
            return
        with np.errstate(all="ignore"):
            last, sums = values[-1, self._numeric], values[:-1].sum(axis=0)[self._numeric]
            if last.any() and np.allclose(last, sums, rtol=1e-4):
                message = "this is the sum of the rows above, but is read as a scenario; remove it if it is a total"
                self._sheet.note_rows(self._layout.rows[-1:], message)


def _is_ratio(field: Field) -> bool:
    """Such a value may be given in percent, and is never in the thousands."""
    return field.unit in ("", "pu")


def _plain(text: str) -> str:
    """With plain digits, spaces and minus signs."""
    return text if text.isascii() else unicodedata.normalize("NFKC", text).translate(_PLAIN_SIGNS)


def _flag_reader(field: Field) -> Callable[[Cell], float]:
    @cache
    def read(cell: Cell) -> float:
        return cell_number(field, cell.replace(",", ".") if isinstance(cell, str) else cell)

    return read

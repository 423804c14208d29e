"""The values of a table. One decimal mark holds for the whole file, and the other mark may group thousands."""

import math
import re
import unicodedata
from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qss.formats.scenarios.layout import Layout
from qss.formats.scenarios.sheet import CELL_END, Cell, text_of
from qss.model.fields import Field
from qss.model.headers import is_unit_of
from qss.model.scenarios import cell_complaint, cell_number

Floats = NDArray[np.float64]

_BLOCK_ROWS = 128
_BY_SEPARATOR = ".", "since commas separate the cells"
_OTHER = {".": ",", ",": "."}
_NAMES = {".": "point", ",": "comma"}
_PLAIN_SIGNS = str.maketrans({"−": "-", "–": "-", "‐": "-", "’": "'", "\u200b": None, "\u200e": None})
_AMBIGUOUS = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_AMBIGUOUS_ROW = re.compile(rf"(?:-?+(?:{_AMBIGUOUS.pattern}|[0-9]*+)(?:{CELL_END}|\Z))++")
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
        self._ratios = {place for place, at in enumerate(self._numeric) if _is_ratio(self._fields[at])}
        self._decimal, self._reason = (decimal, "as was asked") if decimal else self._find_decimal()
        self._is_grouping_noted = decimal is not None

    def values(self) -> Floats:
        """NaN where a cell cannot be read."""
        layout = self._layout
        values = np.empty((len(layout.rows), len(self._fields)), order="F")
        for start in range(0, len(values) if self._numeric else 0, _BLOCK_ROWS):
            rows = layout.rows[start : start + _BLOCK_ROWS]
            block = self._plain_block(rows)
            values[start : start + _BLOCK_ROWS, self._numeric] = list(map(self._row, rows)) if block is None else block
        if flags := [at for at, field in enumerate(self._fields) if field.kind == "flag"]:
            values[:, flags] = self._flags(flags)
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
        """The row, the place among the numeric columns and the digits of the cells with a point or a comma.

        Of the rows in which every such cell is ambiguous, only the first with each mark is given.
        """
        marks_given = set()
        for row in self._layout.rows:
            stored = self._sheet.rows[row]
            if isinstance(stored, str) and "." not in stored and "," not in stored:
                continue
            cells = [cell if isinstance(cell, str) else "" for cell in self._numeric_cells(row)]
            text = CELL_END.join(cells)
            marks = ("." in text, "," in text, any(mark in cells[at] for at in self._ratios for mark in ".,"))
            if marks in marks_given and _AMBIGUOUS_ROW.fullmatch(text):
                continue
            marks_given.add(marks)
            for place, cell in enumerate(cells):
                if ("." in cell or "," in cell) and (digits := _DIGITS_AND_MARKS.search(_plain(cell))):
                    yield row, place, digits[0].strip()

    def _find_decimal(self) -> tuple[str, str]:
        """The mark, and how it is known. The first number that can be read in only one way settles it."""
        sheet, doubt = self._sheet, None
        if sheet.separator == "," and not any("," in sheet.rows[row] for row in self._layout.rows):
            return _BY_SEPARATOR
        for row, place, digits in self._marked_cells():
            if _AMBIGUOUS.fullmatch(digits) and place not in self._ratios:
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
            readings = f"{float(digits.replace(',', '.')):g} or {digits.replace(digits[-4], '')}"
            raise sheet.fault(
                row,
                self._sheet_columns[place],
                f"{digits!r} may be {readings}, and no other number tells which; "
                'give the decimal mark with decimal="." or decimal="," (--decimal)',
            )
        return _BY_SEPARATOR

    def _flags(self, flags: list[int]) -> Floats:
        layout, field = self._layout, self._fields[flags[0]]

        @cache
        def read(cell: Cell) -> float:
            return cell_number(field, cell.replace(",", ".") if isinstance(cell, str) else cell)

        columns = [layout.value_columns[at] for at in flags]
        rows = (self._sheet.cells(row, layout.width) for row in layout.rows)
        return np.array([[read(cells[at]) for at in columns] for cells in rows])

    def _plain_block(self, rows: list[int]) -> Floats | None:
        """Rows of a text file whose numbers have nothing but the decimal mark. NumPy reads them much faster."""
        lines = [self._sheet.rows[row] for row in rows]
        texts = [line for line in lines if isinstance(line, str) and "\n" not in line]
        if len(texts) < len(lines):
            return None
        if self._decimal == ",":
            texts = [text.replace(".", "?").replace(",", ".") for text in texts]
        try:
            return np.loadtxt(texts, delimiter=CELL_END, usecols=self._sheet_columns, comments=None, ndmin=2)
        except ValueError:
            return None

    def _numeric_cells(self, row: int) -> list[Any]:
        cells = self._sheet.cells(row, self._layout.width)
        return [cells[at] for at in self._sheet_columns]

    def _row(self, row: int) -> list[float]:
        cells = self._numeric_cells(row)
        self._note_grouping(row, cells)
        if self._sheet.separator and cells[-1] and _ROW[self._decimal].fullmatch(text := _plain(CELL_END.join(cells))):
            has_grouped_ratio = any(_OTHER[self._decimal] in cells[at] for at in self._ratios)
            if not has_grouped_ratio:
                return list(map(float, self._for_python(text).split(CELL_END)))
        return [self._cell(self._fields[at], cell) for at, cell in zip(self._numeric, cells, strict=True)]

    def _for_python(self, text: str) -> str:
        return text.replace(_OTHER[self._decimal], "").replace(" ", "").replace("'", "").replace(",", ".")

    def _cell(self, field: Field, cell: Cell) -> float:
        if not isinstance(cell, str):
            return cell if isinstance(cell, float) else cell_number(field, cell)
        if (simple := cell.replace(self._decimal, "", 1)).isdecimal() and simple.isascii():
            return float(cell.replace(",", "."))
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
        grouping = _OTHER[self._decimal]
        for place, (at, cell) in enumerate(zip(self._sheet_columns, cells, strict=True)):
            if not isinstance(cell, str) or grouping not in cell or self._decimal in cell or place in self._ratios:
                continue
            if (digits := _DIGITS_AND_MARKS.search(_plain(cell))) and _AMBIGUOUS.fullmatch(text := digits[0].strip()):
                self._sheet.notes.append(
                    f"{self._sheet.place(row, at)}: {text!r} is read as {self._for_python(text)}, and others like it "
                    f"likewise, since numbers have a decimal {_NAMES[self._decimal]}, {self._reason}"
                )
                self._is_grouping_noted = True
                return

    def _note_total(self, values: Floats) -> None:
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

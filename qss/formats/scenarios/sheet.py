"""The cells of a file, whether it is text or a workbook, and how messages name their places."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from qss.formats.text import Wording
from qss.model.errors import CaseError
from qss.model.limits import MAX_SCENARIO_CELLS, MAX_SCENARIO_ROWS
from qss.model.table import id_text

Cell = str | float  # only a workbook has numbers, and true and false, that are not text

CELL_END = "\0"  # no text file holds it
WORDING = Wording("a CSV or .xlsx file", "the table", "its code page with encoding= or --scenarios-encoding")
_SHOWN = 6


@dataclass
class Sheet:
    """The rows that hold anything. `lines` are their numbers in the file.

    A row of a text file stays one string until it is asked for, since a string for each cell takes ten times the
    memory. `separator` is None for a workbook.
    """

    origin: str
    separator: str | None = None
    rows: list[str | list[Cell]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def add(self, line: int, row: str | list[Cell]) -> None:
        self.lines.append(line)
        self.rows.append(row)

    def cells(self, row: int, width: int = 0) -> Sequence[Cell]:
        """At least `width` of them."""
        stored = self.rows[row]
        cells: Sequence[Cell] = stored.split(CELL_END) if isinstance(stored, str) else stored
        return cells if len(cells) >= width else [*cells, *[""] * (width - len(cells))]

    def texts(self, row: int, width: int = 0) -> list[str]:
        return [text_of(cell) for cell in self.cells(row, width)]

    def line(self, row: int) -> str:
        return f"{'line' if self.separator else 'row'} {self.lines[row]}"

    def place(self, row: int, column: int) -> str:
        if self.separator:
            return f"line {self.lines[row]}, column {column + 1}"
        return f"cell {_letters(column)}{self.lines[row]}"

    def fault(self, row: int, column: int, message: str) -> CaseError:
        return CaseError(f"{self.origin}: {self.place(row, column)}: {message}")

    def note_rows(self, rows: Sequence[int], message: str) -> None:
        """One note for all of them, which shows how each starts."""
        if rows:
            shown = [f"{self.line(row)} ({self.start_of(row)!r})" for row in rows[:_SHOWN]]
            more = f" and {len(rows) - _SHOWN:,} more" if len(rows) > _SHOWN else ""
            self.notes.append(f"{', '.join(shown)}{more}: {message}")

    def start_of(self, row: int) -> str:
        return " ".join(filter(None, self.texts(row)))[:60]


def text_of(cell: Cell) -> str:
    return cell.strip() if isinstance(cell, str) else id_text(cell)


def check_size(origin: object, rows: int, cells: int) -> None:
    for count, limit, what in ((rows, MAX_SCENARIO_ROWS, "rows"), (cells, MAX_SCENARIO_CELLS, "cells")):
        if count > limit:
            raise CaseError(f"{origin}: the table has more than {limit:,} {what}, which is the limit; split it")


def _letters(column: int) -> str:
    before, last = divmod(column, 26)
    return (_letters(before - 1) if before else "") + chr(ord("A") + last)

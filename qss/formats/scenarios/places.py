"""The places that the check of a table names, as they are in its file."""

from collections.abc import Callable

from qss.formats.scenarios.layout import Layout
from qss.formats.scenarios.sheet import Cell
from qss.model.fields import Field
from qss.model.scenarios import Places


class FilePlaces(Places):
    def __init__(self, layout: Layout, complaint: Callable[[Field, Cell, float], str]) -> None:
        self.origin = layout.sheet.origin
        self._layout, self._complaint = layout, complaint

    def cell(self, row: int, column: int) -> str:
        layout = self._layout
        label = " ".join(texts[row] for texts in layout.labels.values()).strip()
        place = layout.sheet.place(layout.rows[row], layout.value_columns[column])
        return f"{place} ({layout.columns[column].path}{f' at {label:.60}' if label else ''})"

    def complaint(self, field: Field, row: int, column: int, value: float) -> str:
        layout = self._layout
        cells = layout.sheet.cells(layout.rows[row], layout.width)
        return self._complaint(field, cells[layout.value_columns[column]], value)

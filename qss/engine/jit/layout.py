"""Where every column lies in a workspace, given the tables' lengths.

All that differs between lanes is in one buffer of *cells*. A cell is one real in every lane.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qss.engine.jit.columns import BLOCK, COLUMNS, Column, Declared, Index, OneRow, Region, Shared, Table, Work


class Buffer(Table):
    """Whole regions of the lane buffer, for kernels that need not know what a cell means."""

    cell = Column("Every cell.")
    state = Column("The cells of all states.")
    stamp = Column("All stamps.", BLOCK)
    double = Shared("Every cell, lane by lane.")


class Checkpoint(Table):
    """Copies of the state."""

    outer = Work("Where a disturbance started from.")
    inner = Work("The last good point on its way.")


class Layout:
    """`shared` holds the columns that all lanes share, and that every workspace starts with."""

    def __init__(self, rows: Mapping[type[Table], int]) -> None:
        self._rows: dict[type[Table], int] = {**rows, OneRow: 1}
        self.shared: dict[Declared, NDArray[Any]] = {}
        self.first_cell: dict[Declared, int] = {}
        self.regions: dict[Region, slice] = {}
        self.size = 0
        for region in Region:
            self._place(region)

    def _place(self, region: Region) -> None:
        at, alignment = self.size, 4 if region is Region.WORK else 1  # 4 keeps blocks within cache lines at width 1
        for column in [column for column in COLUMNS if column.region is region]:
            self.first_cell[column] = at
            at += self.length(column)
            at += -at % alignment
        at += -at % 8
        if region is Region.STATE:
            self.state_start, self._rows[Checkpoint] = self.size, at - self.size
        self.regions[region], self.size = slice(self.size, at), at

    def share(self, column: Declared, values: NDArray[Any]) -> None:
        self.shared[column] = np.ascontiguousarray(values, dtype=np.int32 if isinstance(column, Index) else float)

    def rows(self, table: type[Table]) -> int:
        return self._rows.get(table.rows_of, 0)

    def length(self, column: Declared) -> int:
        """In cells."""
        return self._rows.get(column.table, 0) * column.parts

    def span(self, column: Declared) -> slice:
        return slice(self.first_cell[column], self.first_cell[column] + self.length(column))

    def cells(self, column: Declared, rows: Any, part: Any = 0) -> Any:
        return self.first_cell[column] + rows * column.parts + part

    def state_cells(self, column: Declared, rows: Any, part: Any = 0) -> Any:
        """The same, counted from the start of the state."""
        return self.cells(column, rows, part) - self.state_start

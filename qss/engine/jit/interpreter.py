"""A workspace of recording numbers, on which Python runs the kernels' source."""

from typing import Any

import numpy as np

from qss.engine.jit.columns import FLAG, WHOLE, Address, Declared, Index, Setting, Shared, Table
from qss.engine.jit.kernels import Stage
from qss.engine.jit.tape import Complex, as_real, one_if, parts
from qss.engine.jit.workspace import Workspace


class _Items:
    """Items of `size` reals each, in a list of cells."""

    def __init__(self, cells: list[Any], first: int, rows: int, size: int) -> None:
        self.cells, self.first, self.rows, self.size = cells, first, rows, size

    def __len__(self) -> int:
        return self.rows

    def __getitem__(self, index: Any) -> Any:
        if type(index) is tuple:
            return self.cells[self.first + index[0] * self.size + index[1]]
        cells, at = self.cells, self.first + index * self.size
        if self.size == 1:
            return cells[at]
        left = Complex(cells[at], cells[at + 1])
        return left if self.size == 2 else (left, Complex(cells[at + 2], cells[at + 3]))

    def __setitem__(self, index: Any, value: Any) -> None:
        if type(index) is tuple:
            self.cells[self.first + index[0] * self.size + index[1]] = as_real(value)
        elif self.size == 1:
            self.cells[self.first + index] = as_real(value)
        else:
            at = self.first + index * self.size
            self.cells[at : at + self.size] = parts(value) if self.size == 2 else (*parts(value[0]), *parts(value[1]))


class _Flags(_Items):
    def __getitem__(self, row: int) -> Any:
        return self.cells[self.first + row] > 0.0

    def __setitem__(self, row: int, mask: Any) -> None:
        self.cells[self.first + row] = one_if(mask)


class Interpreter:
    """Starts from a copy of a workspace of width 1, in which all is constant. `cells` is its lane buffer."""

    def __init__(self, ws: Workspace) -> None:
        self.cells: list[Any] = list(ws.double)
        self.tables: dict[Any, Any] = {}
        self._ws, self._views = ws, dict[Declared, Any]()

    def view(self, column: Declared) -> Any:
        if (view := self._views.get(column)) is None:
            view = self._views[column] = self._copy_of(column)
        return view

    def _copy_of(self, column: Declared) -> Any:
        ws, kind = self._ws, _Flags if column.item == FLAG else _Items
        if isinstance(column, Index | Address) or column.item == WHOLE:
            return ws.view(column).astype(np.int64).tolist()
        if isinstance(column, Shared | Setting) and ws.view(column) is not ws.double:
            reals = list(ws.view(column).ravel().view(float))
            return kind(reals, 0, len(reals) // column.parts, column.parts)
        address, rows = ws.directory[column.position : column.position + 2].tolist()
        return kind(self.cells, (address - ws.double.ctypes.data) // 8, rows, column.parts)

    def row_count(self, table: type[Table]) -> int:
        return self._ws.row_count(table)

    def call(self, stage: Stage[Any], *numbers: int) -> None:
        if stage.only_with is None or self.row_count(stage.only_with):
            stage.function(self, *numbers)

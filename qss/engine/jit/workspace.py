"""The memory that kernels work in, and the running of stages on it."""

import ctypes
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qss.engine.jit.columns import DIRECTORY, TABLES, Declared, Index, Region, Setting, Table, columns_of
from qss.engine.jit.compiling import address_of
from qss.engine.jit.kernels import Call, Stage, stages_called_by
from qss.engine.jit.layout import Buffer, Layout

_PROTOTYPES = [ctypes.CFUNCTYPE(None, ctypes.c_void_p, *[ctypes.c_int64] * numbers) for numbers in range(3)]


def _aligned_zeros(count: int) -> NDArray[np.float64]:
    raw = np.zeros(count + 8)  # pages that no kernel touches are never mapped
    return raw[-raw.ctypes.data % 64 // 8 :][:count]


class Workspace:
    """One buffer of lanes, and the directory through which kernels find its columns and each other."""

    def __init__(self, layout: Layout, width: int) -> None:
        self.layout, self.width = layout, width
        self.double = _aligned_zeros(layout.size * width)
        self.cell = self.double.reshape(layout.size, width)
        self.state = self.cell[layout.regions[Region.STATE]]
        self.tables: dict[Any, Any] = {}
        self._setting_at = {item: at for at, item in enumerate(columns_of(Setting))}
        self.settings = np.zeros(len(self._setting_at))
        self._arrays: dict[Declared, NDArray[Any]] = dict(layout.shared)
        self._linked: dict[Stage[Any], Any] = {}
        self.replaced: set[Stage[Any]] = set()
        self.directory = np.array(self._entries(), dtype=np.int64)
        self._pointer = ctypes.c_void_p(self.directory.ctypes.data)
        self.bind(Buffer.double, self.double)

    def _entries(self) -> list[int]:
        layout, entries = self.layout, [0] * DIRECTORY.size
        origin, cell_bytes, settings = self.double.ctypes.data, 8 * self.width, self.settings.ctypes.data

        def enter(column: Declared, address: int, length: int) -> None:
            entries[column.position : column.position + 2] = address, length

        for column, first in layout.first_cell.items():
            enter(column, origin + first * cell_bytes, layout.rows(column.table))
        for column, array in layout.shared.items():
            enter(column, array.ctypes.data, len(array))
        for column, at in self._setting_at.items():
            enter(column, settings + 8 * at, 1)
        state, stamps = layout.regions[Region.STATE], layout.regions[Region.STAMP]
        for column, cells in ((Buffer.cell, slice(0, layout.size)), (Buffer.state, state), (Buffer.stamp, stamps)):
            self._arrays[column] = self.cell[cells, 0]
            enter(column, origin + cells.start * cell_bytes, (cells.stop - cells.start) // column.parts)
        for table in TABLES:
            entries[table.count_position] = layout.rows(table)
        return entries

    def bind(self, column: Declared, array: NDArray[Any]) -> None:
        """Make a contiguous array one of the columns that all lanes share."""
        real_bytes = 4 if isinstance(column, Index) else 8
        assert array.flags.c_contiguous and array.real.itemsize == real_bytes
        self._arrays[column] = array
        for table in self.tables.values():
            vars(table).pop(column.name, None)
        self.directory[column.position] = array.ctypes.data
        self.directory[column.position + 1] = array.nbytes // real_bytes // column.parts

    def reserve(self, column: Declared, rows: int) -> None:
        """Give a column of lanes some rows outside the buffer, for work that few workspaces ever do."""
        self.bind(column, _aligned_zeros(rows * column.parts * self.width))
        self.directory[column.position + 1] = rows

    def view(self, column: Declared) -> NDArray[Any]:
        """A column's first lane, as rows, or rows × parts. One that all lanes share is empty until it is bound."""
        if (known := self._arrays.get(column)) is not None:
            return known
        if isinstance(column, Setting):
            return self._arrays.setdefault(column, self.settings[self._setting_at[column] :][:1])
        if column.region is None:
            return np.zeros(0)
        reals = self.cell[self.layout.span(column), 0]
        return self._arrays.setdefault(column, reals.reshape(-1, column.parts) if column.parts > 1 else reals)

    def row_count(self, table: type[Table]) -> int:
        return self.layout.rows(table)

    def link(self, stage: Stage[Any]) -> int:
        """Enter a stage in the directory, with all that it calls. Returns its address, or 0 if it has no work."""
        has_work = stage.only_with is None or self.layout.rows(stage.only_with) > 0
        if has_work and not self.directory[stage.position]:
            for callee in stages_called_by(stage):
                self.link(callee)
            self.directory[stage.position] = address_of(stage, self.width)
        return int(self.directory[stage.position])

    def call(self, stage: Stage[Any], *numbers: int) -> None:
        if (function := self._linked.get(stage)) is None:
            address = self.link(stage)
            function = self._linked[stage] = _PROTOTYPES[stage.number_count](address) if address else lambda *_: None
        function(self._pointer, *numbers)

    def run(self, calls: Iterable[Call]) -> None:
        for stage, numbers in calls:
            self.call(stage, *numbers)

    @contextmanager
    def replacing(self, substitutes: Mapping[Stage[Any], Any]) -> Iterator[None]:
        """Within this block Python functions, which take a stage's numbers, run in the place of some stages."""
        originals = {stage: self.link(stage) for stage in substitutes}
        callbacks = {
            stage: _PROTOTYPES[stage.number_count](lambda _, *numbers, function=function: function(*numbers))
            for stage, function in substitutes.items()
        }
        self._redirect({stage: ctypes.cast(item, ctypes.c_void_p).value or 0 for stage, item in callbacks.items()})
        self.replaced |= substitutes.keys()
        try:
            yield
        finally:
            self.replaced -= substitutes.keys()
            self._redirect(originals)

    def _redirect(self, addresses: Mapping[Stage[Any], int]) -> None:
        for stage, address in addresses.items():
            self.directory[stage.position] = address
            self._linked.pop(stage, None)

"""Running the kernels' source in Python, on a workspace of recording numbers."""

import inspect
from functools import cache
from importlib import import_module
from types import FunctionType, SimpleNamespace
from typing import Any

from qss.old_engine import layout
from qss.old_engine.jit import lanes, view
from qss.old_engine.recorded import numbers
from qss.old_engine.recorded.numbers import Complex, as_real, parts
from qss.old_engine.workspace import Workspace

_PRIMITIVES = {
    **{
        getattr(lanes, name): getattr(numbers, name)
        for name in (
            "any_lane",
            "conj",
            "cplx",
            "floor",
            "larger",
            "minus_product",
            "product",
            "smaller",
            "sqrt",
            "where",
        )
    },
    view.lane_count: lambda _: 1,
    view.group_count: len,
    view.row_group: lambda _, group: group,
}


class _Column:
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
            reals = parts(value) if self.size == 2 else (*parts(value[0]), *parts(value[1]))
            at = self.first + index * self.size
            self.cells[at : at + self.size] = map(as_real, reals)


class _Table(SimpleNamespace):
    def __len__(self) -> int:
        return int(self.row_count)


class Interpreter:
    """Starts from a copy of a workspace of width 1, in which all is constant. `cells` is its lane buffer."""

    def __init__(self, ws: Workspace) -> None:
        self.cells: list[Any] = list(ws.double)
        tables = {name: _Table(row_count=ws.pattern.rows.get(name, 0)) for name in layout.TABLES}
        for key, column in layout.COLUMNS.items():
            setattr(tables[column.table], column.name, self._column(ws, key, column))
        tables["region"].double = tables["region"].cell
        self.view = SimpleNamespace(**tables)

    def _column(self, ws: Workspace, key: str, column: layout.Column) -> Any:
        if column.kind in layout.LANE_KINDS:
            address, rows = ws.directory[column.position : column.position + 2].tolist()
            return _Column(self.cells, (address - ws.double.ctypes.data) // 8, rows, column.parts)
        array = ws.shared(key).ravel()
        if column.kind in ("index", "address"):
            return array.tolist()
        reals = list(array.view(float))
        return _Column(reals, 0, len(reals) // column.parts, column.parts)

    def run(self, stage: Any, *arguments: int) -> None:
        _in_python(stage)(self.view, *arguments)


def _in_python(item: Any) -> Any:
    """What a name in a kernel's module stands for here."""
    if inspect.ismodule(item) and item.__name__.startswith("qss.old_engine.kernels."):
        return SimpleNamespace(**_scope(item.__name__))
    if not callable(item):
        return item
    function = getattr(item, "function", None) or getattr(item, "py_func", None)
    return _scope(function.__module__)[function.__name__] if function else _PRIMITIVES.get(item, item)


@cache
def _scope(module: str) -> dict[str, Any]:
    scope: dict[str, Any] = {}
    for name, item in vars(import_module(module)).items():
        function = getattr(item, "function", None) or getattr(item, "py_func", None)
        is_own = function is not None and function.__module__ == module
        scope[name] = FunctionType(function.__code__, scope) if function and is_own else _in_python(item)
    return scope

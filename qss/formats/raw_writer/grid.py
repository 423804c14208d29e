"""A case on its way into records: rows that stand-ins may change or add to, their numbers, and the solved point."""

import warnings
from collections import defaultdict
from collections.abc import Hashable, Iterable
from types import SimpleNamespace
from typing import Any

import numpy as np

from qss.formats.raw_writer.document import Document
from qss.formats.raw_writer.labels import LinkNames, Numbers
from qss.formats.raw_writer.notes import Notes
from qss.model import plugins
from qss.model.case import Case, tables_of
from qss.model.errors import ConvergenceError, DataWarning
from qss.model.schema import TABLES
from qss.model.table import Table

Row = SimpleNamespace  # an element's `id` and its fields, with None for those that are unset

MOST_BUSES = 999_997
_BUS_FIELDS = ("ibus", "jbus", "kbus", "ireg", "swreg", "cont1", "isw")


def solve_quietly(case: Case) -> Any:
    """Its warnings are about the case, and not about the file."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        return plugins.call("solve", case)


class Grid:
    """`source` holds the records that the case was read from, whose units and sections are kept."""

    def __init__(self, case: Case, source: Document, version: int, encoding: str, may_solve: bool) -> None:
        self.case, self.source, self.version, self.base_mva = case, source, version, case.base_mva
        self.document, self.notes = Document(), Notes()
        self.link_names = LinkNames(source, encoding, self.notes)
        self.point: Any = None
        self._failure = None if may_solve else ConvergenceError("it is not solved")
        self._rows = {name: _rows_of(table) for name, table in tables_of(case).items()}
        self._results: dict[str, dict[str, dict[str, Any]]] = {}
        records = (record for section in source.sections() for record in source[section].values())
        named = {abs(record[field]) for record in records for field in _BUS_FIELDS if field in record}
        self.bus_numbers = Numbers("bus", self._rows["bus"], MOST_BUSES, named)

    def __getitem__(self, table: str) -> dict[str, Row]:
        return self._rows[table]

    def rows(self, table: str) -> list[Row]:
        return list(self._rows[table].values())

    def add(self, table: str, wanted_id: str, **fields: Any) -> Row:
        while wanted_id in self._rows[table]:
            wanted_id += "+"
        defaults = {name: field.default for name, field in TABLES[table].fields.items()}
        row = self._rows[table][wanted_id] = Row(**defaults | fields, id=wanted_id)
        return row

    def is_own(self, table: str, row: Row) -> bool:
        """Whether it is an element of the case, and no stand-in."""
        return row.id in tables_of(self.case)[table].row_of

    def number(self, bus: str | None) -> int:
        return 0 if bus is None else self.bus_numbers[bus]

    def kv(self, bus: str) -> float:
        """0 if unknown."""
        return self._rows["bus"][bus].kv or 0.0

    def runs(self, row: Row) -> bool:
        return row.in_service and self._rows["bus"][row.bus].in_service

    def solved(self, table: str, row: Row, what: str) -> Row:
        """The results of an element that cannot be written without them."""
        if (results := self.solved_if_possible(table, row)) is None:
            assert self._failure
            message = f"{table} {row.id!r}: PSS/E needs {what} from a solution, but the case has none: {self._failure}"
            raise ConvergenceError(message, self._failure.kind, self._failure.elements, self._failure.fraction)
        return results

    def solved_if_possible(self, table: str, row: Row) -> Row | None:
        """A result that is NaN, as in a dead island, is given as 0."""
        if self.point is None and self._failure is None:
            try:
                self.point = solve_quietly(self.case)
            except ConvergenceError as error:
                self._failure = error
        if self.point is None or not self.is_own(table, row):
            return None
        if table not in self._results:
            self._results[table] = getattr(self.point, table).fillna(0.0).to_dict("index")
        return Row(**self._results[table][row.id])


def _rows_of(table: Table) -> dict[str, Row]:
    names = ["id", *table.spec.fields]
    columns = [
        table.ids,
        *(np.where(table.given(name), table[name].astype(object), np.array(None)) for name in names[1:]),
    ]
    rows = zip(*(column.tolist() for column in columns), strict=True)
    return {values[0]: Row(**dict(zip(names, values, strict=True))) for values in rows}


def given(value: Any, otherwise: Any) -> Any:
    return otherwise if value is None else value


def grouped(rows: Iterable[Row], field: str) -> dict[Any, list[Row]]:
    groups = defaultdict(list)
    for row in rows:
        groups[getattr(row, field)].append(row)
    return groups


class Components:
    """Which nodes some branches join. `components[node]` is the same for all that are joined."""

    def __init__(self, branches: Iterable[Row]) -> None:
        self._parent: dict[Hashable, Hashable] = {}
        for branch in branches:
            self._parent[self[branch.from_bus]] = self[branch.to_bus]

    def __getitem__(self, node: Hashable) -> Hashable:
        parent = self._parent
        while (above := parent.get(node, node)) != node:
            parent[node] = parent.get(above, above)
            node = parent[node]
        return node

"""A case's tables, and how their rows lie in the kernels' tables."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qss.engine.jit import Table
from qss.engine.sparse import graph
from qss.engine.sparse.graph import Ints
from qss.model import table as model
from qss.model.schema import TABLES
from qss.model.validation import References

Mask = NDArray[np.bool_]
Floats = NDArray[np.float64]
Phasors = NDArray[np.complex128]

AC, DC = BUS_TABLES = "bus", "dc_bus"
ENDS = ("from_bus", "to_bus")
# For each kind of bus, the tables whose elements join two of them by an impedance.
BRANCHES = {
    buses: tuple(
        name
        for name, spec in TABLES.items()
        if "to_bus" in spec.fields and spec.fields["to_bus"].target == buses and {"r_pu", "r_ohm"} & spec.fields.keys()
    )
    for buses in BUS_TABLES
}
NO_ROWS, NO_FLAGS = np.zeros(0, dtype=np.int64), np.zeros(0, dtype=bool)


class Rules(Enum):
    """What is asked of the machines."""

    AS_GIVEN = auto()  # a slack gives whatever its island lacks
    AFTER_OUTAGE = auto()  # one that becomes a slack keeps its reactive limits, and no grid-following plant becomes one
    WITH_RESERVES = auto()  # as that, and the other machines take over where a lone slack's range ends


@dataclass(frozen=True, eq=False)
class CaseData:
    """It does not hold the `Case`, so what is kept for a case ends with it.

    `stacks` lists, for a kernel table, the case tables whose elements are its rows, one table after the other.
    """

    tables: Mapping[str, model.Table]
    references: References
    base_mva: float
    stacks: Mapping[type[Table], tuple[str, ...]]
    rules: Rules = Rules.AS_GIVEN

    def count(self, name: str) -> int:
        return len(self.tables[name])

    def stack(self, table: type[Table]) -> tuple[str, ...]:
        return self.stacks.get(table.rows_of, ())

    def first_row(self, name: str, table: type[Table]) -> int:
        """Where a case table's rows start in a kernel table."""
        stack = self.stack(table)
        return sum(map(self.count, stack[: stack.index(name)]))

    def rows_in(self, name: str, table: type[Table]) -> Ints:
        return self.first_row(name, table) + np.arange(self.count(name))

    def paths(self, table: type[Table], chosen: NDArray[Any]) -> list[str]:
        """Some rows of a kernel table, as "table.id"."""
        every = [f"{name}.{item}" for name in self.stack(table) for item in self.tables[name].ids]
        return np.array(every, dtype=object)[chosen].tolist()

    def ends(self, buses: str) -> tuple[Ints, Ints]:
        """The two buses of every branch between buses of one kind."""
        start, end = (np.concatenate([self.references[name, side] for name in BRANCHES[buses]]) for side in ENDS)
        return start, end

    def part(self, buses: Ints) -> "CaseData | None":
        """Some AC buses, and what is in service among them. None if any of that names something outside.

        What stands at no bus, such as an area, is kept, without its references to the outside.
        """
        placed = {*BUS_TABLES, *(name for name, field in self.references if field in (*BUS_TABLES, *ENDS))}
        kept = {name: np.full(len(table), name not in placed) for name, table in self.tables.items()}
        kept[AC][buses] = True
        for (name, field), rows in self.references.items():
            if field in (AC, *ENDS) and self.tables[name].spec.fields[field].target == AC:
                kept[name] |= kept[AC][rows] & self.tables[name]["in_service"]
        references = {}
        for (name, field), rows in self.references.items():
            among, named = kept[self.tables[name].spec.fields[field].target], rows[kept[name]]
            references[name, field] = graph.follow(np.where(among, np.cumsum(among) - 1, -1), named)
            if name in placed and (references[name, field] < 0)[named >= 0].any():
                return None
        tables = {
            name: model.Table(
                table.spec, table.ids[kept[name]], {key: table[key][kept[name]] for key in table.spec.fields}
            )
            for name, table in self.tables.items()
        }
        return replace(self, tables=tables, references=references)

    @cached_property
    def dc_network(self) -> Ints:
        """The network of each DC bus, with every line in service."""
        return graph.components(self.count(DC), *self.ends(DC))

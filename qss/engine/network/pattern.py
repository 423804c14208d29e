"""The nodes in their order of elimination, the slots of the factors, and the place of every column in a workspace.

All this belongs to the wiring, so it is worked out once and shared by every case of the same shape.
"""

from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qss.engine.devices import DEVICES
from qss.engine.jit import Index, Table
from qss.engine.jit.columns import columns_of
from qss.engine.jit.layout import Layout
from qss.engine.sparse import graph
from qss.engine.sparse.graph import Ints, follow
from qss.engine.sparse.ordering import elimination_places
from qss.engine.sparse.structure import Structure
from qss.engine.system.case_data import AC, BUS_TABLES, NO_ROWS, CaseData
from qss.engine.system.columns import Entry, NodeIndex, RowSlots, Stamp, Unknown
from qss.engine.system.device import Device
from qss.engine.system.grid import Grid
from qss.engine.system.nodes import AcNode, Admittance
from qss.engine.system.wiring import Wiring

_STAMPS, _ENTRIES, _ROW_SLOTS, _UNKNOWNS = (
    columns_of(Stamp),
    columns_of(Entry),
    columns_of(RowSlots),
    columns_of(Unknown),
)


class Assembly(Table):
    """How the Jacobian is put together."""

    unreached_slot = Index("The slots that the admittances do not reach, which start from 0.")
    stamp = Index("The stamps that count, as rows of `Buffer.stamp`.")
    stamp_slot = Index("Where each is added.")
    stamp_in_ac_row = Index("1 if that is in an AC node's equations, else 0.")


class Stepped(Table):
    """The reals of those `Unknown` columns that name their node."""

    cell = Index("Where it is in the state.")
    node = Index("Its node.")
    part = Index("Which of that node's two unknowns it is.")


def named_devices(case: CaseData) -> list[Device]:
    """Those that the case has elements of."""
    return [device for device in DEVICES if device.name and case.count(device.name)]


def _asked(case: CaseData) -> list[Device]:
    return [device for device in DEVICES if not device.name or case.count(device.name)]


def shape_of(grid: Grid) -> list[NDArray[Any]]:
    """What the wiring depends on, besides the references between elements."""
    parts = (part for device in _asked(grid.case) if device.shape for part in device.shape(grid))
    return [*grid.closed_couplers.values(), *parts]


class Pattern:
    """`node_at` gives, by (table, field), the node of each bus that elements refer to; `nodes_of` is as in `Wiring`."""

    def __init__(self, grid: Grid) -> None:
        case, wiring = grid.case, Wiring(grid)
        self._shape, self._references = shape_of(grid), case.references
        for step in (*(device.wire for device in _asked(case)), *(device.connect for device in _asked(case))):
            if step:
                step(wiring)
        self.nodes, self.index, rows = wiring.nodes, wiring.index, wiring.rows
        self.devices = [device for device in _asked(case) if rows.get(device.table.rows_of)]
        self._stamps = [stamp for stamp in _STAMPS if rows.get(stamp.table)]
        self._entries = [entry for entry in _ENTRIES if rows.get(entry.table)]

        place = self._renumber(wiring)
        additions = [item._replace(source=place[item.source], target=place[item.target]) for item in wiring.additions]
        self.structure = self._find_slots(rows, additions, place[np.concatenate([NO_ROWS, *wiring.watched])])
        self.layout = Layout(rows | self.structure.rows)
        self._list_unknowns()
        for column in columns_of(Index):
            if column in self.index or rows.get(column.table):
                self.layout.share(column, self.index[column])
        for shared, values in wiring.shared.items():
            self.layout.share(shared, values)

        self.node_at = {
            (name, field): follow(self.nodes_of[target], buses)
            for (name, field), buses in case.references.items()
            if len(buses) and (target := case.tables[name].spec.fields[field].target) in BUS_TABLES
        }
        self.idle_workspaces: dict[int, list[Any]] = {}  # by width
        self.recordings: dict[Any, Any] = {}

    def fits(self, case: CaseData, shape: Sequence[NDArray[Any]]) -> bool:
        references = ((rows, case.references[key]) for key, rows in self._references.items())
        pairs = chain(zip(self._shape, shape, strict=False), references)
        return all(own is other or np.array_equal(own, other) for own, other in pairs)

    def stamp_nodes(self) -> tuple[Ints, Ints, Ints]:
        """The stamps whose two nodes exist, in the order in which a workspace holds them; and those nodes."""
        row = np.concatenate([NO_ROWS, *(self.index[stamp.equations] for stamp in self._stamps)])
        column = np.concatenate([NO_ROWS, *(self.index[stamp.unknowns] for stamp in self._stamps)])
        counted = np.flatnonzero((row >= 0) & (column >= 0))
        return counted, row[counted], column[counted]

    def _renumber(self, wiring: Wiring) -> Ints:
        """Number the nodes by their place in the elimination, and return those places."""
        index, (_, row, column) = self.index, self.stamp_nodes()
        # The order takes the graph as undirected, so one of two opposite entries will do.
        joining = {frozenset((item.row, item.column)): item for item in self._entries if item.row is not item.column}
        row = np.concatenate([row, *(index[entry.row] for entry in joining.values())])
        column = np.concatenate([column, *(index[entry.column] for entry in joining.values())])
        place = elimination_places(self.nodes, row, column, wiring.precedences, np.concatenate([NO_ROWS, *wiring.last]))
        index.update({item: follow(place, nodes) for item, nodes in index.items() if isinstance(item, NodeIndex)})
        index[AcNode.node] = np.sort(index[AcNode.node])
        for item, values in wiring.by_node.items():
            index[item] = np.full(self.nodes, -1)
            index[item][place[: len(values)]] = values
        self.nodes_of = {name: place[nodes] for name, nodes in wiring.nodes_of.items()}
        self.served = np.arange(self.nodes)  # the node that each serves, or itself
        for nodes, served in wiring.beside:
            self.served[place[nodes]] = place[served]
        return place

    def _find_slots(self, rows: dict[type[Table], int], additions: list[Any], watched: Ints) -> Structure:
        index = self.index
        y_row, y_column = self._list_admittances()
        rows[Admittance] = len(y_row)
        counted, stamp_row, stamp_column = self.stamp_nodes()
        row, column = np.append(y_row, stamp_row), np.append(y_column, stamp_column)
        structure = Structure(self.nodes, row, column, additions, watched)
        slot = structure.slots(row, column)
        index.update(structure.index)
        index[Admittance.slot], index[Assembly.stamp_slot] = slot[: len(y_row)], slot[len(y_row) :]
        is_unreached = np.ones(structure.slot_count, dtype=bool)
        is_unreached[index[Admittance.slot]] = False
        index[Assembly.unreached_slot] = np.flatnonzero(is_unreached)
        index[Assembly.stamp] = counted
        index[Assembly.stamp_in_ac_row] = np.isin(stamp_row, self.nodes_of[AC], kind="table").astype(np.int64)
        for wanted in _ROW_SLOTS:
            owner = graph.first_of(index[wanted.node], self.nodes)[row]
            owned = np.unique(owner[owner >= 0] * structure.slot_count + slot[owner >= 0])  # stamps share slots
            owner, index[wanted] = np.divmod(owned, structure.slot_count)
            index[wanted.first] = graph.offsets(owner, len(index[wanted.node]))
        return structure

    def _list_admittances(self) -> tuple[Ints, Ints]:
        """The row and the column of each entry of Y."""
        index = self.index
        distinct = [entry for entry in self._entries if entry.row is not entry.column or entry is AcNode.own_entry]
        asked = [index[entry.row] * self.nodes + index[entry.column] for entry in distinct]
        keys, found = np.unique(np.concatenate(asked), return_inverse=True)
        index.update(zip(distinct, np.split(found, np.cumsum([*map(len, asked)])[:-1]), strict=True))
        own_entry = np.zeros(self.nodes, dtype=np.int64)
        own_entry[index[AcNode.node]] = index[AcNode.own_entry]
        index.update({entry: own_entry[index[entry.row]] for entry in self._entries if entry not in distinct})
        row, index[Admittance.node] = np.divmod(keys, self.nodes)
        index[AcNode.first] = np.append(np.searchsorted(row, index[AcNode.node]), len(row))
        return row, index[Admittance.node]

    def _list_unknowns(self) -> None:
        found = [(NO_ROWS, NO_ROWS, NO_ROWS)]
        for column in _UNKNOWNS:
            if column.at and self.layout.length(column):
                rows = np.flatnonzero(self.index[column.at] >= 0)
                for part in range(column.parts):
                    cells = self.layout.state_cells(column, rows, part)
                    found.append((cells, self.index[column.at][rows], np.full(len(rows), part)))
        cell, node, parts = map(np.concatenate, zip(*found, strict=True))
        self.index.update({Stepped.cell: cell, Stepped.node: node, Stepped.part: parts})

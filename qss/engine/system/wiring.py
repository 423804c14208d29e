"""Where devices make their nodes, and fill the index columns that tie their elements to them.

Elements out of service are wired like the rest, so that an outage or a change of mode alters numbers only.
Buses joined by a *coupler*, a branch without impedance, are one node. Nodes are numbered here in the order of their
making, and renumbered for elimination afterwards.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from qss.engine.jit import Column, Table
from qss.engine.sparse import graph
from qss.engine.sparse.graph import Ints
from qss.engine.sparse.ordering import Precedence
from qss.engine.sparse.structure import Addition
from qss.engine.system.case_data import AC, BRANCHES, DC, Floats
from qss.engine.system.grid import Grid
from qss.engine.system.nodes import AcNode, DcNode

FIRST, SECOND = ACTIVE, REACTIVE = 0, 1  # a node's equations, and what they balance at an AC node


class Indices(dict[Column, Ints]):
    """Index columns. One that nothing has filled is -1 in every row."""

    def __init__(self, rows: Mapping[type[Table], int]) -> None:
        self._rows = rows

    def __missing__(self, column: Column) -> Ints:
        return self.setdefault(column, np.full(self._rows.get(column.table, 0), -1))


class Wiring:
    def __init__(self, grid: Grid) -> None:
        case, couplers = grid.case, grid.closed_couplers
        self.grid, self.case, self.nodes = grid, case, 0
        self.rows = {table: sum(map(case.count, names)) for table, names in case.stacks.items()}
        self.index = Indices(self.rows)
        self.by_node: dict[Column, Ints] = {}  # index columns of `Node`, for the nodes made so far
        self.shared: dict[Column, Floats] = {}
        self.precedences: list[Precedence] = []
        self.additions: list[Addition] = []
        self.last: list[Ints] = []  # nodes with dense rows or columns
        self.watched: list[Ints] = []  # nodes whose responses indices ask for
        self.nodes_of: dict[str, Ints] = {}  # by table: the node that stands for each element
        self.beside: list[tuple[Ints, Ints]] = []  # nodes that are no element's, and the nodes that they serve
        for buses, table, column in ((AC, AcNode, AcNode.node), (DC, DcNode, DcNode.node)):
            start, end = case.ends(buses)
            joined = np.concatenate([couplers[name] for name in BRANCHES[buses]])
            group = graph.components(case.count(buses), start[joined], end[joined])
            self.add_table(table, {column: self._new_nodes(int(group.max(initial=-1)) + 1)})
            self.nodes_of[buses] = self.index[column][group]

    def _new_nodes(self, count: int) -> Ints:
        self.nodes += count
        return np.arange(self.nodes - count, self.nodes)

    def own_nodes(self, name: str) -> Ints:
        """A new node for each element of a table."""
        self.nodes_of[name] = self._new_nodes(self.case.count(name))
        return self.nodes_of[name]

    def nodes_beside(self, served: Ints) -> Ints:
        """A new node for each of these. A message about it names the one that it serves."""
        self.beside.append((self._new_nodes(len(served)), served))
        return self.beside[-1][0]

    def node_at(self, name: str, field: str) -> Ints:
        """The node of the bus that each element's field names, or -1."""
        buses = self.case.tables[name].spec.fields[field].target
        return graph.follow(self.nodes_of[buses], self.case.references[name, field])

    def fill(self, name: str, columns: Mapping[Any, Any]) -> None:
        """Set index columns in the rows that a case table's elements have."""
        for column, values in columns.items():
            self.index[column][self.case.first_row(name, column.table) :][: self.case.count(name)] = values

    def add_table(self, table: type[Table], columns: Mapping[Any, Ints]) -> None:
        """Set the index columns of a table whose rows are no case table's. The first gives its length."""
        self.rows[table] = len(next(iter(columns.values())))
        self.index.update(columns)

    def eliminate_after(self, later: Ints, earlier: Ints) -> None:
        self.precedences.append(Precedence(later, earlier))

    def tie_down(self, control: Ints, control_part: int, controlled: Ints, controlled_part: int) -> None:
        """Declare an equation that fixes another node's unknown, and may lack its own. Then both pivots are sound."""
        wired = controlled >= 0
        self.eliminate_after(control[wired], controlled[wired])
        self.additions.append(Addition(control[wired], control_part, controlled[wired], controlled_part))

"""The elimination order, the slots of the factors, and the place of every column in a workspace.

All this belongs to the wiring, so it is worked out once and shared by every case with the same `Shape`.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from qss.model.case import Case
from qss.old_engine import graph, layout
from qss.old_engine.graph import Ints, follow
from qss.old_engine.jit.stages import array_kernel
from qss.old_engine.kernels import symbolic
from qss.old_engine.wiring import NODE_COLUMNS, Shape, Wiring

_STAMPS = [column for column in layout.COLUMNS.values() if column.kind == "stamp"]
_BY_REGION = [[item for item in layout.COLUMNS.items() if item[1].kind == kind] for kind in layout.REGIONS]


class Pattern:
    """`index` holds the index columns, `rows` the tables' lengths, `cells` where each lane column starts."""

    def __init__(self, case: Case, shape: Shape) -> None:
        wiring = Wiring(case, shape)
        self.shape, self.references = shape, case._references
        self.levels = wiring.levels_mvar / case.base_mva
        self.nodes, self.rows = wiring.nodes, wiring.rows
        place = _elimination_order(wiring)
        self.index = {
            key: follow(place, column) if key.partition(".")[2] in NODE_COLUMNS else column
            for key, column in wiring.index.items()
        }
        self.index["ac.node"] = np.sort(place[: wiring.ac_nodes])
        self.index["node.hold"] = graph.first_of(self.index["hold.node"], self.nodes)
        self._find_slots(
            [(place[source], row, place[target], column) for source, row, target, column in wiring.grounds]
        )
        self._place_columns()
        self.compact = {key: np.ascontiguousarray(column, dtype=np.int32) for key, column in self.index.items()}
        self.idle_workspaces: dict[int, list[Any]] = {}
        self.recordings: dict[Any, Any] = {}

    def fits(self, case: Case, shape: Shape) -> bool:
        same = (np.array_equal(mine, theirs) for mine, theirs in zip(self.shape, shape, strict=True))
        return all(same) and all(
            rows is case._references[key] or np.array_equal(rows, case._references[key])
            for key, rows in self.references.items()
        )

    def slots(self, row: Ints, column: Ints) -> Ints:
        """Where blocks of the Jacobian are kept."""
        at, count = (
            np.searchsorted(self._keys, np.minimum(row, column) * self.nodes + np.maximum(row, column)),
            len(self._keys),
        )
        return np.where(row == column, 2 * count + row, at + count * (row > column))

    @cached_property
    def block_nodes(self) -> tuple[Ints, Ints]:
        """The row and the column node of every slot."""
        every, neighbour = np.arange(self.nodes), self.index["matrix.neighbour"]
        pivot = self._keys // self.nodes
        return np.concatenate([pivot, neighbour, every]), np.concatenate([neighbour, pivot, every])

    def _find_slots(self, grounds: list[tuple[Ints, int, Ints, int]]) -> None:
        index, nodes = self.index, self.nodes
        y_row, y_column = self._admittance_entries()
        stamp_row, stamp_column = _stamp_nodes(index)
        used = np.flatnonzero((stamp_row >= 0) & (stamp_column >= 0))
        stamp_row, stamp_column = stamp_row[used], stamp_column[used]

        # A row that ties down another brings its blocks into that row.
        source, target = (np.concatenate([ground[at] for ground in grounds]) for at in (0, 2))
        source_part, target_part = (np.concatenate([np.full(len(g[0]), g[at]) for g in grounds]) for at in (1, 3))
        stamp_keys = np.unique(stamp_row * nodes + stamp_column)
        first, last = (np.searchsorted(stamp_keys, (source + step) * nodes) for step in (0, 1))
        moved = stamp_keys[graph.ranges(first, last)] % nodes
        moved_from, moved_to = np.repeat(source, last - first), np.repeat(target, last - first)

        rows, columns = (
            np.concatenate([y_row, stamp_row, moved_to]),
            np.concatenate([y_column, stamp_column, moved]),
        )
        start, neighbour = _symbolic(symbolic.eliminate, nodes, rows, columns)
        updates = array_kernel(symbolic.updates, symbolic.SIGNATURE)(start, neighbour)
        index |= zip(
            ("matrix.near", "matrix.update", "matrix.update_first", "matrix.update_stride"), updates, strict=True
        )
        start, every = start.astype(np.int64), np.arange(nodes)
        self._keys = np.repeat(every, np.diff(start)) * nodes + neighbour
        index |= {"matrix.start": start, "matrix.neighbour": neighbour}

        index["y.slot"], index["matrix.stamp_slot"] = (
            self.slots(y_row, y_column),
            self.slots(stamp_row, stamp_column),
        )
        cleared = np.ones(nodes + 2 * len(neighbour), dtype=bool)
        cleared[index["y.slot"]] = False
        index |= {
            "matrix.fill": np.flatnonzero(cleared),
            "matrix.diagonal": every + 2 * len(neighbour),
            "matrix.every_node": every,
            "matrix.reach": self._ancestors(
                np.concatenate([source, target, index["port.node"], index["converter.own"]])
            ),
            "matrix.stamp_source": used,
            "matrix.stamp_is_ac": np.isin(stamp_row, index["ac.node"]),
            "ground.source": source,
            "ground.source_part": source_part,
            "ground.target": target,
            "ground.target_part": target_part,
            "ground.pivot_slot": self.slots(source, target),
            "ground.first": np.concatenate([[0], np.cumsum(last - first)]),
            "ground.source_slot": self.slots(moved_from, moved),
            "ground.target_slot": self.slots(moved_to, moved),
        }
        hold = index["node.hold"][np.concatenate([y_row, stamp_row])]
        slots = np.concatenate([index["y.slot"], index["matrix.stamp_slot"]])[hold >= 0]
        index["hold.row_slot"] = slots[np.argsort(hold[hold >= 0], kind="stable")]
        index["hold.row_first"] = graph.offsets(hold[hold >= 0], self.rows["hold"])
        self.rows |= {"node": nodes, "matrix": len(cleared), "ground": len(source), "run": 1, "lane": 1}

    def _admittance_entries(self) -> tuple[Ints, Ints]:
        index, nodes = self.index, self.nodes
        start, end, ac = index["branch.start"], index["branch.end"], index["ac.node"]
        pairs = {"from_to": start * nodes + end, "to_from": end * nodes + start, "own": ac * (nodes + 1)}
        keys, entry = np.unique(np.concatenate(list(pairs.values())), return_inverse=True)
        own = np.zeros(nodes, dtype=np.int64)
        index["branch.from_to"], index["branch.to_from"], own[ac] = np.split(entry, [len(start), 2 * len(start)])
        index["branch.from_from"], index["branch.to_to"] = own[start], own[end]
        index["shunt.entry"] = own[index["shunt.node"]]
        row, index["y.node"] = np.divmod(keys, nodes)
        index["ac.first"] = np.append(np.searchsorted(row, ac), len(row))
        self.rows |= {"ac": len(ac), "y": len(row)}
        return row, index["y.node"]

    def _ancestors(self, nodes: Ints) -> Ints:
        """These nodes and all above them in the elimination tree."""
        start, neighbour = self.index["matrix.start"], self.index["matrix.neighbour"]
        found: set[int] = set()
        for node in nodes.tolist():
            while node not in found:
                found.add(node)
                node = int(neighbour[start[node]]) if start[node] < start[node + 1] else node
        return np.array(sorted(found), dtype=np.int64)

    def _place_columns(self) -> None:
        self.cells: dict[str, int] = {}
        self.regions: dict[str, slice] = {}
        at = 0
        for region, columns in zip(layout.REGIONS, _BY_REGION, strict=True):
            first = at
            for key, column in columns:
                self.cells[key] = at
                at += self.rows.get(column.table, 0) * column.parts
                at += -at % 4 if region == "work" else 0  # keeps blocks within cache lines at width 1
            at += -at % 8
            self.regions[region] = slice(first, at)
            if region == "state":
                self.rows["checkpoint"] = at - first
        self.size = at


def _stamp_nodes(index: dict[str, Ints]) -> tuple[Ints, Ints]:
    """The row and column node of every stamp, in the order in which a workspace holds them."""
    ends = [[index[f"{stamp.table}.{end}"] for end in stamp.name.split("_")] for stamp in _STAMPS]
    return np.concatenate([pair[0] for pair in ends]), np.concatenate([pair[1] for pair in ends])


def _elimination_order(wiring: Wiring) -> Ints:
    """Each node's place: minimum degree, then each control moved behind what it controls."""
    index, nodes = wiring.index, wiring.nodes
    row, column = _stamp_nodes(index)
    row, column = np.concatenate([row, index["branch.start"]]), np.concatenate([column, index["branch.end"]])
    last = np.append(np.isin(np.arange(nodes), index["balance.own"]), True)  # and -1, which is no node
    linked = (row != column) & ~last[row] & ~last[column]
    row, column = row[linked], column[linked]
    # SciPy offers its ordering only with a factorisation, so it gets a matrix that needs no pivoting.
    every = np.arange(nodes)
    weights = np.concatenate([np.full(2 * len(row), -1.0), np.full(nodes, 2.0 * len(row) + 1)])
    ends = (np.concatenate([row, column, every]), np.concatenate([column, row, every]))
    matrix = sparse.csc_array((weights, ends), shape=(nodes, nodes))
    options = {"SymmetricMode": True}
    rank = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, relax=1, panel_size=1, options=options).perm_c.astype(
        float
    )
    for later, earlier in wiring.after:
        np.maximum.at(rank, later, rank[earlier] + 0.125)
    place = np.argsort(np.argsort(rank, kind="stable"))
    place = _symbolic(symbolic.postorder, nodes, place[row], place[column])[place]
    return np.argsort(np.argsort(place + nodes * last[:-1]))


def _symbolic(kernel: Any, nodes: int, rows: Ints, columns: Ints) -> Any:
    """Run a kernel of `symbolic` on the graph of some blocks."""
    off = rows != columns
    earlier = graph.adjacency(nodes, np.maximum(rows, columns)[off], np.minimum(rows, columns)[off])
    return array_kernel(kernel, symbolic.SIGNATURE)(earlier.indptr.astype(np.int32), earlier.indices.astype(np.int32))

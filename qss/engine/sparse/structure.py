"""Where the blocks of a matrix and of its factors are kept."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qss.engine.jit import Column, Table
from qss.engine.jit.compiling import array_kernel
from qss.engine.sparse import graph, symbolic
from qss.engine.sparse.graph import Ints
from qss.engine.sparse.matrix import BlockRow, Matrix, Pivot, RowAddition
from qss.engine.sparse.ordering import on_graph


class Addition(NamedTuple):
    """Equation `source_part` of each source node is added to equation `target_part` of its target."""

    source: Ints
    source_part: int
    target: Ints
    target_part: int


class Structure:
    """For blocks at these rows and columns, of nodes in their order of elimination.

    `index` and `rows` fill the tables of `matrix`. Responses to and of `watched` nodes need no other than `reach`.
    """

    def __init__(self, nodes: int, row: Ints, column: Ints, additions: Sequence[Addition], watched: Ints) -> None:
        self.nodes = nodes
        source, source_part, target, target_part = (
            np.concatenate([watched[:0], *(np.broadcast_to(item[at], len(item.source)) for item in additions)])
            for at in range(4)
        )
        # An added row brings its blocks into the row that takes it.
        is_added = np.isin(row, source, kind="table")
        keys = np.unique(row[is_added] * nodes + column[is_added])
        first, last = (np.searchsorted(keys, (source + step) * nodes) for step in (0, 1))
        moved = keys[graph.ranges(first, last)] % nodes
        moved_from, moved_to = np.repeat(source, last - first), np.repeat(target, last - first)

        start, neighbour = on_graph(symbolic.eliminate, nodes, np.append(row, moved_to), np.append(column, moved))
        near, update, update_first, update_stride = array_kernel(symbolic.updates, symbolic.SIGNATURE)(start, neighbour)
        every = np.arange(nodes)
        self._keys = np.repeat(every, np.diff(start)) * nodes + neighbour
        self.slot_count = nodes + 2 * len(neighbour)
        self.update_count = int(np.square(np.diff(start).astype(np.int64)).sum())  # in one factorisation
        self.rows: dict[type[Table], int] = {BlockRow: nodes, Matrix: self.slot_count, RowAddition: len(source)}
        self.index: dict[Column, Ints] = {
            BlockRow.diagonal: every + 2 * len(neighbour),
            Pivot.start: start,
            Pivot.neighbour: neighbour,
            Pivot.near: near,
            Pivot.update: update,
            Pivot.update_first: update_first,
            Pivot.update_stride: update_stride,
            Pivot.every_node: every,
            Pivot.reach: _ancestors(np.concatenate([source, target, watched]), start, neighbour),
            RowAddition.source: source,
            RowAddition.source_part: source_part,
            RowAddition.target: target,
            RowAddition.target_part: target_part,
            RowAddition.coupling_slot: self.slots(source, target),
            RowAddition.first: np.concatenate([[0], np.cumsum(last - first)]),
            RowAddition.source_slot: self.slots(moved_from, moved),
            RowAddition.target_slot: self.slots(moved_to, moved),
        }

    def slots(self, row: Ints, column: Ints) -> Ints:
        count = len(self._keys)
        upper = np.searchsorted(self._keys, np.minimum(row, column) * self.nodes + np.maximum(row, column))
        return np.where(row == column, 2 * count + row, upper + count * (row > column))


def _ancestors(nodes: Ints, start: Ints, neighbour: Ints) -> Ints:
    """These nodes and all above them in the elimination tree."""
    found: set[int] = set()
    for node in nodes.tolist():
        while node not in found:
            found.add(node)
            node = int(neighbour[start[node]]) if start[node] < start[node + 1] else node
    return np.array(sorted(found), dtype=np.int64)

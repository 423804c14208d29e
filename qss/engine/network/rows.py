"""The Jacobian row by row, for work on single equations."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from qss.engine.jit import Address, Baseline, Column, Table
from qss.engine.jit.layout import Buffer
from qss.engine.jit.workspace import Workspace
from qss.engine.network.pattern import Assembly, Pattern
from qss.engine.sparse import graph
from qss.engine.sparse.replaced_rows import Row, make_room
from qss.engine.system.nodes import AcNode, Admittance


class RowStamp(Table):
    """The stamps that count, by the node of their equations."""

    first = Address("Where each node's start, and the last one's end.")
    node = Address("That node.")
    stamp = Address("Its row of `Buffer.stamp`.")
    slot = Address("Where it is added.")
    base_stamp = Baseline(Buffer.stamp)


def prepare_rows(ws: Workspace, pattern: Pattern) -> None:
    """Make a workspace ready for that, once."""
    if not len(Row(ws).first):
        for column, values in _row_index(pattern).items():
            ws.bind(column, values)
        make_room(ws)


def _row_index(pattern: Pattern) -> dict[Column, NDArray[Any]]:
    index, nodes = pattern.index, pattern.nodes
    stamp, stamp_row, stamp_column = pattern.stamp_nodes()
    row = np.append(np.repeat(index[AcNode.node], np.diff(index[AcNode.first])), stamp_row)
    column, slot = np.append(index[Admittance.node], stamp_column), index[Assembly.stamp_slot]
    distinct = np.unique(row * nodes + column, return_index=True)[1]
    by_row = np.argsort(stamp_row, kind="stable")
    found = {
        Row.first: graph.offsets(row[distinct], nodes),
        Row.node: column[distinct],
        Row.slot: np.append(index[Admittance.slot], slot)[distinct],
        RowStamp.first: graph.offsets(stamp_row, nodes),
        RowStamp.node: stamp_row[by_row],
        RowStamp.stamp: stamp[by_row],
        RowStamp.slot: slot[by_row],
        Admittance.differs: np.zeros(nodes),
        AcNode.of_node: graph.first_of(index[AcNode.node], nodes),
    }
    return {column: values.astype(np.int64) for column, values in found.items()}

"""Spurs: small parts of the grid that hang on one branch, and hold only loads, shunts and machines for their own buses.

What the loss of one does stays within it. So many are cut off in one topology, which is then shared out among them.
"""

from collections.abc import Iterator, Mapping
from itertools import pairwise

import numpy as np

from qss.engine.devices.branch import Branch
from qss.engine.devices.bus import Bus
from qss.engine.devices.generator import Generator
from qss.engine.devices.load import Load
from qss.engine.devices.shunt import Shunt
from qss.engine.devices.voltage_control.tables import HeldBus, Regulator
from qss.engine.jit import Parameter, Table
from qss.engine.network.network import Network
from qss.engine.sparse.graph import Ints
from qss.engine.system.case_data import NO_ROWS
from qss.engine.system.columns import NodeIndex
from qss.engine.system.grid import Topology
from qss.engine.system.nodes import AcNode, Node

_PLACED: dict[type[Table], tuple[NodeIndex, ...]] = {
    Branch: (Branch.start, Branch.end),
    Load: (Load.node,),
    Shunt: (Shunt.node,),
    Generator: (Generator.node,),
    Regulator: (Regulator.node,),
}
_PASSIVE = (*_PLACED, Bus, AcNode, HeldBus)
_LEAST_TOGETHER, _LARGEST_SHARE = 4, 0.05  # of the nodes


class Spurs:
    def __init__(self, network: Network) -> None:
        self._network, index = network, network.index
        self._is_special = np.zeros(network.pattern.nodes + 1, dtype=bool)  # the last stands for no node
        for column, nodes in index.items():
            if isinstance(column, NodeIndex) and column.table not in _PASSIVE:
                self._is_special[nodes] = True
        is_remote = index[Regulator.node] != index[Regulator.regulated]
        self._is_special[index[Regulator.node][is_remote]] = self._is_special[index[Regulator.regulated][is_remote]] = (
            True
        )
        if Generator.is_slack in network.topology.flags:
            self._is_special[index[Generator.node][network.topology.flags[Generator.is_slack]]] = True

    def in_rounds(self, beyond: Mapping[int, Ints]) -> Iterator[tuple[list[int], Ints]]:
        """Of some numbered parts, by their nodes: spurs that do not overlap, and each node's place among them or -1."""
        count = self._network.pattern.nodes
        waiting = {
            at: nodes
            for at, nodes in beyond.items()
            if len(nodes) <= _LARGEST_SHARE * count and not self._is_special[nodes].any()
        }
        while len(waiting) >= _LEAST_TOGETHER:
            chosen, spur = list[int](), np.full(count, -1)
            for at, nodes in list(waiting.items()):
                if spur[nodes].max() < 0:
                    spur[waiting.pop(at)] = len(chosen)
                    chosen.append(at)
            if len(chosen) < _LEAST_TOGETHER:
                return
            yield chosen, spur

    def cells_of_each(self, topology: Topology, spur: Ints) -> list[Ints] | None:
        """The flags that each turns over. None if any differs that is in no spur."""
        network, cells, owners = self._network, [NO_ROWS], [NO_ROWS]
        for column, flags in topology.flags.items():
            rows = np.flatnonzero(flags != network.topology.flags[column])
            if len(rows) and isinstance(column, Parameter):
                places = [network.index[nodes][rows] for nodes in _PLACED.get(column.table, ())]
                places += [rows] * (column.table is Node.rows_of)
                cells.append(network.pattern.layout.cells(column, rows))
                owners.append(np.max([np.full(len(rows), -1), *(spur[nodes] for nodes in places)], axis=0))
        owner = np.concatenate(owners)
        return None if (owner < 0).any() else shared_out(np.concatenate(cells), owner, spur.max() + 1)


def shared_out(items: Ints, owner: Ints, count: int) -> list[Ints]:
    """For each of so many owners, its items. Those of -1 are nobody's."""
    order = np.argsort(owner, kind="stable")
    items, starts = items[order], np.searchsorted(owner[order], np.arange(count + 1)).tolist()
    return [items[first:last] for first, last in pairwise(starts)]

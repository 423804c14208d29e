"""Which buses can be held, and which of them need a control node."""

from collections.abc import Mapping

import numpy as np

from qss.engine.devices.voltage_control.tables import Anchor, HeldBus, HeldNode, Regulator
from qss.engine.devices.voltage_control.ties import leading_nodes
from qss.engine.jit import Column
from qss.engine.sparse import graph
from qss.engine.sparse.graph import Ints
from qss.engine.system.case_data import AC, Mask
from qss.engine.system.grid import Grid, Topology
from qss.engine.system.wiring import FIRST, REACTIVE, Wiring


def add_regulators(wiring: Wiring, name: str, has_own_node: bool) -> Ints:
    """Wire a table's elements as regulators, and return their rows."""
    node, remote = wiring.node_at(name, "bus"), wiring.node_at(name, "regulated_bus")
    regulated = np.where(remote >= 0, remote, node)
    wiring.fill(name, {Regulator.node: node, Regulator.regulated: regulated, Regulator.has_own_node: has_own_node})
    return wiring.case.rows_in(name, Regulator)


def add_control_nodes(wiring: Wiring, regulated: Ints, injecting: Ints, serves: Ints) -> Ints:
    """A node whose equation holds the voltage of each `regulated` node, by what some `injecting` nodes give.

    `serves` says, for each of those, which of the control nodes it answers to.
    """
    own = wiring.nodes_beside(regulated)
    wiring.tie_down(own, FIRST, regulated, REACTIVE)

    # A control node's pivot is dV/dQ through the nodes eliminated before it, so those must hold a path.
    if len(remote := np.flatnonzero(injecting != regulated[serves])):
        branches = graph.adjacency(wiring.nodes, *(wiring.nodes_of[AC][buses] for buses in wiring.case.ends(AC)))
        branches, held = (branches + branches.T).tocsr(), set(wiring.index[Regulator.regulated].tolist())
        for at in remote:
            ends = int(injecting[at]), int(regulated[serves[at]])
            path = graph.shortest_path(branches, *ends, held) or graph.shortest_path(branches, *ends) or ends
            wiring.eliminate_after(np.full(len(path), own[serves[at]]), np.array(path))
    return own


def connect(wiring: Wiring) -> None:
    index = wiring.index
    regulated = index[Regulator.regulated] = leading_nodes(wiring)[index[Regulator.regulated]]
    node, has_own_node = index[Regulator.node], index[Regulator.has_own_node] > 0
    nodes = np.unique(np.concatenate([regulated, node, index[Anchor.node]]))
    held_at = graph.first_of(nodes, wiring.nodes)
    held, is_remote = held_at[regulated], regulated != node

    own, needs_node = np.full(len(nodes), -1), np.unique(held[has_own_node | is_remote])
    serves = np.searchsorted(needs_node, held[is_remote])
    own[needs_node] = add_control_nodes(wiring, nodes[needs_node], node[is_remote], serves)
    columns = {
        HeldBus.node: nodes,
        HeldBus.own: own,
        HeldBus.first_regulator: graph.offsets(held, len(nodes)),
        HeldBus.remote: np.flatnonzero(is_remote),
        HeldBus.regulator: np.lexsort((~has_own_node, held)),
    }
    wiring.add_table(HeldBus, columns)
    index.update({Regulator.held: held, Anchor.held: held_at[index[Anchor.node]]})
    wiring.by_node[HeldNode.held] = held_at


def flags(grid: Grid, topology: Topology) -> Mapping[Column, Mask]:
    same_island = topology.island[grid.index[Regulator.regulated]] == topology.island[grid.index[Regulator.node]]
    return {Regulator.connected: grid.running_rows(Regulator, topology) & same_island}

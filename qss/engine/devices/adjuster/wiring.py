"""Which elements are adjusted, and which of them regulate one voltage."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from qss.engine.devices.adjuster.tables import MEASURED, Adjuster, Band
from qss.engine.devices.voltage_control.tables import HeldNode
from qss.engine.devices.voltage_control.ties import leading_nodes
from qss.engine.jit import Column
from qss.engine.sparse.graph import Ints
from qss.engine.system.case_data import Mask
from qss.engine.system.grid import Grid, Topology
from qss.engine.system.wiring import Wiring


def add_adjusters(
    wiring: Wiring, name: str, kind: Any, at: Ints, regulated: Ints, levels: Sequence[Any] | None = None
) -> Ints:
    """Have those elements of a table adjusted that regulate a node. Returns each one's row in `Adjuster`, or -1."""
    chosen, index, earlier = regulated >= 0, wiring.index, wiring.rows.get(Adjuster, 0)
    if len(rows := np.flatnonzero(chosen)):
        own_levels = [()] * len(rows) if levels is None else [levels[row] or () for row in rows.tolist()]
        counts = [*np.diff(index[Adjuster.first_level]), *map(len, own_levels)]
        added = {
            Adjuster.band: wiring.case.rows_in(name, Band),
            Adjuster.kind: np.broadcast_to(kind, len(chosen)),
            Adjuster.at: at,
            Adjuster.node: regulated,
        }
        columns = {column: np.append(index[column], values[rows]) for column, values in added.items()}
        wiring.add_table(Adjuster, columns | {Adjuster.first_level: np.cumsum([0, *counts])})
        wiring.shared[Adjuster.level] = np.concatenate([wiring.shared.get(Adjuster.level, ()), *own_levels])
    return np.where(chosen, earlier + np.cumsum(chosen) - 1, -1)


def connect(wiring: Wiring) -> None:
    if not wiring.rows.get(Adjuster):
        return
    index = wiring.index
    leader, on_voltage = leading_nodes(wiring)[index[Adjuster.node]], index[Adjuster.kind] < MEASURED
    index[Adjuster.held] = np.where(on_voltage, wiring.by_node[HeldNode.held][leader], -1)
    in_turn = np.flatnonzero(on_voltage)[np.argsort(leader[on_voltage], kind="stable")]
    same_bus = leader[in_turn[1:]] == leader[in_turn[:-1]]
    index[Adjuster.earlier][in_turn[1:][same_bus]] = in_turn[:-1][same_bus]


def flags(grid: Grid, topology: Topology) -> Mapping[Column, Mask]:
    at, regulated = grid.index[Adjuster.at], grid.index[Adjuster.node]
    return {Adjuster.connected: topology.is_live(regulated) & (topology.island[at] == topology.island[regulated])}


def paths(grid: Grid, chosen: Any) -> list[str]:
    """Some rows of `Adjuster`, as "table.id"."""
    return grid.case.paths(Band, grid.index[Adjuster.band][chosen])

"""Buses joined by a *tie*, a closed switch or a very short line, have all but one voltage.

Whatever regulates any of them therefore counts as regulating one, their *leader*. Left apart, set-points that differ
in the third decimal would drive all the reactive power that the machines have through the tie.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from qss.engine.devices.voltage_control.tables import Anchor, Regulator
from qss.engine.sparse import graph
from qss.engine.sparse.graph import Ints
from qss.engine.system.case_data import AC, BRANCHES, NO_ROWS, CaseData, Mask
from qss.engine.system.grid import Grid
from qss.engine.system.wiring import Wiring


def _regulated_buses(case: CaseData, name: str) -> Ints:
    own, remote = case.references[name, AC], case.references.get((name, "regulated_bus"))
    return own if remote is None else np.where(remote >= 0, remote, own)


def _holders(grid: Grid) -> list[tuple[str, Ints, Mask]]:
    """For each table of anchors or regulators: the bus that each regulates, and whether it does. The last lead."""
    case, found = grid.case, []
    for name in (*case.stack(Regulator)[::-1], *case.stack(Anchor)):
        if case.count(name):
            values = grid.parameters[name]
            if name in case.stack(Anchor):
                holds = values[Anchor.is_ideal] | values[Anchor.chooses_emf]
            else:
                holds = values[Regulator.regulates]
            found.append((name, _regulated_buses(case, name), holds & case.tables[name]["in_service"]))
    return found


def _has_range(grid: Grid, name: str) -> Any:
    values = grid.parameters[name]
    return Regulator.q_min not in values or values[Regulator.q_min] < values[Regulator.q_max]


def _groups(case: CaseData, branches: Mapping[str, Mask]) -> Ints:
    (start, end), chosen = case.ends(AC), np.concatenate([branches[name] for name in BRANCHES[AC]])
    return graph.components(case.count(AC), start[chosen], end[chosen])


def leaders(grid: Grid) -> Ints:
    """Each bus's leader, or -1 where its ties join no two regulated nodes. It is empty if that is so everywhere."""
    case = grid.case
    if not any(ties.any() for ties in grid.ties.values()):
        return NO_ROWS
    tied = _groups(case, {name: grid.ties[name] | grid.closed_couplers[name] for name in BRANCHES[AC]})
    node = _groups(case, grid.closed_couplers)
    named = [buses[buses >= 0] for (_, field), buses in case.references.items() if field == "regulated_bus"]
    holders = _holders(grid)
    with_range = [buses[holds & _has_range(grid, name)] for name, buses, holds in holders]
    regulated = np.concatenate([NO_ROWS, *named, *(buses[holds] for _, buses, holds in holders), *with_range])
    leader = np.full(case.count(AC), -1)
    leader[tied[regulated]] = regulated
    joins_two = graph.any_in(tied[regulated], node[regulated] != node[leader[tied[regulated]]], case.count(AC))
    return np.where(joins_two, leader, -1)[tied] if joins_two.any() else NO_ROWS


def leading_nodes(wiring: Wiring) -> Ints:
    """For each node, the node of its leader, or itself."""
    nodes, leader = np.arange(wiring.nodes), leaders(wiring.grid)
    led = np.flatnonzero(leader >= 0)
    nodes[wiring.nodes_of[AC][led]] = wiring.nodes_of[AC][leader[led]]
    return nodes


def rewired_by(grid: Grid) -> dict[str, Mask]:
    """The ties that matter, and those whose outage may change a leader."""
    if not len(leader := leaders(grid)):
        return {}
    ties = {name: ties & (leader[grid.case.references[name, "from_bus"]] >= 0) for name, ties in grid.ties.items()}
    return ties | {name: holds & (leader[buses] >= 0) for name, buses, holds in _holders(grid)}

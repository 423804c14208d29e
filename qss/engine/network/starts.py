"""The voltages that a cold start begins from."""

import numpy as np

from qss.engine.network.pattern import Pattern
from qss.engine.sparse import graph
from qss.engine.system.case_data import AC, Phasors
from qss.engine.system.grid import Grid


def flat_start(grid: Grid, pattern: Pattern) -> Phasors:
    """1 pu at the island's reference angle; DC networks at their set-point."""
    topology, terminals, island = grid.topology, grid.terminals, grid.topology.island
    angle, is_reference = np.zeros(pattern.nodes), np.zeros(pattern.nodes, dtype=bool)
    for name, supply in grid.supplies.items():
        chosen = topology.running[name] & (supply.is_reference | topology.promoted[name])
        nodes = pattern.node_at[name, AC][chosen]
        angle[nodes], is_reference[nodes] = np.radians(np.where(chosen, supply.angle_deg, 0.0)[chosen]), True
    reference = graph.first_of(island, pattern.nodes, is_reference)[island]
    angle = np.append(angle, 0.0)[reference]

    size = np.ones(pattern.nodes)
    chosen = terminals.running(topology.running) & (terminals.dc_node >= 0) & (terminals.offer.start_voltage > 0)
    size[island[terminals.dc_node[chosen]]] = terminals.offer.start_voltage[chosen]
    return size[island] * np.exp(1j * angle)


def stored_start(grid: Grid, pattern: Pattern, flat: Phasors) -> Phasors | None:
    """The case's stored voltages, with the flat start where there are none; None if none is stored."""
    bus = grid.case.tables[AC]
    known = bus.given("v_pu") | bus.given("angle_deg")
    if not known.any():
        return None
    node, stored = pattern.nodes_of[AC][known], flat.copy()
    angle = np.where(bus.given("angle_deg")[known], np.radians(bus["angle_deg"][known]), np.angle(flat[node]))
    stored[node] = np.nan_to_num(bus["v_pu"][known], nan=1.0) * np.exp(1j * angle)
    return stored

"""The voltages that a cold start begins from."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from qss.model.case import Case
from qss.old_engine import graph
from qss.old_engine.pattern import Pattern
from qss.old_engine.topology import Topology

Phasors = NDArray[np.complex128]


def flat_start(case: Case, topology: Topology, parameters: dict[str, dict[str, Any]]) -> Phasors:
    """1 pu at the island's reference angle; DC networks at their set-point."""
    tables, index, on, island = case._tables, topology.index, topology.on, topology.island
    nodes = len(island)
    angle, anchored = np.zeros(nodes), np.zeros(nodes, dtype=bool)
    slack = on["generator"] & topology.flags["generator.slack"]
    for name, chosen in (("generator", slack), ("source", on["source"])):
        angle[index[f"{name}.node"][chosen]] = np.radians(tables[name]["angle_deg"][chosen])
        anchored[index[f"{name}.node"][chosen]] = True
    anchored[index["vsc.node"][on["vsc"] & topology.forming]] = True
    reference = graph.first_of(island, nodes, anchored)[island]
    angle = np.append(angle, 0.0)[reference]

    size = np.ones(nodes)
    for name in ("lcc", "vsc", "dc_source"):
        if len(tables[name]):
            setpoint, dc = parameters[name][f"{name}.vd_set"], index[f"{name}.dc"]
            chosen = on[name] & (dc >= 0) & (setpoint > 0)
            size[island[dc[chosen]]] = setpoint[chosen]
    return size[island] * np.exp(1j * angle)


def stored_start(case: Case, pattern: Pattern, flat: Phasors) -> Phasors | None:
    """The case's stored voltages, with the flat start where there are none; None if none is stored."""
    bus = case._tables["bus"]
    known = bus.given("v_pu") | bus.given("angle_deg")
    if not known.any():
        return None
    node, stored = pattern.index["bus.node"][known], flat.copy()
    angle = np.where(bus.given("angle_deg")[known], np.radians(bus["angle_deg"][known]), np.angle(flat[node]))
    stored[node] = np.nan_to_num(bus["v_pu"][known], nan=1.0) * np.exp(1j * angle)
    return stored

"""The voltages that a cold start begins from."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import spsolve

from qss.engine import graph
from qss.engine.pattern import Pattern
from qss.engine.topology import Topology
from qss.model.case import Case

Phasors = NDArray[np.complex128]

_SMALL_SHIFT_DEG = 20.0  # Newton finds its own way through shifts below this


def flat_start(case: Case, topology: Topology, parameters: dict[str, dict[str, Any]]) -> Phasors:
    """1 pu at the island's reference angle, turned by large phase shifts; DC networks at their set-point."""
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

    shift_deg = np.concatenate([np.zeros(len(tables["line"])), tables["transformer"]["shift_deg"]])
    if (np.abs(shift_deg[on["branch"]]) > _SMALL_SHIFT_DEG).any():
        series = np.concatenate(
            [parameters[name].get("branch.series", ()) for name in ("line", "transformer")]
        )
        free = (reference >= 0) & (reference != np.arange(nodes))
        angle[free] += _shifted_angles(topology, np.abs(series) * on["branch"], shift_deg, free)

    size = np.ones(nodes)
    for name in ("lcc", "vsc", "dc_source"):
        if len(tables[name]):
            setpoint, dc = parameters[name][f"{name}.vd_set"], index[f"{name}.dc"]
            chosen = on[name] & (dc >= 0) & (setpoint > 0)
            size[island[dc[chosen]]] = setpoint[chosen]
    return size[island] * np.exp(1j * angle)


def _shifted_angles(topology: Topology, weight: Any, shift_deg: Any, free: Any) -> Any:
    """The angles of the unloaded grid: least squares on θ_from − θ_to = shift."""
    start, end, rows = topology.index["branch.start"], topology.index["branch.end"], np.arange(len(weight))
    shape = (len(weight), len(free))
    incidence = sparse.csc_array((np.ones(len(rows)), (rows, start)), shape) - sparse.csc_array(
        (np.ones(len(rows)), (rows, end)), shape
    )
    incidence = incidence[:, np.flatnonzero(free)]
    weighted = incidence.T @ sparse.diags_array(weight)
    return spsolve((weighted @ incidence).tocsc(), weighted @ np.radians((shift_deg + 180) % 360 - 180))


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

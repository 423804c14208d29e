"""Flows through branches without impedance, whose ends the engine solves as one node.

What the buses of a merged group inject beyond their other branches has to pass through the couplers.
Where couplers form a loop the split is arbitrary; they are then taken as equal.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import spsolve

from qss.engine import BRANCHES, graph
from qss.model.case import references_of, tables_of


def _through(injection: Any, ends: list[NDArray[np.int64]], at_ends: list[Any], merged: NDArray[np.bool_]) -> Any:
    """The flow from start to end in each branch, beyond what flows into it `at_ends` already."""
    left = injection.copy()
    for buses_at, flows in zip(ends, at_ends, strict=True):
        np.subtract.at(left, buses_at, flows)
    buses, start, end = len(left), ends[0][merged], ends[1][merged]
    links = graph.adjacency(buses, start, end)
    links = links + links.T
    earth = np.zeros(buses)
    earth[np.unique(graph.components(buses, start, end), return_index=True)[1]] = 1.0
    potential = spsolve((sparse.diags_array(links.sum(axis=0) + earth) - links).tocsc().astype(left.dtype), left)
    flow = np.zeros(len(merged), dtype=left.dtype)
    flow[merged] = potential[start] - potential[end]
    return flow


def add_through_flows(point: Any, table: str, columns: dict[str, Any]) -> None:
    """Complete a branch table's columns."""
    case, network = point.case, point._solution.network
    if not network.couplers(table).any():
        return
    ends = [references_of(case)[table, side] for side in ("from_bus", "to_bus")]
    if table == "dc_line":
        bus = point._columns("dc_bus")
        flow = _through(bus["p_mw"], ends, [columns["p_from_mw"], columns["p_to_mw"]], network.couplers(table))
        columns["p_from_mw"] += flow
        columns["p_to_mw"] -= flow
        columns["i_ka"] += np.nan_to_num(flow / (bus["v_kv"] * tables_of(case)["dc_bus"]["poles"])[ends[0]])
        return
    branches = BRANCHES["bus"]
    rows = np.repeat(branches, [len(tables_of(case)[name]) for name in branches]) == table
    bus, both = point._columns("bus"), [point._columns(name) for name in branches]
    at_ends = [
        np.concatenate([part[f"p_{side}_mw"] + 1j * part[f"q_{side}_mvar"] for part in both]) for side in ("from", "to")
    ]
    all_ends = [
        np.concatenate([references_of(case)[name, side] for name in branches]) for side in ("from_bus", "to_bus")
    ]
    merged = np.concatenate([network.couplers(name) for name in branches])
    flow = _through(bus["p_mw"] + 1j * bus["q_mvar"], all_ends, at_ends, merged)[rows]
    powers = [at_ends[0][rows] + flow, at_ends[1][rows] - flow]
    for side, power, at in zip(("from", "to"), powers, ends, strict=True):
        columns[f"p_{side}_mw"], columns[f"q_{side}_mvar"] = power.real, power.imag
        current = np.abs(power) / (np.sqrt(3) * bus["v_kv"][at])
        columns[f"i_{side}_ka"] = np.where(flow != 0, current, columns[f"i_{side}_ka"])
    columns["loading_percent"] = 100 * np.abs(powers).max(axis=0) / tables_of(case)[table]["rated_mva"]

"""Flows through branches without impedance, whose ends the engine solves as one node.

What the buses of a merged group inject beyond their other branches has to pass through the couplers.
Where couplers form a loop the split is arbitrary; they are then taken as equal.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from qss.engine import BRANCHES, Chunk, graph, network_of
from qss.model.case import Case, references_of, tables_of
from qss.model.table import Table


def _through(injection: Any, ends: list[NDArray[np.int64]], at_ends: list[Any], merged: NDArray[np.bool_]) -> Any:
    """The flow from start to end in each branch, beyond what flows into it `at_ends` already.

    The powers may have a second axis, of points.
    """
    flow = np.zeros((len(merged), *injection.shape[1:]), dtype=injection.dtype)
    joined = np.unique([side[merged] for side in ends])
    left, place = injection[joined], graph.first_of(joined, len(injection))
    start, end = (place[side[merged]] for side in ends)
    for buses_at, flows in zip(ends, at_ends, strict=True):
        np.subtract.at(left, place[buses_at][place[buses_at] >= 0], flows[place[buses_at] >= 0])
    links = graph.adjacency(len(joined), start, end)
    links = links + links.T
    earth = np.zeros(len(joined))
    earth[np.unique(graph.components(len(joined), start, end), return_index=True)[1]] = 1.0
    potential = splu((sparse.diags_array(links.sum(axis=0) + earth) - links).tocsc().astype(left.dtype)).solve(left)
    flow[merged] = potential[start] - potential[end]
    return flow


def _loading_percent(powers: Any, v_pu: Any, branches: Table | Mapping[str, Any]) -> Any:
    """Of couplers, from the powers at both ends. The points are the first axis after that."""
    rated_mva = np.where(np.isnan(branches["rated_mva"]), branches["emergency_mva"], branches["rated_mva"])
    return 100 * np.abs(powers).max(axis=0) / np.where(branches["rating_of"] == "current", v_pu, 1.0) / rated_mva


class CouplerLoadings:
    """The same for many points at once. `outputs` are what it needs of them: nothing, unless a coupler has a rating."""

    def __init__(self, case: Case) -> None:
        names, network = BRANCHES["bus"], network_of(case)
        fields = ("rated_mva", "emergency_mva", "rating_of")
        self._branches = {field: np.concatenate([tables_of(case)[name][field] for name in names]) for field in fields}
        self._ends = list(network.case.ends("bus"))
        self._intact = (
            np.concatenate([network.couplers(name) for name in names]) if len(self._ends[0]) else np.zeros(0, bool)
        )
        is_rated = ~np.isnan(self._branches["rated_mva"]) | ~np.isnan(self._branches["emergency_mva"])
        flows = [f"{name}.{power}" for name in names for power in ("p_from_mw", "q_from_mvar", "p_to_mw", "q_to_mvar")]
        self.outputs = ["bus.p_mw", "bus.q_mvar", *flows] if (self._intact & is_rated).any() else []

    def fill(self, percent: Any, chunk: Chunk, couplers: list[NDArray[np.bool_] | None]) -> None:
        """Into points × branches. `couplers` are those of each point, where they are not the intact grid's."""
        if not self.outputs:
            return
        as_intact = [at for at, merged in enumerate(couplers) if merged is None]
        others = [([at], merged) for at, merged in enumerate(couplers) if merged is not None]
        for points, merged in [(as_intact, self._intact), *others]:
            if points and merged.any():
                injection, *at_ends = (
                    np.nan_to_num(
                        np.hstack(
                            [chunk[f"{name}.{p}"][points] + 1j * chunk[f"{name}.{q}"][points] for name in names]
                        ).T
                    )
                    for names, p, q in (
                        (["bus"], "p_mw", "q_mvar"),
                        (BRANCHES["bus"], "p_from_mw", "q_from_mvar"),
                        (BRANCHES["bus"], "p_to_mw", "q_to_mvar"),
                    )
                )
                flow, v_pu = (
                    _through(injection, self._ends, at_ends, merged).T,
                    chunk["bus.v_pu"][points][:, self._ends[0]],
                )
                found = _loading_percent([flow], v_pu, self._branches) + 0 * v_pu
                percent[np.ix_(np.array(points), merged)] = found[:, merged]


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
    of_couplers = _loading_percent(powers, bus["v_pu"][ends[0]], tables_of(case)[table])
    columns["loading_percent"] = np.where(flow != 0, of_couplers, columns["loading_percent"])

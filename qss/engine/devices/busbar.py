"""A *busbar* is a bus with all that closed breakers and very short lines join to it. Indices take it as one bus.

Kernels know only the busbars that converters and plants are judged at, so other short lines rewire nothing.
"""

from collections.abc import Mapping

import numpy as np

from qss.engine.devices.branch import Branch
from qss.engine.jit import Index, Table, Ws, helper
from qss.engine.sparse import graph
from qss.engine.sparse.graph import Ints
from qss.engine.system.case_data import AC, BRANCHES, ENDS, NO_FLAGS, NO_ROWS, CaseData, Mask
from qss.engine.system.device import Device
from qss.engine.system.grid import Grid
from qss.engine.system.nodes import Node
from qss.engine.system.wiring import Wiring

PLANT_TABLES = ("generator", "load")


class Busbar(Table):
    """One that a converter is on or regulates, or at which a plant is connected."""


class BusbarNode(Node):
    busbar = Index("Its row in `Busbar`.")


def plant_rows(case: CaseData, name: str) -> Ints:
    return np.flatnonzero(case.tables[name]["kind"] == "grid_following")


def connection_buses(case: CaseData, name: str) -> Ints:
    """Of the plants of one table."""
    named = case.references[name, "connection_bus"]
    return np.where(named >= 0, named, case.references[name, AC])[plant_rows(case, name)]


def _judged_buses(case: CaseData) -> Ints:
    of_converters = (case.references[key] for key in (("lcc", AC), ("vsc", AC), ("vsc", "regulated_bus")))
    buses = np.concatenate([*of_converters, *(connection_buses(case, name) for name in PLANT_TABLES)])
    return buses[buses >= 0]


def _breakers(grid: Grid) -> Mask:
    """The closed lines that are short, but no couplers."""
    if not grid.case.count("line"):
        return NO_FLAGS
    values = grid.parameters["line"]
    return grid.closed("line", AC, values[Branch.is_short] & ~values[Branch.is_coupler])


def busbars(grid: Grid) -> Ints:
    """A number for each bus. Those of one busbar share it."""
    joining = {**grid.closed_couplers, "line": grid.closed_couplers["line"] | _breakers(grid)}
    (start, end), joins = grid.case.ends(AC), np.concatenate([joining[name] for name in BRANCHES[AC]])
    return graph.components(grid.case.count(AC), start[joins], end[joins])


def _on_judged_busbar(grid: Grid) -> Mask:
    label = busbars(grid)
    return np.isin(label, label[_judged_buses(grid.case)], kind="table")


def _shape(grid: Grid) -> list[Ints]:
    """The breakers within the judged busbars."""
    if not (breakers := _breakers(grid)).any() or not len(_judged_buses(grid.case)):
        return [NO_ROWS]
    return [np.flatnonzero(breakers & _on_judged_busbar(grid)[grid.case.references["line", ENDS[0]]])]


def _rewired_by(grid: Grid) -> Mapping[str, Mask]:
    return {"line": np.isin(np.arange(grid.case.count("line")), _shape(grid)[0], kind="table")}


def lines_beside_busbars(grid: Grid) -> Mask:
    """Those whose becoming short, or ceasing to be, changes a judged busbar."""
    on_busbar = _on_judged_busbar(grid)
    return np.any([on_busbar[grid.case.references["line", end]] for end in ENDS], axis=0)


def _wire(wiring: Wiring) -> None:
    row_of_node = wiring.by_node[BusbarNode.busbar] = np.full(wiring.nodes, -1)
    if len(judged := _judged_buses(wiring.case)):
        label = busbars(wiring.grid)
        distinct = np.unique(label[judged])
        row_of_node[wiring.nodes_of[AC]] = graph.first_of(distinct, len(label))[label]
        wiring.rows[Busbar] = len(distinct)


@helper
def on_one_busbar(ws: Ws, i: int, j: int) -> bool:
    busbar = BusbarNode(ws).busbar
    return i == j or (busbar[i] >= 0 and busbar[i] == busbar[j])


DEVICE = Device(table=Busbar, shape=_shape, wire=_wire, rewired_by=_rewired_by)

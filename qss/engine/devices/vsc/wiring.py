"""A VSC's nodes, and its part in its AC island and its DC network."""

import numpy as np

from qss.engine.devices.converter import add_converters
from qss.engine.devices.voltage_control.tables import HeldBus, Regulator
from qss.engine.devices.voltage_control.wiring import add_regulators
from qss.engine.devices.vsc.tables import DC_DROOP, DC_VOLTAGE, FORMS_ISLAND, Vsc
from qss.engine.sparse.graph import Ints, follow
from qss.engine.system.case_data import Mask
from qss.engine.system.grid import Grid
from qss.engine.system.offers import Supply, Terminal
from qss.engine.system.wiring import ACTIVE, FIRST, Wiring


def shape(grid: Grid) -> tuple[Mask, Ints]:
    """Those that form their island, and each one's leader."""
    case, vscs = grid.case, grid.case.tables["vsc"]
    leader, first = np.full(len(vscs), -1), dict[tuple[str, int], int]()
    for row, control in enumerate(vscs["dc_control"].tolist()):
        if control in ("voltage", "slack") and vscs["in_service"][row]:
            place = case.references["vsc", "dc_bus" if control == "voltage" else "bus"][row]
            leader[row] = first.setdefault((control, place), row)
    return vscs["dc_control"] == "slack", np.where(leader == np.arange(len(vscs)), -1, leader)


def rewired_by(grid: Grid) -> dict[str, Mask]:
    """The leaders."""
    return {"vsc": np.isin(np.arange(grid.case.count("vsc")), grid.index[Vsc.leader])}


def wire(wiring: Wiring) -> None:
    forms, leader = shape(wiring.grid)
    own, node, dc = wiring.own_nodes("vsc"), wiring.node_at("vsc", "bus"), wiring.node_at("vsc", "dc_bus")
    regulator = add_regulators(wiring, "vsc", has_own_node=True)
    columns = {
        Vsc.node: node,
        Vsc.own: own,
        Vsc.dc: dc,
        Vsc.converter: add_converters(wiring, "vsc", own, wiring.index[Regulator.regulated][regulator]),
        Vsc.regulator: regulator,
        Vsc.leader: leader,
        Vsc.leader_own: follow(own, leader),
        Vsc.leader_node: follow(node, leader),
    }
    wiring.fill("vsc", columns)
    wiring.tie_down(own, FIRST, dc, FIRST)
    wiring.tie_down(own[forms], FIRST, node[forms], ACTIVE)
    wiring.eliminate_after(own[leader >= 0], own[leader[leader >= 0]])


def connect(wiring: Wiring) -> None:
    index = wiring.index
    index[Vsc.control] = index[HeldBus.own][index[Regulator.held][index[Vsc.regulator]]]
    wiring.eliminate_after(index[Vsc.control], index[Vsc.own])


def supply(grid: Grid) -> Supply:
    values = grid.parameters["vsc"]
    return Supply(is_reference=values[Vsc.dc_mode] == FORMS_ISLAND, angle_deg=0.0, feeds_faults=values[Vsc.x] > 0)


def terminal(grid: Grid) -> Terminal:
    vscs, mode, leader = grid.case.tables["vsc"], grid.parameters["vsc"][Vsc.dc_mode], grid.index[Vsc.leader]
    follows = (leader >= 0) & (vscs["vd_kv"] == vscs["vd_kv"][leader])
    return Terminal(
        sets_voltage=(mode == DC_VOLTAGE) | ((mode == DC_DROOP) & (vscs["droop_mw_per_kv"] != 0)),
        holds_voltage=(mode == DC_VOLTAGE) & ~follows,
        start_voltage=grid.parameters["vsc"][Vsc.vd_set],
        can_give_way=(mode != FORMS_ISLAND) & (leader < 0),
        rating=np.where(vscs.given("rated_mva"), vscs["rated_mva"], 0.0),
    )

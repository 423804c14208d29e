"""An LCC's nodes, and its part in its DC network."""

from collections.abc import Mapping

import numpy as np

from qss.engine.devices.adjuster.tables import MEASURED
from qss.engine.devices.adjuster.wiring import add_adjusters
from qss.engine.devices.converter import Converter, add_converters
from qss.engine.devices.lcc.tables import ORDER, VOLTAGE, Condition, ConditionPair, Handover, Lcc
from qss.engine.jit import Column
from qss.engine.sparse import graph
from qss.engine.system.case_data import DC, Mask
from qss.engine.system.grid import Grid, Topology
from qss.engine.system.offers import Terminal
from qss.engine.system.wiring import FIRST, SECOND, Wiring


def shape(grid: Grid) -> tuple[Mask, Mask, Mask]:
    """Those that have an order, those that tap for a band of their angle, and the inverters."""
    lccs = grid.case.tables["lcc"]
    has_order = lccs.given("id_ka") | lccs.given("p_mw")
    is_served = np.isin(np.arange(len(lccs)), grid.case.references["transformer", "serves"])
    return has_order, lccs.given("angle_max_deg") & lccs.given("dc_bus") & ~is_served, lccs["role"] == "inverter"


def wire(wiring: Wiring) -> None:
    has_order, has_band, inverts = shape(wiring.grid)
    own, node, dc = wiring.own_nodes("lcc"), wiring.node_at("lcc", "bus"), wiring.node_at("lcc", "dc_bus")
    far_meter, compensated = wiring.node_at("lcc", "order_dc_bus"), wiring.case.references["shunt", "compensates"]
    columns = {
        Lcc.node: node,
        Lcc.own: own,
        Lcc.dc: dc,
        Lcc.meter: np.where(far_meter >= 0, far_meter, dc),
        Lcc.converter: add_converters(wiring, "lcc", own, regulated=node, role=inverts),
        Lcc.network: graph.follow(wiring.case.dc_network, wiring.case.references["lcc", "dc_bus"]),
        Lcc.filter: graph.first_of(compensated, len(own), compensated >= 0),
        Lcc.adjuster: add_adjusters(wiring, "lcc", MEASURED, node, np.where(has_band, node, -1)),
    }
    wiring.fill("lcc", columns)
    conditions = 2 * np.bincount(wiring.index[Converter.station][columns[Lcc.converter]]).max()
    wiring.rows |= {Condition: conditions, ConditionPair: conditions**2}
    wiring.tie_down(own, SECOND, dc, FIRST)
    _wire_handovers(wiring, has_order)


def _wire_handovers(wiring: Wiring, has_order: Mask) -> None:
    """On each DC network, the first LCC without an order can take over the orders of the others."""
    own, network_of_bus = wiring.index[Lcc.own], wiring.case.dc_network
    network = wiring.index[Lcc.network]
    setter = graph.follow(graph.first_of(network, len(network_of_bus), (network >= 0) & ~has_order), network)
    wiring.index[Lcc.inverter_dc] = wiring.index[Lcc.dc][np.where(setter >= 0, setter, np.arange(len(own)))]
    ordered = np.flatnonzero(has_order & (setter >= 0))
    ordered = ordered[np.argsort(setter[ordered], kind="stable")]
    columns = {
        Handover.ordered: ordered,
        Handover.ordered_own: own[ordered],
        Handover.meter: wiring.index[Lcc.meter][ordered],
        Handover.setter_own: own[setter[ordered]],
    }
    wiring.add_table(Handover, columns)
    wiring.index[Lcc.first_handover] = graph.offsets(setter[ordered], len(own))
    wiring.eliminate_after(own[setter[ordered]], own[ordered])
    for k in np.unique(setter[ordered]):
        nodes = wiring.nodes_of[DC][network_of_bus == network[k]]
        wiring.eliminate_after(np.full(len(nodes), own[k]), nodes)


def terminal(grid: Grid) -> Terminal:
    values = grid.parameters["lcc"]
    return Terminal(
        sets_voltage=values[Lcc.normal_mode] != ORDER,
        holds_voltage=(values[Lcc.normal_mode] == VOLTAGE) & (values[Lcc.compounding] == 0),
        start_voltage=values[Lcc.vd_set],
        sends=values[Lcc.sign] < 0,
        takes=values[Lcc.sign] > 0,
        can_give_way=True,
        rating=grid.case.tables["lcc"]["rated_mw"],
    )


def flags(grid: Grid, topology: Topology) -> Mapping[Column, Mask]:
    network = graph.follow(topology.island, grid.index[Lcc.dc])
    of_setter = np.repeat(network, np.diff(grid.index[Lcc.first_handover]))
    return {Handover.connected: network[grid.index[Handover.ordered]] == of_setter}

"""DC buses. Their nodes balance current, against the voltage in `Node.v`."""

from qss.engine.jit import Parameter, Table, Ws, cplx, helper, one_if, stage_for, where
from qss.engine.jit.arithmetic import NAN
from qss.engine.system.columns import NodeIndex, Result, Stamp
from qss.engine.system.device import Device
from qss.engine.system.nodes import DcNode, Node


class DcBus(Table):
    node = NodeIndex("Buses that couplers join share one.")
    base_kv = Parameter("The voltage base of its network.")
    kv = Parameter("Its own nominal voltage.")

    v_kv = Result("Pole to ground; NaN where it is dead.")
    v_pu = Result("The same, against its own nominal voltage.")
    p_mw = Result("The net injection, which flows into its lines.")


class _Balance(DcNode):
    node_node = Stamp(DcNode.node, DcNode.node)


@stage_for(DcBus)
def _equations(ws: Ws) -> None:
    """Start the DC nodes' mismatch. An equation that is not in use gets the identity."""
    dc, node = _Balance(ws), Node(ws)
    for k in range(len(dc)):
        node.rhs[dc.node[k]] = 0j
        dc.node_node[k] = (cplx(one_if(~node.live[dc.node[k]]), 0.0), 1j)


@stage_for(DcBus)
def _voltages(ws: Ws) -> None:
    bus, node = DcBus(ws), Node(ws)
    for k in range(len(bus)):
        bus.v_kv[k] = where(node.live[bus.node[k]], node.v[bus.node[k]] * bus.base_kv[k], NAN)
        bus.v_pu[k] = bus.v_kv[k] / bus.kv[k]


@helper
def _open_books(ws: Ws) -> None:
    bus = DcBus(ws)
    for k in range(len(bus)):
        bus.p_mw[k] = 0.0


DEVICE = Device(
    name="dc_bus",
    table=DcBus,
    per_unit=lambda buses: {DcBus.base_kv: buses.dc_bases(buses.rows)[0], DcBus.kv: buses["kv"]},
    wire=lambda wiring: wiring.fill("dc_bus", {DcBus.node: wiring.nodes_of["dc_bus"]}),
    node_names=(("i_pu", "v_pu"),),
    equations=_equations,
    book_power=_open_books,
    direct_results={DcBus.v_kv: _voltages, DcBus.v_pu: _voltages},
)

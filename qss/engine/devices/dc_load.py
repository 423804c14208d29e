"""A constant power drawn from a DC bus."""

from qss.engine.devices.dc_bus import DcBus
from qss.engine.jit import Index, Table, Ws, cplx, one_if, stage_for
from qss.engine.system.columns import Injection, NodeIndex, Result, Running, Stamp
from qss.engine.system.device import Device
from qss.engine.system.nodes import Node
from qss.engine.system.offers import Terminal
from qss.engine.system.status import Run
from qss.engine.system.wiring import Wiring


class DcLoad(Table):
    dc = NodeIndex("Its DC node.")
    dc_bus = Index("Its row in `DcBus`.")
    on = Running()
    p = Injection("The power drawn.")
    dc_dc = Stamp(dc, dc)
    p_mw = Result("Consumed.")


def _wire(wiring: Wiring) -> None:
    dc, dc_bus = wiring.node_at("dc_load", "dc_bus"), wiring.case.references["dc_load", "dc_bus"]
    wiring.fill("dc_load", {DcLoad.dc: dc, DcLoad.dc_bus: dc_bus})


@stage_for(DcLoad)
def _equations(ws: Ws) -> None:
    load, node = DcLoad(ws), Node(ws)
    for k in range(len(load)):
        vd = node.v[load.dc[k]]
        current = one_if(load.on[k]) * load.p[k] / vd
        node.rhs[load.dc[k], 0] -= current
        load.dc_dc[k] = (cplx(-current / vd, 0.0), 0j)


@stage_for(DcLoad)
def _book_power(ws: Ws) -> None:
    load = DcLoad(ws)
    for k in range(len(load)):
        load.p_mw[k] = one_if(load.on[k]) * load.p[k] * Run(ws).base_mva
        DcBus(ws).p_mw[load.dc_bus[k]] -= load.p_mw[k]


DEVICE = Device(
    name="dc_load",
    table=DcLoad,
    per_unit=lambda loads: {DcLoad.p: loads["p_mw"] / loads.base_mva},
    wire=_wire,
    terminal=lambda grid: Terminal(),
    demand_mw=lambda case: case.tables["dc_load"]["p_mw"].clip(min=0.0),
    equations=_equations,
    book_power=_book_power,
)

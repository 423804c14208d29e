"""An ideal DC voltage source. Its node's unknown is its current, and its equation is Vd = set-point."""

import numpy as np

from qss.engine.devices.dc_bus import DcBus
from qss.engine.jit import Index, Parameter, Table, Ws, cplx, one_if, stage_for
from qss.engine.system.columns import NodeIndex, Result, Running, Stamp, Unknown
from qss.engine.system.device import Device
from qss.engine.system.elements import Elements, Parameters
from qss.engine.system.grid import Grid
from qss.engine.system.nodes import Node
from qss.engine.system.offers import Terminal
from qss.engine.system.status import Run
from qss.engine.system.wiring import FIRST, Wiring


class DcSource(Table):
    own = NodeIndex("Its own node.")
    dc = NodeIndex("Its DC node.")
    dc_bus = Index("Its row in `DcBus`.")

    on = Running()
    vd_set = Parameter("The voltage that it holds.")
    current = Unknown("Into the DC bus.", at=own)

    dc_own = Stamp(dc, own)
    own_dc = Stamp(own, dc)
    own_own = Stamp(own, own)

    p_mw = Result("Into the DC bus.")


def _per_unit(sources: Elements) -> Parameters:
    base_kv, _ = sources.dc_bases(sources.referenced("dc_bus"))
    return {DcSource.vd_set: sources["vd_kv"] / base_kv}


def _wire(wiring: Wiring) -> None:
    own, dc = wiring.own_nodes("dc_source"), wiring.node_at("dc_source", "dc_bus")
    dc_bus = wiring.case.references["dc_source", "dc_bus"]
    wiring.fill("dc_source", {DcSource.own: own, DcSource.dc: dc, DcSource.dc_bus: dc_bus})
    wiring.tie_down(own, FIRST, dc, FIRST)


def _terminal(grid: Grid) -> Terminal:
    vd_set = grid.parameter(DcSource.vd_set)
    return Terminal(sets_voltage=True, holds_voltage=True, start_voltage=vd_set, can_give_way=True, rating=np.inf)


@stage_for(DcSource)
def _equations(ws: Ws) -> None:
    source, node = DcSource(ws), Node(ws)
    for k in range(len(source)):
        on = one_if(source.on[k])
        node.rhs[source.dc[k], 0] += on * source.current[k]
        node.rhs[source.own[k]] = on * (source.vd_set[k] - node.v[source.dc[k]])
        source.dc_own[k] = (cplx(-on, 0.0), 0j)
        source.own_dc[k] = (cplx(on, 0.0), 0j)
        source.own_own[k] = (cplx(1.0 - on, 0.0), 1j)  # an equation that is not in use gets the identity


@stage_for(DcSource)
def _book_power(ws: Ws) -> None:
    source = DcSource(ws)
    for k in range(len(source)):
        source.p_mw[k] = one_if(source.on[k]) * source.current[k] * Node(ws).v[source.dc[k]] * Run(ws).base_mva
        DcBus(ws).p_mw[source.dc_bus[k]] += source.p_mw[k]


DEVICE = Device(
    name="dc_source",
    table=DcSource,
    per_unit=_per_unit,
    wire=_wire,
    node_names=(("control", "id_pu"),),
    terminal=_terminal,
    equations=_equations,
    book_power=_book_power,
)

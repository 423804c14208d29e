"""DC lines and cables."""

from collections.abc import Mapping

from qss.engine.jit import FLAG, Column, Parameter, Table, Ws, cplx, one_if, stage_for
from qss.engine.system.case_data import Mask
from qss.engine.system.columns import Fact, Flow, NodeIndex, Result, Stamp
from qss.engine.system.device import Device
from qss.engine.system.elements import Elements, Parameters, admittance
from qss.engine.system.grid import Grid, Topology
from qss.engine.system.nodes import Node
from qss.engine.system.status import Run
from qss.engine.system.wiring import Wiring


class DcLine(Table):
    start = NodeIndex("The node of `from_bus`.")
    end = NodeIndex("The node of `to_bus`.")

    conducts = Parameter("Whether it is in service, in a network that runs.", FLAG)
    g = Parameter("Its conductance; 0 for a coupler.")
    base_ka = Parameter("The current base of its network.")
    is_coupler = Fact("Whether it has no resistance.")

    start_start = Stamp(start, start)
    start_end = Stamp(start, end)
    end_start = Stamp(end, start)
    end_end = Stamp(end, end)

    i_ka = Flow("In one pole, from `from_bus`.")
    p_from_mw = Flow("Into the line at `from_bus`.")
    p_to_mw = Flow("Into the line at `to_bus`.")
    loss_mw = Result("Their sum.")


def _per_unit(lines: Elements) -> Parameters:
    kv, ka = lines.dc_bases(lines.referenced("from_bus"))
    g, is_coupler = admittance(lines["r_ohm"] * ka / kv)
    return {DcLine.g: g, DcLine.base_ka: ka, DcLine.is_coupler: is_coupler}


def _wire(wiring: Wiring) -> None:
    start, end = wiring.node_at("dc_line", "from_bus"), wiring.node_at("dc_line", "to_bus")
    wiring.fill("dc_line", {DcLine.start: start, DcLine.end: end})


def _flags(grid: Grid, topology: Topology) -> Mapping[Column, Mask]:
    return {DcLine.conducts: topology.running["dc_line"] & topology.is_live(grid.index[DcLine.start])}


@stage_for(DcLine)
def _equations(ws: Ws) -> None:
    line, rhs, v = DcLine(ws), Node(ws).rhs, Node(ws).v
    for k in range(len(line)):
        g, start, end = line.g[k] * one_if(line.conducts[k]), line.start[k], line.end[k]
        current = g * (v[start] - v[end])
        rhs[start, 0] -= current
        rhs[end, 0] += current
        line.start_start[k] = line.end_end[k] = (cplx(g, 0.0), 0j)
        line.start_end[k] = line.end_start[k] = (cplx(-g, 0.0), 0j)


@stage_for(DcLine)
def _report(ws: Ws) -> None:
    line, v, base_mva = DcLine(ws), Node(ws).v, Run(ws).base_mva
    for k in range(len(line)):
        current = one_if(line.conducts[k]) * line.g[k] * (v[line.start[k]] - v[line.end[k]])
        line.i_ka[k] = current * line.base_ka[k] + 0.0
        line.p_from_mw[k] = current * v[line.start[k]] * base_mva + 0.0
        line.p_to_mw[k] = 0.0 - current * v[line.end[k]] * base_mva
        line.loss_mw[k] = line.p_from_mw[k] + line.p_to_mw[k]


DEVICE = Device(
    name="dc_line",
    table=DcLine,
    per_unit=_per_unit,
    stiffness=DcLine.g,
    is_coupler=DcLine.is_coupler,
    wire=_wire,
    flags=_flags,
    equations=_equations,
    report=_report,
)

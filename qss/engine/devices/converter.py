"""What LCCs and VSCs have in common, and what the indices see of them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qss.engine.devices.bus import book_injection
from qss.engine.devices.dc_bus import DcBus
from qss.engine.jit import COMPLEX, FLAG, Column, Index, Lanes, Parameter, Table, Work, Ws, cplx, helper, one_if, where
from qss.engine.sparse import graph
from qss.engine.sparse.graph import Ints
from qss.engine.system.columns import NodeIndex, Running
from qss.engine.system.device import Device
from qss.engine.system.grid import Grid, Topology
from qss.engine.system.nodes import Node, add_admittance
from qss.engine.system.status import SOLVED, Lane
from qss.engine.system.wiring import Wiring


class Converter(Table):
    node = NodeIndex("Its AC node.")
    own = NodeIndex("Its own node.")
    regulated = NodeIndex("The AC node whose voltage it could hold.")
    bus = Index("Its row in `Bus`.")
    dc_bus = Index("Its row in `DcBus`.")
    port = Index("Its AC node's row in `Port`.")
    regulated_port = Index("The same of `regulated`.")
    partner = Index("The node whose control gives way when its own current is imposed.")

    on = Running()
    unfed = Parameter("Whether it runs in an island where nothing feeds a fault.", FLAG)
    rated = Parameter("Its rated power; NaN if it has none.")

    s = Work("What it injects at the settled point.", COMPLEX)
    fault = Work("The status that says how it is outside its range, or 0.")


class ConverterPair(Table):
    """Row j·(number of converters) + i is about converter j, for a disturbance at converter i."""


class Port(Table):
    """The distinct AC nodes that converters are on or regulate. Only matrices over these are ever dense."""

    node = NodeIndex("The AC node.")


class PortPair(Table):
    """A square matrix over the ports, row by row."""


def add_converters(wiring: Wiring, name: str, own: Ints, regulated: Ints) -> Ints:
    """Wire a table's elements as converters, and return their rows."""
    references = wiring.case.references
    wiring.fill(name, {Converter.node: wiring.node_at(name, "bus"), Converter.own: own, Converter.regulated: regulated})
    wiring.fill(name, {Converter.bus: references[name, "bus"], Converter.dc_bus: references[name, "dc_bus"]})
    return wiring.case.rows_in(name, Converter)


def _connect(wiring: Wiring) -> None:
    index = wiring.index
    ports, place = np.unique([index[Converter.node], index[Converter.regulated]], return_inverse=True)
    index[Converter.port], index[Converter.regulated_port] = place.reshape(2, -1)
    wiring.add_table(Port, {Port.node: ports})
    wiring.rows |= {PortPair: len(ports) ** 2, ConverterPair: wiring.rows[Converter] ** 2}
    wiring.watched += [ports, index[Converter.own]]


def _flags(grid: Grid, topology: Topology) -> Mapping[Column, NDArray[Any]]:
    is_fed = topology.fed[topology.island[grid.index[Converter.node]]]
    return {Converter.unfed: topology.flags[Converter.on] & ~is_fed, Converter.partner: _partners(grid, topology)}


def _partners(grid: Grid, topology: Topology) -> Ints:
    """The largest terminal that sets the voltage if this one does not, or the reverse; of opposite role if any."""
    terminals, offer = grid.terminals, grid.terminals.offer
    network = graph.follow(topology.island, terminals.dc_node)
    running = terminals.running(topology.running) & (network >= 0)
    partner = np.full(len(running), -1)
    for at in np.flatnonzero(running & terminals.is_converter):
        others = np.flatnonzero(running & (network == network[at]) & offer.can_give_way)
        if len(others := others[others != at]):
            opposite = (offer.sends[at] & offer.takes[others]) | (offer.takes[at] & offer.sends[others])
            complements = offer.sets_voltage[others] != offer.sets_voltage[at]
            partner[at] = terminals.own_node[others[np.lexsort((-offer.rating[others], ~opposite, ~complements))[0]]]
    return partner[terminals.is_converter].astype(np.int32)


@helper
def note_fault(ws: Ws, c: int, fault: Lanes) -> None:
    """Give a lane that has just been solved the status of its first converter that is outside its range."""
    lane = Lane(ws)
    Converter(ws).fault[c] = fault
    lane.status = where(lane.converged & (lane.status == SOLVED) & (fault > 0.0), fault, lane.status)


@helper
def book_converter(ws: Ws, c: int, p_mw: Lanes, q_mvar: Lanes, p_dc_mw: Lanes) -> None:
    converter = Converter(ws)
    book_injection(ws, converter.bus[c], p_mw, q_mvar)
    if converter.dc_bus[c] >= 0:
        DcBus(ws).p_mw[converter.dc_bus[c]] -= p_dc_mw


@helper
def _short_circuit(ws: Ws, with_shunts: int) -> None:
    """An island that only VSCs feed has no Z. Any earth keeps it solvable; its results are masked."""
    converter = Converter(ws)
    for c in range(len(converter)):
        add_admittance(ws, Node(ws).diagonal[converter.node[c]], cplx(0.0, -one_if(converter.unfed[c])))


DEVICE = Device(table=Converter, connect=_connect, flags=_flags, fault=Converter.fault, short_circuit=_short_circuit)

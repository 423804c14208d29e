"""What LCCs and VSCs have in common, and what the indices see of them.

A *station* is the converters of one kind and role on one busbar, which are its *poles*.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qss.engine.devices.bus import book_injection
from qss.engine.devices.busbar import BusbarNode
from qss.engine.devices.dc_bus import DcBus
from qss.engine.jit import COMPLEX, FLAG, Column, Index, Lanes, Parameter, Table, Work, Ws, helper, spread, where
from qss.engine.sparse import graph
from qss.engine.sparse.graph import Ints
from qss.engine.system.columns import NodeIndex, Running
from qss.engine.system.device import Device
from qss.engine.system.grid import Grid, Topology
from qss.engine.system.nodes import Node
from qss.engine.system.status import SOLVED, Lane
from qss.engine.system.wiring import Wiring


class Converter(Table):
    node = NodeIndex("Its AC node.")
    own = NodeIndex("Its own node.")
    regulated = NodeIndex("The AC node whose voltage it could hold.")
    bus = Index("Its row in `Bus`.")
    dc_bus = Index("Its row in `DcBus`.")
    row = Index("Its row in the table of its own kind.")
    busbar = Index("Its row in `Busbar`.")
    station = Index("A number that the poles of one station share.")
    first_pole = Index("Where its station's poles start in `pole`.")
    last_pole = Index("Where they end.")
    pole = Index("All converters, station by station.")
    port = Index("Its busbar's row in `Port`.")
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
    """The busbars that converters are on or regulate. Only matrices over these are ever dense."""

    node = NodeIndex("The AC node that stands for it, which is that of its first converter.")


class PortPair(Table):
    """A square matrix over the ports, row by row."""


def add_converters(wiring: Wiring, name: str, own: Ints, regulated: Ints, role: Any = 0) -> Ints:
    """Wire a table's elements as converters, and return their rows. `role` is 0 or 1."""
    references, node = wiring.case.references, wiring.node_at(name, "bus")
    busbar = wiring.by_node[BusbarNode.busbar][node]
    _, first, alike = np.unique(2 * busbar + role, return_index=True, return_inverse=True)
    station = wiring.case.first_row(name, Converter) + first[alike]
    wiring.fill(name, {Converter.node: node, Converter.own: own, Converter.regulated: regulated})
    wiring.fill(name, {Converter.row: np.arange(len(own)), Converter.busbar: busbar, Converter.station: station})
    wiring.fill(name, {Converter.bus: references[name, "bus"], Converter.dc_bus: references[name, "dc_bus"]})
    return wiring.case.rows_in(name, Converter)


def _connect(wiring: Wiring) -> None:
    index = wiring.index
    station = index[Converter.station]
    index[Converter.pole], starts = np.argsort(station, kind="stable"), graph.offsets(station, len(station))
    index[Converter.first_pole], index[Converter.last_pole] = starts[station], starts[station + 1]
    nodes = np.append(index[Converter.node], index[Converter.regulated])
    _, first, place = np.unique(wiring.by_node[BusbarNode.busbar][nodes], return_index=True, return_inverse=True)
    ports = nodes[first]
    index[Converter.port], index[Converter.regulated_port] = place.reshape(2, -1)
    wiring.add_table(Port, {Port.node: ports})
    wiring.rows |= {PortPair: len(ports) ** 2, ConverterPair: wiring.rows[Converter] ** 2}
    wiring.watched += [nodes, index[Converter.own]]


def _flags(grid: Grid, topology: Topology) -> Mapping[Column, NDArray[Any]]:
    is_fed = topology.flags[Node.fed][grid.index[Converter.node]]
    return {Converter.unfed: topology.flags[Converter.on] & ~is_fed, Converter.partner: _partners(grid, topology)}


def _partners(grid: Grid, topology: Topology) -> Ints:
    """The largest terminal that sets the voltage if this one does not, or the reverse; of opposite role if any.

    The poles that a station has on one DC network count as one.
    """
    terminals, offer = grid.terminals, grid.terminals.offer
    network = graph.follow(topology.island, terminals.dc_node)
    running = terminals.running(topology.running) & (network >= 0)
    partner, station = np.full(len(running), -1), np.full(len(running), -1)
    station[terminals.is_converter] = grid.index[Converter.station]
    for at in np.flatnonzero(running & terminals.is_converter):
        connected, is_own = running & (network == network[at]), station == station[at]
        if len(others := np.flatnonzero(connected & offer.can_give_way & ~is_own)):
            opposite = (offer.sends[at] & offer.takes[others]) | (offer.takes[at] & offer.sends[others])
            complements = offer.sets_voltage[others] != offer.sets_voltage[connected & is_own].any()
            partner[at] = terminals.own_node[others[np.lexsort((-offer.rating[others], ~opposite, ~complements))[0]]]
    return partner[terminals.is_converter].astype(np.int32)


@helper
def poles(ws: Ws, c: int) -> range:
    """The places in `Converter.pole` of converter c's station."""
    return range(Converter(ws).first_pole[c], Converter(ws).last_pole[c])


@helper
def station_total(ws: Ws, values: Lanes, c: int) -> Lanes:
    """The sum of a column of `Converter` over the running poles of c's station."""
    converter, total = Converter(ws), where(spread(ws, False), values[c], 0.0)
    for at in poles(ws, c):
        total += where(converter.on[converter.pole[at]], values[converter.pole[at]], 0.0)
    return total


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


DEVICE = Device(table=Converter, connect=_connect, flags=_flags, fault=Converter.fault)

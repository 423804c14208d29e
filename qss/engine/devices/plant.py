"""Grid-following plants: the generators and the loads of that kind, as one list. Their own devices give their flow."""

from collections.abc import Mapping

import numpy as np

from qss.engine.devices.busbar import PLANT_TABLES, BusbarNode, connection_buses, plant_rows
from qss.engine.devices.generator import Generator
from qss.engine.devices.load import Load
from qss.engine.jit import FLAG, Column, Index, Lanes, Parameter, Table, Ws, helper, larger
from qss.engine.sparse.graph import Ints
from qss.engine.system.case_data import AC, Mask
from qss.engine.system.columns import NodeIndex
from qss.engine.system.device import Device
from qss.engine.system.grid import Grid, Topology
from qss.engine.system.wiring import Wiring


class Plant(Table):
    generator = Index("Its row in `Generator`, if it is one.")
    load = Index("Its row in `Load`, if it is one.")
    node = NodeIndex("Its AC node.")
    connection = NodeIndex("The node of its connection bus.")
    busbar = Index("That node's row in `Busbar`.")

    on = Parameter("Whether it runs.", FLAG)
    connected = Parameter("Whether it runs, and in the island of its connection bus.", FLAG)


def _shape(grid: Grid) -> list[Ints]:
    return [plant_rows(grid.case, name) for name in PLANT_TABLES]


def _connect(wiring: Wiring) -> None:
    case, node_of = wiring.case, wiring.nodes_of[AC]
    generators, loads = rows = _shape(wiring.grid)
    buses = [case.references[name, AC][chosen] for name, chosen in zip(PLANT_TABLES, rows, strict=True)]
    connection = node_of[np.concatenate([connection_buses(case, name) for name in PLANT_TABLES])]
    columns = {
        Plant.generator: np.append(generators, np.full(len(loads), -1)),
        Plant.load: np.append(np.full(len(generators), -1), loads),
        Plant.node: node_of[np.concatenate(buses)],
        Plant.connection: connection,
        Plant.busbar: wiring.by_node[BusbarNode.busbar][connection],
    }
    wiring.add_table(Plant, columns)
    wiring.watched.append(connection)


def _flags(grid: Grid, topology: Topology) -> Mapping[Column, Mask]:
    index, island = grid.index, topology.island
    rows = (column[column >= 0] for column in (index[Plant.generator], index[Plant.load]))
    on = np.concatenate([topology.running[name][chosen] for name, chosen in zip(PLANT_TABLES, rows, strict=True)])
    return {Plant.on: on, Plant.connected: on & (island[index[Plant.node]] == island[index[Plant.connection]])}


@helper
def plant_rating(ws: Ws, p: int) -> Lanes:
    """At a settled point: what is stated, but no less than its output; 0 if neither tells."""
    k, machine, load = Plant(ws).generator[p], Generator(ws), Load(ws)
    if k >= 0:
        return larger(machine.plant_rating[k], abs(machine.s[k].real))
    k = Plant(ws).load[p]
    return larger(load.plant_rating[k], abs(load.p[k] + load.by_current[k].real + load.by_impedance[k].real))


DEVICE = Device(table=Plant, shape=_shape, connect=_connect, flags=_flags)

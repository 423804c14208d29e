"""The grid-following plants of a network as one list, in the order of `Plant`: generators, then loads."""

import numpy as np

from qss.engine.devices.busbar import PLANT_TABLES, connection_buses, plant_rows
from qss.engine.devices.generator import Generator
from qss.engine.devices.load import Load
from qss.engine.devices.plant import Plant
from qss.engine.indices.roster import Roster
from qss.engine.network.network import Network
from qss.engine.sparse.graph import Ints
from qss.engine.system.case_data import AC, NO_FLAGS, Floats, Mask


class Plants(Roster):
    """Each attribute has a value for each plant."""

    def __init__(self, network: Network) -> None:
        case, flags = network.case, network.topology.flags
        rows = {name: plant_rows(case, name) for name in PLANT_TABLES}
        super().__init__("plant", case, rows)
        self.buses: Ints = np.concatenate([case.references[name, AC][rows[name]] for name in rows])
        self.connection_buses: Ints = np.concatenate([connection_buses(case, name) for name in rows])
        self.running: Mask = flags.get(Plant.on, NO_FLAGS)
        self.connected: Mask = flags.get(Plant.connected, NO_FLAGS)  # and in the island of its connection bus
        stated = (network.parameter(Generator.plant_rating), network.parameter(Load.plant_rating))
        self.stated_mw: Floats = case.base_mva * np.concatenate(list(map(np.take, stated, rows.values())))  # or 0


def plants_of(network: Network) -> Plants:
    return network.remember(Plants, lambda: Plants(network))

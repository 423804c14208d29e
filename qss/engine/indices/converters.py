"""The converters of a network as one list, in the order of `Converter`: LCCs, then VSCs."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from qss.engine.devices.converter import Converter
from qss.engine.indices.roster import Roster
from qss.engine.network.network import Network
from qss.engine.sparse.graph import Ints
from qss.engine.system.case_data import AC, DC, NO_FLAGS, NO_ROWS, Floats, Mask


class Converters(Roster):
    """Each attribute has a value for each converter."""

    def __init__(self, network: Network) -> None:
        case, flags = network.case, network.topology.flags
        names = case.stack(Converter)
        super().__init__("converter", case, {name: np.arange(case.count(name)) for name in names})
        self.buses: Ints = np.concatenate([case.references[name, AC] for name in names])
        self.dc_buses: Ints = np.concatenate([case.references[name, DC] for name in names])  # -1 stands alone
        self.running: Mask = flags[Converter.on]
        self.unfed: Mask = flags.get(Converter.unfed, NO_FLAGS)  # nothing in its island feeds a fault
        self.has_partner: Mask = flags.get(Converter.partner, NO_ROWS) >= 0
        self.rated_mw: Floats = network.parameter(Converter.rated) * case.base_mva
        self.stations: Ints = network.index[Converter.station]  # the row of each one's first pole
        self.forms_island: Mask = np.zeros(len(self), dtype=bool)
        self.forms_grid: Mask = np.zeros(len(self), dtype=bool)  # it feeds a fault
        for name in network.supplies.keys() & set(names):
            self.forms_island[case.rows_in(name, Converter)] = network.supplies[name].is_reference
            self.forms_grid[case.rows_in(name, Converter)] = network.supplies[name].feeds_faults
        self.falls_with_others: Mask = (self.dc_buses >= 0) | self.forms_island | self.forms_grid  # when blocked

    def poles(self, rows: Sequence[int] | Ints) -> Ints:
        """All the converters of these ones' stations."""
        return np.flatnonzero(np.isin(self.stations, self.stations[rows]))

    def rows_named(self, name: object) -> Ints:
        """The converter with an id or a path that a user gave, or the running poles of the station with that name."""
        poles = np.flatnonzero(self.running & (np.array(self.station_names, dtype=object) == str(name)))
        return poles if len(poles) and name not in self else np.array([self.row(name)])

    @cached_property
    def station_names(self) -> list[str]:
        """For each converter, the ids of its station's poles."""
        return ["+".join(self.ids[pole] for pole in self.poles([row])) for row in range(len(self))]

    @cached_property
    def station_mw(self) -> Floats:
        """For each converter, the rating of its station's running poles."""
        totals = np.bincount(self.stations, np.where(self.running, self.rated_mw, 0.0), len(self))
        return totals.astype(float)[self.stations]


def converters_of(network: Network) -> Converters:
    return network.remember(Converters, lambda: Converters(network))

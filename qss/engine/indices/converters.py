"""The converters of a network as one list, in the order of `Converter`: LCCs, then VSCs."""

from collections import Counter

import numpy as np

from qss.engine.devices.converter import Converter
from qss.engine.network.network import Network
from qss.engine.sparse.graph import Ints
from qss.engine.system.case_data import AC, DC, NO_FLAGS, NO_ROWS, Floats, Mask
from qss.model.errors import CaseError, suggest


class Converters:
    """Each attribute has a value for each converter. An id that two tables use gets its table in front."""

    def __init__(self, network: Network) -> None:
        case, flags = network.case, network.topology.flags
        names = case.stack(Converter)
        elements = [(name, element_id) for name in names for element_id in case.tables[name].ids]
        uses = Counter(element_id for _, element_id in elements)
        self.paths = [".".join(element) for element in elements]
        self.ids = [path if uses[item] > 1 else item for path, (_, item) in zip(self.paths, elements, strict=True)]
        self.tables = np.array([name for name, _ in elements], dtype=object)
        self.buses: Ints = np.concatenate([case.references[name, AC] for name in names])
        self.dc_buses: Ints = np.concatenate([case.references[name, DC] for name in names])  # -1 stands alone
        self.running: Mask = flags[Converter.on]
        self.unfed: Mask = flags.get(Converter.unfed, NO_FLAGS)  # nothing in its island feeds a fault
        self.has_partner: Mask = flags.get(Converter.partner, NO_ROWS) >= 0
        self.rated_mw: Floats = network.parameter(Converter.rated) * case.base_mva
        self.forms_island: Mask = np.zeros(len(elements), dtype=bool)
        for name in network.supplies.keys() & set(names):
            self.forms_island[case.rows_in(name, Converter)] = network.supplies[name].is_reference

    def __len__(self) -> int:
        return len(self.ids)

    def row(self, name: object) -> int:
        """Of an id that a user gave."""
        for names in (self.ids, self.paths):
            if str(name) in names:
                return names.index(str(name))
        raise CaseError(f"there is no converter {str(name)!r}; {suggest(name, self.ids)}")


def converters_of(network: Network) -> Converters:
    return network.remember(Converters, lambda: Converters(network))

"""Each case's network, built once and kept for as long as the case lives."""

import weakref
from dataclasses import dataclass, field

from qss.engine.devices import DEVICES
from qss.engine.jit import Table
from qss.engine.network.network import Network
from qss.engine.network.pattern import Pattern
from qss.engine.system.case_data import CaseData
from qss.model.case import Case, Lineage, lineage_of, references_of, tables_of


@dataclass
class _Inheritance:
    """What the next case of a lineage may reuse."""

    latest: Network | None = None
    patterns: list[Pattern] = field(default_factory=list)


def _stacks() -> dict[type[Table], tuple[str, ...]]:
    stacks: dict[type[Table], tuple[str, ...]] = {}
    for device in DEVICES:
        for table in (device.table.rows_of, *device.also_in) if device.name else ():
            stacks[table] = (*stacks.get(table, ()), device.name)
    return stacks


STACKS = _stacks()
_networks: dict[int, Network] = {}  # by the case's identity, since comparing cases is slow
_inheritances: weakref.WeakKeyDictionary[Lineage, _Inheritance] = weakref.WeakKeyDictionary()


def network_of(case: Case) -> Network:
    if (network := _networks.get(id(case))) is None:
        inherited = _inheritances.setdefault(lineage_of(case), _Inheritance())
        data = CaseData(tables_of(case), references_of(case), case.base_mva, STACKS)
        network = inherited.latest = _networks.setdefault(id(case), Network(data, inherited.latest, inherited.patterns))
        weakref.finalize(case, _networks.pop, id(case), None).atexit = False
    return network

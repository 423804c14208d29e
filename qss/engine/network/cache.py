"""Each case's network, built once and kept for as long as the case lives."""

import weakref
from dataclasses import dataclass

from qss.engine.devices import DEVICES
from qss.engine.jit import Table
from qss.engine.network.network import Network
from qss.engine.network.pattern import Pattern
from qss.engine.system.case_data import CaseData, Rules
from qss.model.case import Case, Lineage, lineage_of, references_of, tables_of


@dataclass
class _Inheritance:
    """What the next case of a lineage may reuse."""

    latest: Network | None
    patterns: list[Pattern]


def _stacks() -> dict[type[Table], tuple[str, ...]]:
    stacks: dict[type[Table], tuple[str, ...]] = {}
    for device in DEVICES:
        for table in (device.table.rows_of, *device.also_in) if device.name else ():
            stacks[table] = (*stacks.get(table, ()), device.name)
    return stacks


STACKS = _stacks()
_networks: dict[tuple[int, Rules], Network] = {}  # by the case's identity, since comparing cases is slow
_inheritances: weakref.WeakKeyDictionary[Lineage, dict[Rules, _Inheritance]] = weakref.WeakKeyDictionary()


def network_of(case: Case, rules: Rules = Rules.AS_GIVEN) -> Network:
    if (network := _networks.get(key := (id(case), rules))) is None:
        by_rules = _inheritances.setdefault(lineage_of(case), {})
        patterns = next(iter(by_rules.values())).patterns if by_rules else []  # a pattern knows what it fits
        inherited = by_rules.setdefault(rules, _Inheritance(None, patterns))
        data = CaseData(tables_of(case), references_of(case), case.base_mva, STACKS, rules)
        network = inherited.latest = _networks.setdefault(key, Network(data, inherited.latest, inherited.patterns))
        weakref.finalize(case, _networks.pop, key, None).atexit = False
    return network

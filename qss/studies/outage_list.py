"""From the outages that a user asks for to those that the engine takes, each with its name."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
from scipy.sparse import csgraph

from qss.engine import BRANCHES, Change, Element, busbars, converters_of, graph, network_of, plants_of
from qss.model.case import Case, references_of, tables_of
from qss.model.errors import CaseError, suggest
from qss.model.limits import MAX_OUTAGES
from qss.model.outages import Outage
from qss.model.schema import TABLES
from qss.studies.common import infeed_rows

Outages = Sequence[str | Sequence[str] | Outage] | str | Outage | None
Pairs = bool | str | Sequence[str] | Mapping[str, int]

_STATION = "station"
_BY_DEFAULT = ("line", "transformer", "generator", "lcc", "vsc", "dc_line", "series_facts", _STATION)
_KINDS = (
    *_BY_DEFAULT,
    "bus",
    *(name for name, spec in TABLES.items() if spec.targets and name not in (*_BY_DEFAULT, "area")),
)
_NEAR = 2  # branches away


def list_outages(case: Case, given: Outages, pairs: Pairs = False) -> dict[str, Change]:
    """By name, in the order given, and then the pairs."""
    grid, found = _Grid(case), dict[str, Change]()
    for item in _BY_DEFAULT if given is None else [given] if isinstance(given, str | Outage) else _listed(given):
        if isinstance(item, Outage):
            change = Change(tuple(map(grid.element, item.elements)), tuple(item.values.items()))
            if item.values:
                change.applied_to(case)  # so that a fault in it is found now
            if not item.name or found.setdefault(str(item.name), change) != change:
                raise CaseError(f"outage {item.name!r}: each outage needs a name of its own")
        elif isinstance(item, str) and item in _KINDS:
            found |= {name_of(case, unit): Change(unit) for unit in grid.every(item)}
        elif paths := [item] if isinstance(item, str) or not isinstance(item, Iterable) else list(item):
            units = [grid.unit(path) for path in paths]
            found[" + ".join(map(str, paths))] = Change(tuple(dict.fromkeys(sum(units, ()))))
    return found | _pairs(grid, found, pairs) if pairs is not False else found


def name_of(case: Case, elements: Iterable[Element]) -> str:
    tables = tables_of(case)
    return " + ".join([f"{table}.{tables[table].ids[row]}" for table, row in elements])


def in_other_case(case: Case, change: Change, other: Case) -> Change:
    """The same outage, without what the other case lacks."""
    own, theirs = tables_of(case), tables_of(other)
    rows = ((table, theirs[table].row_of.get(own[table].ids[row])) for table, row in change.out)

    def has(path: str) -> bool:
        table, _, rest = path.partition(".")
        return "." not in rest or rest.rpartition(".")[0] in theirs[table].row_of

    out = tuple((table, row) for table, row in rows if row is not None)
    return Change(out, tuple(item for item in change.values if has(item[0])))


def _listed(given: Any) -> Iterable[Any]:
    if not isinstance(given, Iterable) or isinstance(given, Mapping):
        raise CaseError(f'outages is {given!r:.40}, expected a list such as ["line.tie"], or what read_outages gives')
    return given


class _Grid:
    """A *unit* is what trips as one: a branch with the others of its `outage_group`, or the poles of a station."""

    def __init__(self, case: Case) -> None:
        self.case, self.tables, self.network = case, tables_of(case), network_of(case)
        groups: dict[str, list[Element]] = {}
        for name in BRANCHES["bus"]:
            table = self.tables[name]
            for row in np.flatnonzero(table.given("outage_group") & self.network.running(name)).tolist():
                groups.setdefault(table["outage_group"][row], []).append((name, row))
        self._group_of = {element: tuple(group) for label, group in groups.items() if label for element in group}

    def element(self, path: object) -> Element:
        table, dot, element_id = str(path).partition(".")
        if not dot or table not in _KINDS or table == _STATION:
            remedy = "read it with qss.read_outages" if str(path).lower().endswith((".con", ".csv")) else None
            raise CaseError(
                f"{path!r} is not an outage; {remedy or f'write table.id, such as line.tie; {suggest(table, _KINDS)}'}"
            )
        return table, self.tables[table].row(element_id)

    def unit(self, path: object) -> tuple[Element, ...]:
        kind, _, name = str(path).partition(".")
        if kind == _STATION and name:
            return self._station(converters_of(self.network).rows_named(name)[0])
        element = self.element(path)
        return self._group_of.get(element, (element,))

    def every(self, kind: str) -> list[tuple[Element, ...]]:
        if kind == _STATION:
            stations = map(self._station, np.flatnonzero(converters_of(self.network).running).tolist())
            return [poles for poles in stations if len(poles) > 1]
        running = self.network.live_buses if kind == "bus" else self.network.running(kind)
        return [self._group_of.get((kind, row), ((kind, row),)) for row in np.flatnonzero(running).tolist()]

    def _station(self, row: int) -> tuple[Element, ...]:
        converters = converters_of(self.network)
        poles = (pole for pole in converters.poles([row]) if converters.running[pole] or pole == row)
        return tuple((converters.tables[pole], int(converters.rows[pole])) for pole in poles)

    def near(self, name: object, most_branches: int) -> set[Element]:
        """The elements within so many branches of a converter or a plant. Breakers do not count."""
        network, references, label = self.network, references_of(self.case), busbars(self.network)
        own = np.append(converters_of(network).buses, plants_of(network).connection_buses)[infeed_rows(network, [name])]
        closed = np.concatenate([network.running(table) for table in BRANCHES["bus"]])
        links = graph.adjacency(len(label), *(label[ends[closed]] for ends in network.case.ends("bus")))
        steps = csgraph.dijkstra(links, False, label[own], unweighted=True, min_only=True)[label]
        found = {("bus", row) for row in np.flatnonzero(steps <= most_branches).tolist()}
        for (table, field), buses in references.items():
            if field in ("bus", "from_bus", "to_bus") and TABLES[table].fields[field].target == "bus":
                is_near = steps[buses] + (field != "bus") <= most_branches
                found |= {(table, row) for row in np.flatnonzero(is_near).tolist()}
        return found


def _pairs(grid: _Grid, singles: dict[str, Change], pairs: Pairs) -> dict[str, Change]:
    chosen = singles
    if pairs is not True:
        named = [pairs] if isinstance(pairs, str) else pairs
        if not isinstance(named, Iterable):
            raise CaseError(f"pairs is {pairs!r:.40}, expected True, or the id of a converter or a plant")
        reach = named if isinstance(named, Mapping) else dict.fromkeys(named, _NEAR)
        if not all(isinstance(steps, int | np.integer) and steps > 0 for steps in reach.values()):
            raise CaseError('pairs takes a whole number of branches above 0 for each converter, such as {"link": 3}')
        near = set[Element]().union(*(grid.near(name, steps) for name, steps in reach.items()))
        chosen = {name: change for name, change in singles.items() if not near.isdisjoint(change.out)}
    if (count := len(chosen) * (len(chosen) - 1) // 2) > MAX_OUTAGES:
        raise CaseError(
            f"{len(chosen):,} outages make {count:,} pairs, and the limit is {MAX_OUTAGES:,}; "
            "list fewer, or take only those near a converter, by its id"
        )
    found, known = {}, {(frozenset(change.out), change.values) for change in singles.values() if not change.values}
    for (one, first), (other, second) in combinations(chosen.items(), 2):
        both = Change(tuple(dict.fromkeys(first.out + second.out)), first.values + second.values)
        if both.values or (frozenset(both.out), ()) not in known:
            found[f"{one} + {other}"] = both
    return found

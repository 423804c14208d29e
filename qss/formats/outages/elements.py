"""A case's elements, indexed once by the bus numbers and ids that PSS/E's files call them by.

The RAW reader puts those into its ids, such as "151-152-2", so they outlive an overlay or a TOML file.
An element with any other id gets the lowest number that is free at its bus or between its buses.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import count
from typing import Any, NamedTuple

from qss.formats.outages.log import Fault
from qss.model.case import Case, tables_of
from qss.model.errors import listing

End = tuple[str, str]  # a path, and "from" or "to"

_REPEATED = re.compile(r"#\d+$")  # how the RAW reader keeps records with the same identifier apart
_MULTI_SECTION = re.compile(r"(\d+)-(\d+)-&?(.+)")
_LINK_IDS = {
    "TWOTERMDC": (("lcc", r"(.+)-(?:rectifier|inverter)"), ("vsc", r"dcline(\d+)_(?:from|to)")),
    "VSCDC": (("vsc", r"(.+)-[12]"),),
    "MULTITERMDC": (("lcc", r"(.+)-\d+"),),
}


class Branch(NamedTuple):
    """What PSS/E calls a branch: a line, a transformer with all its windings, or a multi-section line."""

    name: str
    ends: dict[str, End]  # by bus
    paths: tuple[str, ...]  # all that trips with it


def plain(word: str) -> str:
    """An id as files compare it: letter case, padding and leading zeros do not count."""
    word = " ".join(word.upper().split())
    return (word.lstrip("0") or "0") if word.isdecimal() else word


class Elements:
    def __init__(self, case: Case) -> None:
        self.tables = tables_of(case)
        self.branches: list[Branch] = []  # without the sections of multi-section lines
        self.stars: dict[str, str] = {}  # the star bus of each winding
        self._groups: dict[str, tuple[str, ...]] = {}
        self._circuits: dict[frozenset[str], dict[str, list[Branch]]] = defaultdict(dict)
        self._devices: dict[tuple[str, str], dict[str, list[str]]] = {}
        self._index_branches()
        for table in ("generator", "load", "shunt"):
            self._index_devices(table)

    def paths(self, table: str) -> list[str]:
        return [f"{table}.{element_id}" for element_id in self.tables[table].ids]

    def value(self, path: str, field: str) -> Any:
        name, _, element_id = path.partition(".")
        table = self.tables[name]
        return table[field][table.row_of[element_id]]

    def is_running(self, path: str) -> bool:
        fields = self.tables[path.partition(".")[0]].spec.fields
        references = [fields[name] for name in ("bus", "from_bus", "to_bus") if name in fields]
        buses = [f"{field.target}.{self.value(path, field.name)}" for field in references]
        return all(self.value(item, "in_service") for item in (path, *buses))

    def with_group(self, path: str) -> tuple[str, ...]:
        return self._groups.get(path, (path,))

    def bus(self, word: str) -> str:
        if word in self.tables["bus"].row_of:
            return word
        if len(found := self._buses.get(plain(word), [])) != 1:
            remedy = "" if word.isdecimal() else "; name a bus by its number or id"
            raise Fault(f"the case has no bus {word!r:.40}{remedy}")
        return found[0]

    def branch(self, buses: Sequence[str], circuit: str) -> Branch:
        if len(set(buses)) < len(buses):
            raise Fault(f"a bus is named twice among {listing(buses)}; name each end of the branch once")
        kind = "three-winding transformer" if len(buses) == 3 else "branch"
        circuits = self._circuits.get(frozenset(buses), {})
        between = f"between buses {', '.join(buses[:-1])} and {buses[-1]}"
        if not (found := circuits.get(plain(circuit))):
            others = f" with circuit id {circuit!r:.20}; it has {listing(circuits)}" if circuits else ""
            raise Fault(f"the case has no {kind} {between}{others}")
        if len(found) > 1:
            names = listing(branch.name for branch in found)
            raise Fault(f"circuit {circuit!r} {between} could be any of {names}; give them different circuit ids")
        return found[0]

    def devices(self, kind: str, bus: str) -> list[str]:
        """`kind` is "generator", "load", "shunt" for the fixed ones, or "switched shunt"."""
        return [path for paths in self._devices.get((kind, bus), {}).values() for path in paths]

    def device(self, kind: str, bus: str, device_id: str) -> str:
        ids = self._devices.get((kind, bus), {})
        if not (found := ids.get(plain(device_id))):
            others = f" with id {device_id!r:.20}; it has {listing(ids)}" if ids else ""
            raise Fault(f"bus {bus} has no {'fixed ' * (kind == 'shunt')}{kind}{others}")
        if len(found) > 1:
            raise Fault(f"{kind} {device_id!r} at bus {bus} could be any of {listing(found)}; give them different ids")
        return found[0]

    def link(self, kind: str, name: str) -> list[str]:
        """The converters of a DC line."""
        links = self._links[kind]
        if plain(name) not in links:
            others = f"; it has {listing(links)}" if links else ""
            raise Fault(f"the case has no {kind} line {name!r:.40}{others}")
        return links[plain(name)]

    @cached_property
    def branches_at(self) -> dict[str, list[int]]:
        """By bus: the places in `branches` of those that end there."""
        at: dict[str, list[int]] = defaultdict(list)
        for place, branch in enumerate(self.branches):
            for bus in branch.ends:
                at[bus].append(place)
        return at

    @cached_property
    def sharing_machines(self) -> list[str]:
        shares = self.tables["generator"]["slack_share"]
        return [path for path, share in zip(self.paths("generator"), shares, strict=True) if share > 0]

    @cached_property
    def _buses(self) -> dict[str, list[str]]:
        buses = defaultdict(list)
        for bus in self.tables["bus"].ids:
            buses[plain(bus)].append(bus)
        return buses

    @cached_property
    def _links(self) -> dict[str, dict[str, list[str]]]:
        links: dict[str, dict[str, list[str]]] = {kind: {} for kind in _LINK_IDS}
        for kind, forms in _LINK_IDS.items():
            for table, pattern in forms:
                for match in filter(None, map(re.compile(pattern).fullmatch, self.tables[table].ids)):
                    links[kind].setdefault(plain(match[1]), []).append(f"{table}.{match[0]}")
        return links

    def _index_branches(self) -> None:
        ends: dict[str, dict[str, End]] = {}
        groups = defaultdict(list)
        for name in ("line", "transformer"):
            table = self.tables[name]
            columns = table["from_bus"], table["to_bus"], table["outage_group"]
            for path, start, end, group in zip(self.paths(name), *columns, strict=True):
                ends[path] = {start: (path, "from"), end: (path, "to")}
                if group:
                    groups[group].append(path)
        wholes: list[Branch] = []
        sections: set[str] = set()
        for group, members in groups.items():
            paths = tuple(members)
            self._groups |= dict.fromkeys(paths, paths)
            uses = Counter(bus for path in paths for bus in ends[path])
            outer = {bus: end for path in paths for bus, end in ends[path].items() if uses[bus] == 1}
            if len(paths) == len(outer) == 3 and len(uses) == 4 and all(p.startswith("transformer.") for p in paths):
                self.stars |= dict.fromkeys(paths, uses.most_common(1)[0][0])
                wholes.append(Branch(f"transformer.{group}", outer, paths))
            elif (line := _MULTI_SECTION.fullmatch(group)) and {line[1], line[2]} == outer.keys():
                sections.update(paths)
                name = f"line.{line[1]}-{line[2]}-&{line[3]}"
                wholes.append(Branch(name, {bus: outer[bus] for bus in line.group(1, 2)}, paths))
        singles = [Branch(path, ends[path], self.with_group(path)) for path in ends if path not in self.stars]
        self.branches = [branch for branch in singles if branch.name not in sections] + wholes
        parallel = defaultdict(list)
        for branch in singles + wholes:
            parallel[frozenset(branch.ends)].append(branch)
        for buses, branches in parallel.items():
            for circuit, at in _ids([(branch.name, "-".join(branch.ends) + "-") for branch in branches]):
                self._circuits[buses].setdefault(circuit, []).append(branches[at])

    def _index_devices(self, table: str) -> None:
        together = defaultdict(list)
        for path, bus in zip(self.paths(table), self.tables[table]["bus"], strict=True):
            kind, prefix = table, f"{bus}-"
            if table == "shunt" and (path.startswith(f"shunt.{bus}-sw") or self._switches(path, bus)):
                kind, prefix = "switched shunt", f"{bus}-sw"
            together[kind, bus].append((path, prefix))
        for key, devices in together.items():
            ids = self._devices[key] = {}
            for device_id, at in _ids(devices):
                ids.setdefault(device_id, []).append(devices[at][0])

    def _switches(self, shunt: str, bus: str) -> bool:
        """A RAW file's fixed shunt keeps its name when an overlay gives it a control."""
        return self.value(shunt, "regulated_bus") is not None and not shunt.startswith(f"shunt.{bus}-")


def _ids(elements: Sequence[tuple[str, str]]) -> Iterator[tuple[str, int]]:
    """The PSS/E id and the place of some neighbours, each a path and what the RAW reader would start its id with."""
    stated, others = {}, []
    for at, (path, prefix) in enumerate(elements):
        element_id = path.partition(".")[2]
        if element_id.startswith(prefix):
            stated[at] = plain(_REPEATED.sub("", element_id.removeprefix(prefix))) or "1"
        else:
            # MATPOWER's ids are row numbers, which give the order among lines and transformers together.
            others.append(((0, len(element_id), element_id) if element_id.isdecimal() else (1, 0, ""), at))
    yield from ((given, at) for at, given in stated.items())
    taken = set(stated.values())
    free = (number for number in map(str, count(1)) if number not in taken)
    yield from ((next(free), at) for _, at in sorted(others))

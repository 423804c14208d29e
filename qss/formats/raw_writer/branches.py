"""Lines, switching devices and multi-section lines, and the circuit ids and ratings that transformers share."""

from collections import Counter, defaultdict
from typing import Any

from qss.formats.raw_writer.document import Record
from qss.formats.raw_writer.grid import Grid, Row, grouped
from qss.formats.raw_writer.labels import short_ids
from qss.formats.raw_writer.network import RENAMED

_SHUNTS = ("g_pu", "b_pu", "g_from_pu", "b_from_pu", "g_to_pu", "b_to_pu")
_MOST_DUMMY_BUSES = 9


def is_bare(line: Row) -> bool:
    """Whether it is nothing but a series impedance."""
    return not any(getattr(line, field) for field in _SHUNTS)


def name_circuits(grid: Grid) -> None:
    """Gives each line and two-winding transformer its `ckt`. One whose id says more keeps that as its name."""
    branches = [(table, row) for table in ("line", "transformer") for row in grid.rows(table)]
    places = ((frozenset((row.from_bus, row.to_bus)), row.id, f"{row.from_bus}-{row.to_bus}-") for _, row in branches)
    for (table, row), short in zip(branches, short_ids(places), strict=True):
        row.ckt = short
        if row.id != (new := f"{grid.number(row.from_bus)}-{grid.number(row.to_bus)}-{short}"):
            if grid.is_own(table, row):
                grid.notes.add(table, f"{row.id} → {new}", RENAMED)
            has_room = grid.version >= 34 or (table == "transformer" and len(row.id) <= 12)
            if has_room and not row.name and any(map(str.isalpha, row.id)):
                row.name = row.id


def add_rating_units(grid: Grid) -> None:
    """The header says once for all lines, and once for all transformers, what their ratings limit."""
    for table, field in (("line", "nxfrat"), ("transformer", "xfrrat")):
        rated = [row for row in grid.rows(table) if row.rated_mva or row.emergency_mva]
        usual = Counter(row.rating_of for row in rated).most_common(1)[0][0] if rated else None
        if usual:
            grid.document.header[field] = int(usual == "current")
        for row in rated:
            if row.rating_of != usual:
                grid.notes.add(table, row.id, f"a file has one kind of rating for these, so it now limits the {usual}")


def ratings(branch: Row, prefix: str = "") -> Record:
    return {f"{prefix}rate1": branch.rated_mva or 0.0, f"{prefix}rate2": branch.emergency_mva or 0.0}


def add_lines(grid: Grid) -> None:
    for line in grid.rows("line"):
        record: dict[str, Any] = {
            "ibus": grid.number(line.from_bus),
            "jbus": grid.number(line.to_bus),
            "ckt": line.ckt,
            "xpu": line.x_pu,
            **ratings(line),
            "stat": int(line.in_service),
        }
        if grid.version >= 34:
            record["name"] = line.name or ""
        elif line.name:
            grid.notes.add("line", line.id, "version 33 has no names for lines; write version 35 to keep them")
        is_marked = line.ckt[0] in "@*" and line.id not in grid.source["acline"]  # as breakers and switches are
        if (is_marked or line.id in grid.source["sysswd"]) and grid.version >= 34 and is_bare(line) and not line.r_pu:
            grid.document["sysswd"][line.id] = record
            continue
        grid.document["acline"][line.id] = record | {
            "rpu": line.r_pu,
            "bpu": line.b_pu,
            "gi": line.g_from_pu + line.g_pu / 2,
            "bi": line.b_from_pu,
            "gj": line.g_to_pu + line.g_pu / 2,
            "bj": line.b_to_pu,
        }


def add_multi_section_lines(grid: Grid) -> None:
    branches = grid.rows("line") + grid.rows("transformer")
    meeting = Counter(bus for branch in branches for bus in (branch.from_bus, branch.to_bus))
    used: dict[frozenset[str], set[str]] = defaultdict(set)
    for group, sections in grouped(branches, "outage_group").items():
        if group is None or len(sections) == 1:
            continue
        path = _path(group, sections)
        if not 2 < len(path) <= _MOST_DUMMY_BUSES + 2 or any(meeting[bus] != 2 for bus in path[1:-1]):
            message = "it is neither a three-winding unit nor a multi-section line, so its branches trip one by one"
            grid.notes.add("outage_group", group, message)
            continue
        taken, own = used[frozenset((path[0], path[-1]))], group.removeprefix(f"{path[0]}-{path[-1]}-")
        choices = [own] * (len(own) == 2 and own[0] == "&") + [
            f"&{mark}" for mark in "123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ"
        ]
        taken.add(short := next((choice for choice in choices if choice not in taken), choices[-1]))
        dummies = {f"dum{n}": grid.number(bus) for n, bus in enumerate(path[1:-1], start=1)}
        ends = {"ibus": grid.number(path[0]), "jbus": grid.number(path[-1]), "mslid": short}
        grid.document["msline"][group] = ends | dummies


def _path(group: str, sections: list[Row]) -> list[str]:
    """The buses from one end to the other; none unless the sections form one chain."""
    neighbours = defaultdict(list)
    for section in sections:
        neighbours[section.from_bus].append(section.to_bus)
        neighbours[section.to_bus].append(section.from_bus)
    ends = [bus for bus, others in neighbours.items() if len(others) == 1]
    if len(ends) != 2 or max(map(len, neighbours.values())) > 2:
        return []
    start = ends[1] if group.startswith(f"{ends[1]}-") else ends[0]
    path = [start, neighbours[start][0]]
    while onward := [bus for bus in neighbours[path[-1]] if bus != path[-2]]:
        path += onward
    return path if len(path) == len(sections) + 1 else []

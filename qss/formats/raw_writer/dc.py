"""DC networks, sorted into those that PSS/E has a record for and those that must be taken apart."""

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass, field

from qss.formats.raw_writer.grid import Components, Grid, Row


@dataclass
class DcNetwork:
    """What DC lines join, in service or not."""

    buses: list[Row] = field(default_factory=list)
    lines: list[Row] = field(default_factory=list)
    lccs: list[Row] = field(default_factory=list)
    vscs: list[Row] = field(default_factory=list)
    others: list[tuple[str, Row]] = field(default_factory=list)  # the loads and sources that are in service

    @property
    def poles(self) -> int:
        return int(self.buses[0].poles)

    @property
    def is_whole(self) -> bool:
        return all(row.in_service for row in self.buses + self.lines)

    @property
    def is_point_to_point(self) -> bool:
        """Two converters of one kind, back to back or at the ends of one line."""
        converters = self.lccs + self.vscs
        is_pair = len(converters) == 2 and not (self.lccs and self.vscs) and not self.others
        return is_pair and len(self.lines) <= 1 and len({row.dc_bus for row in converters}) == len(self.buses)

    @property
    def r_ohm(self) -> float:
        """Of one pole of a point-to-point link."""
        return sum(line.r_ohm for line in self.lines)

    def link_name(self, *endings: str) -> str:
        """The name that the reader made its converters' ids of, or else that of its line, or of its first converter."""
        ids = [row.id for row in self.lccs + self.vscs]
        stems, _, tails = zip(*(text.rpartition("-") for text in ids), strict=True)
        if (stem := stems[0]) and set(stems) == {stem} and (not endings or set(tails) == set(endings)):
            return stem
        return self.lines[0].id if len(self.lines) == 1 and not self.lines[0].id.isdecimal() else ids[0]


def dc_networks(grid: Grid) -> list[DcNetwork]:
    joined = Components(grid.rows("dc_line"))
    networks: dict[Hashable, DcNetwork] = defaultdict(DcNetwork)
    for bus in grid.rows("dc_bus"):
        networks[joined[bus.id]].buses.append(bus)
    for line in grid.rows("dc_line"):
        networks[joined[line.from_bus]].lines.append(line)
    for table, members in (("lcc", "lccs"), ("vsc", "vscs")):
        for converter in grid.rows(table):
            if converter.dc_bus is not None:
                getattr(networks[joined[converter.dc_bus]], members).append(converter)
    for table in ("dc_load", "dc_source"):
        for row in grid.rows(table):
            grid.notes.add(table, row.id, "PSS/E has nothing like it, so it is left out")
            if row.in_service:
                networks[joined[row.dc_bus]].others.append((table, row))
    return list(networks.values())


def note_taken_apart(grid: Grid, network: DcNetwork) -> None:
    message = (
        "PSS/E has no record for its DC network; it is written as a DC line of its own that holds its solved power, "
        "from a new swing bus, so the converters of that network no longer act on each other"
    )
    for table, converters in (("lcc", network.lccs), ("vsc", network.vscs)):
        for converter in converters:
            grid.notes.add(table, converter.id, message)
    for bus in network.buses if not network.lccs + network.vscs else ():
        grid.notes.add("dc_bus", bus.id, "it has no converter, and is left out")

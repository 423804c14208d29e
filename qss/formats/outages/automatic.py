"""Lines that stand for many outages, such as SINGLE BRANCH IN SUBSYSTEM name."""

from itertools import combinations
from math import comb

from qss.formats.outages.elements import Branch, Elements
from qss.formats.outages.log import Fault, Log
from qss.formats.outages.statements import Statement
from qss.formats.outages.subsystems import Subsystems
from qss.model.outages import Outage

MAX_OUTAGES = 1_000_000  # from all such lines of a file together


def ties(line: Statement, inside: set[str], elements: Elements, subsystems: Subsystems) -> list[Branch]:
    """The branches that leave some buses: for anywhere, or for those that the line names after TO."""
    beyond = subsystems.scope(line) if line.accept("TO") else None
    return [
        branch
        for branch in _touching(inside, elements)
        if any(bus not in inside and (beyond is None or bus in beyond) for bus in branch.ends)
    ]


def _touching(buses: set[str], elements: Elements) -> list[Branch]:
    places = {place for bus in buses for place in elements.branches_at.get(bus, ())}
    return [elements.branches[place] for place in sorted(places)]


class Expansion:
    def __init__(self, elements: Elements, subsystems: Subsystems, log: Log) -> None:
        self.spared: set[str] = set()  # the branches of SKIP blocks
        self._elements, self._subsystems, self._log = elements, subsystems, log
        self._made: set[str] = set()  # lines may overlap, and each outage is run once
        self._count = 0
        self._running: dict[str, bool] = {}

    def expand(self, line: Statement) -> None:
        order = 1 if line.expect("SINGLE DOUBLE") == "SINGLE" else 2
        singles = self._singles(line)
        count = comb(len(singles), order)
        if self._count + count > MAX_OUTAGES:
            earlier = f", after {self._count:,} from earlier lines" if self._count else ""
            problem = f"{line.text!r:.100} gives {count:,} outages{earlier}"
            raise Fault(f"{problem}; the limit is {MAX_OUTAGES:,}, so choose a smaller subsystem")
        self._count += count
        if not count:
            self._log.note(line.place, line.text, "the line gives no outage, as too few such elements are in service")
        for chosen in combinations(singles, order):
            if (name := " + ".join(singles[paths] for paths in chosen)) not in self._made:
                self._made.add(name)
                self._log.add(line.place, Outage(name, sum(chosen, ())))

    def _singles(self, line: Statement) -> dict[tuple[str, ...], str]:
        """The name of each set of paths that goes out as one."""
        elements = self._elements
        kind = line.expect("BRANCH LINE TIE MACHINE UNIT BUS")
        line.expect("IN FROM")
        if not (inside := self._subsystems.scope(line)):
            raise Fault(f"{line.text!r:.100} selects no bus of the case")
        if kind in ("BRANCH", "LINE", "TIE"):
            branches = ties(line, inside, elements, self._subsystems) if kind == "TIE" else self._within(line, inside)
            found = [(branch.paths, branch.name) for branch in branches if self.spared.isdisjoint(branch.paths)]
        else:
            buses = sorted(inside, key=elements.tables["bus"].row_of.__getitem__)
            machines = [path for bus in buses for path in elements.devices("generator", bus)]
            found = [((path,), path) for path in ([f"bus.{bus}" for bus in buses] if kind == "BUS" else machines)]
        line.finish()
        singles: dict[tuple[str, ...], str] = {}
        for paths, name in found:
            if name not in self._running:
                self._running[name] = any(map(elements.is_running, paths))
            if self._running[name]:
                singles.setdefault(paths, name)
        return singles

    def _within(self, line: Statement, inside: set[str]) -> list[Branch]:
        by_lowest_winding = line.accept("3WLOWVOLTAGE")

        def is_within(branch: Branch) -> bool:
            if by_lowest_winding and len(branch.ends) == 3:
                return min(branch.ends, key=lambda bus: self._elements.value(f"bus.{bus}", "kv")) in inside
            return inside.issuperset(branch.ends)

        return list(filter(is_within, _touching(inside, self._elements)))

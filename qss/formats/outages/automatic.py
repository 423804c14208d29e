"""Lines that stand for many outages, such as SINGLE BRANCH IN SUBSYSTEM name."""

from itertools import combinations
from math import comb

from qss.formats.outages.elements import Branch, Elements
from qss.formats.outages.log import Fault, Log
from qss.formats.outages.statements import Statement
from qss.formats.outages.subsystems import Subsystems
from qss.model.errors import CaseError
from qss.model.limits import MAX_OUTAGES
from qss.model.outages import Outage

Singles = dict[tuple[str, ...], str]  # the name of each set of paths that goes out as one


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
    """`spared` are the branches of SKIP blocks."""

    def __init__(self, elements: Elements, subsystems: Subsystems, spared: set[str], log: Log) -> None:
        self._elements, self._subsystems, self._spared, self._log = elements, subsystems, spared, log
        self._running: dict[str, bool] = {}

    def expand(self, lines: list[Statement]) -> None:
        made: set[str] = set()  # lines may overlap, and each outage is run once
        for line, singles, order in self._within_limit(lines):
            for chosen in combinations(singles, order):
                if (name := " + ".join(singles[paths] for paths in chosen)) not in made:
                    made.add(name)
                    self._log.add(line.place, Outage(name, sum(chosen, ())))

    def _within_limit(self, lines: list[Statement]) -> list[tuple[Statement, Singles, int]]:
        """Each usable line, its elements, and how many go out together. All are counted before any outage is made."""
        usable, total = [], 0
        for line in lines:
            order = 1 if line.expect("SINGLE DOUBLE") == "SINGLE" else 2
            try:
                singles = self._singles(line)
            except Fault as fault:
                self._log.skip(line.place, "", [(line.place, str(fault))])
                continue
            total += (count := comb(len(singles), order))
            if total > MAX_OUTAGES:
                problem = f"{line.place}: {line.text!r:.100} brings the outages to {total:,}"
                raise CaseError(f"{problem}; the limit is {MAX_OUTAGES:,}, so choose a smaller subsystem")
            if not count:
                self._log.note(line.place, line.text, "the line gives no outage: too few such elements are in service")
            usable.append((line, singles, order))
        return usable

    def _singles(self, line: Statement) -> Singles:
        elements = self._elements
        kind = line.expect("BRANCH LINE TIE MACHINE UNIT BUS")
        line.expect("IN FROM")
        if not (inside := self._subsystems.scope(line)):
            raise Fault(f"{line.text!r:.100} selects no bus of the case")
        if kind in ("BRANCH", "LINE", "TIE"):
            branches = ties(line, inside, elements, self._subsystems) if kind == "TIE" else self._within(line, inside)
            found = [(branch.paths, branch.name) for branch in branches if self._spared.isdisjoint(branch.paths)]
        else:
            buses = sorted(inside, key=elements.tables["bus"].row_of.__getitem__)
            machines = [path for bus in buses for path in elements.devices("generator", bus)]
            found = [((path,), path) for path in ([f"bus.{bus}" for bus in buses] if kind == "BUS" else machines)]
        line.finish()
        singles: Singles = {}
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

"""A .mon file: interfaces and voltage limits. Every branch is monitored anyway, so its lists are only checked."""

import math
from pathlib import Path

from qss.formats.outages.actions import named_branch
from qss.formats.outages.automatic import ties
from qss.formats.outages.elements import Elements, End
from qss.formats.outages.log import Fault, Log
from qss.formats.outages.statements import Lines, Statement
from qss.formats.outages.subsystems import Subsystems
from qss.model.outages import Interface
from qss.model.schema import V_RANGE_PU

_BRANCHES = "BRANCHES LINES BRANCH LINE TIES BREAKERS"
_HIGHEST_PU = 2  # above this a limit is in kV or in percent


class Monitoring:
    def __init__(self, elements: Elements, subsystems: Subsystems, log: Log) -> None:
        self.interfaces: dict[str, Interface] = {}
        self.v_step_pu: dict[str, tuple[float, float]] = {}
        self._ranges: dict[str, tuple[float, float]] = {}
        self._elements, self._subsystems, self._log = elements, subsystems, log

    @property
    def v_range_pu(self) -> dict[str, tuple[float, float]]:
        """Where the file gives no top, the bus keeps its own."""
        return {
            bus: (low, high if high < math.inf else max(low, self._own_top(bus)))
            for bus, (low, high) in sorted(self._ranges.items())
        }

    def read(self, path: Path) -> None:
        lines = Lines(path, self._log)
        for line in lines:
            if line.is_end or (line.left == 1 and line.sees("BUSNUMBERS")):
                continue
            with self._log.catching(line.place):
                line.accept("MONITOR")
                if line.accept("INTERFACE"):
                    self._interface(line, lines)
                elif line.accept("VOLTAGE"):
                    self._voltage(line)
                elif line.left == 1 and line.accept("BRANCHES LINES"):
                    self._members(line, lines, summed=False)
                elif line.sees(f"ALL {_BRANCHES}"):
                    self._ends(line)
                else:
                    raise line.unexpected("MONITOR and then BRANCHES, TIES, INTERFACE or VOLTAGE")

    def _own_top(self, bus: str) -> float:
        top = float(self._elements.value(f"bus.{bus}", "v_max_pu"))
        return V_RANGE_PU[1] if math.isnan(top) else top

    def _members(self, head: Statement, lines: Lines, *, summed: bool) -> list[End] | None:
        """The branches of a block, or None if it has a fault."""
        faults_before = len(self._log.faults)
        body, ended = lines.block(lambda line: line.has("INTERFACE") or line.has("VOLTAGE"))
        ends: list[End] = []
        for line in body:
            with self._log.catching(line.place):
                line.accept("MONITOR")
                ends += (found := self._ends(line))
                if summed and not found:
                    raise Fault(f"{line.text!r:.100} adds no branch to the interface; list branches, or TIES")
        if not ended:
            self._log.fault(head.place, f"the block {head.text!r:.100} has no END; add one")
        return ends if len(self._log.faults) == faults_before else None

    def _ends(self, line: Statement) -> list[End]:
        """The branches of one line, each at the end that the line names first."""
        elements = self._elements
        if line.accept("ALL"):
            line.expect(_BRANCHES)
            line.finish()
            return []
        kind = line.accept(_BRANCHES)
        if kind in ("", "BRANCH", "LINE"):
            branch, first = named_branch(line, elements)
            return [branch.ends[first]]
        line.expect("IN FROM")
        inside = self._scope(line)
        found = ties(line, inside, elements, self._subsystems) if kind == "TIES" else []
        line.accept("3WLOWVOLTAGE")
        line.finish()
        return [end for branch in found for bus, end in branch.ends.items() if bus in inside]

    def _interface(self, head: Statement, lines: Lines) -> None:
        ends = self._members(head, lines, summed=True)
        name = head.word("the name of the interface")
        ratings = [head.number("a rating in MW")] if head.accept("RATING RATINGS") else []
        while ratings and head.sees_number():
            ratings.append(head.number("a rating in MW"))
        head.accept("MW")
        head.finish()
        if ends is None:
            raise Fault(f"interface {name!r:.40} cannot be checked without all of its branches")
        if not ends:
            raise Fault(f"interface {name!r:.40} has no branch; list its branches, or its TIES")
        if len({path for path, _ in ends}) < len(set(ends)):
            raise Fault(f"interface {name!r:.40} names a branch from both ends, which would cancel; remove one")
        if name in self.interfaces:
            raise Fault(f"an earlier interface is named {name!r:.40} too; rename one")
        if not ratings or ratings[0] == 0:
            self._log.note(head.place, name, "the interface has no RATING, so it is not checked")
            return
        if len(set(ratings)) > 1:
            self._log.note(head.place, name, "the interface has several ratings; the first one counts")
        if len(set(ends)) < len(ends):
            self._log.note(head.place, name, "the interface names a branch twice; it counts once")
        self.interfaces[name] = Interface(name, tuple(dict.fromkeys(ends)), abs(ratings[0]))

    def _voltage(self, line: Statement) -> None:
        kind = line.expect("RANGE LIMIT DEVIATION")
        line.accept("IN")
        buses = self._scope(line)
        if kind == "LIMIT" and not line.left:  # it asks for the buses' own limits, which hold anyway
            line.finish()
            return
        first = line.number("a limit in pu")
        second = line.number("a limit in pu") if line.left else math.inf
        line.finish()
        if not all(0 <= limit <= _HIGHEST_PU for limit in (first, second) if limit < math.inf):
            raise Fault(f"{line.text!r:.100}: a limit is not between 0 and {_HIGHEST_PU}; write it in pu")
        # Each line is a requirement of its own, so where several cover a bus the tightest counts.
        if kind == "DEVIATION":
            for bus in sorted(buses):
                drop, rise = self.v_step_pu.get(bus, (math.inf, math.inf))
                self.v_step_pu[bus] = min(drop, first or math.inf), min(rise, second or math.inf)
            return
        if first >= second:
            raise Fault(f"{line.text!r:.100}: the range is empty; write the lower limit first")
        earlier = {bus: self._ranges.get(bus, (0.0, math.inf)) for bus in buses}
        ranges = {bus: (max(low, first), min(high, second)) for bus, (low, high) in earlier.items()}
        if clashes := [bus for bus, (low, high) in ranges.items() if low >= high]:
            raise Fault(f"the range has no voltage in common with an earlier one for bus {min(clashes)}; mend one")
        self._ranges |= ranges

    def _scope(self, line: Statement) -> set[str]:
        if not (buses := self._subsystems.scope(line)):
            self._log.note(line.place, line.text, "the line selects no bus of the case")
        return buses

"""Sets of buses: those that a .sub file names, and those that a line of another file selects."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from pathlib import Path

from qss.formats.outages.elements import Elements, plain
from qss.formats.outages.log import Fault, Log
from qss.formats.outages.statements import Lines, Statement
from qss.model.errors import listing

SELECTORS = "AREA AREAS ZONE ZONES BUS BUSES KV KVRANGE OWNER OWNERS"
_OPENERS = "SUBSYSTEM SYSTEM"
_FIELDS = {"AREAS": "AREA", "ZONES": "ZONE", "BUSES": "BUS", "KVRANGE": "KV"}  # of the selectors that take a range
_KV_TOLERANCE = 1e-6

Group = dict[str, set[str]]  # by field: the buses that its selectors name


class Subsystems:
    def __init__(self, elements: Elements, log: Log) -> None:
        self._elements, self._log = elements, log
        self._file: Path | None = None
        self._named: dict[str, set[str] | None] = {}  # None: it has a fault, so nothing may rest on it
        table, stars = elements.tables["bus"], set(elements.stars.values())
        rows = [row for row, bus in enumerate(table.ids) if bus not in stars]  # to PSS/E a star point is no bus
        self._all = set(table.ids[rows])
        self._by_text: dict[tuple[str, str], set[str]] = defaultdict(set)
        self._by_number: dict[str, list[tuple[float, str]]] = {}
        self._by_number["KV"] = sorted((table["kv"][row], table.ids[row]) for row in rows if table["kv"][row] > 0)
        for field, column in (("AREA", table["area"]), ("ZONE", table["zone"]), ("BUS", table.ids)):
            texts = [(plain(column[row]), table.ids[row]) for row in rows if column[row] is not None]
            for text, bus in texts:
                self._by_text[field, text].add(bus)
            self._by_number[field] = sorted((float(text), bus) for text, bus in texts if text.isdecimal())

    def scope(self, line: Statement) -> set[str]:
        """The buses of ALL BUSES, SUBSYSTEM name or a selector, narrowed by any KV or KVRANGE after it."""
        if line.accept("ALL"):
            line.accept("BUSES")
            buses = self._all
        elif line.accept(_OPENERS):
            buses = self._subsystem(line.word("the name of a subsystem"))
        elif line.sees(SELECTORS):
            buses = self._select(line)[1]
        else:
            raise line.unexpected("SUBSYSTEM, AREA, ZONE, BUS, KV or ALL BUSES")
        if line.accept("IN") or line.sees("KV KVRANGE"):
            return buses & self._select(line)[1]
        return buses

    def read(self, path: Path) -> None:
        self._file = path
        lines = Lines(path, self._log)
        for line in lines:
            if not line.is_end:
                with self._log.catching(line.place):
                    line.expect(_OPENERS)
                    self._define(line.word("a name"), line, lines)

    def _subsystem(self, name: str) -> set[str]:
        if self._file is None:
            raise Fault(f"subsystem {name!r:.40} needs a .sub file; give one as `sub`")
        if plain(name) not in self._named:
            raise Fault(f"{self._file} has no subsystem {name!r:.40}; it has {listing(self._named) or 'none'}")
        if (buses := self._named[plain(name)]) is None:
            raise Fault(f"subsystem {name!r:.40} has a fault in {self._file}")
        return buses

    def _define(self, name: str, head: Statement, lines: Lines) -> None:
        log, faults_before = self._log, len(self._log.faults)
        definition, body = _Definition(), [head]
        while body:
            for line in body:
                with log.catching(line.place):
                    self._extend(definition, line)
            if definition.closed:
                break
            body, ended = lines.block(lambda line: line.sees(_OPENERS))
            body += [Statement(head.place, "END")] * ended
        if not definition.closed:
            log.fault(head.place, f"subsystem {name!r:.40} has no END; add one, and one for each JOIN")
        if plain(name) in self._named:
            log.fault(head.place, f"an earlier subsystem is named {name!r:.40} too; rename one")
        buses = definition.buses()
        self._named[plain(name)] = buses if len(log.faults) == faults_before else None
        if self._named[plain(name)] == set():
            log.note(head.place, name, "the subsystem selects no bus of the case")
        if "KV" in definition.loose and len(definition.loose) > 1:
            log.note(head.place, name, "outside a JOIN, KV and KVRANGE add buses; to narrow by them, use a JOIN")

    def _extend(self, definition: "_Definition", line: Statement) -> None:
        while line.left and not definition.closed:
            if line.accept("END"):
                definition.closed, definition.group = definition.group is definition.loose, definition.loose
            elif definition.group is definition.loose and line.accept("JOIN"):
                definition.group = {}
                definition.joins.append(definition.group)
                if line.left and not line.sees(SELECTORS):
                    line.word("a name")
            elif line.accept("SKIP"):
                definition.skipped |= self._select(line)[1]
            else:
                field, buses = self._select(line)
                definition.group.setdefault(field, set()).update(buses)
        line.finish()

    def _select(self, line: Statement) -> tuple[str, set[str]]:
        if line.sees("OWNER OWNERS"):
            raise Fault("a case does not hold the owners of its buses; select by AREA, ZONE, BUS or KV")
        keyword = line.expect(SELECTORS.removesuffix(" OWNER OWNERS"))
        if keyword == "BUS":
            return keyword, {self._elements.bus(line.word("a bus number"))}
        if keyword in ("AREA", "ZONE"):
            return keyword, self._by_text.get((keyword, plain(line.word("a number"))), set())
        low = line.number("a number")
        high = low if keyword == "KV" else line.number("the top of the range")
        if high < low:
            raise Fault(f"{keyword} runs from {low:g} down to {high:g}; write the lower end first")
        field = _FIELDS.get(keyword, keyword)
        known = self._by_number[field]
        first = bisect_left(known, low - _KV_TOLERANCE, key=lambda entry: entry[0])
        last = bisect_right(known, high + _KV_TOLERANCE, key=lambda entry: entry[0])
        return field, {bus for _, bus in known[first:last]}


class _Definition:
    """A subsystem's selectors add up. Within a JOIN, a bus must meet one selector of each field."""

    def __init__(self) -> None:
        self.loose: Group = {}
        self.joins: list[Group] = []
        self.group = self.loose  # the one being filled
        self.skipped: set[str] = set()
        self.closed = False

    def buses(self) -> set[str]:
        joined = [set.intersection(*group.values()) for group in self.joins if group]
        return set().union(*self.loose.values(), *joined) - self.skipped

"""The order of a RAW file: its header, its sections, and the records that take several lines."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from math import ceil
from typing import ClassVar

from qss.formats.raw.layouts import CORRECTION_POINT, GNE_COUNTS, HEADER, VERSIONS, Record, layouts
from qss.formats.raw.tokens import Cursor, split_fields
from qss.model.errors import CaseError

_SECTION_END = re.compile(r"0+(?:[\s,/]|$)")
_DATA_END = re.compile(r"[Qq][\s,]*+(?:/|$)")
_VERSION_IN_COMMENT = re.compile(r"PSS\S{0,4}E[- ]?(\d\d)\b", re.IGNORECASE)
_OPTIONAL = ("GNE", "induction machine", "substation")  # a file without Q may stop before these
_POINTS_PER_LINE = 6
_GNE_VALUES_PER_LINE = 10
_SINCE_31 = VERSIONS[1:]
# The sections in order, and the versions that may have each.
_SECTIONS = (
    ("bus", VERSIONS),
    ("load", VERSIONS),
    ("fixed shunt", _SINCE_31),
    ("generator", VERSIONS),
    ("branch", VERSIONS),
    ("switching device", (34, 35)),
    ("transformer", VERSIONS),
    ("area", VERSIONS),
    ("two-terminal DC", VERSIONS),
    ("VSC DC", VERSIONS),
    ("switched shunt", (30,)),
    ("impedance correction", VERSIONS),
    ("multi-terminal DC", VERSIONS),
    ("multi-section line", VERSIONS),
    ("zone", VERSIONS),
    ("inter-area transfer", VERSIONS),
    ("owner", VERSIONS),
    ("FACTS", VERSIONS),
    ("switched shunt", _SINCE_31),
    ("GNE", _SINCE_31),
    ("induction machine", _SINCE_31),
    ("substation", (34, 35)),
)


class RawFile:
    """A file's records by section, checked for form but not yet for meaning."""

    def __init__(self, text: str, origin: str, notes: list[str]) -> None:
        self._cursor = cursor = Cursor(text, origin)
        if not cursor.peek():
            raise CaseError(f"{origin}: the file holds no data; export or copy the case again")
        comment = cursor.peek().partition("/")[2]
        self.header = HEADER.read(cursor)
        self.version = self._stated_version(comment)
        self.titles = [cursor.title(), cursor.title()]
        if not self.version:
            self.version = self._guessed_version(notes)
        self._layouts = layouts(self.version)
        self.records: dict[str, list[Record]] = defaultdict(list)
        if self.version >= 34:
            self._skip_system_data()
        self._read_sections()

    def _stated_version(self, comment: str) -> int:
        """0 if the header names none."""
        named = _VERSION_IN_COMMENT.search(comment)
        version = int(self.header["REV"] or (named[1] if named else 0))
        if version and version not in VERSIONS:
            problem = f"the version is {version}, expected {VERSIONS[0]} to {VERSIONS[-1]}"
            raise self._cursor.fault(problem, "export the case in one of these")
        return version

    def _guessed_version(self, notes: list[str]) -> int:
        """Only up to version 30 has a bus eleven fields, and only such files commonly lack REV."""
        if len(split_fields(self._cursor.peek()) or ()) != 11:
            self._cursor.number = self.header.line
            raise self._cursor.fault("REV is missing, expected the version as third field", "add it, as in 0, 100, 33")
        notes.append(f"line {self.header.line}: no version is given; read as 30, which its buses fit")
        return 30

    def _skip_system_data(self) -> None:
        """Solver settings, each line led by a keyword. Early version 34 files have none."""
        cursor = self._cursor
        while (line := cursor.peek())[:1].isalpha() and not _DATA_END.match(line):
            cursor.text()
        if _SECTION_END.match(line):
            cursor.text()

    def _read_sections(self) -> None:
        cursor = self._cursor
        for section in (name for name, versions in _SECTIONS if self.version in versions):
            if section in _OPTIONAL and not cursor.peek():
                return
            layout, read_parts = self._layouts[section], self._PARTS.get(section)
            for fields in self._until_end(section):
                record = layout.record(fields, cursor)
                if read_parts:
                    record.parts = read_parts(self, record, fields)
                self.records[section].append(record)
        while (line := cursor.text()) and not _DATA_END.match(line):
            if not _SECTION_END.match(line):
                problem = "data follows the last section, expected Q"
                raise cursor.fault(problem, "look for a 0 too many above, or a wrong version in line 1")

    def _until_end(self, section: str) -> Iterator[list[str]]:
        """The first line of each record. A Q is left in place, so that it ends every later section too."""
        cursor, expected = self._cursor, f"{section} data or the 0 that ends it"
        while not _DATA_END.match(line := cursor.peek()):
            if _SECTION_END.match(line):
                cursor.text()
                return
            yield cursor.fields(expected)

    def _lines(self, title: str, count: int) -> list[Record]:
        return [self._layouts[title].read(self._cursor) for _ in range(count)]

    def _transformer(self, record: Record, fields: list[str]) -> list[Record]:
        impedance = self._lines("transformer impedance", 1)
        if record["K"] and None in (impedance[0]["X2-3"], impedance[0]["X3-1"]):
            problem = "transformer impedance: X2-3 or X3-1 is missing, expected both as K is not 0"
            raise self._cursor.fault(problem, "complete the line")
        return impedance + self._lines("transformer winding", 3 if record["K"] else 2)

    def _two_terminal(self, record: Record, fields: list[str]) -> list[Record]:
        return self._lines("two-terminal converter", 2)

    def _vsc(self, record: Record, fields: list[str]) -> list[Record]:
        return self._lines("VSC converter", 2)

    def _multi_terminal(self, record: Record, fields: list[str]) -> list[Record]:
        counts = {"converter": record["NCONV"], "bus": record["NDCBS"], "link": record["NDCLN"]}
        if min(counts.values()) < 0:
            raise self._cursor.fault("multi-terminal DC: a count is negative, expected at least 0", "mend it")
        return [line for part, n in counts.items() for line in self._lines(f"multi-terminal {part}", n)]

    def _correction(self, record: Record, fields: list[str]) -> list[Record]:
        """Points up to the first with a zero factor. From version 34, a full line goes on in the next."""
        cursor, width = self._cursor, 3 if self.version >= 34 else 2
        points: list[Record] = []
        fields = fields[1:]
        while True:
            for start in range(0, len(fields), width):
                point = CORRECTION_POINT.record(fields[start : start + width], cursor)
                if not (point["RE"] or point["IM"]):
                    return points
                if points and point["T"] <= points[-1]["T"]:
                    problem = f"impedance correction: T is {point['T']:g}, expected rising values"
                    raise cursor.fault(problem, "sort the points")
                points.append(point)
            if width == 2 or len(fields) < width * _POINTS_PER_LINE or split_fields(cursor.peek()) == ["0"]:
                return points
            fields = cursor.fields("more points of the impedance correction table")

    def _gne(self, record: Record, fields: list[str]) -> list[Record]:
        """Skip the model's values. They are counted first, since one of them may be a lone 0."""
        cursor, rest = self._cursor, fields[3 + max(record["NTERM"], 0) :]
        counts = GNE_COUNTS.record(rest, cursor).values()
        status_lines = 0 if len(rest) > len(counts) else 1
        for _ in range(status_lines + sum(ceil(count / _GNE_VALUES_PER_LINE) for count in counts)):
            cursor.fields("the values of a GNE device")
        while (line := cursor.peek()) and not (_SECTION_END.match(line) or _DATA_END.match(line)):
            if line[0] in "'\"" and len(split_fields(line) or ()) > 3:
                break
            cursor.text()
        return []

    def _substation(self, record: Record, fields: list[str]) -> list[Record]:
        """Its nodes and switches that are out of service."""
        opened = []
        for title in ("substation node", "substation switch", "substation terminal"):
            lines = (self._layouts[title].record(line, self._cursor) for line in self._until_end(title))
            opened += [line for line in lines if line.get("STATUS") == 0]
        return opened

    _PARTS: ClassVar[dict[str, Callable[["RawFile", Record, list[str]], list[Record]]]] = {
        "transformer": _transformer,
        "two-terminal DC": _two_terminal,
        "VSC DC": _vsc,
        "multi-terminal DC": _multi_terminal,
        "impedance correction": _correction,
        "GNE": _gne,
        "substation": _substation,
    }

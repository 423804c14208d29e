"""The order of a RAW file: its header, its sections, and the records that take several lines."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from math import ceil
from typing import ClassVar

from qss.formats.raw.flaws import Flaws
from qss.formats.raw.layouts import CORRECTION_POINT, GNE_COUNTS, HEADER, VERSIONS, Layout, Record, layouts
from qss.formats.raw.spreadsheet import requoted, restored
from qss.formats.raw.tokens import Cursor, split_fields, unquote
from qss.formats.raw.versions import Reading, best_reading
from qss.model.errors import CaseError

_SECTION_END = re.compile(r"0+(?:[\s,/]|$)")
_DATA_END = re.compile(r"[Qq][\s,]*+(?:/|$)")
# A file without Q may stop before these.
_OPTIONAL = ("GNE", "induction machine", "load type", "interface", "interface element", "substation")
_INTERCHANGE_ON = re.compile(r"AREAIN\s*=\s*[12]", re.IGNORECASE)
_POINTS_PER_LINE = 6
_GNE_VALUES_PER_LINE = 10
_SINCE_31, _SINCE_34, _SINCE_36 = (range(first, VERSIONS.stop) for first in (31, 34, 36))
# The sections in order, and the versions that may have each.
_SECTIONS = (
    ("bus", VERSIONS),
    ("load", VERSIONS),
    ("fixed shunt", _SINCE_31),
    ("voltage droop control", _SINCE_36),
    ("generator", VERSIONS),
    ("switching device rating set", _SINCE_36),
    ("branch", VERSIONS),
    ("switching device", _SINCE_34),
    ("transformer", VERSIONS),
    ("area", VERSIONS),
    ("two-terminal DC", VERSIONS),
    ("VSC DC", VERSIONS),
    ("switched shunt", (29, 30)),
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
    ("load type", _SINCE_36),
    ("interface", _SINCE_36),
    ("interface element", _SINCE_36),
    ("substation", _SINCE_34),
)


class RawFile:
    """A file's records by section, checked for form but not yet for meaning."""

    def __init__(self, text: str, origin: str, notes: list[str]) -> None:
        cursor = Cursor(restored(text, origin, notes), origin)
        if not (first_line := cursor.peek()):
            raise CaseError(f"{origin}: the file holds no data; export or copy the case again")
        if first_line.startswith("{"):
            raise CaseError(f'{origin}: line 1: this is JSON, expected RAW; for RAWX, give the format "rawx"')
        flaws, fields = Flaws(cursor.fault), cursor.fields("the header")
        self.header = HEADER.parse(fields, cursor.number)
        flaws.judge(HEADER, fields, self.header, "header", self.header)
        flaws.refuse_shifted_lines()
        self.titles = [cursor.title(), cursor.title()]
        start = cursor.number

        def read_as(version: int) -> Reading:
            cursor.number = start
            return _Sections(cursor, version).read()

        reading = best_reading(cursor, self.header, first_line.partition("/")[2], read_as, notes)
        self.version, self.records = reading.version, reading.records
        notes += flaws.notes.texts() + reading.flaws.notes.texts()


class _Sections:
    """All that follows the titles, read as one version."""

    def __init__(self, cursor: Cursor, version: int) -> None:
        self._cursor, self._version, self._layouts = cursor, version, layouts(version)
        self._records: dict[str, list[Record]] = defaultdict(list)
        self._flaws = Flaws(cursor.fault)
        self._section = ""

    def read(self) -> Reading:
        if self._version >= 34:
            self._skip_system_data()
        self._read_sections()
        self._flaws.refuse_shifted_lines()
        return Reading(self._version, self._records, self._flaws)

    def _skip_system_data(self) -> None:
        """Solver settings, each line led by a keyword. Early version 34 files have none."""
        cursor = self._cursor
        while (line := cursor.peek())[:1].isalpha() and not _DATA_END.match(line):
            cursor.text()
            if line[:6].upper() == "SOLVER":
                self._records["solver"] = [Record({"AREAIN": bool(_INTERCHANGE_ON.search(line))}, cursor.number)]
        if _SECTION_END.match(line):
            cursor.text()

    def _read_sections(self) -> None:
        cursor = self._cursor
        for section in (name for name, versions in _SECTIONS if self._version in versions):
            if section in _OPTIONAL and not cursor.peek():
                return
            self._section, read_parts = section, self._PARTS.get(section)
            for record, fields in self._until_end(section):
                if read_parts:
                    record.parts = read_parts(self, record, fields)
                if not record.is_lost:
                    self._records[section].append(record)
        while (line := cursor.text()) and not _DATA_END.match(line):
            if not _SECTION_END.match(line):
                problem = "data follows the last section, expected Q"
                raise cursor.fault(problem, "look for a 0 too many above, or a wrong version in line 1")

    def _until_end(self, title: str) -> Iterator[tuple[Record, list[str]]]:
        """The first line of each record. A Q is left in place, so that it ends every later section too."""
        cursor, expected = self._cursor, f"{title} data or the 0 that ends it"
        while not _DATA_END.match(line := cursor.peek()):
            if _SECTION_END.match(line):
                cursor.text()
                return
            yield self._line(self._layouts[title], expected, None)

    def _line(self, layout: Layout, expected: str, head: Record | None) -> tuple[Record, list[str]]:
        """The next line and its fields. `head` is the first line of its record, unless this is that."""
        text = self._cursor.take(expected)
        fields = split_fields(text)
        if fields is None or any(at < len(fields) and fields[at][:1] not in "'\"" for at in layout.texts):
            fields = self._with_quotes(layout, text, fields)
        if fields is None:
            raise self._cursor.unpaired(expected)
        if layout.title == "induction machine":
            fields = self._without_stray_code(layout, fields)
        line = layout.parse(fields, self._cursor.number)
        self._flaws.judge(layout, fields, line, self._section, line if head is None else head)
        return line, fields

    def _without_stray_code(self, layout: Layout, fields: list[str]) -> list[str]:
        """A motor's run of small codes may be one too long. That shows, since its kV then stand where PCODE does."""
        base = layout.names.index("MBASE")
        mended = fields[:base] + fields[base + 1 :]
        if fields[base : base + 1] not in (["1"], ["2"]) or layout.parse(mended, 0).flaws:
            return fields
        if all(flaw.field != "PCODE" for flaw in layout.parse(fields, 0).flaws):
            return fields
        message = "induction machine: there is one code too many before MBASE; the last is passed over"
        self._flaws.notes.add(self._cursor.number, ",".join(fields[:2]), message)
        return mended

    def _with_quotes(self, layout: Layout, text: str, plain: list[str] | None) -> list[str] | None:
        """The fields of a line whose names may have lost their quotes, unless only the plain reading is sound."""
        mended = split_fields(requoted(text, layout.texts, len(layout.names) - 1))
        if mended is None or (plain is not None and [*map(unquote, mended)] == [*map(unquote, plain)]):
            return plain
        if plain is not None and layout.parse(mended, 0).flaws and not layout.parse(plain, 0).flaws:
            return plain
        message = "a name has lost its quotes, as in a spreadsheet; it is read up to the next comma"
        self._flaws.notes.add(self._cursor.number, text[:30], message)
        return mended

    def _lines(self, title: str, count: int, head: Record) -> list[Record]:
        return [self._line(self._layouts[title], f"a line of {title} data", head)[0] for _ in range(count)]

    def _transformer(self, record: Record, fields: list[str]) -> list[Record]:
        impedance = self._lines("transformer impedance", 1, record)
        return impedance + self._lines("transformer winding", 3 if record["K"] else 2, record)

    def _two_terminal(self, record: Record, fields: list[str]) -> list[Record]:
        return self._lines("two-terminal converter", 2, record)

    def _vsc(self, record: Record, fields: list[str]) -> list[Record]:
        return self._lines("VSC converter", 2, record)

    def _multi_terminal(self, record: Record, fields: list[str]) -> list[Record]:
        counts = {"converter": record["NCONV"], "bus": record["NDCBS"], "link": record["NDCLN"]}
        if min(counts.values()) < 0:
            raise self._cursor.fault("multi-terminal DC: a count is negative, expected at least 0", "mend it")
        return [line for part, n in counts.items() for line in self._lines(f"multi-terminal {part}", n, record)]

    def _correction(self, record: Record, fields: list[str]) -> list[Record]:
        """Points up to the first with a zero factor. From version 34, a full line goes on in the next."""
        cursor, width = self._cursor, 3 if self._version >= 34 else 2
        points: list[Record] = []
        fields = fields[1:]
        while True:
            for start in range(0, len(fields), width):
                point = CORRECTION_POINT.record(fields[start : start + width], cursor)
                if not (point["RE"] or point["IM"]):
                    return points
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
            opened += [line for line, _ in self._until_end(title) if line.get("STATUS") == 0]
        return opened

    _PARTS: ClassVar[dict[str, Callable[["_Sections", Record, list[str]], list[Record]]]] = {
        "transformer": _transformer,
        "two-terminal DC": _two_terminal,
        "VSC DC": _vsc,
        "multi-terminal DC": _multi_terminal,
        "impedance correction": _correction,
        "GNE": _gne,
        "substation": _substation,
    }

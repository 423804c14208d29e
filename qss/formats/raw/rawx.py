"""RAWX, the JSON form of RAW. Each row becomes the record that its lines in a RAW file would give."""

import json
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any, Self

from qss.formats.raw.flaws import Flaws
from qss.formats.raw.layouts import SHIFTED, Record
from qss.formats.raw.rawx_columns import PARTLY_READ, UNUSED, Line, lines_of_tables
from qss.model.errors import CaseError, listing

_REMEDY = "export the case again"
_UP_TO_BRACKET = re.compile(r'(?:[^"\[]++|"(?:[^"\\]++|\\.)*+")*+\[')
_MULTI_TERMINAL_PARTS = {"ntermdcconv": "NCONV", "ntermdcbus": "NDCBS", "ntermdclink": "NDCLN"}
_SCALE_OF_WHOLE_NUMBERS = 1e7  # PSS/E 35.4 writes some of them as 0.1000000E-06 for 1

Row = dict[str, Any]


class Place(int):
    """The line of a row, which shows its table and its number too, since a whole file may be one line."""

    row: str

    def __new__(cls, line: int, row: str = "") -> Self:
        place = super().__new__(cls, line)
        place.row = row
        return place

    def __str__(self) -> str:
        return f"{int(self)}, {self.row}"


class RawxFile:
    """A file's records by section, as `RawFile` gives them."""

    def __init__(self, text: str, origin: str, notes: list[str]) -> None:
        self._origin, self._notes = origin, notes
        document = self._parse(text)
        self._flaws = Flaws(self._fault)
        self._scaled: dict[str, set[str]] = defaultdict(set)
        self._tables = self._network(document)
        self._line_of = _lines_of_lists(text, document)
        if len(headers := self._records("caseid")) != 1:
            raise CaseError(f"{origin}: caseid has {len(headers)} rows, expected one with the MVA base; {_REMEDY}")
        self.header = headers[0][0]
        self.titles = [str(headers[0][1].get(f"title{n}") or "") for n in (1, 2)]
        self.records: dict[str, list[Record]] = defaultdict(list)
        self._read_sections()
        self._read_solver(document["network"].get("solver"))
        self._note_scaled_numbers()
        notes += self._flaws.notes.texts()

    def _parse(self, text: str) -> Any:
        try:
            return json.loads(text, object_pairs_hook=_unique_keys, strict=False)
        except json.JSONDecodeError as error:
            reason = "the text is cut off" if error.pos >= len(text.rstrip()) else error.msg.removesuffix(" at")
            remedy = _REMEDY if text.lstrip()[:1] in ("{", "") else 'if it is plain RAW, give the format "raw"'
            place = f"line {error.lineno}, column {error.colno}"
            raise CaseError(f"{self._origin}: {place}: not valid JSON: {reason}; {remedy}") from None
        except RecursionError:
            raise CaseError(f"{self._origin}: brackets are nested too deeply for a case file") from None
        except ValueError as error:
            raise CaseError(f"{self._origin}: {str(error).partition(';')[0]}; {_REMEDY}") from None

    def _read_solver(self, table: Any) -> None:
        if (
            isinstance(table, dict)
            and isinstance(names := table.get("fields"), list)
            and isinstance(data := table.get("data"), list)
        ):
            is_on = any(name == "areain" and value in (1, 2) for name, value in zip(names, data, strict=False))
            self.records["solver"] = [Record({"AREAIN": is_on})] * bool(data)

    def _network(self, document: Any) -> dict[str, Any]:
        """The tables that are read, by their names in lower case."""
        network = document.get("network") if isinstance(document, dict) else None
        if not isinstance(network, dict):
            raise CaseError(f"{self._origin}: expected a RAWX case, with its tables under 'network'; {_REMEDY}")
        tables = {}
        for name, table in network.items():
            if name in lines_of_tables():
                tables[name] = table
            elif isinstance(table, dict) and _holds_rating_sets(table.get("fields")):
                tables["rating set"] = table
            elif name not in UNUSED and not (isinstance(table, dict) and table.get("data") == []):
                self._notes.append(f"the table {name!r:.60} is not known; it is left out")
        return tables

    def _rows(self, name: str) -> Iterator[tuple[Place, Row]]:
        if (table := self._tables.get(name)) is None:
            return
        columns, data = (table.get("fields"), table.get("data")) if isinstance(table, dict) else (None, None)
        if not (isinstance(columns, list) and isinstance(data, list) and all(isinstance(c, str) for c in columns)):
            raise CaseError(f"{self._origin}: table {name}: expected a list of fields and a list of data; {_REMEDY}")
        columns = [column.strip().lower() for column in columns]
        if repeated := [column for column, count in Counter(columns).items() if count > 1]:
            raise CaseError(f"{self._origin}: table {name}: the field {repeated[0]!r:.60} is given twice; remove one")
        known = {column for line in lines_of_tables()[name] for column in line.columns} | {"name"}
        if data and name not in PARTLY_READ and (unknown := [column for column in columns if column not in known]):
            self._notes.append(f"table {name}: unknown fields are passed over: {listing(c[:40] for c in unknown)}")
        is_one_row = bool(data) and not isinstance(data[0], list)
        for number, cells in enumerate([data] if is_one_row else data, start=1):
            place = Place(self._line_of[id(cells if isinstance(cells, list) else data)], f"{name} row {number}")
            if not isinstance(cells, list):
                raise self._fault("expected a list of values", _REMEDY, place)
            if name not in PARTLY_READ and any(cell is not None for cell in cells[len(columns) :]):
                problem = f"{len(cells)} values, expected at most one for each of the {len(columns)} fields"
                raise self._fault(problem, "look for a decimal comma or a lost field name", place)
            yield place, dict(zip(columns, cells, strict=False))

    def _records(self, table: str) -> list[tuple[Record, Row]]:
        first, *others = lines_of_tables()[table]
        records = []
        for place, row in self._rows(table):
            record = self._record(first, row, place, None)
            lines = others[:-1] if table == "transformer" and not record["K"] else others
            record.parts = [self._record(line, row, place, (first.layout.title, record)) for line in lines]
            if not record.is_lost:
                records.append((record, row))
        return records

    def _record(self, line: Line, row: Row, place: Place, head: tuple[str, Record] | None) -> Record:
        layout, fields = line.layout, []
        for column, is_whole in zip(line.columns, layout.whole, strict=True):
            value = row.get(column)
            if is_whole and isinstance(value, float):
                value = self._whole(value, layout.title, column)
            fields.append("" if value is None else _as_field(value))
        record = layout.parse(fields, place)
        self._flaws.judge(layout, fields, record, *(head or (layout.title, record)))
        return record

    def _whole(self, value: float, title: str, column: str) -> float:
        if value.is_integer():
            return int(value)
        scaled = value * _SCALE_OF_WHOLE_NUMBERS
        if abs(value) < 0.1 and round(scaled) / _SCALE_OF_WHOLE_NUMBERS == value:
            self._scaled[title].add(column)
            return round(scaled)
        return value

    def _read_sections(self) -> None:
        nested = ("caseid", "ntermdc", *_MULTI_TERMINAL_PARTS, "impcor", "subnode", "subswd")
        for table, lines in lines_of_tables().items():
            if table not in nested:
                self.records[lines[0].layout.title] = [record for record, _ in self._records(table)]
        self.records["multi-terminal DC"] = self._multi_terminal_lines()
        tables: dict[int, Record] = {}
        for point, _ in self._records("impcor"):
            if point["RE"] or point["IM"]:
                tables.setdefault(point["I"], Record({"I": point["I"]}, point.line)).parts.append(point)
        self.records["impedance correction"] = list(tables.values())
        for part, _ in self._records("subnode") + self._records("subswd"):
            if part["STATUS"] == 0:
                substation = Record({"NAME": f"substation {part['ISUB']}"}, part.line)
                substation.parts = [part]
                self.records["substation"].append(substation)

    def _multi_terminal_lines(self) -> list[Record]:
        """The rows of the other three tables name their line."""
        links: dict[str, Record] = {}
        for place, row in self._rows("ntermdc"):
            link = self._record(lines_of_tables()["ntermdc"][0], row, place, None)
            if links.setdefault(_name_of(row), link) is not link:
                raise self._fault("an earlier multi-terminal line has the same name", "rename one", place)
        for table, count in _MULTI_TERMINAL_PARTS.items():
            found: Counter[str] = Counter()
            for place, row in self._rows(table):
                if (name := _name_of(row)) not in links:
                    raise self._fault(f"the multi-terminal line {name!r:.60} is missing from ntermdc", "add it", place)
                head = ("multi-terminal DC", links[name])
                links[name].parts.append(self._record(lines_of_tables()[table][0], row, place, head))
                found[name] += 1
            for name, link in links.items():
                if link[count] != found[name]:
                    problem = f"{count} is {link[count]}, but {table} has {found[name]} rows of this line"
                    raise self._fault(problem, "mend one of the two", link.line)
        return [link for link in links.values() if not link.is_lost]

    def _note_scaled_numbers(self) -> None:
        """The exporter that scales a shunt's steps also writes 0 for every VSWLO."""
        if columns := sorted({column for names in self._scaled.values() for column in names}):
            self._notes.append(
                f"whole numbers are written as multiples of 1e-7 in {listing(columns)}, as PSS/E 35.4 does; "
                "they are scaled back. Such a file also loses CX and VSWLO, so prefer its RAW form"
            )
        for shunt in self.records["switched shunt"] if "switched shunt" in self._scaled else ():
            if shunt["MODSW"] and not shunt["VSWLO"]:
                self._flaws.notes.add(shunt.line, shunt["I"], "VSWLO was lost on export; the shunt stays at BINIT")
                shunt["MODSW"] = 0

    def _fault(self, problem: str, remedy: str, line: int) -> CaseError:
        return CaseError(f"{self._origin}: line {line}: {problem}; {'mend it' if remedy == SHIFTED else remedy}")


def _unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    entries = {key.lower(): value for key, value in pairs}
    if len(entries) < len(pairs):
        raise ValueError(f"{Counter(key.lower() for key, _ in pairs).most_common(1)[0][0]!r:.60} is given twice")
    return entries


def _lines_of_lists(text: str, document: Any) -> dict[int, int]:
    """The line of each list by its `id`. The lists come in the order of their opening brackets."""
    lines, line, position = {}, 1, 0
    waiting: list[Any] = [document]
    while waiting:
        item = waiting.pop()
        if isinstance(item, list) and (bracket := _UP_TO_BRACKET.match(text, position)):
            line += text.count("\n", position, bracket.end())
            lines[id(item)], position = line, bracket.end()
        children = list(item.values()) if isinstance(item, dict) else item
        waiting += [child for child in reversed(children) if isinstance(child, (list, dict))]
    return lines


def _holds_rating_sets(columns: Any) -> bool:
    """Known by its columns, since no file that we have names this table."""
    return isinstance(columns, list) and columns[:1] == ["name"] and "rate1" in columns


def _name_of(row: Row) -> str:
    name = row.get("name")
    return str(name).strip() if isinstance(name, str | int) else ""


def _as_field(value: Any) -> str:
    """A value as RAW would write it."""
    if isinstance(value, str):
        text = value.encode(errors="replace").decode()  # JSON can hold half of a surrogate pair
        return "'" + text.replace("'", "''") + "'" if text.strip() else ""
    return "[...]" if isinstance(value, list | dict) else str(value)

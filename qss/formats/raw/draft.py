"""A case while its records are being translated: its rows so far, its notes and its faults."""

from collections import Counter, defaultdict
from typing import Any, Protocol

from qss.formats.limits import is_rating
from qss.formats.raw.layouts import Record
from qss.formats.raw.notes import Notes
from qss.model.schema import TABLES
from qss.model.table import Table

LOAD_BUS, GENERATOR_BUS, SWING_BUS, ISOLATED_BUS = 1, 2, 3, 4  # IDE

BranchKey = tuple[frozenset[int], str]


def branch_key(one_end: int, other_end: int, circuit: str) -> BranchKey:
    return frozenset((one_end, other_end)), circuit


class Parsed(Protocol):
    """A RAW or a RAWX file."""

    header: Record
    titles: list[str]
    records: dict[str, list[Record]]


class Draft:
    def __init__(self, raw: Parsed) -> None:
        self.records = raw.records
        self._header = raw.header
        self.base_mva: float = raw.header["SBASE"]
        self.buses = {bus["I"]: bus for bus in raw.records["bus"]}
        self.stores_a_state = len({bus["VA"] for bus in self.buses.values()}) > 1
        self.faults: dict[str, None] = {}  # a set that keeps its order
        self.line_groups: dict[frozenset[int], str] = {}  # the multi-section line that two buses are a section of
        units = raw.records["transformer"]
        self.two_winding_units = {branch_key(unit["I"], unit["J"], unit["CKT"]) for unit in units if not unit["K"]}
        self.served: dict[BranchKey, str] = {}  # the converter that a transformer taps for
        self.vsc_ends: dict[tuple[str, int], str] = {}  # the converter of a VSC line at a bus
        self.statcoms: dict[str, str] = {}  # the shunt part of a FACTS device
        self._in_titles = {title.replace(",", " ").partition(" ")[0] for title in raw.titles}
        self._rows: dict[str, list[tuple[str, int, dict[str, Any]]]] = defaultdict(list)
        self._uses: Counter[tuple[str, str]] = Counter()
        self._notes = Notes()

    def add(self, table: str, element_id: str, record: Record, **fields: Any) -> None:
        self._rows[table].append((element_id, record.line, fields))

    def new_id(self, kind: str, record: Record, *parts: object) -> str:
        """The parts joined by hyphens, and numbered if an earlier record of this kind has the same."""
        element_id = "-".join(map(str, parts))
        self._uses[kind, element_id] += 1
        if (uses := self._uses[kind, element_id]) > 1:
            element_id += f"#{uses}"
            self.note(record, element_id, "an earlier record has the same identifier; both are kept")
        return element_id

    def note(self, record: Record, name: object, message: str) -> None:
        """Records with the same message share one warning."""
        self._notes.add(record.line, name, message)

    def fault(self, record: Record, message: str) -> None:
        self.faults[f"line {record.line}: {message}"] = None

    def bus(self, record: Record, field: str) -> str:
        """The id of the bus that a field names, which must exist."""
        number = abs(record[field])
        if number not in self.buses:
            titled = str(number) in self._in_titles
            remedy = "two title lines must come between line 1 and the buses" if titled else "add or mend it"
            self.fault(record, f"bus {number}, named as {field}, is missing from the file; {remedy}")
        return str(number)

    def bus_type(self, number: int) -> int | None:
        return self.buses[number]["IDE"] if number in self.buses else None

    def kv(self, number: int) -> float:
        """0 if unknown."""
        return self.buses[number]["BASKV"] if number in self.buses else 0.0

    def remote_bus(self, record: Record, field: str, own: int) -> str | None:
        """The other bus that a device regulates. PSS/E falls back on its own for a swing or isolated one."""
        if record[field] in (0, own) or self.bus_type(record[field]) in (SWING_BUS, ISOLATED_BUS):
            return None
        if record[field] not in self.buses:
            self.note(record, own, f"the regulated bus {field} is missing from the file; the device holds its own")
            return None
        return str(record[field])

    def outage_group(self, branch: Record) -> str | None:
        return self.line_groups.get(frozenset((branch["I"], branch["J"])))

    def area_and_zone(self, number: int) -> dict[str, str]:
        bus = self.buses.get(number)
        return {} if bus is None else {"area": str(bus["AREA"]), "zone": str(bus["ZONE"])}

    def own_area_and_zone(self, load: Record) -> dict[str, str]:
        """Those of a load or a motor, where they are not those of its bus."""
        bus = self.buses.get(load["I"], load)
        return {field.lower(): str(load[field]) for field in ("AREA", "ZONE") if load[field] not in (None, bus[field])}

    def ratings(self, record: Record, name: str, units: str) -> dict[str, Any]:
        """Of a branch or a winding. `units` is the header's field that says what such ratings limit."""
        normal, emergency = record.get("RATE1", 0.0), record.get("RATE2", 0.0)
        has_emergency = emergency != 0 and is_rating(emergency)
        if has_emergency and emergency < normal:
            message = "the second rating (RATEB, RATE2) is below the first; it still counts after an outage"
            self.note(record, name, f"{message}, so unset emergency_mva if it is no emergency rating")
        return {
            "rated_mva": normal or None,
            "emergency_mva": emergency if has_emergency else None,
            "rating_of": "current" if self._header[units] > 0 else "power",
        }

    def q_share(self, record: Record, name: str) -> float:
        if (share := record.get("RMPCT", 100.0)) > 0:
            return float(share)
        self.note(record, name, "RMPCT is not above 0; 100 is used")
        return 100.0

    def q_limits(self, record: Record, name: str, low: str, high: str) -> dict[str, float]:
        if record[low] > record[high]:
            self.note(record, name, f"{low} is above {high}; they are swapped")
        return dict(zip(("q_min_mvar", "q_max_mvar"), sorted((record[low], record[high])), strict=True))

    def notes(self) -> list[str]:
        return self._notes.texts()

    def tables(self) -> list[Table]:
        tables = []
        for name, rows in self._rows.items():
            spec = TABLES[name]
            ids, lines, fields = zip(*rows, strict=True)
            defaults = {key: spec.fields[key].default for key in set().union(*fields)}
            columns = {key: [row.get(key, default) for row in fields] for key, default in defaults.items()}
            tables.append(Table(spec, ids, columns, lines))
        return tables

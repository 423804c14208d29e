"""A net's tables and options, with every value checked as it is taken."""

import math
import numbers
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from qss.model.errors import CaseError, listing
from qss.model.limits import MAX_ELEMENTS, MAX_MAGNITUDE
from qss.model.schema import is_placeholder
from qss.model.table import as_text

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Rows = NDArray[np.int64]
Texts = NDArray[Any]

BRANCH_SWITCHES = {"line": "l", "trafo": "t", "trafo3w": "t3"}
_BUS_COLUMNS = ("bus", "from_bus", "hv_bus", "bus_dc", "from_bus_dc")
_TERMINAL_COLUMNS = ("bus", "hv_bus", "lv_bus", "from_bus", "to_bus")
_STAYS_ENERGISED = ("line", "trafo3w")  # from its other buses, when one is out of service
_NAMED_BY_INDEX = ("bus", "bus_dc", "line", "trafo", "trafo3w")  # in other tables
_SPELT_BLANKS = ("", "None", "nan", "<NA>")  # of a column that was cast to text
# The options of runpp that change its answer and that are followed, the default first.
_CHOICES: dict[str, tuple[Any, ...]] = {
    "calculate_voltage_angles": (True, False, "auto"),
    "consider_line_temperature": (False, True),
    "distributed_slack": (False, True),
    "enforce_p_lims": (False, True),
    "enforce_q_lims": (False, True, 2),
    "neglect_open_switch_branches": (False, True),
    "trafo3w_losses": ("hv", "mv", "lv", "star"),
    "trafo_model": ("t", "pi"),
    "voltage_depend_loads": (True, False),
}


class RawTable(NamedTuple):
    labels: list[Any]
    columns: list[tuple[str, list[Any]]]


def is_wanted(name: object) -> bool:
    """Results and pandapower's own work space are not read, but for the firing angle of a TCSC."""
    return isinstance(name, str) and (name == "res_tcsc" or not name.startswith(("_", "res_")))


def components(count: int, one_end: Rows, other_end: Rows) -> Rows:
    """A label for each of `count` nodes, and a last one for the row -1 of a faulty reference."""
    size = count + 1
    links = coo_array((np.ones(len(one_end)), (one_end % size, other_end % size)), shape=(size, size))
    return connected_components(links, directed=False)[1]


def _is_blank(cell: Any) -> bool:
    return cell is None or cell is pd.NA or (isinstance(cell, float | np.floating) and cell != cell)


def _as_float(cell: Any) -> float | None:
    """NaN for a blank; None for what is no number."""
    if type(cell) is float:
        return cell
    if _is_blank(cell):
        return math.nan
    if isinstance(cell, bool) or not isinstance(cell, numbers.Real):
        return None
    try:
        return float(cell)
    except OverflowError:
        return None


def _is_flag(cell: Any) -> bool:
    return isinstance(cell, numbers.Real | np.bool_) and cell in (0, 1)


def _as_label(cell: Any) -> str | None:
    try:
        return None if _is_blank(cell) else as_text(cell)
    except ValueError:
        return None


def _numbered_apart(ids: list[str | None]) -> list[str | None]:
    """The second "3" becomes "3_2"."""
    seen: Counter[str | None] = Counter()
    apart = []
    for label in ids:
        seen[label] += 1
        apart.append(label if label is None or seen[label] == 1 else f"{label}_{seen[label]}")
    return apart


class Frame:
    """One table. A faulty cell is recorded in the net and read as blank, so that all faults are found.

    A fault in a row that is `idle` is no error: it goes to `left_out`, by row.
    """

    def __init__(self, net: "Net", name: str, raw: RawTable) -> None:
        self.net, self.name, self.labels = net, name, raw.labels
        if len(raw.labels) > MAX_ELEMENTS:
            raise net.error(f"{name} has {len(raw.labels):,} elements; the limit is {MAX_ELEMENTS:,}")
        self._cells = dict(raw.columns)
        if len(self._cells) < len(raw.columns):
            twice = Counter(column for column, _ in raw.columns).most_common(1)[0][0]
            raise net.error(f"{name}: the column {twice!r} is given twice; keep one")
        given = [_as_label(label) for label in raw.labels]
        ids = given if name in _NAMED_BY_INDEX else _numbered_apart(given)
        self.ids: Texts = np.array(ids, dtype=object)
        self.row_of = {label: row for row, label in enumerate(ids) if label is not None}
        if len(self.row_of) < len(ids):
            label = next(raw.labels[row] for row, text in enumerate(ids) if text is None or self.row_of[text] != row)
            raise net.error(f"{name}: the index {label!r:.40} is repeated or no number; renumber the table")
        if ids != given and any(column in self for column in _BUS_COLUMNS):
            self.note(self.ids != np.array(given), "its index is repeated, so a count is added to its id")
        self.left_out: dict[int, str] = {}

    @cached_property
    def idle(self) -> Mask:
        """The rows that do not act, being out of service or on a bus that is."""
        idle = self.is_false("in_service")
        if self.name == "switch":
            return self._idle_switches()
        for column in () if self.name in _STAYS_ENERGISED else _TERMINAL_COLUMNS:
            if column in self and self.name != "bus":
                idle = idle | np.append(self.net["bus"].idle, False)[self.rows(column, self.net["bus"], False)]
        return idle

    def _idle_switches(self) -> Mask:
        """One between buses acts when it is closed, and one at a branch in service when it is open."""
        kind, is_open = self.text("et"), self.is_false("closed")
        idle = ~np.isin(kind, list(BRANCH_SWITCHES.values())) & is_open
        for name, letters in BRANCH_SWITCHES.items():
            branch = self.net[name]
            idle |= (kind == letters) & (~is_open | np.append(branch.idle, True)[self.rows("element", branch, False)])
        return idle

    @property
    def columns(self) -> list[str]:
        return list(self._cells)

    def cells(self, column: str) -> list[Any]:
        """As they are; None if the table lacks the column."""
        return self._column(column, False)

    def is_false(self, column: str) -> Mask:
        return np.array([_is_flag(cell) and not cell for cell in self._column(column, False)], dtype=bool)

    def __len__(self) -> int:
        return len(self.ids)

    def __contains__(self, column: str) -> bool:
        return column in self._cells

    def tagged(self, suffix: str = "") -> Texts:
        """Ids such as "sgen_3", for elements that go into a table of another kind."""
        return f"{self.name}_" + self.ids + (suffix and f"_{suffix}")

    def fault(self, rows: Mask, message: str) -> None:
        for row in np.flatnonzero(rows).tolist():
            self._record(row, message)

    def _record(self, row: int, message: str) -> None:
        if self.idle[row]:
            self.left_out.setdefault(row, message)
        else:
            self.net.faults[f"{self.name} {self.ids[row]}: {message}"] = None

    def note(self, rows: Mask, message: str) -> None:
        if rows.any() and (note := f"{self.name} {listing(self.ids[rows])}: {message}") not in self.net.notes:
            self.net.notes.append(note)

    def _column(self, column: str, needed: Mask | bool) -> list[Any]:
        if column not in self and len(self) and np.any(needed):
            self.net.faults[f"{self.name}: the column {column} is missing; add it"] = None
        return self._cells.get(column, [None] * len(self))

    def _refuse(self, column: str, rows: Mask, expected: str) -> None:
        for row in np.flatnonzero(rows & (column in self)).tolist():
            cell = self._cells[column][row]
            found = "empty" if _is_blank(cell) else f"{cell!r:.40}"
            self._record(row, f"{column} is {found}, expected {expected}")

    def number(self, column: str, needed: Mask | bool = True) -> Floats:
        """Finite wherever it is `needed`."""
        self._column(column, needed)
        values = self.optional(column, needed=needed)
        self._refuse(column, ~np.isfinite(values) & needed, "a number")
        return values

    def positive(self, column: str, needed: Mask | bool = True) -> Floats:
        values = self.number(column, needed)
        self._refuse(column, (values <= 0) & needed, "a number above 0")
        return values

    def optional(self, column: str, default: Floats | float = math.nan, needed: Mask | bool = True) -> Floats:
        """`default` where the cell is blank, or the table lacks the column. Text is a fault only where `needed`."""
        cells = [_as_float(cell) for cell in self._column(column, False)]
        unusable = np.array([cell is None for cell in cells], dtype=bool)
        self._refuse(column, unusable & needed, "a number")
        self.note(unusable & np.logical_not(needed), f"{column} is no number, and is ignored")
        values = np.array(cells, dtype=np.float64)
        return np.where(np.isnan(values), default, values)

    def spare(self, column: str, default: Floats | float = math.nan) -> Floats:
        """The same for a column that runpp does without."""
        return self.optional(column, default, needed=False)

    def limit(self, column: str) -> Floats:
        """NaN where there is none."""
        values = self.spare(column)
        return np.where(np.abs(values) <= MAX_MAGNITUDE, values, np.nan)

    def q_range(self, low_column: str, high_column: str) -> tuple[Floats, Floats]:
        low, high = self.limit(low_column), self.limit(high_column)
        self.note(swapped := low > high, f"{low_column} is above {high_column}; they are swapped")
        return np.where(swapped, high, low), np.where(swapped, low, high)

    def rating(self, column: str) -> Floats:
        """MW or MVA that runpp may never look at: NaN for a placeholder, and for whatever is no number."""
        values = self.unchecked(column)
        return np.where(is_placeholder(np.abs(values)), np.nan, values)

    def unchecked(self, column: str) -> Floats:
        """NaN for whatever is no number."""
        return np.array([_as_float(cell) for cell in self._column(column, False)], dtype=np.float64)

    def label(self, column: str) -> Texts:
        """A number or a name as text, or None."""
        labels = [(_as_label(cell) or "").strip() for cell in self._column(column, False)]
        return np.array([None if label in _SPELT_BLANKS else label for label in labels], dtype=object)

    def text(self, column: str) -> Texts:
        """Free text, which is "" for a blank and for whatever is no text."""
        cells = [cell.strip() if isinstance(cell, str) else "" for cell in self._column(column, False)]
        return np.array(["" if cell in _SPELT_BLANKS else cell for cell in cells], dtype=object)

    def flag(self, column: str, default: bool | None = None) -> Mask:
        cells = self._column(column, default is None)
        cells = [
            default if _is_blank(cell) or (type(cell) is str and cell in _SPELT_BLANKS) else cell for cell in cells
        ]
        sound = np.array([_is_flag(cell) for cell in cells], dtype=bool)
        self._refuse(column, ~sound, "true or false")
        return np.array([good and cell == 1 for good, cell in zip(sound, cells, strict=True)], dtype=bool)

    def choice(self, column: str, choices: Sequence[str], needed: Mask | bool = True) -> Texts:
        """One of `choices`, or else "", which is a fault where `needed`. Nets from CIM write False for none."""
        cells = ["" if _is_blank(cell) or cell is False else str(cell) for cell in self._column(column, needed)]
        values = np.array([cell if cell in choices else "" for cell in cells], dtype=object)
        given = np.array([cell not in _SPELT_BLANKS for cell in cells], dtype=bool)
        self._refuse(column, (values == "") & needed, f"one of {listing(choices)}")
        unknown = (values == "") & given & np.logical_not(needed)
        self.note(unknown, f"{column} is not one of {listing(choices)}, and is ignored, as in runpp")
        return values

    def rows(self, column: str, target: "Frame", needed: Mask | bool = True) -> Rows:
        """The row of `target` that each cell names, or -1."""
        cells = self._column(column, needed)
        rows = np.array([target.row_of.get(_as_label(cell) or "", -1) for cell in cells], dtype=np.int64)
        self._refuse(column, (rows < 0) & needed, f"the index of a {target.name}")
        return rows

    @property
    def in_service(self) -> Mask:
        return self.flag("in_service")

    @property
    def areas(self) -> Texts:
        """Of buses. pandapower knows only zones, which are the areas too unless the net has a column for them."""
        return self.label("area" if "area" in self else "zone")

    @property
    def names(self) -> Texts:
        return np.array([_as_label(cell) or None for cell in self._column("name", False)], dtype=object)


class Terminal(NamedTuple):
    """The bus at one end of each element of a table."""

    row: Rows
    id: Texts
    kv: Floats
    in_service: Mask
    zone: Texts
    area: Texts


class Net:
    """The tables by name, and the faults and notes that reading them has brought so far."""

    def __init__(self, entries: Mapping[str, Any], origin: str, notes: list[str]) -> None:
        self.origin, self.notes = origin, notes
        self.faults: dict[str, None] = {}  # an ordered set
        self._entries = entries
        self._frames: dict[str, Frame] = {}
        self.name = _as_label(entries.get("name")) or ""
        self.base_mva = self._positive("sn_mva", self._setting("sn_mva", 1))
        self.f_hz = self._positive("f_hz", self._setting("f_hz", 50))
        self._options = entries.get("user_pf_options") or {}
        if not isinstance(self._options, Mapping):
            raise self.error("user_pf_options is not a dictionary; set it with set_user_pf_options")
        self.switch_rx_ratio = self._positive("switch_rx_ratio", self._options.get("switch_rx_ratio", 2), True)
        self._buses: dict[str, Terminal] = {}
        for name in ("bus", "bus_dc"):
            bus = self[name]
            self._buses[name] = Terminal(
                np.append(np.arange(len(bus)), -1),
                np.append(bus.ids, "?"),
                np.append(bus.positive("vn_kv"), np.nan),
                np.append(bus.in_service, False),
                np.append(bus.label("zone"), np.array(None)),
                np.append(bus.areas, np.array(None)),
            )

    def error(self, *faults: str) -> CaseError:
        return CaseError(*(f"{self.origin}: {fault}" if self.origin else fault for fault in faults))

    def _setting(self, name: str, default: float) -> Any:
        if name not in self._entries:
            self.notes.append(f"{name} is missing; {default} is assumed, as in pandapower")
        return self._entries.get(name, default)

    def _positive(self, name: str, value: Any, or_zero: bool = False) -> np.float64:
        number = _as_float(value)
        if number is None or not (0 < number < math.inf or (or_zero and number == 0)):
            raise self.error(f"{name} is {'missing' if value is None else repr(value):.40}, expected a positive number")
        return np.float64(number)

    def __getitem__(self, name: str) -> Frame:
        """A table that the net lacks, as older ones do, is empty."""
        if name not in self._frames:
            raw = self._entries.get(name, RawTable([], []))
            if isinstance(raw, CaseError):
                raise raw
            if not isinstance(raw, RawTable):
                raise self.error(f"{name} is not a table; make it a DataFrame with a plain index")
            self._frames[name] = Frame(self, name, raw)
        return self._frames[name]

    def option(self, name: str) -> Any:
        choices = _CHOICES[name]
        value = self._options.get(name, choices[0])
        value = value.lower() if isinstance(value, str) else value
        if not isinstance(value, str | numbers.Real | np.bool_) or value not in choices:
            raise self.error(f"user_pf_options: {name} is {value!r:.40}, expected one of {listing(choices)}")
        return value

    def uses_angles(self) -> bool:
        """Whether transformers' vector groups and the angles of external grids count."""
        if (choice := self.option("calculate_voltage_angles")) != "auto":
            return bool(choice)
        start, end = (self.terminal(self["line"], column) for column in ("from_bus", "to_bus"))
        return bool(np.isin(start.row[start.kv > 70], end.row).any())

    def angle_deg(self, frame: Frame, column: str) -> Floats:
        return frame.number(column) if self.uses_angles() else np.zeros(len(frame))

    def terminal(self, frame: Frame, column: str = "bus", needed: Mask | bool = True) -> Terminal:
        table = "bus_dc" if "bus_dc" in column else "bus"
        rows = frame.rows(column, self[table], needed)
        buses = self._buses[table]
        return Terminal(
            rows, buses.id[rows], buses.kv[rows], buses.in_service[rows], buses.zone[rows], buses.area[rows]
        )

    def ohm_base(self, bus: Terminal) -> Floats:
        return bus.kv**2 / self.base_mva

    def note_unread(self) -> None:
        """Name what could change the solution and has not been translated."""
        if self._options.get("tdpf") is True:
            self.notes.append("tdpf is set, but line temperatures are not solved for; resistances stay fixed")
        controller = self["controller"]
        controller.note(~controller.is_false("in_service"), "not run; taps and set-points stay as stored")
        for name, raw in self._entries.items():
            if isinstance(raw, CaseError):
                self.notes.append(f"the table {name!r} cannot be read; it is not modelled, and is left out")
            unread = isinstance(raw, RawTable) and name not in (*self._frames, "measurement") and raw.labels
            if unread and any(column in _BUS_COLUMNS for column, _ in raw.columns):
                self[name].note(~self[name].is_false("in_service"), "this table is not modelled; left out")

    def note_left_out(self) -> None:
        for frame in self._frames.values():
            if frame.left_out:
                rows = np.isin(np.arange(len(frame)), list(frame.left_out))
                outcome = "kept without a nominal voltage" if frame.name == "bus" else "left out"
                frame.note(rows, f"{outcome}, being faulty and not in use: {frame.left_out[min(frame.left_out)]}")

"""The case: a validated, unchanging set of tables."""

import os
from collections.abc import Iterable, Mapping, Sequence
from itertools import repeat
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from qss.model import plugins
from qss.model.errors import CaseError, suggest, warn
from qss.model.fields import Field
from qss.model.labels import assign_labelled, is_labelled
from qss.model.schema import FORMAT_VERSION, TABLES
from qss.model.table import Table, coerce, lower_keys, outside, table_from_records
from qss.model.validation import References, find_faults

_BASE_MVA = Field("base_mva", "The power on which per-unit values stand.", above=0)
_NAME = Field("name", "The case's title.", "text", default="")
_UNLABELLED = (list, tuple, np.ndarray, pd.Index, pd.api.extensions.ExtensionArray)


class FieldPath(NamedTuple):
    """A parsed "table.id.field". `row` is None for a whole column."""

    table: str
    row: int | None
    field: Field


class Source(NamedTuple):
    format: str  # such as "raw"
    text: str


class Lineage:
    """What a case shares with those that `with_values` makes of it.

    `files` are those it was read from. `source` is the grid file among them as it was read, for a writer to take from
    it what no field holds.
    """

    def __init__(self) -> None:
        self.files: list[Path] = []
        self.source: Source | None = None


class _Frame:
    """`case.bus` and the like: a fresh DataFrame each time, so that editing it leaves the case alone."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, case: "Case | None", owner: type) -> pd.DataFrame:
        if case is None:
            return self
        table = case._tables[self.name]
        columns = {name: table[name] for name in table.spec.fields}
        return pd.DataFrame(columns, index=table.index(), copy=True)


class Case:
    """A grid. Get one from `qss.read`, `qss.example` or `Case.from_dict`.

    A case never changes, and `with_values` makes a changed copy. Each of its tables is a DataFrame with a row for each
    element, by id, and a column for each field: `case.bus`, `source`, `generator`, `line`, `transformer`, `load`,
    `shunt`, `lcc`, `vsc`, `dc_bus`, `dc_line`, `dc_load`, `dc_source`, `induction_machine`, `series_facts` and `area`.
    Editing such a table leaves the case as it is.
    """

    bus, source, generator, line, transformer = _Frame(), _Frame(), _Frame(), _Frame(), _Frame()
    load, shunt, lcc, vsc = _Frame(), _Frame(), _Frame(), _Frame()
    dc_bus, dc_line, dc_load, dc_source = _Frame(), _Frame(), _Frame(), _Frame()
    induction_machine, series_facts, area = _Frame(), _Frame(), _Frame()

    _name: str
    _base_mva: float
    _notes: tuple[str, ...]
    _tables: dict[str, Table]
    _references: References
    _lineage: Lineage

    def __init__(self) -> None:
        raise TypeError("make a case with qss.read, qss.example or qss.Case.from_dict")

    @property
    def name(self) -> str:
        """The case's title."""
        return self._name

    @property
    def base_mva(self) -> float:
        """The power on which per-unit values stand, in MVA."""
        return self._base_mva

    @property
    def notes(self) -> tuple[str, ...]:
        """What the reader assumed or ignored."""
        return self._notes

    @staticmethod
    def from_dict(data: Mapping[str, Any]) -> "Case":
        """Make a case from a dictionary that is shaped like the TOML file.

        Args:
            data: `base_mva`, and for each table a list with a dictionary of fields for each element.

        Returns:
            The case.

        Raises:
            CaseError: If the data has faults. The error lists all of them.
        """
        return case_from_dict(data)

    def to_dict(self) -> dict[str, Any]:
        """Give the case as plain lists and dictionaries, to which you can add elements.

        Returns:
            The dictionary that `from_dict` turns back into this case.
        """
        tables = {name: table.records() for name, table in self._tables.items() if len(table)}
        return {"format": FORMAT_VERSION, "name": self.name, "base_mva": self.base_mva, **tables}

    def write(
        self,
        path: str | os.PathLike[str],
        *,
        format: str | None = None,
        version: int | None = None,
        encoding: str | None = None,
    ) -> None:
        """Write the case as TOML, PSS/E `.raw` or `.rawx`, or MATPOWER `.m`.

        Either the whole file is written, or nothing is. Warnings name what a format cannot hold.

        Args:
            path: The file to write. Its suffix picks the format.
            format: "toml", "raw", "rawx" or "matpower", to pick the format whatever the suffix.
            version: The version of a RAW file, 33 or 35.
            encoding: The code page of a RAW file. By default it is UTF-8.

        Raises:
            CaseError: If the file cannot be written, or the format, version or encoding is not known.
        """
        plugins.call("write", self, path, format, version, encoding)

    def with_values(self, values: Mapping[str, Any]) -> "Case":
        """Make a new case with some fields changed, as in `case.with_values({"load.town.p_mw": 500})`.

        Args:
            values: The new values by path, each in the unit of its field. None unsets a field. In the path
                "table.id.field", the id may be a pattern with `*` and `?`. The path "table.field" is a whole column. It
                takes one value for all, a list in the table's order, or a Series or dictionary, which goes by id and
                may name only some elements.

        Returns:
            The changed case. This one stays as it is.

        Raises:
            CaseError: If a path names nothing, a value is not allowed, or the values do not go together.
        """
        if not isinstance(values, Mapping):
            raise CaseError('with_values takes a dictionary, such as {"load.town.p_mw": 500}')
        changed: dict[str, dict[str, NDArray[Any]]] = {}
        for text, value in values.items():
            name, rows, field = parse_target(self, text)
            table, columns = self._tables[name], changed.setdefault(name, {})
            if field.name not in columns:
                columns[field.name] = table[field.name].copy()
            try:
                _assign(table, field, columns[field.name], rows, value)
            except ValueError as fault:
                raise CaseError(f"{name if rows is None else table.label(rows[0])}: {field.name} {fault}") from None
        tables = self._tables | {name: self._tables[name].replaced(new) for name, new in changed.items()}
        references = {**self._references, **_resolve(tables, changed)}
        if faults := find_faults(tables, references, changed):
            raise CaseError(*faults)
        return _new(self.name, self.base_mva, self.notes, tables, references, self._lineage)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Case) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash((self.name, self.base_mva, *map(len, self._tables.values())))

    def __reduce__(self) -> tuple[Any, ...]:
        return _new, (self.name, self.base_mva, self.notes, self._tables, self._references, None)

    def __repr__(self) -> str:
        counts = ", ".join(f"{len(table):,} {name}" for name, table in self._tables.items() if len(table))
        return f"<qss.Case {self.name!r}: {counts}; base {self.base_mva:g} MVA>"


def _new(name: str, base_mva: float, notes: tuple[str, ...], tables: Any, references: Any, lineage: Any) -> Case:
    case = object.__new__(Case)
    case._name, case._base_mva, case._notes, case._tables = name, base_mva, notes, tables
    case._references, case._lineage = references, lineage or Lineage()
    return case


# A case's insides, for the other packages. They are functions so that they stay off its public surface.


def tables_of(case: Case) -> Mapping[str, Table]:
    return case._tables


def references_of(case: Case) -> References:
    """By (table, field): the row that each element's reference names, or -1."""
    return case._references


def lineage_of(case: Case) -> Lineage:
    return case._lineage


def _assign(table: Table, field: Field, column: NDArray[Any], rows: list[int] | None, value: Any) -> None:
    if rows is not None:
        value = coerce(field, value)
        for row in rows:
            column[row] = value
    elif is_labelled(value):
        assign_labelled(table, field, column, value)
    elif not isinstance(value, _UNLABELLED) or getattr(value, "ndim", 1) == 0:
        column.fill(coerce(field, value))
    elif len(value) != len(column) or getattr(value, "ndim", 1) != 1:
        raise ValueError(f"takes one value or a list of {len(column)}, one for each element")
    elif field.kind == "number" and getattr(value, "dtype", None) == np.float64 and np.isfinite(value).all():
        column[:] = value
    else:
        for at, item in enumerate(value):
            column[at] = coerce(field, item)


def split_path(text: object) -> tuple[str, str | None, str]:
    """Table, id and last part of "table.id.last" or "table.last". The id may hold dots."""
    table, _, rest = str(text).partition(".")
    element_id, dot, last = rest.rpartition(".")
    if not last:
        raise CaseError(f"{text!r} is not a path; write table.id.field, such as source.grid1.x_pu")
    if table not in TABLES:
        raise CaseError(f"{text!r}: unknown table {table!r}; {suggest(table, TABLES)}")
    return table, element_id if dot else None, last


def _split_field(text: object) -> tuple[str, str | None, Field]:
    name, element_id, field = split_path(text)
    if field not in (fields := TABLES[name].fields):
        raise CaseError(f"{text!r}: {name} has no field {field!r}; {suggest(field, fields)}")
    return name, element_id, fields[field]


def parse_path(case: Case, text: object) -> FieldPath:
    name, element_id, field = _split_field(text)
    return FieldPath(name, None if element_id is None else case._tables[name].row(element_id), field)


def parse_target(case: Case, text: object) -> tuple[str, list[int] | None, Field]:
    """The same where the id may be a pattern, and so name several rows."""
    name, element_id, field = _split_field(text)
    return name, None if element_id is None else case._tables[name].rows_like(element_id), field


def _resolve(
    tables: Mapping[str, Table], fields: Mapping[str, Iterable[str]]
) -> dict[tuple[str, str], NDArray[np.int64]]:
    references = {}
    for name, names in fields.items():
        for field in map(TABLES[name].fields.__getitem__, names):
            if field.kind == "reference":
                table = tables[name]
                rows, given = np.full(len(table), -1), table.given(field.name)
                if given.any():
                    rows[given] = list(
                        map(tables[field.target].row_of.get, table[field.name][given].tolist(), repeat(-1))
                    )
                references[name, field.name] = rows
    return references


def build_case(
    name: str,
    base_mva: float,
    tables: Iterable[Table],
    origin: str = "",
    notes: Sequence[str] = (),
    faults: Sequence[str] = (),
) -> Case:
    """Validate a reader's tables. `origin`, the file's name, starts each fault and each note's warning."""
    every = {key: Table(spec, [], {}) for key, spec in TABLES.items()}
    every |= {table.spec.name: table for table in tables}
    references = _resolve(every, {key: spec.fields for key, spec in TABLES.items()})
    faults = [*faults, *find_faults(every, references)]
    if not np.isfinite(base_mva) or outside(_BASE_MVA, np.array([base_mva]))[0]:
        faults.insert(0, _BASE_MVA.complaint(base_mva))
    if not len(every["bus"]) and not faults:
        faults.append("the case has no bus; add one")
    prefix = f"{origin}: " if origin else ""
    if faults:
        raise CaseError(*(prefix + fault for fault in faults))
    notes = tuple(prefix + note for note in notes)
    for note in notes:
        warn(note)
    return _new(name, float(base_mva), notes, every, references, None)


def case_from_dict(data: Mapping[str, Any], origin: str = "", inherited: Sequence[str] = ()) -> Case:
    """`Case.from_dict` for a file. `inherited` are the notes of its base, which were warned of already."""
    if not isinstance(data, Mapping):
        raise CaseError(f"a case is a dictionary shaped like the TOML file, not a {type(data).__name__}")
    faults: list[str] = []
    entries = lower_keys(data, "", faults)
    version = entries.pop("format", FORMAT_VERSION)
    if isinstance(version, bool) or version != FORMAT_VERSION:
        prefix = f"{origin}: " if origin else ""
        raise CaseError(f"{prefix}format is {version!r:.40}, but this qss reads format 1; write format = 1, or upgrade")
    if "base_mva" not in entries:
        faults.append("base_mva is missing; add base_mva = 100, or the power that the pu values stand on")
    header: dict[str, Any] = {"name": "", "base_mva": 100.0}
    for field in (_NAME, _BASE_MVA):
        try:
            header[field.name] = coerce(field, entries.pop(field.name, header[field.name]))
        except ValueError as fault:
            faults.append(f"{field.name} {fault}")
    if entries.pop("base", None) is not None:
        faults.append("base names a file relative to a case file; use qss.read on that case file")
    for key in [key for key in entries if key not in TABLES]:
        faults.append(f"unknown key {key!r}; {suggest(key, [*TABLES, *header, 'format', 'base'])}")
    tables = [table_from_records(TABLES[key], entries[key], faults) for key in TABLES if key in entries]
    case = build_case(header["name"], header["base_mva"], tables, origin, faults=faults)
    case._notes = tuple(inherited)
    return case

"""One table of a case: ids and read-only columns, and the step from plain values to columns."""

import fnmatch
import math
import numbers
import re
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from qss.model.errors import CaseError, suggest
from qss.model.fields import Field, TableSpec
from qss.model.limits import MAX_ELEMENTS, MAX_MAGNITUDE


class Table:
    """Every declared column, with defaults filled in. `lines` are the rows' lines in their file."""

    def __init__(
        self,
        spec: TableSpec,
        ids: Sequence[str] | NDArray[Any],
        columns: Mapping[str, Any],
        lines: Sequence[int] | NDArray[Any] | None = None,
    ) -> None:
        if len(ids) > MAX_ELEMENTS:
            raise CaseError(f"{spec.name} has {len(ids):,} elements; the limit is {MAX_ELEMENTS:,}")
        if unknown := columns.keys() - spec.fields.keys():
            raise KeyError(f"{spec.name} declares no {sorted(unknown)}")
        self.spec = spec
        self.ids: NDArray[Any] = _read_only(np.array(ids, dtype=object))
        self.lines = lines
        self._given = {
            name: _read_only(np.full(len(ids), field.default is not None))
            for name, field in spec.fields.items()
            if columns.get(name) is None
        }
        self._columns = {name: _column(field, columns.get(name), len(ids)) for name, field in spec.fields.items()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Pickling and copying make arrays writable again."""
        self.__dict__.update({key: value for key, value in state.items() if key != "_index"})
        for array in (self.ids, *self._columns.values(), *self._given.values()):
            _read_only(array)

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self._columns[name]

    def given(self, name: str) -> NDArray[np.bool_]:
        """Which rows hold a value."""
        if name not in self._given:
            column = self._columns[name]
            self._given[name] = _read_only(
                np.not_equal(column, np.array(None)) if column.dtype == object else column == column
            )
        return self._given[name]

    @cached_property
    def row_of(self) -> dict[str, int]:
        return dict(zip(self.ids.tolist(), range(len(self.ids)), strict=True))

    @cached_property
    def _index(self) -> pd.Index:
        return pd.Index(self.ids, name="id")

    def index(self, name: str = "id") -> pd.Index:
        """A new one each time, so that a user's renaming stays with one table. Only read-only ids are shared."""
        index = self._index.view() if self._index.values is self.ids else self._index.copy(deep=True)
        return index if name == "id" else index.rename(name)

    def row(self, element_id: object) -> int:
        """The row of an id that a user gave."""
        if (row := self.row_of.get(str(element_id), self.row_of.get(id_text(element_id)))) is None:
            raise CaseError(self.lacks(id_text(element_id)))
        return row

    def lacks(self, text: str) -> str:
        remedy = "name one element, since patterns do not apply here" if self.matches(text) else suggest(text, self.ids)
        return f"there is no {self.spec.name} {text!r}; {remedy}"

    def matches(self, text: str) -> list[int]:
        """The row with exactly this id, or else those whose ids fit it as a pattern."""
        if text in self.row_of:
            return [self.row_of[text]]
        return matching(text, self.ids) if is_pattern(text) else []

    def rows_like(self, id_or_pattern: object) -> list[int]:
        """The same for what a user gave, which must name some."""
        if rows := self.matches(text := id_text(id_or_pattern)):
            return rows
        if is_pattern(text):
            raise CaseError(f"no {self.spec.name} id matches the pattern {text!r}; {suggest(text, self.ids)}")
        raise CaseError(self.lacks(text))

    def label(self, row: int | np.integer[Any]) -> str:
        return f"{self.spec.name} {self.ids[row]!r}"

    def replaced(self, columns: Mapping[str, NDArray[Any]]) -> "Table":
        """A table with these columns changed. It shares the others, and the id look-up."""
        table = object.__new__(Table)
        table.__dict__.update(self.__dict__, lines=None)
        table._columns = self._columns | {
            name: _column(self.spec.fields[name], values, len(self)) for name, values in columns.items()
        }
        table._given = {name: rows for name, rows in list(self._given.items()) if name not in columns}
        return table

    def records(self) -> list[dict[str, Any]]:
        """A plain dictionary a row, without what is unset or at its default."""
        records: list[dict[str, Any]] = [{"id": element_id} for element_id in self.ids]
        for name, field in self.spec.fields.items():
            column = self._columns[name]
            kept = self.given(name) if field.default is None else column != field.default
            for row, value in zip(np.flatnonzero(kept).tolist(), column[kept].tolist(), strict=True):
                records[row][name] = list(value) if field.kind == "numbers" else int(value) if field.whole else value
        return records


def blank_column(field: Field, rows: int) -> NDArray[Any]:
    """A column that holds the default in every row."""
    if field.kind == "number":
        return np.full(rows, np.nan if field.default is None else float(field.default))
    return np.full(rows, field.default, dtype=bool if field.kind == "flag" else object)


def outside(field: Field, values: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Which values break the field's bounds. NaN, which stands for unset, does not."""
    bad = np.abs(values) > MAX_MAGNITUDE
    for limit, breaks in (
        (field.above, np.less_equal),
        (field.at_least, np.less),
        (field.below, np.greater_equal),
        (field.at_most, np.greater),
    ):
        if limit is not None:
            bad |= breaks(values, limit)
    if field.whole:
        bad |= np.abs(np.where(bad, 0.0, values)) % 1 > 0
    return bad


def _column(field: Field, values: Any, rows: int) -> NDArray[Any]:
    if values is None:
        return _read_only(blank_column(field, rows))
    if field.kind == "numbers":
        column = blank_column(field, rows)
        for row, value in enumerate(values):
            column[row] = None if value is None else tuple(map(float, value))
        return _read_only(column)
    column = np.empty(rows, dtype=blank_column(field, 0).dtype)
    column[:] = values
    if field.default is not None:
        column[np.equal(column, np.array(None)) if column.dtype == object else column != column] = field.default
    return _read_only(column)


def _read_only(column: NDArray[Any]) -> NDArray[Any]:
    column.flags.writeable = False
    return column


def as_text(value: object) -> str:
    """An id or a name. Numbers are welcome, and 14.0 is "14"."""
    if isinstance(value, str):
        return str(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ValueError(f"is {value!r:.60}, expected text")
    return str(int(value)) if isinstance(value, float | np.floating) and value.is_integer() else str(value)


def id_text(label: object) -> str:
    """The same for looking an id up, where what is no text just is not found."""
    try:
        return as_text(label)
    except ValueError:
        return str(label)


def is_pattern(text: str) -> bool:
    return "*" in text or "?" in text


def matching(pattern: str, texts: Iterable[str | None], any_case: bool = False) -> list[int]:
    """The places of the texts that fit a pattern, in which * is any characters, ? is one, and no other is special."""
    fits = re.compile(fnmatch.translate(pattern.replace("[", "[[]")), re.IGNORECASE if any_case else 0).match
    return [at for at, text in enumerate(texts) if text is not None and fits(text)]


def _as_number(value: object) -> float:
    if isinstance(value, bool | np.bool_) or not isinstance(value, numbers.Real):
        comma = isinstance(value, str) and "," in value
        advice = " with a decimal point, not a comma" if comma else " without quotes" * isinstance(value, str)
        raise ValueError(f"is {value!r:.60}, expected a number{advice}")
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise ValueError(f"is {number}, expected a finite number")
    return number


def coerce(field: Field, value: Any) -> Any:
    """A user's value as its column holds it; None unsets. ValueError says what was expected."""
    if value is None:
        return blank_column(field, 1)[0]
    if field.kind == "number":
        return _as_number(value)
    if field.kind == "flag":
        if not isinstance(value, numbers.Real | np.bool_) or value not in (0, 1):
            raise ValueError(f"is {value!r:.60}, expected true or false")
        return bool(value)
    if field.kind == "numbers":
        if not isinstance(value, list | tuple | np.ndarray) or len(value) == 0:
            raise ValueError(f"is {value!r:.60}, expected a list of numbers")
        return tuple(_as_number(item) for item in value)
    return as_text(value).strip().lower() if field.kind == "choice" else as_text(value)


def table_from_records(spec: TableSpec, records: object, faults: list[str]) -> Table:
    """A table from a list of dictionaries. What cannot be read goes to `faults`."""
    if not isinstance(records, list | tuple) or not all(isinstance(item, Mapping) for item in records):
        faults.append(f"{spec.name} must be a list of elements: in TOML, write [[{spec.name}]] above each")
        records = []
    ids: list[str] = []
    columns: dict[str, NDArray[Any]] = {}
    for row, record in enumerate(records):
        entries = lower_keys(record, f"{spec.name} number {row + 1}: ", faults)
        try:
            ids.append(as_text(entries.pop("id")))
        except (KeyError, ValueError):
            faults.append(f'{spec.name} number {row + 1}: id is missing or not text; add id = "..."')
            ids.append(f"number {row + 1}")
        for key, value in entries.items():
            if (field := spec.fields.get(key)) is None:
                faults.append(f"{spec.name} {ids[-1]!r}: unknown field {key!r}; {suggest(key, spec.fields)}")
                continue
            if key not in columns:
                columns[key] = blank_column(field, len(records))
            try:
                columns[key][row] = coerce(field, value)
            except ValueError as fault:
                faults.append(f"{spec.name} {ids[-1]!r}: {key} {fault}")
    return Table(spec, ids, columns)


def lower_keys(mapping: Mapping[Any, Any], where: str, faults: list[str]) -> dict[str, Any]:
    """Keys in any letter case mean the same, so two spellings of one are a fault."""
    lowered = {str(key).lower(): value for key, value in mapping.items()}
    if len(lowered) < len(mapping):
        keys = [str(key).lower() for key in mapping]
        twice = next(key for key in lowered if keys.count(key) > 1)
        faults.append(f"{where}{twice!r} is given twice, in different letter case; keep one spelling")
    return lowered

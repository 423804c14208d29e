"""A table of scenarios, with a row for each and a column for each path, checked against a case."""

import datetime
import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from qss.model.case import Case
from qss.model.errors import CaseError, listing, warn
from qss.model.fields import Field
from qss.model.headers import Column, Headers, as_name, header_text
from qss.model.table import outside

Floats = NDArray[np.float64]

# A breaker that is closed conducts. The words of other languages are those that Excel writes there.
_TRUE = "true t yes y on in in_service closed wahr ja ein vrai oui verdadero sí si vero verdadeiro sim waar sant sand"
_FALSE = "false f no n off out out_of_service open falsch nein aus faux non falso não onwaar nee falskt usann falsk"
_FLAG_WORDS = dict.fromkeys(_TRUE.split(), 1.0) | dict.fromkeys(_FALSE.split(), 0.0)

_LABEL_HEADERS = ("time", "date", "datetime", "date_time", "timestamp", "hour", "snapshot", "scenario", "index")


class Places:
    """How messages name a column and a cell of a DataFrame. A file's reader names lines and cells instead."""

    origin = "scenarios"

    def __init__(self, frame: pd.DataFrame) -> None:
        self.frame = frame

    def header(self, column: int) -> str:
        return f"{header_text(self.frame.columns[column])!r:.120}"

    def column(self, column: int) -> str:
        return f"column {self.header(column)} (position {column})"

    def row(self, row: int) -> str:
        return f"row {str(self.frame.index[row])!r:.60} (position {row})"

    def cell(self, row: int, column: int) -> str:
        return f"column {self.header(column)}, {self.row(row)}"

    def complaint(self, field: Field, row: int, column: int, value: float) -> str:
        """What is wrong with a cell that was read as `value`, which is NaN if it could not be."""
        return cell_complaint(field, self.frame.iat[row, column], value)


def checked_scenarios(case: Case, frame: pd.DataFrame, places: Places | None = None) -> pd.DataFrame:
    """The table with exact paths as headers, float64 numbers and bool `in_service`, and the same index.

    It shares with `frame` the columns that need no change, so it must not be written to. The CaseError names the
    first fault of each column.
    """
    if not isinstance(frame, pd.DataFrame):
        raise CaseError(f"scenarios are a DataFrame with a column for each path, not a {type(frame).__name__}")
    places = places or Places(frame)
    if not len(frame.columns):
        raise CaseError(f"{places.origin}: the table has no column; add one for each path, such as load.town.p_mw")
    columns = _columns_of(case, frame, places)
    if not len(frame):
        raise CaseError(f"{places.origin}: the table has no row; add one for each scenario")
    numeric = _as_numbers(frame, columns)
    if faults := _value_faults(numeric, columns, places):
        raise CaseError(*faults)
    _warn_of_repeats(frame.index, places)
    wanted = [bool if column.field.kind == "flag" else np.float64 for column in columns]
    recast = {at: wanted[at] for at, dtype in enumerate(numeric.dtypes) if dtype != wanted[at]}
    checked = _replaced(numeric, {at: numeric.iloc[:, at].to_numpy(dtype) for at, dtype in recast.items()})
    checked.columns = pd.Index([column.path for column in columns])
    return checked


def checked_columns(
    headers: Headers,
    titles: Sequence[str],
    origin: str,
    place: Callable[[int], str],
    advice: Callable[[int], str | None] = lambda _: None,
) -> list[Column]:
    """What each column sets. `advice` may know better than the usual remedy why a title is no path."""
    columns: dict[int, Column] = {}
    faults = []
    for at, title in enumerate(titles):
        try:
            columns[at] = headers.column(title)
        except ValueError as fault:
            faults.append(f"{place(at)}: {advice(at) or fault}")
    faults += _doubles(columns, place)
    if faults:
        raise CaseError(*(f"{origin}: {fault}" for fault in faults))
    return list(columns.values())


def _columns_of(case: Case, frame: pd.DataFrame, places: Places) -> list[Column]:
    headers, titles = Headers(case), [header_text(header) for header in frame.columns]
    if len(frame) and headers.is_path(header_text(frame.index[0])) and not any(map(headers.is_path, titles)):
        raise CaseError(
            f"{places.origin}: the paths label the rows, but a row is a scenario and a column a path; "
            "transpose the table with .T"
        )
    return checked_columns(headers, titles, places.origin, places.column, lambda at: _label_advice(frame, at))


def _label_advice(frame: pd.DataFrame, at: int) -> str | None:
    """For a column that is no path, and seems to hold the rows' labels."""
    header = frame.columns[at]
    if "." in (text := header_text(header)):
        return "the file was split at the wrong separator; read it with qss.read_scenarios" if ";" in text else None
    has_dates = len(frame) > 0 and isinstance(frame.iat[0, at], datetime.date | datetime.time | pd.Period)
    is_first = at == 0 and isinstance(header, str)
    if has_dates or is_first or as_name(text) in _LABEL_HEADERS:
        return f"this is not a path such as load.town.p_mw; if it labels the rows, use .set_index({header!r:.60})"
    return None


def _doubles(columns: Mapping[int, Column], place: Callable[[int], str]) -> list[str]:
    """A fault for each column that sets what an earlier one does."""
    faults = []
    earlier: dict[tuple[str, str], dict[int | None, int]] = {}
    for at, column in columns.items():
        by_row = earlier.setdefault((column.table, column.field.name), {})
        rival = next(iter(by_row.values()), None) if column.row is None else by_row.get(column.row, by_row.get(None))
        if rival is not None:
            faults.append(f"{place(rival)} and {place(at)} set the same value; keep one")
        by_row.setdefault(column.row, at)
    return faults


def _replaced(frame: pd.DataFrame, arrays: Mapping[int, NDArray[Any]]) -> pd.DataFrame:
    """A new frame with other values in some columns. The rest are shared, not copied."""
    if not arrays:
        return frame.copy(deep=False)
    every = {at: arrays[at] if at in arrays else series.to_numpy() for at, (_, series) in enumerate(frame.items())}
    return pd.DataFrame(every, index=frame.index, copy=False)


def _as_numbers(frame: pd.DataFrame, columns: list[Column]) -> pd.DataFrame:
    """The frame with only NumPy's numbers in it. What is empty or cannot be read is NaN."""
    converted = {}
    for at, (dtype, column) in enumerate(zip(frame.dtypes, columns, strict=True)):
        is_numeric = dtype.kind in ("fiub" if column.field.kind == "flag" else "fiu")
        if is_numeric and not isinstance(dtype, np.dtype):  # pandas' own types, which may hold NA
            converted[at] = frame.iloc[:, at].astype(np.float64).to_numpy()
        elif not is_numeric:
            cells = frame.iloc[:, at].to_numpy(object)
            converted[at] = _cells_as_numbers(column.field, cells)
    return _replaced(frame, converted)


def _cells_as_numbers(field: Field, cells: NDArray[Any]) -> Floats:
    kind = pd.api.types.infer_dtype(cells, skipna=False)
    if kind == "floating" or (kind == "boolean" and field.kind == "flag"):
        return cells.astype(np.float64)
    if kind == "string":  # true and false have few spellings, and each is read once
        codes, distinct = pd.factorize(cells)
        return np.array([cell_number(field, cell) for cell in distinct])[codes]
    return np.array([cell_number(field, cell) for cell in cells])


def is_flag_word(text: str) -> bool:
    return as_name(text) in _FLAG_WORDS


def cell_number(field: Field, cell: object) -> float:
    """True and false are 1 and 0, for a flag only. What cannot be read is NaN."""
    if isinstance(cell, bool | np.bool_):
        return float(cell) if field.kind == "flag" else math.nan
    if isinstance(cell, str) and field.kind == "flag" and (word := as_name(cell)) in _FLAG_WORDS:
        return _FLAG_WORDS[word]
    if not isinstance(cell, str | numbers.Real | Decimal) or (isinstance(cell, str) and "_" in cell):
        return math.nan
    try:
        return float(cell)
    except (ValueError, TypeError):
        return math.nan
    except OverflowError:
        return math.inf


def _are_unusable(field: Field, values: Floats) -> NDArray[np.bool_]:
    if field.kind == "flag":
        return (values != 0) & (values != 1)
    return np.isnan(values) | outside(field, values)


def _suspects(numeric: pd.DataFrame, columns: list[Column]) -> list[int]:
    """The columns whose extremes do not clear them. NaN, where there is one, is both extremes."""
    extremes = np.array([numeric.min(skipna=False), numeric.max(skipna=False)], dtype=np.float64)
    by_field: dict[Field, list[int]] = {}
    for at, column in enumerate(columns):
        by_field.setdefault(column.field, []).append(at)
    may_have_fractions = np.array([dtype.kind == "f" for dtype in numeric.dtypes])
    is_suspect = np.zeros(len(columns), dtype=bool)
    for field, own in by_field.items():
        is_suspect[own] = _are_unusable(field, extremes[:, own]).any(axis=0)
        if field.whole or field.kind == "flag":
            is_suspect[own] |= may_have_fractions[own]
    return np.flatnonzero(is_suspect).tolist()


def _value_faults(numeric: pd.DataFrame, columns: list[Column], places: Places) -> list[str]:
    faults = []
    for at in _suspects(numeric, columns):
        field, values = columns[at].field, numeric.iloc[:, at].to_numpy(np.float64)
        if len(rows := np.flatnonzero(_are_unusable(field, values))):
            row = int(rows[0])
            more = f" (the first of {len(rows):,} faults in this column)" if len(rows) > 1 else ""
            complaint = places.complaint(field, row, at, values[row])
            faults.append(f"{places.origin}: {places.cell(row, at)}: {complaint}{more}")
    return faults


def cell_complaint(field: Field, cell: Any, value: float) -> str:
    is_empty = not cell.strip() if isinstance(cell, str) else pd.isna(cell) is True
    if is_empty:
        return "the cell is empty; fill it in, or remove the row"
    if field.kind == "flag":
        shown = f"{str(cell)!r:.60}" if math.isnan(value) or isinstance(cell, str) else f"{value:g}"
        return f"{field.name} is {shown}, expected true or false, 1 or 0, yes or no, or on or off"
    if math.isnan(value):
        advice = " with a decimal point and no comma" if isinstance(cell, str) and "," in cell else ""
        return f"{field.name} is {str(cell)!r:.60}, expected a number{advice}"
    return field.complaint(value)


def _warn_of_repeats(index: pd.Index, places: Places) -> None:
    try:
        rows = np.flatnonzero(index.duplicated())
    except TypeError:  # labels such as lists, which nothing can look up
        raise CaseError(f"{places.origin}: the index must hold dates, numbers or text; use .reset_index()") from None
    if len(rows):
        warn(
            f"{places.origin}: some labels come more than once, as when the clocks go back: "
            f"{listing(index[rows].unique(), 3)}; every row is kept, in the table's order"
        )

"""Values that come with labels: which element each one belongs to."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from qss.model.errors import CaseError, listing, warn
from qss.model.fields import Field
from qss.model.table import Table, coerce, id_text

Ints = NDArray[np.int64]


def is_default(labels: pd.Index) -> bool:
    """Whether these are what pandas puts where it is given no labels."""
    return isinstance(labels, pd.RangeIndex) and labels.name is None and (labels.start, labels.step) == (0, 1)


def is_data_array(value: object) -> bool:
    """Told without importing xarray, which is slow."""
    return all(hasattr(type(value), name) for name in ("dims", "coords", "to_pandas"))


def as_pandas(array: Any) -> Any:
    """A DataArray as a Series or a DataFrame. A dimension without labels gets the default ones."""
    converted = array.to_pandas()
    for axis, dim in enumerate(array.dims):
        if dim not in array.indexes:
            converted = converted.set_axis(pd.RangeIndex(array.shape[axis]), axis=axis)
    return converted


def rows_of_index(table: Table, labels: pd.Index, where: str) -> Ints:
    """The row for each label of a pandas index. `where` starts every message."""
    count, name = len(table), table.spec.name
    if labels.dtype.kind == "O" and labels.nlevels == 1 and labels.equals(table.index()):
        return np.arange(count)
    if is_default(labels) and len(labels) not in (0, count):
        raise CaseError(
            f"{where}: without labels it goes by position and takes {count} values, one for each {name}, "
            f"not {len(labels)}; to give only some, label them by id, as text"
        )
    texts = [id_text(label) for label in labels.tolist()]
    rows = np.array([table.row_of.get(text, -1) for text in texts], dtype=np.int64)
    are_integers, in_order = labels.dtype.kind in "iu", np.arange(count)
    if are_integers and labels.equals(pd.RangeIndex(count)) and (is_default(labels) or (rows < 0).any()):
        could_be_ids = (rows >= 0).all() if is_default(labels) else (rows >= 0).any()
        if could_be_ids and (rows != in_order).any():
            warn(
                f"{where}: the labels 0 to {count - 1} are taken as positions, though {name} ids are such numbers "
                "too; label the values with text to go by id, or pass .to_numpy() to go by position"
            )
        return in_order
    if (rows < 0).any():
        unknown = [text for text, row in zip(texts, rows, strict=True) if row < 0]
        advice = f"; also unknown: {listing(unknown[1:], 3)}" if unknown[1:] else ""
        if are_integers and labels.isin(range(count)).all():
            advice = "; if the labels are row numbers left by sorting or filtering, label the values by id instead"
        raise CaseError(f"{where}: {table.lacks(unknown[0])}{advice}")
    _refuse_repeats(table, rows, where)
    return rows


def rows_of_keys(table: Table, keys: Sequence[object], where: str) -> tuple[Ints, Ints]:
    """The rows that a dictionary's ids and patterns name, and for each the place of the last key that does."""
    try:
        found = [table.rows_like(key) for key in keys]
    except CaseError as error:
        raise CaseError(f"{where}: {error}") from None
    exact = [rows[0] for key, rows in zip(keys, found, strict=True) if id_text(key) in table.row_of]
    _refuse_repeats(table, np.array(exact, dtype=np.int64), where)
    place_of = {row: at for at, rows in enumerate(found) for row in rows}
    return np.array(list(place_of), dtype=np.int64), np.array(list(place_of.values()), dtype=np.int64)


def _refuse_repeats(table: Table, rows: Ints, where: str) -> None:
    for row in np.flatnonzero(np.bincount(rows) > 1):
        raise CaseError(f"{where}: {table.label(row)} is given twice; keep one value for it")


def is_labelled(value: Any) -> bool:
    return isinstance(value, Mapping | pd.Series | pd.DataFrame) or (is_data_array(value) and value.ndim > 0)


def assign_labelled(table: Table, field: Field, column: NDArray[Any], value: Any) -> None:
    """Put a dictionary's or a Series' values into a column, by id. What is missing, as pandas has it, unsets."""
    where = repr(f"{table.spec.name}.{field.name}")
    if isinstance(value, Mapping):
        rows, places = rows_of_keys(table, list(value), where)
        items = np.fromiter(value.values(), dtype=object, count=len(value))[places]
    else:
        series = _as_series(value, where)
        if not len(series) and is_default(series.index) and len(table):
            raise CaseError(f"{where}: the Series is empty and has no labels; give a value for each element")
        rows = rows_of_index(table, series.index, where)
        are_numbers = field.kind == "number" and series.dtype.kind in "fiu"
        items = series.to_numpy(float, na_value=np.nan) if are_numbers else series.to_numpy(object)
    missing = pd.isna(items)
    if field.default is not None:
        # Such a column never holds NaN, so that is more likely left by arithmetic on labels that did not match.
        reset = [row for row, item in zip(rows[missing], items[missing], strict=True) if item is not None]
        if reset := [table.ids[row] for row in reset if column[row] != field.default]:
            warn(
                f"{table.spec.name} {listing(reset, 3)}: {field.name} is given as missing, which puts it back to "
                f"{field.default!r}; to keep the case's values there, use .dropna()"
            )
    column[rows[missing]] = coerce(field, None)
    rows, items = rows[~missing], items[~missing]
    if items.dtype == float and np.isfinite(items).all():
        column[rows] = items
        return
    for row, item in zip(rows.tolist(), items.tolist(), strict=True):
        try:
            column[row] = coerce(field, item)
        except ValueError as fault:
            raise CaseError(f"{table.label(row)}: {field.name} {fault}") from None


def _as_series(value: Any, where: str) -> pd.Series:
    if value.ndim > 2 or (value.ndim == 2 and 1 not in value.shape):
        raise CaseError(f"{where} takes one value for each element, not a table of shape {value.shape}; pick a column")
    value = as_pandas(value) if is_data_array(value) else value
    if value.ndim == 1:
        return value
    return value.iloc[:, 0] if value.shape[1] == 1 else value.iloc[0]

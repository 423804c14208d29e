"""The values that a user gives for one path of a sweep, as an array and what its labels say."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from qss.model.case import Case, parse_path, tables_of
from qss.model.errors import CaseError, warn
from qss.model.labels import as_pandas, is_data_array, is_default, rows_of_index, rows_of_keys
from qss.model.table import Table, id_text

SWITCH = "in_service"  # the one field that varies and is no number


class Given(NamedTuple):
    """The first axis of `values` is the points, whose labels are `points` if they have any."""

    values: NDArray[Any]
    points: pd.Index | None = None
    rows: NDArray[np.int64] | None = None  # of the elements along the second axis, rising; None: all by position


def of_table(case: Case, table: pd.DataFrame) -> dict[str, Given]:
    """From a checked table of scenarios. A column that names no element gives all of them its value."""
    every = {}
    for path, column in table.items():
        (name, row, _), values = parse_path(case, path), column.to_numpy()
        shape = (len(values), len(tables_of(case)[name]))
        every[path] = Given(np.broadcast_to(values[:, None], shape) if row is None else values)
    return every


def one_element(path: str, given: Any) -> Given:
    given = as_pandas(given) if is_data_array(given) and given.ndim == 1 else given
    return Given(_numbers(path, given), given.index if isinstance(given, pd.Series) else None)


def whole_column(table: Table, field: str, path: str, given: Any) -> Given:
    if is_data_array(given) and given.ndim == 2:
        given = as_pandas(given.transpose(..., _element_dim(table, given)))
    if isinstance(given, pd.DataFrame):
        values, points, rows = _numbers(path, given), given.index, _frame_rows(table, path, given)
    elif isinstance(given, Mapping):
        rows, places = rows_of_keys(table, list(given), repr(path))
        values, points = _by_element(path, given)
        values = values[:, places]
    elif isinstance(given, list | tuple) and any(map(_has_labels, given)):
        points, (values, rows) = None, _by_point(table, field, path, given)
    else:
        return Given(_numbers(path, given))
    # An element that the case leaves unset may stay so, as it does in a table made from the case's own column.
    kept = np.argsort(rows)
    if (unset := ~table.given(field)[rows[kept]]).any():
        unset[unset] = np.isnan(values[:, kept[unset]]).all(axis=0)
        kept = kept[~unset]
    return Given(values if np.array_equal(kept, np.arange(len(rows))) else values[:, kept], points, rows[kept])


def side_by_side(every: Mapping[str, Given]) -> dict[str, Given]:
    """Those whose points have the same labels are put in the order of the first of them."""
    paired: dict[str, Given] = {}
    orders: dict[str, pd.Index] = {}
    for path, given in every.items():
        paired[path], own = given, given.points
        if own is None or any(own.equals(order) for order in orders.values()):
            continue
        for first, order in orders.items():
            if len(own) != len(order) or own.nlevels != order.nlevels or not (shared := own.isin(order)).any():
                continue
            if shared.all() and order.isin(own).all():
                if not own.is_unique:
                    raise CaseError(
                        f"{first!r} and {path!r} have the same labels in another order, and some twice; "
                        "give each point its own label, or pass .to_numpy() to pair them by position"
                    )
                paired[path] = given._replace(values=given.values[own.get_indexer(order)], points=order)
                break
            if not is_default(own) and not is_default(order):
                warn(
                    f"{first!r} and {path!r} share only some of their labels, and are paired by position; "
                    "give them the same labels, or pass .to_numpy()"
                )
        else:
            orders[path] = own
    return paired


def _numbers(path: str, given: Any) -> NDArray[Any]:
    try:
        values = np.asarray(given)
    except ValueError:
        values = np.array(None)
    if path.endswith(f".{SWITCH}") and pd.api.types.infer_dtype(values.ravel(), skipna=False) == "boolean":
        return values.astype(bool, copy=False)
    if values.dtype == object and isinstance(given, pd.Series | pd.DataFrame):  # nullable, or of mixed types
        values = np.where(pd.isna(values), np.nan, values)
        if pd.api.types.infer_dtype(values.ravel()) in ("floating", "integer", "mixed-integer-float", "empty"):
            values = values.astype(float)
    if values.dtype.kind not in "fiu":
        raise CaseError(f"{path!r}: the values must be a list or an array of numbers")
    return values


def _are_ids(table: Table, labels: pd.Index) -> bool:
    return len(labels) > 0 and all(id_text(label) in table.row_of for label in labels)


def _element_dim(table: Table, array: Any) -> Any:
    """The one named for the table; else the last, unless only the first is labelled with ids."""
    first, last = array.dims
    for dim in (last, first):
        if dim in (table.spec.name, "id"):
            return dim
    on_first, on_last = (dim in array.indexes and _are_ids(table, array.indexes[dim]) for dim in array.dims)
    return first if on_first and not on_last and array.indexes[first].dtype.kind not in "fiu" else last


def _frame_rows(table: Table, path: str, frame: pd.DataFrame) -> NDArray[np.int64]:
    advice = "its rows are labelled with ids, but a row is a point and a column an element; transpose it with .T"
    looks_turned = frame.index.dtype.kind == "O" and _are_ids(table, frame.index)
    try:
        rows = rows_of_index(table, frame.columns, repr(path))
    except CaseError:
        if looks_turned:
            raise CaseError(f"{path!r}: {advice}") from None
        raise
    if looks_turned and is_default(frame.columns):
        warn(f"{path!r}: {advice}, or label its columns")
    return rows


def _by_element(path: str, given: Mapping[Any, Any]) -> tuple[NDArray[Any], pd.Index | None]:
    """From a list of values for each id."""
    table, _, field = path.partition(".")
    paths = [f"{table}.{id_text(key)}.{field}" for key in given]
    columns = {own: one_element(own, values) for own, values in zip(paths, given.values(), strict=True)}
    shapes = {column.values.shape for column in columns.values()}
    if len(columns) < len(paths) or len(shapes) != 1 or len(min(shapes)) != 1:
        raise CaseError(f"{path!r}: a dictionary needs a list of values for each id, all equally long")
    paired = side_by_side(columns).values()
    points = next((column.points for column in paired if column.points is not None), None)
    return np.stack([column.values for column in paired], axis=1), points


def _has_labels(point: object) -> bool:
    return not isinstance(point, list | np.ndarray) and (isinstance(point, Mapping | pd.Series) or is_data_array(point))


def _by_point(table: Table, field: str, path: str, points: Any) -> tuple[NDArray[Any], NDArray[np.int64]]:
    """From a Series or a dictionary for each point. What one leaves out keeps the case's value there."""
    values, named = np.tile(table[field].astype(float), (len(points), 1)), np.zeros(len(table), dtype=bool)
    labels, rows = None, np.zeros(0, dtype=np.int64)
    for at, point in enumerate(points):
        if isinstance(point, Mapping):
            labels, (rows, places) = None, rows_of_keys(table, list(point), repr(path))
            numbers = _numbers(path, pd.Series(list(point.values()), dtype=object))[places]
        else:
            numbers, own, _ = one_element(path, point)
            if numbers.ndim != 1:
                raise CaseError(f"{path!r}: point {at} has the shape {numbers.shape}; give one value for each element")
            own = pd.RangeIndex(len(numbers)) if own is None else own
            if labels is None or type(own) is not type(labels) or not own.identical(labels):
                labels, rows = own, rows_of_index(table, own, repr(path))
        values[at, rows], named[rows] = numbers, True
    return values[:, named], np.flatnonzero(named)

"""The points of a sweep: which fields vary, over what, and how they combine."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from qss.engine import Points
from qss.model.case import Case, parse_path, tables_of
from qss.model.errors import CaseError, suggest
from qss.model.limits import MAX_SWEEP_BYTES, MAX_SWEEP_POINTS
from qss.model.table import outside
from qss.sweep.given import SWITCH, Given, of_table, one_element, side_by_side, whole_column
from qss.sweep.row_labels import plain_labels

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

_MODES = ("grid", "zip")
_FAST_ROW = 1024  # numbers


class Axis(NamedTuple):
    """One varied path. `values` is points × `rows`; `least` and `most` are its extremes in each row.

    `ids` are those of the rows, for a whole column of which only some elements vary.
    """

    path: str
    table: str
    field: str
    rows: Ints
    whole_column: bool
    values: Floats
    least: Floats
    most: Floats
    ids: tuple[str, ...] = ()

    def setting(self, values: Floats) -> Any:
        """One point's values as `with_values` takes them."""
        values = values.astype(bool if self.field == SWITCH else float, copy=False)
        if self.ids:
            return dict(zip(self.ids, values.tolist(), strict=True))
        return values if self.whole_column else values[0].item()


class Space:
    """Points are counted in row-major order of `shape`, whose dimensions are `dims`. A table's rows have `labels`."""

    def __init__(self, case: Case, vary: Mapping[str, Any] | pd.DataFrame, mode: str) -> None:
        if mode not in _MODES:
            raise CaseError(f"mode is {mode!r:.40}; {suggest(mode, _MODES)}")
        self.labels: pd.Index | None = None
        if isinstance(vary, pd.DataFrame):
            self.zipped, self.labels, given = True, plain_labels(vary.index), of_table(case, vary)
        elif isinstance(vary, Mapping) and vary:
            self.zipped = mode == "zip"
            given = {str(path): _given(case, str(path), values) for path, values in vary.items()}
        else:
            raise CaseError(
                'vary needs a path and its values, such as {"source.grid1.x_pu": [0.2, 0.3, 0.4]}, '
                "or a DataFrame with a column for each path"
            )
        self.axes = [_axis(case, *item) for item in (side_by_side(given) if self.zipped else given).items()]
        self.switches = any(axis.field == SWITCH for axis in self.axes)
        self._by_field = _group(self.axes)
        lengths = [len(axis.values) for axis in self.axes]
        if self.zipped and len(set(lengths)) > 1:
            counts = ", ".join(f"{axis.path} has {len(axis.values)}" for axis in self.axes)
            raise CaseError(f'mode="zip" needs equally many values, but {counts}; make them equal or use mode="grid"')
        self.shape = tuple(lengths[:1] if self.zipped else lengths)
        self.dims = ("point",) if self.zipped else tuple(self._dim(axis) for axis in self.axes)
        self.size = math.prod(self.shape)
        if self.size > MAX_SWEEP_POINTS:
            raise CaseError(f"the sweep has {self.size:,} points; the limit is {MAX_SWEEP_POINTS:,}")

    def _dim(self, axis: Axis) -> str:
        if not axis.whole_column:
            return axis.path
        return "point" if len(self.axes) == 1 else f"{axis.path}.point"

    def at(self, points: Ints) -> Points:
        places = [points] * len(self.axes) if self.zipped else np.unravel_index(points, self.shape)
        values = [axis.values.take(place, axis=0)[None] for axis, place in zip(self.axes, places, strict=True)]
        return self._points(values, (1, len(points)))

    def between(self, first: int, last: int) -> Points:
        if len(self.shape) == 1:
            return self._points([axis.values[None, first:last] for axis in self.axes], (1, last - first))
        length = self.shape[-1]
        if length > last - first:
            return self.at(np.arange(first, last))
        lines, skipped = np.arange(first // length, -(-last // length)), first % length
        places = np.unravel_index(lines, self.shape[:-1])
        values = [axis.values[place, None] for axis, place in zip(self.axes, places, strict=False)]
        values.append(self.axes[-1].values[None])
        return self._points(values, (len(lines), length), slice(skipped, skipped + last - first))

    def _points(self, by_axis: list[Floats], shape: tuple[int, int], chosen: slice = slice(None)) -> Points:
        """Axes that vary one field in different rows are joined."""
        varied, in_service = {}, {}
        for (table, field), (rows, axes) in self._by_field.items():
            parts = [by_axis[at] for at in axes]
            values = parts[0] if len(parts) == 1 else np.concatenate(np.broadcast_arrays(*parts), axis=-1)
            if field == SWITCH:
                in_service[table] = (rows, values.astype(bool, copy=False))
            if field != SWITCH or table == "area":  # an area that is out scales no load
                varied[table, field] = (rows, values)
        return Points(varied, shape, chosen, in_service)

    def settings(self, point: int) -> dict[str, Any]:
        """One point as `with_values` takes it."""
        places: Any = [point] * len(self.axes) if self.zipped else np.unravel_index(point, self.shape)
        return {axis.path: axis.setting(axis.values[place]) for axis, place in zip(self.axes, places, strict=True)}


def _group(axes: list[Axis]) -> dict[tuple[str, str], tuple[Ints, list[int]]]:
    """By table and field: the rows that vary, rising, and the places of their axes in that order."""
    places: dict[tuple[str, str], list[int]] = {}
    for at in sorted(range(len(axes)), key=lambda at: axes[at].rows[0]):
        places.setdefault((axes[at].table, axes[at].field), []).append(at)
    for group in places.values():
        for whole in (at for at in group if axes[at].whole_column and len(group) > 1):
            rival = next(at for at in group if at != whole)
            raise CaseError(f"{axes[whole].path!r} and {axes[rival].path!r} vary the same value; keep one")
    return {key: (np.concatenate([axes[at].rows for at in group]), group) for key, group in places.items()}


def _given(case: Case, path: str, values: Any) -> Given:
    name, row, field = parse_path(case, path)
    if field.kind != "number" and field.name != SWITCH:
        raise CaseError(
            f"{path!r}: only numbers can vary, and {SWITCH}; sweep once for each {field.name}, using with_values"
        )
    return whole_column(tables_of(case)[name], field.name, path, values) if row is None else one_element(path, values)


def _axis(case: Case, path: str, given: Given) -> Axis:
    name, row, field = parse_path(case, path)
    table, values = tables_of(case)[name], given.values
    rows = np.array([row]) if row is not None else np.arange(len(table)) if given.rows is None else given.rows
    if row is None and (values.ndim != 2 or values.shape[1] != len(rows)):
        raise CaseError(f"{path!r} is a whole column and takes an array of points × {len(rows)}, not {values.shape}")
    if row is not None and values.ndim != 1:
        raise CaseError(f"{path!r} takes a one-dimensional list of values, not one of shape {values.shape}")
    if not values.size:
        raise CaseError(f"{path!r} has no values; give at least one")
    ids = tuple(table.ids[rows]) if row is None and len(rows) < len(table) else ()
    if ids and (needed := 8 * len(values) * len(table)) > MAX_SWEEP_BYTES:
        raise CaseError(
            f"{path!r}: its coordinate holds every {name} at every point, which needs {needed / 1e9:,.1f} GB; "
            f'give each element its own path, such as {name}.{ids[0]}.{field.name}, with mode="zip"'
        )
    values = values.reshape(len(values), -1)
    if field.name == SWITCH:
        if values.dtype != bool and not np.isin(values, (0, 1)).all():
            raise CaseError(f"{path!r}: the values must be true or false, or 1 or 0")
        values = values.astype(bool, copy=False)
        return Axis(path, name, SWITCH, rows, row is None, values, *_extremes(values), ids)
    values = values.astype(float, copy=False)
    least, most = _extremes(values)
    for extreme in (least, most, *(values if field.whole else ())):
        for at in np.flatnonzero(outside(field, extreme) | np.isnan(extreme)):
            raise CaseError(f"{table.label(rows[at])}: {field.complaint(extreme[at])}; change the values of {path!r}")
    return Axis(path, name, field.name, rows, row is None, values, least, most, ids)


def _extremes(values: Floats) -> tuple[Floats, Floats]:
    """Of each column; NaN if it has one. NumPy is slow down short rows, so several are taken as one."""
    if (columns := values.shape[1]) == 1:
        return values.min(keepdims=True)[0], values.max(keepdims=True)[0]
    joined = min(len(values), -(-_FAST_ROW // columns)) if values.flags.c_contiguous else 1  # else it copies
    whole = len(values) - len(values) % joined
    rows = values[:whole].reshape(-1, joined * columns)
    least, most = (
        pick(np.concatenate([pick(rows, axis=0).reshape(joined, columns), values[whole:]]), axis=0)
        for pick in (np.min, np.max)
    )
    return least, most

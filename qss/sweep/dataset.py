"""A sweep's arrays as an xarray Dataset."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qss.engine import DEAD_BUSES, ON_LOWER_BRANCH, REASONS, Chunk
from qss.model.case import tables_of
from qss.model.fields import unit_of
from qss.sweep.row_labels import with_labels
from qss.sweep.space import Axis
from qss.sweep.task import Task

if TYPE_CHECKING:
    import xarray as xr

Variables = dict[str, tuple[tuple[str, ...], Any, dict[str, Any]]]  # name: dimensions, values, attributes

_COPIED_BYTES = 10_000_000


class Result(NamedTuple):
    """One variable; the first axis of `values` is the points. With `labels`, the values are codes."""

    dims: tuple[str, ...]
    values: NDArray[Any]
    attrs: dict[str, str]
    labels: tuple[str, ...] = ()


def units(path: str) -> dict[str, str]:
    """The attributes of a variable. Indices without a unit in their name are pure numbers."""
    return {"units": unit_of(path) or "1"} if not path.startswith(("interaction.", "hpvif.")) else {"units": "1"}


def coordinates(task: Task) -> Variables:
    space = task.space
    found: Variables = {}
    for at, axis in enumerate(space.axes):
        dim = space.dims[0 if space.zipped else at]
        if axis.whole_column:
            found[axis.path] = ((dim, axis.table), _whole_column(task, axis), units(axis.path))
        else:
            own = {"case_value": float(tables_of(task.case)[axis.table][axis.field][axis.rows[0]])}
            found[axis.path] = ((dim,), axis.values[:, 0].copy(), units(axis.path) | own)
    tables = {axis.table for axis in space.axes if axis.whole_column} | {
        item.table for item in task.outputs.values() if item.table
    }
    return found | {name: ((name,), tables_of(task.case)[name].ids.copy(), {}) for name in sorted(tables)}


def _whole_column(task: Task, axis: Axis) -> NDArray[np.float64]:
    """The axis may be the user's own array, which no edit of the result may reach."""
    if axis.ids:
        values = np.tile(tables_of(task.case)[axis.table][axis.field], (len(axis.values), 1))
        values[:, axis.rows] = axis.values
        return values
    if axis.values.nbytes <= _COPIED_BYTES:
        return axis.values.copy()
    view = axis.values.view()
    view.flags.writeable = False
    return view


def attributes(task: Task, notes: list[str]) -> dict[str, Any]:
    options = task.options
    return {
        "case_name": task.case.name,
        "machines": "subtransient" if options.subtransient else "regulating",
        "limits": int(options.limits),
        "adjust": int(options.adjust),
        "tol": options.tol,
        "assumptions": "\n".join(notes),
    }


def results(task: Task, chunk: Chunk) -> dict[str, Result]:
    """The variables by name. An output that is also varied gets "_solved" after its name."""
    dims, varied, found = task.space.dims, {axis.path for axis in task.space.axes}, {}
    for path, output in task.outputs.items():
        found[f"{path}_solved" if path in varied else path] = Result(
            (*dims, output.table) if output.table else dims,
            chunk[path],
            {} if output.labels else units(path),
            output.labels,
        )
    return found | {
        "converged": Result(dims, chunk["reason"] <= ON_LOWER_BRANCH, {}),
        "reason": Result(dims, chunk["reason"], {}, REASONS),
        **{name: Result(dims, chunk[name], {}) for name in ("iterations", DEAD_BUSES) if name in chunk},
    }


def label_codes(values: NDArray[Any]) -> NDArray[Any]:
    """Indices into the labels followed by "", which stands for NaN."""
    return np.nan_to_num(values, nan=-1).astype(np.int8) if values.dtype.kind == "f" else values


def _as_texts(codes: NDArray[Any], labels: NDArray[Any]) -> NDArray[Any]:
    """Most points have the first point's label, and filling is five times as fast as looking each up."""
    texts, usual = np.empty(codes.shape, dtype=object), codes.flat[0] if codes.size else 0
    texts.fill(labels[usual])
    others = np.nonzero(codes != usual)
    texts[others] = labels[codes[others]]
    return texts


def count_lower_branch(chunk: Chunk) -> int:
    return int(np.count_nonzero(chunk["reason"] == ON_LOWER_BRANCH))


def as_dataset(task: Task, arrays: Chunk, notes: list[str]) -> "xr.Dataset":
    import xarray as xr

    variables = {}
    for name, (dims, values, attrs, labels) in results(task, arrays).items():
        if labels:
            values = _as_texts(label_codes(values), np.array([*labels, ""], dtype=object))
        values = values.reshape(task.space.shape + values.shape[1:])
        variables[name] = xr.Variable(dims, values, attrs, fastpath=True)  # else xarray scans texts for dates
    about = attributes(task, notes) | {"lower_branch_points": count_lower_branch(arrays)}
    dataset = xr.Dataset(variables, coordinates(task), about)
    return dataset if task.space.labels is None else with_labels(dataset, task.space.labels)

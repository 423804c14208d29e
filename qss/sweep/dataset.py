"""A sweep's arrays as an xarray Dataset."""

from typing import TYPE_CHECKING, Any

import numpy as np

from qss.model.fields import unit_of
from qss.sweep.task import REASONS, Chunk, Task

if TYPE_CHECKING:
    import xarray as xr

Variables = dict[str, tuple[tuple[str, ...], Any, dict[str, Any]]]  # name: dimensions, values, attributes


def variable_name(task: Task, path: str) -> str:
    """An output that is also varied gets "_solved" after its name."""
    return f"{path}_solved" if any(axis.path == path for axis in task.space.axes) else path


def output_dims(task: Task, path: str) -> tuple[str, ...]:
    table = task.outputs[path].table
    return (*task.space.dims, table) if table else task.space.dims


def units(path: str) -> dict[str, str]:
    """The attributes of a variable. Indices without a unit in their name are pure numbers."""
    return (
        {"units": unit_of(path) or "1"} if not path.startswith(("interaction.", "hpvif.")) else {"units": "1"}
    )


def coordinates(task: Task) -> Variables:
    space, found = task.space, {}
    for at, axis in enumerate(space.axes):
        dim = space.dims[0 if space.zipped else at]
        layout = ((dim, axis.table), axis.values) if axis.whole_column else ((dim,), axis.values[:, 0].copy())
        found[axis.path] = (*layout, units(axis.path))
    tables = {axis.table for axis in space.axes if axis.whole_column} | {
        item.table for item in task.outputs.values() if item.table
    }
    return found | {name: ((name,), task.case._tables[name].ids.copy(), {}) for name in sorted(tables)}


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


def as_dataset(task: Task, arrays: Chunk, notes: list[str]) -> "xr.Dataset":
    import xarray as xr

    space, variables = task.space, {}
    for path, output in task.outputs.items():
        values, attrs = arrays[path].reshape(space.shape + arrays[path].shape[1:]), units(path)
        if output.labels:
            values, attrs = (
                np.array([*output.labels, ""], dtype=object)[np.nan_to_num(values, nan=-1).astype(int)],
                {},
            )
        variables[variable_name(task, path)] = _variable(output_dims(task, path), values, attrs)
    reason = arrays["reason"].reshape(space.shape)
    variables["converged"] = _variable(space.dims, reason <= REASONS.index("lower_branch"))
    variables["reason"] = _variable(space.dims, np.array(REASONS, dtype=object).take(reason))
    variables["iterations"] = _variable(space.dims, arrays["iterations"].reshape(space.shape))
    return xr.Dataset(variables, coordinates(task), attributes(task, notes))


def _variable(dims: tuple[str, ...], values: Any, attrs: dict[str, Any] | None = None) -> "xr.Variable":
    import xarray as xr

    return xr.Variable(dims, values, attrs, fastpath=True)  # else xarray scans every text for dates

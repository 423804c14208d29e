"""The index of a table of scenarios: as the coordinate `point` of a sweep, and as plain variables in its store."""

import json
from collections.abc import Sequence
from contextlib import suppress
from datetime import timezone
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from qss.model.schema import TABLES

if TYPE_CHECKING:
    import xarray as xr

DIM = "point"

_TAKEN = {DIM, "converged", "reason", "iterations", "dead_buses", *TABLES}
_EPOCH = " since 1970-01-01"
_TIME_UNITS = {"seconds": "s", "microseconds": "us", "nanoseconds": "ns"}


def plain_labels(index: pd.Index) -> pd.Index:
    """Each level as numbers, dates, durations or texts, which is what a store can hold."""
    levels = [_plain(index.get_level_values(at)) for at in range(index.nlevels)]
    if len(levels) == 1:
        return levels[0].rename(None if index.name is None else str(index.name))
    names: list[str] = []
    for at, name in enumerate(index.names):
        is_free = isinstance(name, str) and name and "." not in name and name not in {*_TAKEN, *names}
        names.append(name if is_free else f"{DIM}_level_{at}")
    return pd.MultiIndex.from_arrays(levels, names=names)


def _plain(level: pd.Index) -> pd.Index:
    if isinstance(level, pd.PeriodIndex):
        level = level.to_timestamp()
    elif not isinstance(level.dtype, np.dtype | pd.DatetimeTZDtype) or level.dtype == object:
        level = pd.Index(level.tolist(), tupleize_cols=False)
    if level.dtype == object and pd.api.types.infer_dtype(level) in ("date", "datetime"):
        with suppress(ValueError):  # offsets that change with the clocks have no zone in common but UTC
            level = pd.to_datetime(level, utc=getattr(level[0], "tzinfo", None) is not None)
    if isinstance(level, pd.DatetimeIndex | pd.TimedeltaIndex):
        return level.as_unit("ns")
    return level if level.dtype.kind in "iuf" else pd.Index([str(label) for label in level], dtype=object)


def with_labels(dataset: "xr.Dataset", labels: pd.Index) -> "xr.Dataset":
    import xarray as xr

    if isinstance(labels, pd.MultiIndex):
        return dataset.assign_coords(xr.Coordinates.from_pandas_multiindex(labels, DIM))
    attrs = {} if labels.name is None else {"long_name": labels.name}
    return dataset.assign_coords({DIM: (DIM, labels.rename(DIM), attrs)})


def as_stored(labels: pd.Index | None) -> dict[str, tuple[tuple[str, ...], Any, dict[str, Any]]]:
    """A variable for each level: its dimensions, values and attributes."""
    if labels is None:
        return {}
    if isinstance(labels, pd.MultiIndex):
        return {name: ((DIM,), *_encoded(labels.get_level_values(name))) for name in labels.names}
    values, attrs = _encoded(labels)
    return {DIM: ((DIM,), values, attrs if labels.name is None else attrs | {"long_name": labels.name})}


def _encoded(level: pd.Index) -> tuple[Any, dict[str, Any]]:
    """Times are whole numbers, as the CF conventions have them. Those with a zone are counted in UTC."""
    if not isinstance(level, pd.DatetimeIndex | pd.TimedeltaIndex):
        return level.to_numpy(), {}
    unit = next(name for name, short in _TIME_UNITS.items() if level.as_unit(short).equals(level))
    attrs = {"units": unit + _EPOCH * isinstance(level, pd.DatetimeIndex)}
    if zone := getattr(level, "tz", None):
        attrs["time_zone"] = _zone_name(zone, level)
    return level.as_unit(_TIME_UNITS[unit]).asi8, attrs


def _zone_name(zone: Any, times: pd.DatetimeIndex) -> str:
    """One that pandas knows it by; UTC if there is none."""
    with suppress(KeyError, ValueError):
        name = str(zone if zone.utcoffset(None) is None else timezone(zone.utcoffset(None)))
        return name if times.tz_convert(name).tz_localize(None).equals(times.tz_localize(None)) else "UTC"
    return "UTC"


def from_stored(dataset: "xr.Dataset", names: Sequence[str]) -> "xr.Dataset":
    levels = [_decoded(dataset.variables[name]) for name in names]
    if len(levels) == 1:
        labels = levels[0].rename(dataset.variables[DIM].attrs.get("long_name"))
    else:
        labels = pd.MultiIndex.from_arrays(levels, names=names)
    return with_labels(dataset.drop_vars(names), labels)


def _decoded(variable: Any) -> pd.Index:
    values, units = variable.values, variable.attrs.get("units")
    if not units:
        return pd.Index(values, dtype=None if values.dtype.kind in "iuf" else object)
    short = _TIME_UNITS[units.removesuffix(_EPOCH)]
    level = pd.Index(values.view(f"{'M' if units.endswith(_EPOCH) else 'm'}8[{short}]")).as_unit("ns")
    zone = variable.attrs.get("time_zone")
    return level.tz_localize("UTC").tz_convert(zone) if zone else level


def fingerprint(labels: pd.Index) -> bytes:
    """Equal for equal labels, on any machine."""
    levels = [(name, values.tolist(), attrs) for name, (_, values, attrs) in as_stored(labels).items()]
    return json.dumps(levels).encode()

"""pandapower 2's curves of a transformer's impedance against its tap. They are objects, of which only data is read."""

import json
from typing import Any

import numpy as np

from qss.formats.pandapower.net import Floats, Frame, Net


def at_tap(net: Net, trafo: Frame, column: str, rated: Floats) -> Floats:
    """The curve's value where it has a point at `tap_pos`, which every kind of interpolation goes through."""
    follows = trafo.flag("tap_dependent_impedance", False)
    if not follows.any():
        return rated
    curves, named = net["characteristic"], f"{column}_characteristic"
    rows, positions = trafo.rows(named, curves, False), trafo.optional("tap_pos")
    objects, values = curves.cells("object"), np.full(len(trafo), np.nan)
    points = {row: _points(objects[row]) for row in np.unique(rows[follows & (rows >= 0)]).tolist()}
    for at in np.flatnonzero(follows & (rows >= 0)):
        values[at] = points[rows[at]].get(positions[at], np.nan)
    has_none = not any(name.startswith("vk") and name.endswith("_characteristic") for name in trafo.columns)
    trafo.note(
        follows & trafo.in_service & np.isnan(values) & (has_none | ~np.isnan(trafo.unchecked(named))),
        "pandapower 2's tap_dependent_impedance has no point at tap_pos; the rated impedance is used",
    )
    return np.where(np.isnan(values), rated, values)


def _points(curve: Any) -> dict[float, float]:
    """Of the object itself, or of what `to_json` makes of it. Empty if it is no curve."""
    try:
        entries = _unwrapped(curve) if isinstance(curve, dict) else vars(curve)
        x, y = ([float(_unwrapped(item)) for item in _unwrapped(entries[name])] for name in ("x_vals", "y_vals"))
        return dict(zip(x, y, strict=True))
    except (TypeError, ValueError, KeyError, OverflowError, RecursionError):
        return {}


def _unwrapped(value: Any) -> Any:
    if not isinstance(value, dict) or "_object" not in value:
        return value
    return json.loads(value["_object"]) if isinstance(value["_object"], str) else value["_object"]

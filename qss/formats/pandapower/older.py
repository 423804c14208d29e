"""The tables of older pandapower versions under today's names, units and signs, as `convert_format` gives them."""

import numbers
import re
from collections.abc import Mapping
from typing import Any

from qss.formats.pandapower.net import RawTable

Cells = list[Any]

_RENAMED = {
    "imax_ka": "max_i_ka",
    "qmin_mvar": "min_q_mvar",
    "qmax_mvar": "max_q_mvar",
    "id_q_capability_curve_characteristic": "id_q_capability_characteristic",
}
_IN_TRANSFORMERS = (("^tp_", "tap_"), ("^tap_st_", "tap_step_"), ("^tap_mid$", "tap_neutral"), ("^vsc", "vk"))
_ADDED_LATER: dict[str, dict[str, float]] = {
    "shunt": {"step": 1},
    "line": {"parallel": 1},
    "trafo": {"parallel": 1},
    "trafo3w": {"tap_step_degree": 0},
    "ext_grid": {"slack_weight": 1},
}
_KILO = re.compile(r"_k(w|var|va)$")
_COUNTED_AS_LOAD = ("gen", "sgen", "ext_grid")  # in version 1
_OPPOSITE = {"min_": "max_", "max_": "min_"}


def modernised(entries: Mapping[str, Any]) -> dict[str, Any]:
    """A column is only ever added beside those of the net, so that a net of today stays as it is."""
    net = dict(entries)
    if "sn_kva" in net:
        net["sn_mva"] = _scaled([net["sn_kva"]], 1e-3)[0]
    for name, raw in entries.items():
        if isinstance(raw, RawTable):
            present = dict(raw.columns)
            added = {column: [value] * len(raw.labels) for column, value in _ADDED_LATER.get(name, {}).items()}
            for column, cells in raw.columns:
                added |= _successors(name, column, cells)
            net[name] = RawTable(
                raw.labels, [*raw.columns, *(item for item in added.items() if item[0] not in present)]
            )
    return net


def _successors(table: str, column: str, cells: Cells) -> dict[str, Cells]:
    if table == "impedance" and column in ("r_pu", "x_pu"):
        return {f"{column[0]}{way}_pu": cells for way in ("ft", "tf")}
    if table in ("trafo", "trafo3w"):
        for old, new in _IN_TRANSFORMERS:
            column = re.sub(old, new, column)
    if _KILO.search(column) and column != "pfe_kw":
        changes_sign = table in _COUNTED_AS_LOAD and not column.endswith("_kva")
        if changes_sign and column[:4] in _OPPOSITE:
            column = _OPPOSITE[column[:4]] + column[4:]
        column, cells = _KILO.sub(r"_m\1", column), _scaled(cells, -1e-3 if changes_sign else 1e-3)
    return {_RENAMED.get(column, column): cells}


def _scaled(cells: Cells, factor: float) -> Cells:
    """What is no number of a float's size stays, to be named by whatever needs it."""
    return [
        float(cell) * factor
        if isinstance(cell, numbers.Real) and not isinstance(cell, bool) and -1e300 < cell < 1e300  # type: ignore[operator]
        else cell
        for cell in cells
    ]

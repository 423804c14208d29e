"""FACTS devices: a STATCOM, a series converter, or the two together."""

import math

from qss.formats.raw_writer.branches import is_bare
from qss.formats.raw_writer.document import Record
from qss.formats.raw_writer.grid import Grid, Row, given
from qss.formats.raw_writer.regulation import regulates

_OUT, _HOLDS_FLOW, _BYPASSED, _FIXED_IMPEDANCE = 0, 1, 2, 3  # MODE
_NO_LIMIT = 9999.0
_SUFFIX = "-statcom"


def is_statcom(vsc: Row) -> bool:
    """Whether a FACTS record gives the same. That has a limit on its current, but none in Mvar."""
    is_idle = vsc.dc_bus is None and not vsc.p_mw and (vsc.p_side == "ac" or not vsc.loss_mw)
    return is_idle and regulates(vsc) and (vsc.rated_mva, vsc.q_min_mvar, vsc.q_max_mvar) == (None, None, None)


def add_facts_devices(grid: Grid) -> None:
    """Takes the lines that were read from such a record out of the grid."""
    statcoms = {vsc.id: vsc for vsc in grid.rows("vsc") if is_statcom(vsc)}
    parts = [(device, _holding_flow(device)) for device in grid.rows("series_facts")]
    for key in grid.source["facts"]:
        if (line := grid["line"].get(key)) and line.in_service and is_bare(line):
            parts.append((grid["line"].pop(key), _as_line(line)))
    for device, fields in parts:
        key, name = grid.link_names.take("facts", device.id)
        record = {"name": name, "ibus": grid.number(device.from_bus), "jbus": grid.number(device.to_bus), "shmx": 0.0}
        statcom = statcoms.get(device.id + _SUFFIX)
        if statcom and (statcom.bus, statcom.in_service) == (device.from_bus, device.in_service):
            record |= _shunt_part(grid, statcoms.pop(statcom.id), name)
        grid.document["facts"][key] = record | fields
    for statcom in statcoms.values():
        key, name = grid.link_names.take("facts", statcom.id.removesuffix(_SUFFIX) or statcom.id)
        place = {"name": name, "ibus": grid.number(statcom.bus), "jbus": 0, "mode": int(statcom.in_service)}
        grid.document["facts"][key] = place | _shunt_part(grid, statcom, name)


def _holding_flow(device: Row) -> Record:
    return {
        "mode": _HOLDS_FLOW if device.in_service else _OUT,
        "pdes": device.p_mw,
        "qdes": device.q_mvar,
        "vsmx": given(device.v_series_max_pu, _NO_LIMIT),
        "imx": device.rated_mva or 0.0,
        "trmx": given(device.bridge_max_mw, _NO_LIMIT),
    }


def _as_line(line: Row) -> Record:
    mode = _FIXED_IMPEDANCE if line.r_pu or line.x_pu else _BYPASSED
    return {"mode": mode, "set1": line.r_pu, "set2": line.x_pu, "imx": line.rated_mva or 0.0}


def _shunt_part(grid: Grid, statcom: Row, name: str) -> Record:
    statcom.written_as = "facts", name
    return {
        "vset": statcom.v_pu,
        "shmx": math.sqrt(3) * statcom.bus_ka_kv or _NO_LIMIT,
        "fcreg": grid.number(statcom.regulated_bus),
        "rmpct": statcom.rmpct,
    }

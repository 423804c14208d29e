"""VSC DC lines."""

from typing import Any

from qss.formats.raw.draft import Draft
from qss.formats.raw.layouts import Record
from qss.model.schema import is_placeholder

_OUT, _HOLDS_DC_VOLTAGE = 0, 1  # TYPE
_HOLDS_AC_VOLTAGE = 1  # MODE


def add_vsc_lines(draft: Draft) -> None:
    for link in draft.records["VSC DC"]:
        name = draft.new_id("VSC DC", link, link["NAME"])
        buses = [draft.bus(line, "BUS") for line in link.parts]
        running = link["MDC"] == 1 and all(line["TYPE"] != _OUT for line in link.parts)
        kvs = [line["DCSET"] for line in link.parts if line["TYPE"] == _HOLDS_DC_VOLTAGE]
        if len(kvs) != 1 or kvs[0] <= 0:
            if running:
                draft.fault(link, f"VSC line {name!r}: expected one converter of TYPE 1, its DCSET above 0")
            else:
                draft.note(link, name, "a blocked DC line with incomplete data is left out")
            continue
        if link["MDC"] == 1 and not running:
            draft.note(link, name, "one converter is out of service (TYPE 0), so the other is taken out too")
        ends = [f"{name}-1", f"{name}-2"]
        for end, bus, line in zip(ends, buses, link.parts, strict=True):
            draft.add("dc_bus", end, line, kv=kvs[0])
            draft.vsc_ends.setdefault((link["NAME"], line["BUS"]), end)
            fields = _controls(draft, line, end) | _ratings(draft, line, end)
            draft.add(
                "vsc",
                end,
                line,
                bus=bus,
                dc_bus=end,
                loss_mw=line["ALOSS"] / 1e3,
                loss_dc_kv=line["BLOSS"],  # kW per A
                loss_min_mw=line["MINLOSS"] / 1e3,
                in_service=running,
                **fields,
            )
        draft.add("dc_line", f"{name}-1-2", link, from_bus=ends[0], to_bus=ends[1], r_ohm=link["RDC"])


def _controls(draft: Draft, line: Record, name: str) -> dict[str, Any]:
    if line["TYPE"] == _HOLDS_DC_VOLTAGE:
        active = {"dc_control": "voltage", "vd_kv": line["DCSET"]}
    else:
        active = {"dc_control": "power", "p_mw": line["DCSET"]}
    if line["MODE"] != _HOLDS_AC_VOLTAGE:
        return active | {"ac_control": "power_factor", "power_factor": line["ACSET"]}
    limits = draft.q_limits(line, name, "MINQ", "MAXQ")
    return active | limits | voltage_control(draft, line, name, line["BUS"], line["ACSET"])


def voltage_control(draft: Draft, line: Record, name: str, bus: int, v_pu: float) -> dict[str, Any]:
    return {
        "ac_control": "voltage",
        "v_pu": v_pu,
        "regulated_bus": draft.remote_bus(line, "REMOT", bus),
        "q_share": draft.q_share(line, name),
    }


def _ratings(draft: Draft, line: Record, name: str) -> dict[str, Any]:
    if (line["SMAX"] or line["IMAX"]) and line["PWF"] != 1:
        draft.note(line, name, "PWF is ignored: at its rating the converter gives up reactive power only")
    mva, amperes = (rating(draft, line, name, field) for field in ("SMAX", "IMAX"))
    return {"rated_mva": mva or None, "i_max_ka": amperes / 1e3 or None}


def rating(draft: Draft, line: Record, name: str, field: str) -> float:
    """0 if there is none. A placeholder would pass for a huge converter that supports its neighbours."""
    if is_placeholder(line[field]):
        draft.note(line, name, f"{field} is a placeholder, and gives the converter no rating")
        return 0.0
    return float(line[field])

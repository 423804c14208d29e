"""What a transformer's winding controls when taps are adjusted: a voltage, a flow or a converter's angle."""

from collections import defaultdict
from typing import Any, NamedTuple

from qss.formats.raw.draft import Draft, branch_key
from qss.formats.raw.layouts import Record

_VOLTAGE, _REACTIVE_FLOW, _ACTIVE_FLOW, _DC_LINE, _ASYMMETRIC_FLOW = 1, 2, 3, 4, 5  # COD
_WIDEST_SHIFT_DEG = 180


class Winding(NamedTuple):
    record: Record
    bus: str
    ratio: float
    ratio_per_unit: float  # of WINDV, RMA and RMI
    nominal_ratio: float  # NOMV over the bus's kV


def name_converter_transformers(draft: Draft) -> None:
    """Give IF, IT and ID to a converter that names no transformer, but is the only one at a unit of COD 4."""
    links = draft.records["two-terminal DC"] + draft.records["multi-terminal DC"]
    converters = [line for link in links if link["MDC"] for line in link.parts if "BUS" in line]
    named = {branch_key(line["IF"], line["IT"], line["ID"]) for line in converters if line.get("IF")}
    at_bus: dict[int, list[Record]] = defaultdict(list)
    for line in converters:
        at_bus[line["BUS"]].append(line)
    for unit in draft.records["transformer"]:
        is_free = not unit["K"] and branch_key(unit["I"], unit["J"], unit["CKT"]) not in named
        is_alone = len(at_bus[unit["I"]]) + len(at_bus[unit["J"]]) == 1
        if is_free and is_alone and unit["STAT"] and unit.parts[1]["COD"] == _DC_LINE:
            [line] = at_bus[unit["I"]] + at_bus[unit["J"]]
            if not line.get("IF"):
                line.update(IF=unit["I"], IT=unit["J"], ID=unit["CKT"])


def control(draft: Draft, unit: Record, name: str, winding: Winding) -> dict[str, Any]:
    """The fields that let `adjust=True` move a tap or a shift; none for one that stays as stored."""
    line = winding.record
    converter = None if unit["K"] else draft.served.pop(branch_key(unit["I"], unit["J"], unit["CKT"]), None)
    code = _DC_LINE if converter and line["COD"] >= 0 else line["COD"]
    if code in (_ACTIVE_FLOW, _ASYMMETRIC_FLOW):
        return _shift_control(draft, name, line)
    if code > _ASYMMETRIC_FLOW or (code == _DC_LINE and not converter):
        draft.note(line, name, "COD is above 5, or is 4 and no converter names the unit; the tap stays as stored")
        return {}
    if code <= 0 or (code == _VOLTAGE and not line["CONT"]):
        return {}
    low, high = (
        default if line[limit] is None else line[limit] * winding.ratio_per_unit
        for limit, default in (("RMI", 0.9), ("RMA", 1.1))
    )
    has_band = code == _DC_LINE or (line["VMI"] <= line["VMA"] and (code == _REACTIVE_FLOW or line["VMI"] > 0))
    if not (0 < low <= high and has_band and line["NTP"] > 1):
        draft.note(line, name, "RMI to RMA, VMI to VMA or NTP is not a usable range; the tap stays as stored")
        return {}
    tap = {"ratio_min": low, "ratio_max": high, "ratio_step": (high - low) / (line["NTP"] - 1)}
    if code == _DC_LINE:
        return tap | {"serves": converter}
    if code == _REACTIVE_FLOW:
        return tap | {"q_low_mvar": line["VMI"], "q_high_mvar": line["VMA"]}
    return _voltage_control(draft, unit, name, winding, tap)


def _voltage_control(draft: Draft, unit: Record, name: str, winding: Winding, tap: dict[str, Any]) -> dict[str, Any]:
    line = winding.record
    number = abs(line["CONT"])
    if number not in draft.buses:
        draft.note(line, name, "the bus CONT is missing from the file; the tap stays as stored")
        return {}
    if line["CR"] or line["CX"]:
        draft.note(line, name, "load drop compensation (CR, CX) is ignored when taps are adjusted")
    is_terminal = number in (unit["I"], unit["J"], unit["K"])
    on_own_side = str(number) == winding.bus if is_terminal else line["CONT"] < 0
    return tap | {
        "regulated_bus": str(number),
        "regulated_side": "from" if on_own_side else "to",
        "v_low_pu": line["VMI"],
        "v_high_pu": line["VMA"],
    }


def _shift_control(draft: Draft, name: str, line: Record) -> dict[str, Any]:
    low, high = line["RMI"], line["RMA"]
    if None in (low, high) or low > high or line["VMI"] > line["VMA"]:
        draft.note(line, name, "RMI to RMA or VMI to VMA is not a usable range; the shift stays as stored")
        return {}
    if line["COD"] == _ASYMMETRIC_FLOW:
        draft.note(line, name, "an asymmetric phase shifter (COD 5) keeps its ratio while its shift is adjusted")
    low, high = (min(max(limit, -_WIDEST_SHIFT_DEG), _WIDEST_SHIFT_DEG) for limit in (low, high))
    return {"p_low_mw": line["VMI"], "p_high_mw": line["VMA"], "shift_min_deg": low, "shift_max_deg": high}

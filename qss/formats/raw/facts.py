"""FACTS devices. The shunt part is a STATCOM; the series part holds P and Q, or is a line."""

import math

from qss.formats.raw.draft import Draft
from qss.formats.raw.layouts import Record
from qss.formats.raw.vsc import rating, voltage_control
from qss.model.schema import is_placeholder

_OUT, _HOLDS_FLOW, _BYPASSED, _FIXED_IMPEDANCE = 0, 1, 2, 3  # MODE


def add_facts_devices(draft: Draft) -> None:
    for device in draft.records["FACTS"]:
        name = draft.new_id("FACTS", device, device["NAME"], "statcom")
        if device["J"]:
            _add_series_part(draft, device, name)
        if device["SHMX"]:
            _add_shunt_part(draft, device, name)


def _add_shunt_part(draft: Draft, device: Record, name: str) -> None:
    kv = draft.kv(device["I"]) or 1.0  # SHMX is a current, in MVA at 1 pu, so any base serves
    draft.add(
        "vsc",
        name,
        device,
        bus=draft.bus(device, "I"),
        converter_kv=kv,
        i_max_ka=rating(draft, device, name, "SHMX") / (math.sqrt(3) * kv) or None,
        in_service=device["MODE"] != _OUT,
        **voltage_control(draft, device, name, device["I"], device["VSET"]),
    )
    draft.statcoms.setdefault(device["NAME"], name)


def _add_series_part(draft: Draft, device: Record, statcom: str) -> None:
    mode = device["MODE"]
    if mode > _FIXED_IMPEDANCE:
        problem = f"FACTS device {device['NAME']!r}: MODE is {mode}, but a fixed series voltage and an IPFC"
        draft.fault(device, f"{problem} are not modelled; set MODE 1, with its solved flow as PDES and QDES")
        return
    ends = {"from_bus": draft.bus(device, "I"), "to_bus": draft.bus(device, "J")}
    if mode in (_BYPASSED, _FIXED_IMPEDANCE):
        r_pu, x_pu = (device["SET1"], device["SET2"]) if mode == _FIXED_IMPEDANCE else (0.0, 0.0)
        rated = {"rated_mva": _limit(device["IMX"]), "rating_of": "current"}
        draft.add("line", draft.new_id("line", device, device["NAME"]), device, r_pu=r_pu, x_pu=x_pu, **ends, **rated)
        return
    name = draft.new_id("series FACTS", device, device["NAME"])
    if mode == _HOLDS_FLOW:
        draft.note(device, name, "VTMN and VTMX are ignored: a series FACTS device holds QDES at any voltage of bus J")
    if mode == _HOLDS_FLOW and not (device["SHMX"] and device["TRMX"]):
        message = "a series FACTS device with SHMX or TRMX at 0 is taken to hold both PDES and QDES"
        draft.note(device, name, f"{message}, though it can pass no active power between its converters")
    draft.add(
        "series_facts",
        name,
        device,
        p_mw=device["PDES"],
        q_mvar=device["QDES"],
        v_series_max_pu=_limit(device["VSMX"]),
        rated_mva=_limit(device["IMX"]),
        bridge_max_mw=_limit(device["TRMX"]),
        shunt_vsc=statcom if device["SHMX"] else None,
        in_service=mode == _HOLDS_FLOW,
        **ends,
    )


def _limit(value: float) -> float | None:
    return value if value > 0 and not is_placeholder(value) else None

"""Areas: those with a record, and those that only a bus, a load or a motor names."""

from typing import Any

from qss.formats.raw.draft import GENERATOR_BUS, SWING_BUS, Draft
from qss.formats.raw.layouts import Record


def add_areas(draft: Draft) -> None:
    stated = {area["I"]: area for area in draft.records["area"]}
    members = draft.records["bus"] + draft.records["load"] + draft.records["induction machine"]
    named = {member["AREA"]: member for member in reversed(members) if member["AREA"] is not None}
    machines = (machine["I"] for machine in draft.records["generator"] if machine["STAT"])
    plants = {number for number in machines if draft.bus_type(number) in (GENERATOR_BUS, SWING_BUS)}
    for area in draft.records["area"]:
        if stated[area["I"]] is not area:
            draft.note(area, area["I"], "a later record has the same area number, and counts")
    for number in sorted(stated.keys() | named.keys()):
        if number in stated:
            draft.add("area", str(number), stated[number], **_interchange(draft, stated[number], plants))
        else:
            draft.add("area", str(number), named[number])


def _interchange(draft: Draft, area: Record, plants: set[int]) -> dict[str, Any]:
    if area["ISW"] and area["ISW"] not in plants:
        draft.note(area, area["I"], "the area's slack bus ISW has no running generator, so PDES is not held")
    is_held = area["ISW"] in plants
    if is_held and draft.stores_a_state and any(not solver["AREAIN"] for solver in draft.records["solver"]):
        message = "the case was solved with area interchange off (AREAIN), so PDES is not held"
        draft.note(area, area["I"], f"{message}; to hold it under adjust=True, set the area's slack_bus to its ISW")
        is_held = False
    return {
        "name": area["NAME"],
        "export_mw": area["PDES"],
        "export_tolerance_mw": abs(area["PTOL"]),
        "slack_bus": str(area["ISW"]) if is_held else None,
    }

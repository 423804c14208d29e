"""Buses, loads and lines."""

from itertools import pairwise

import numpy as np

from qss.formats.limits import DEFAULT_V_RANGE, voltage_limits
from qss.formats.raw.draft import ISOLATED_BUS, Draft
from qss.model.schema import V_RANGE_PU


def add_buses(draft: Draft) -> None:
    for bus, (v_min_pu, v_max_pu) in zip(draft.records["bus"], _voltage_limits(draft), strict=True):
        draft.add(
            "bus",
            str(bus["I"]),
            bus,
            name=bus["NAME"],
            kv=bus["BASKV"] or None,
            v_pu=bus["VM"] if bus["VM"] > 0 else None,
            angle_deg=bus["VA"],
            v_min_pu=v_min_pu,
            v_max_pu=v_max_pu,
            in_service=bus["IDE"] != ISOLATED_BUS,
            **draft.area_and_zone(bus["I"]),
        )


def _voltage_limits(draft: Draft) -> list[list[float]]:
    """The normal limits of each bus. Its emergency limits matter only where they are the tighter ones."""
    buses = draft.records["bus"]
    normal, emergency = (
        voltage_limits(*(np.array([bus.get(field) for bus in buses], dtype=float) for field in fields))
        for fields in (("NVLO", "NVHI"), ("EVLO", "EVHI"))
    )
    tighter = emergency.v_min_pu > np.nan_to_num(normal.v_min_pu, nan=V_RANGE_PU[0])
    tighter |= emergency.v_max_pu < np.nan_to_num(normal.v_max_pu, nan=V_RANGE_PU[1])
    for rows, message in (
        (normal.dropped, f"NVLO or NVHI is no usable voltage limit; that of {DEFAULT_V_RANGE} takes its place"),
        (tighter, "EVLO or EVHI is tighter than the normal limit, but is ignored; set v_min_pu or v_max_pu to it"),
    ):
        for row in np.flatnonzero(rows):
            draft.note(buses[row], buses[row]["I"], message)
    return np.column_stack([normal.v_min_pu, normal.v_max_pu]).tolist()


def add_loads(draft: Draft) -> None:
    for load in draft.records["load"]:
        generating = load.get("DGENF") == 1
        name = draft.new_id("load", load, load["I"], load["ID"])
        if generating and load["DGENP"] and load["STATUS"]:
            draft.note(load, name, "distributed generation (DGENP) is netted off its load, and not counted as a plant")
        draft.add(
            "load",
            name,
            load,
            name=load.get("NAME"),
            bus=draft.bus(load, "I"),
            p_mw=load["PL"] - (load["DGENP"] if generating else 0),
            q_mvar=load["QL"] - (load["DGENQ"] if generating else 0),
            p_current_mw=load["IP"],
            q_current_mvar=load["IQ"],
            p_impedance_mw=load["YP"],
            q_impedance_mvar=0 - load["YQ"],  # YQ is a susceptance: negative for an inductive load
            in_service=load["STATUS"] == 1,
            **draft.own_area_and_zone(load),
        )


def group_sections(draft: Draft) -> None:
    """A multi-section line runs from I through its dummy buses to J, and has breakers only at its ends."""
    if not (groupings := draft.records["multi-section line"]):
        return
    two_winding = [unit for unit in draft.records["transformer"] if not unit["K"]]
    branches = draft.records["branch"] + draft.records["switching device"] + two_winding
    joined = {frozenset((branch["I"], branch["J"])) for branch in branches}
    for grouping in groupings:
        name = draft.new_id("multi-section line", grouping, grouping["I"], grouping["J"], grouping["ID"])
        dummies = [number for n in range(1, 10) if (number := grouping[f"DUM{n}"])]
        if not dummies:
            draft.note(grouping, name, "a multi-section line without a dummy bus is ignored")
            continue
        sections = set(map(frozenset, pairwise([grouping["I"], *dummies, grouping["J"]])))
        free = (sections & joined) - draft.line_groups.keys()
        if free != sections:
            message = "a section of a multi-section line is missing, or belongs to another; the rest trip as one"
            draft.note(grouping, name, message)
        draft.line_groups |= dict.fromkeys(free, name)


def add_lines(draft: Draft) -> None:
    rating_sets = {rating_set["NAME"]: rating_set for rating_set in draft.records["switching device rating set"]}
    for line in draft.records["branch"] + draft.records["switching device"]:
        line_id = draft.new_id("line", line, line["I"], line["J"], line["CKT"])
        set_name = line.get("RSETNAM")
        if set_name and set_name not in rating_sets:
            draft.note(line, line_id, "the rating set of a switching device is missing from the file; it has no rating")
        rated = rating_sets.get(set_name, line) if set_name else line
        draft.add(
            "line",
            line_id,
            line,
            name=line.get("NAME"),
            from_bus=draft.bus(line, "I"),
            to_bus=draft.bus(line, "J"),
            r_pu=line.get("R", 0.0),
            x_pu=line["X"],
            b_pu=line.get("B"),
            g_from_pu=line.get("GI"),
            b_from_pu=line.get("BI"),
            g_to_pu=line.get("GJ"),
            b_to_pu=line.get("BJ"),
            outage_group=draft.outage_group(line),
            in_service=line["ST"] != 0,
            **draft.ratings(rated, line_id, "NXFRAT"),
        )

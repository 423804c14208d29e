"""The rows of `bus`, and their names."""

from typing import Any

import numpy as np

from qss.formats.matpower.graph import Rows
from qss.formats.matpower.sheets import Floats
from qss.formats.matpower.writer.draft import Draft, Phasors, as_numbers, given_or, numbered
from qss.formats.matpower.writer.regulation import Controls
from qss.formats.matpower.writer.text import Fields, matrix, one_line
from qss.model.errors import listing
from qss.model.schema import V_RANGE_PU

_MAPPINGS_SHOWN = 12


def bus_fields(draft: Draft, demand: Phasors, controls: Controls) -> Fields:
    """The bus of an EMF takes its kV, area and zone from that of its source."""
    bus = draft.tables["bus"]
    like = np.append(np.arange(len(bus)), draft.at("source")[draft.has_emf_bus])
    is_emf = np.arange(len(like)) >= len(bus)
    columns = {
        "bus_i": draft.bus_numbers,
        "type": controls.kind,
        "Pd": demand[0].real,
        "Qd": demand[0].imag,
        "Gs": demand[1].real,
        "Bs": demand[1].imag,
        "area": _region_numbers(draft, "area")[like],
        "Vm": controls.v_pu,
        "Va": controls.angle_deg,
        "baseKV": _base_kv(draft)[like],
        "zone": _region_numbers(draft, "zone")[like],
        "Vmax": np.where(is_emf, controls.v_pu, given_or(bus["v_max_pu"], V_RANGE_PU[1])[like]),
        "Vmin": np.where(is_emf, controls.v_pu, given_or(bus["v_min_pu"], V_RANGE_PU[0])[like]),
    }
    names = _names(draft)
    return {"bus": matrix(columns), **({"bus_name": names} if any(names) else {})}


def _base_kv(draft: Draft) -> Floats:
    """0 stands for unknown, but other tools refuse a file in which only some are. MATPOWER gives a star point 1 kV."""
    bus = draft.tables["bus"]
    if draft.original.exists or not bus.given("kv").any():
        return given_or(bus["kv"], 0.0)
    draft.note("bus", ~bus.given("kv"), "it has no kv, so baseKV = 1 is written; kV and kA mean nothing there")
    return given_or(bus["kv"], 1.0)


def _note_new_numbers(draft: Draft, what: str, ids: Any, numbers: Rows) -> None:
    if new := [f"{text} = {number}" for text, number in zip(ids, numbers, strict=True) if text and text != str(number)]:
        draft.notes.append(f"{what} needs a number above 0, so these are written: {listing(new, _MAPPINGS_SHOWN)}")


def _region_numbers(draft: Draft, field: str) -> Rows:
    """The buses without one get a number of their own. MATPOWER's own cases have a zone 0."""
    texts = draft.tables["bus"][field].tolist()
    regions = [text for text in dict.fromkeys(texts) if text != "0"]
    numbers = numbered(regions)
    _note_new_numbers(draft, f"each {field}", regions, numbers)
    number_of = dict(zip(regions, numbers.tolist(), strict=True))
    return np.array([number_of.get(text, 0) for text in texts], dtype=np.int64)


def _names(draft: Draft) -> list[str]:
    """A bus that loses its id and has no name is named by that id."""
    bus = draft.tables["bus"]
    _note_new_numbers(draft, "each bus", bus.ids, draft.bus_numbers[: len(bus)])
    lost_ids = np.where(as_numbers(bus.ids) == 0, bus.ids, "")
    names = [name or lost_id for name, lost_id in zip(bus["name"].tolist(), lost_ids.tolist(), strict=True)]
    is_changed = np.array([one_line(name) != name for name in names], dtype=bool)
    draft.note("bus", is_changed, "a blank is written for each line end or control character in its name")
    return [*names, *(f"EMF of {name}" for name in draft.tables["source"].ids[draft.has_emf_bus])]

"""Generators, sources, converters and plants as rows of `gen`."""

import math
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qss.formats.matpower.graph import Rows
from qss.formats.matpower.plants import names_inverter
from qss.formats.matpower.sheets import Columns, Floats, Mask
from qss.formats.matpower.writer.demand import is_plant
from qss.formats.matpower.writer.draft import Draft, as_numbers, given_or
from qss.formats.matpower.writer.text import Fields, matrix

_PQ, _Q_RANGE = ("p_mw", "q_mvar"), ("q_min_mvar", "q_max_mvar")
_OPF_COLUMNS = "Pc1 Pc2 Qc1min Qc1max Qc2min Qc2max ramp_agc ramp_10 ramp_30 ramp_q apf"
_STIFF_MVA = 90_000  # a source's mBase, on which an assumed X″ adds next to nothing; more would be a placeholder


@dataclass
class Machines:
    """All that MATPOWER takes for generators. The ends of a dcline count for the buses' types, but get no row."""

    table: NDArray[Any]  # where each comes from
    row: Rows
    at: Rows
    regulated: Rows  # the bus that it holds, or -1 if its Q is fixed
    v_pu: Floats
    angle_deg: Floats  # NaN but for a slack
    in_service: Mask
    is_written: Mask


def machines_of(draft: Draft, in_dc_tables: Mask, link_ends: Rows) -> Machines:
    generator, source, vsc = (draft.tables[name] for name in ("generator", "source", "vsc"))
    is_link_end = np.isin(np.arange(len(vsc)), link_ends)
    _note_substitutes(draft, ~in_dc_tables & ~is_link_end)
    source_at = draft.at("source").copy()
    source_at[draft.has_emf_bus] = draft.emf_at
    is_blocked = (draft.result("vsc", "mode", "") == "blocked") & ~is_link_end
    parts = [
        _part(draft, "generator", True, generator["control"] == "voltage")
        | {"angle_deg": np.where(generator["slack"], generator["angle_deg"], np.nan)},
        _part(draft, "source", True, False)
        | {
            "at": source_at,
            "regulated": source_at,
            "v_pu": draft.result("source", "e_pu", given_or(source["e_pu"], source["bus_v_pu"])),
            "angle_deg": draft.result("source", "angle_deg", source["angle_deg"]),
        },
        _part(draft, "vsc", ~in_dc_tables, vsc["ac_control"] == "voltage")
        | {
            "angle_deg": np.where(vsc["dc_control"] == "slack", 0.0, np.nan),
            "in_service": vsc["in_service"] & ~is_blocked,
            "is_written": ~is_link_end,
        },
        _part(draft, "load", is_plant(draft), False),
    ]
    return Machines(
        *(
            np.concatenate([np.broadcast_to(part[field.name], len(part["row"]))[part["chosen"]] for part in parts])
            for field in fields(Machines)
        )
    )


def _part(draft: Draft, name: str, chosen: Mask | bool, holds_voltage: Mask | bool) -> Columns:
    table, at = draft.tables[name], draft.at(name)
    can_regulate = "regulated_bus" in table.spec.fields
    regulated = np.where(table.given("regulated_bus"), draft.at(name, "regulated_bus"), at) if can_regulate else at
    return {
        "chosen": np.broadcast_to(chosen, len(table)),
        "table": np.array(name, dtype=object),
        "row": np.arange(len(table)),
        "at": at,
        "regulated": np.where(holds_voltage, regulated, -1),
        "v_pu": table["v_pu"] if can_regulate else 1.0,
        "angle_deg": np.nan,
        "in_service": table["in_service"],
        "is_written": True,
    }


def _note_substitutes(draft: Draft, converters: Mask) -> None:
    generator, source = draft.tables["generator"], draft.tables["source"]
    draft.note_solved(
        "generator",
        draft.running("generator") & (generator["slack_share"] > 0),
        "MATPOWER does not share the slack, so the solved power is written",
    )
    chooses_emf = draft.has_emf_bus & source.given("bus_v_pu") & draft.running("source")
    behind = "it is written as a reference generator on a new bus, behind a branch with its impedance"
    draft.note_solved("source", chooses_emf, f"{behind}, at the solved EMF")
    draft.note("source", draft.has_emf_bus & ~chooses_emf, behind)
    draft.note("source", ~draft.has_emf_bus, "it is written as a reference generator")
    running = draft.running("vsc")
    draft.note_solved(
        "vsc",
        converters & running,
        "it is written as a generator with its solved power, whose Q is fixed unless it holds a voltage",
    )
    draft.note("vsc", converters & ~running, "it is written as a generator that does not run")
    draft.note("load", is_plant(draft), "it is a plant, and is written as a generator with a fixed P and Q")


def _generator_figures(draft: Draft) -> Columns:
    generator, running = draft.tables["generator"], draft.running("generator")
    return {
        **{name: np.where(running, draft.result("generator", name, generator[name]), generator[name]) for name in _PQ},
        **{name: generator[name] for name in (*_Q_RANGE, "rated_mva", "p_min_mw", "p_max_mw", "fuel")},
        "is_inverter": generator["kind"] != "synchronous",
    }


def _source_figures(draft: Draft) -> Columns:
    return {**{name: draft.result("source", name, 0.0) for name in _PQ}, "rated_mva": _STIFF_MVA}


def _converter_figures(draft: Draft) -> Columns:
    """The reactive limits take in what the rating and the current limit leave at the solved point."""
    vsc, at, running = draft.tables["vsc"], draft.at("vsc"), draft.running("vsc")
    p_mw, q_mvar = (np.where(running, draft.result("vsc", name, 0.0), vsc[name]) for name in _PQ)
    by_current_mva = math.sqrt(3) * given_or(vsc["converter_kv"], draft.tables["bus"]["kv"][at]) * vsc["i_max_ka"]
    mva = np.fmin(vsc["rated_mva"], by_current_mva * draft.result("bus", "v_pu", 1.0)[at])
    reach_mvar = np.maximum(np.sqrt(np.maximum(mva**2 - p_mw**2, 0)), np.abs(q_mvar))
    mode = draft.result("vsc", "mode", "")
    rated_mva = given_or(vsc["rated_mva"], by_current_mva)
    return {
        "p_mw": p_mw,
        "q_mvar": q_mvar,
        "q_min_mvar": np.where(mode == "q_min_limit", q_mvar, np.fmax(vsc["q_min_mvar"], -reach_mvar)),
        "q_max_mvar": np.where(mode == "q_max_limit", q_mvar, np.fmin(vsc["q_max_mvar"], reach_mvar)),
        "rated_mva": rated_mva,
        "p_min_mw": -rated_mva,
        "p_max_mw": rated_mva,
        "fuel": np.array("hvdc", dtype=object),
        "is_inverter": True,
    }


def _plant_figures(draft: Draft) -> Columns:
    load = draft.tables["load"]
    given = {name: load[name] for name in ("rated_mva", "p_max_mw", "fuel")}
    return {**{name: -load[name] for name in _PQ}, **given, "is_inverter": True}


def _figures(draft: Draft, machines: Machines) -> Columns:
    """By the field of a generator, for every machine."""
    count = len(machines.row)
    figures: Columns = {name: np.full(count, np.nan) for name in (*_PQ, *_Q_RANGE, "rated_mva", "p_min_mw", "p_max_mw")}
    figures |= {"fuel": np.full(count, None), "is_inverter": np.zeros(count, dtype=bool)}
    for table, columns in (
        ("generator", _generator_figures(draft)),
        ("source", _source_figures(draft)),
        ("vsc", _converter_figures(draft)),
        ("load", _plant_figures(draft)),
    ):
        own = machines.table == table
        for name, values in columns.items():
            figures[name][own] = np.broadcast_to(values, len(draft.tables[table]))[machines.row[own]]
    return figures


def gen_fields(draft: Draft, machines: Machines, held_v_pu: Floats) -> Fields:
    written, is_generator = machines.is_written, machines.table == "generator"
    figures = {name: values[written] for name, values in _figures(draft, machines).items()}
    at, on, is_fixed = machines.at[written], machines.in_service[written], machines.regulated[written] < 0
    numbers = np.zeros(len(written), dtype=np.int64)
    numbers[is_generator] = as_numbers(draft.tables["generator"].ids)
    before = draft.original.rows("gen", numbers[written], draft.bus_numbers[at])
    # On a PV bus every generator regulates, so only its limits can fix its Q.
    is_pinned = is_fixed & (~np.isnan(held_v_pu[at]) | ~is_generator[written])
    p_mw, q_mvar, p_max_mw = figures["p_mw"], figures["q_mvar"], figures["p_max_mw"]
    columns = {
        "bus": draft.bus_numbers[at],
        "Pg": p_mw,
        "Qg": q_mvar,
        "Qmax": np.where(is_pinned, q_mvar, given_or(figures["q_max_mvar"], np.inf)),
        "Qmin": np.where(is_pinned, q_mvar, given_or(figures["q_min_mvar"], -np.inf)),
        "Vg": np.where(on, given_or(held_v_pu[at], machines.v_pu[written]), machines.v_pu[written]),
        "mBase": given_or(figures["rated_mva"], draft.case.base_mva),
        "status": on,
        "Pmax": given_or(p_max_mw, np.inf),
        # Below a Pmax of 0, a negative Pmin would mark a dispatchable load.
        "Pmin": given_or(figures["p_min_mw"], np.where(p_max_mw <= 0, np.minimum(p_mw, p_max_mw), -np.inf)),
        **{name: draft.original.column("gen", before, at, 0) for at, name in enumerate(_OPF_COLUMNS.split(), 11)},
    }
    return {"gen": matrix(columns), **_labels(draft, figures, before)}


def _labels(draft: Draft, figures: Columns, before: Rows) -> Fields:
    """The type says what the fuel leaves unsaid, so that an inverter is read as one again."""
    fuels = np.array([fuel or "" for fuel in figures["fuel"]], dtype=object)
    types = np.array(draft.original.labels("gentype", before), dtype=object)
    is_inverter, is_named = figures["is_inverter"], names_inverter(fuels + " " + types)
    is_dispatchable_load = (figures["p_max_mw"] <= 0) & (figures["p_min_mw"] < 0)
    types[is_inverter & ~is_named & ~is_dispatchable_load] = "inverter"
    types[~is_inverter & is_named] = ""
    misread = ~is_inverter & names_inverter(fuels + " " + types)
    draft.note(
        "generator",
        misread[: len(draft.tables["generator"])],
        "it is synchronous, but qss will read it as grid-following for its fuel",
    )
    return {name: labels.tolist() for name, labels in (("gentype", types), ("genfuel", fuels)) if any(labels)}

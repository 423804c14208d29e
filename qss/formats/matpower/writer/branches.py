"""Lines, transformers and the impedances of sources as rows of `branch`.

MATPOWER's branch is a ratio at the from end, then a π section whose shunt is a pure susceptance.
"""

from typing import NamedTuple

import numpy as np

from qss.formats.limits import is_rating
from qss.formats.matpower.graph import Rows
from qss.formats.matpower.sheets import Columns, Floats, Mask
from qss.formats.matpower.writer.draft import Draft, Phasors, as_numbers, given_or
from qss.formats.matpower.writer.text import Matrix, matrix
from qss.model.schema import CORRECTION_FIELDS, is_short_line

_MERGES_BELOW_PU = 1e-7  # the solver merges the buses of such a branch
_COUPLER_X_PU = 9e-8  # so it does when it reads this, and MATPOWER can still meet its tolerance
_TRANSFORMER_X_PU = 1e-6  # what the solver assumes for a ratio without impedance


class Branches(NamedTuple):
    rows: Matrix
    ends: Rows  # two rows: the from and to buses of the closed branches
    shift_deg: Floats  # of those
    may_tie: Mask  # which of those may make one group of the regulators at their ends
    end_shunts: Phasors  # in two rows, as `bus_demand` has them


def branch_rows(draft: Draft) -> Branches:
    parts = _lines(draft), _transformers(draft), _source_impedances(draft)
    every = {name: np.concatenate([np.broadcast_to(part[name], len(part["z"])) for part in parts]) for name in parts[0]}
    order = np.argsort(np.where(every["number"] > 0, every["number"], np.inf), kind="stable")
    branch = {name: values[order] for name, values in every.items()}
    start, end = branch["start"], branch["end"]
    closed = branch["on"] & draft.bus_on[start] & draft.bus_on[end]
    shunts = sum(draft.sum_by_bus(branch[side], branch[f"y_{side}"] * closed) for side in ("start", "end"))
    buses = draft.bus_numbers[start], draft.bus_numbers[end]
    before = draft.original.rows("branch", branch["number"], *buses)
    rows = {
        "fbus": buses[0],
        "tbus": buses[1],
        "r": branch["z"].real,
        "x": branch["z"].imag,
        "b": branch["b"],
        "rateA": given_or(branch["rated_mva"], 0.0),
        **_further_ratings(draft, before, branch["emergency_mva"]),
        "ratio": branch["ratio"],
        "angle": branch["shift_deg"],
        "status": branch["on"],
        "angmin": draft.original.column("branch", before, 12, -360),
        "angmax": draft.original.column("branch", before, 13, 360),
    }
    end_shunts = np.outer([0, draft.case.base_mva], shunts)
    return Branches(
        matrix(rows),
        np.array([start, end])[:, closed],
        branch["shift_deg"][closed],
        branch["may_tie"][closed],
        end_shunts,
    )


def _further_ratings(draft: Draft, before: Rows, emergency_mva: Floats) -> Columns:
    """The original's two, as long as the emergency rating is the lesser of them."""
    original = np.array([draft.original.column("branch", before, number, 0) for number in (7, 8)])
    least, wanted = given_or(np.fmin(*np.where(is_rating(original), original, np.nan)), 0.0), given_or(emergency_mva, 0)
    return dict(zip(("rateB", "rateC"), np.where(least == wanted, original, wanted), strict=True))


def _columns(draft: Draft, name: str, z: Phasors, charging: Phasors, ratio: Floats | float) -> Columns:
    """`charging` is the whole shunt admittance of the π section, which lies behind `ratio`."""
    table = draft.tables[name]
    y_start = table["g_from_pu"] + 1j * table["b_from_pu"] + charging.real / 2 / ratio**2
    y_end = table["g_to_pu"] + 1j * table["b_to_pu"] + charging.real / 2
    has_shunts, running = (y_start != 0) | (y_end != 0), draft.running(name)
    draft.note(
        name,
        has_shunts & running,
        "its conductance and end shunts are written into Gs and Bs of its buses, and stay there when it is opened",
    )
    draft.note(name, has_shunts & ~running, "it is out of service, so its conductance and end shunts are left out")
    is_coupler = np.abs(z) < _MERGES_BELOW_PU
    draft.note(
        name,
        is_coupler,
        f"MATPOWER needs an impedance, so x = {_COUPLER_X_PU:g} pu is written; on a small base its drop can show",
    )
    return {
        "number": as_numbers(table.ids),
        "start": draft.at(name, "from_bus"),
        "end": draft.at(name, "to_bus"),
        "z": np.where(is_coupler, 1j * _COUPLER_X_PU, z),
        "b": charging.imag,
        "y_start": y_start,
        "y_end": y_end,
        "rated_mva": table["rated_mva"],
        "emergency_mva": table["emergency_mva"],
        "on": table["in_service"],
        "may_tie": is_coupler,
    }


def _lines(draft: Draft) -> Columns:
    line, base_mva = draft.tables["line"], draft.case.base_mva
    ohm_base = given_or(draft.tables["bus"]["kv"][draft.at("line", "from_bus")] ** 2 / base_mva, 1.0)
    km, r, x, b = (given_or(line[name], 0.0) for name in ("length_km", "r_ohm_per_km", "x_ohm_per_km", "b_us_per_km"))
    # The exact π of a long line: Z·sinh(γl)/γl in series, and Y·tanh(γl/2)/(γl/2) to earth.
    total_z, total_y = (r + 1j * x) * km / ohm_base, 1e-6j * b * km * ohm_base
    angle = np.sqrt(total_z * total_y)
    z = draft.impedance_pu("line", "from_bus") + total_z * np.where(angle == 0, 1, np.sinh(angle) / angle)
    charging = line["g_pu"] + 1j * line["b_pu"] + total_y * np.where(angle == 0, 1, np.tanh(angle / 2) / (angle / 2))
    columns = _columns(draft, "line", z, charging, 1.0)
    may_tie = columns["may_tie"] | (is_short_line(z, base_mva) & line["shares_regulation"])
    return columns | {"ratio": 0.0, "shift_deg": 0.0, "may_tie": may_tie}


def _transformers(draft: Draft) -> Columns:
    """A ratio at the to end moves to the from end, and takes the π section to the to end's base."""
    unit = draft.tables["transformer"]
    z, ratio, square = unit["r_pu"] + 1j * unit["x_pu"], unit["ratio"] / unit["ratio_to"], unit["ratio_to"] ** 2
    lacks_impedance = ((ratio != 1) | (unit["shift_deg"] != 0)) & (np.abs(z) < _MERGES_BELOW_PU)
    draft.note("transformer", lacks_impedance, f"it has no impedance, so x = {_TRANSFORMER_X_PU:g} pu is written")
    z = np.where(lacks_impedance, 1j * _TRANSFORMER_X_PU, z) * _correction_factors(draft) * square
    charging = (unit["g_pu"] + 1j * unit["b_pu"]) / square
    return _columns(draft, "transformer", z, charging, ratio) | {"ratio": ratio, "shift_deg": unit["shift_deg"]}


def _correction_factors(draft: Draft) -> Phasors:
    unit = draft.tables["transformer"]
    factors, corrected = np.ones(len(unit), dtype=complex), unit.given(CORRECTION_FIELDS[0])
    draft.note("transformer", corrected, "the impedance is written as its correction table gives it at the stored tap")
    positions = np.where(unit["correction_by"] == "shift", unit["shift_deg"], unit["ratio"])
    for row in np.flatnonzero(corrected):
        points, real, imag = (unit[field][row] for field in CORRECTION_FIELDS)
        factors[row] = np.interp(positions[row], points, np.array(real) + 1j * np.array(imag or 0.0))
    return factors


def _source_impedances(draft: Draft) -> Columns:
    z = draft.impedance_pu("source", "bus")[draft.has_emf_bus]
    return {
        **dict.fromkeys(("number", "b", "y_start", "y_end", "ratio", "shift_deg"), 0),
        **dict.fromkeys(("rated_mva", "emergency_mva"), np.nan),
        "start": draft.emf_at,
        "end": draft.at("source")[draft.has_emf_bus],
        "z": z,
        "on": draft.tables["source"]["in_service"][draft.has_emf_bus],
        "may_tie": False,
    }

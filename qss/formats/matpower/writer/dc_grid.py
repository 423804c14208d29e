"""The DC networks that PowerModelsACDC's tables can hold, such that they are read back as they are."""

import math
from typing import NamedTuple

import numpy as np

from qss.formats.matpower.dc import BRANCH_NAMES, BUS_NAMES, CONVERTER_NAMES, NO_RATING_MVA
from qss.formats.matpower.graph import Rows, components
from qss.formats.matpower.sheets import Columns, Floats, Mask
from qss.formats.matpower.writer.draft import Draft, as_numbers, given_or, numbered
from qss.formats.matpower.writer.text import Fields, Matrix, matrix

_CLEAR_DIRECTION = 0.05  # of the base power; with less, the converter's own losses could turn its direction


class DcGrid(NamedTuple):
    buses: Mask
    converters: Mask
    network: Rows  # of each DC bus


def exact_networks(draft: Draft) -> DcGrid:
    """The others are left out, and their converters are written by what they do at their AC buses."""
    bus, vsc = draft.tables["dc_bus"], draft.tables["vsc"]
    start, end = (draft.at("dc_line", side) for side in ("from_bus", "to_bus"))
    network = components(len(bus), start, end)
    on_dc, vsc_at = vsc.given("dc_bus"), draft.at("vsc", "dc_bus")
    unfit = np.concatenate(
        [
            np.flatnonzero(~bus["in_service"]),
            start[bus["kv"][start] != bus["kv"][end]],
            draft.at("dc_source", "dc_bus"),
            draft.at("lcc", "dc_bus")[draft.tables["lcc"].given("dc_bus")],
            vsc_at[on_dc & ~_fits(draft)],
        ]
    )
    buses = ~np.isin(network, network[unfit])
    if buses.any():  # the file has one number of poles
        buses &= bus["poles"] == bus["poles"][np.argmax(buses)]
    draft.note(
        "dc_bus",
        ~buses,
        "PowerModelsACDC's tables cannot hold its DC network exactly, so that is left out, with its lines and loads",
    )
    return DcGrid(buses, np.append(buses, False)[vsc_at], network)


def _rating_mva(draft: Draft) -> tuple[Floats, Floats]:
    """What the current limit allows at 1 pu, and the voltage that it stands on."""
    vsc = draft.tables["vsc"]
    kv = given_or(vsc["converter_kv"], given_or(draft.tables["bus"]["kv"][draft.at("vsc")], 1.0))
    return math.sqrt(3) * kv * vsc["i_max_ka"], kv


def _rated_mvar(draft: Draft) -> Floats:
    vsc = draft.tables["vsc"]
    return given_or(np.fmax(np.abs(vsc["q_min_mvar"]), np.abs(vsc["q_max_mvar"])), 0.0)


def _fits(draft: Draft) -> Mask:
    vsc, at = draft.tables["vsc"], draft.at("vsc")
    control, at_ac_bus = vsc["dc_control"], vsc["p_side"] == "ac"
    plain_droop = (control == "droop") & ~at_ac_bus & (vsc["dead_band_kv"] == 0) & (vsc["droop_mw_per_kv"] != 0)
    active = (control == "voltage") | ((control == "power") & at_ac_bus) | plain_droop
    # A converter yields the voltage to any generator that holds it, and another VSC may be written as one.
    held_by_others = np.concatenate(
        [
            draft.at("generator")[draft.running("generator")],
            draft.at("source")[draft.running("source") & ~draft.has_emf_bus],
            at[np.bincount(at, vsc["ac_control"] == "voltage")[at] > 1],
        ]
    )
    is_local = ~vsc.given("regulated_bus") | (draft.at("vsc", "regulated_bus") == at)
    holds_alone = (vsc["ac_control"] == "voltage") & is_local & ~np.isin(at, held_by_others)
    other_losses = np.any(
        [vsc[name] != 0 for name in ("loss_dc_kv", "loss_dc_ohm", "loss_dc_us", "loss_min_mw")], axis=0
    )
    mva = _rating_mva(draft)[0]
    keeps_rating = ~vsc.given("rated_mva") & ~(mva >= NO_RATING_MVA) & ~(_rated_mvar(draft) > mva * (1 + 1e-12))
    fits = active & (holds_alone | (vsc["ac_control"] == "q")) & ~other_losses & keeps_rating
    by_direction = fits & vsc.given("dc_bus") & (vsc["loss_rectifier_ohm"] != vsc["loss_inverter_ohm"])
    if (by_direction := by_direction & draft.running("vsc")).any():
        draft.note_solved("vsc", by_direction, "its loss depends on its direction; that at the solved point is written")
    is_clear = np.abs(draft.result("vsc", "p_mw", 0.0)) > _CLEAR_DIRECTION * draft.case.base_mva
    return fits & (is_clear | ~by_direction)


def dc_fields(draft: Draft, grid: DcGrid) -> Fields:
    if not grid.buses.any():
        return {}
    draft.note(
        "vsc",
        grid.converters,
        "it is written into the tables of PowerModelsACDC; MATPOWER ignores them, and solves the AC grid without it",
    )
    numbers = numbered(draft.tables["dc_bus"].ids)
    lines = grid.buses[draft.at("dc_line", "from_bus")]
    return {
        "dcpol": float(draft.tables["dc_bus"]["poles"][grid.buses][0]),
        "busdc": _table(_buses(draft, grid, numbers), grid.buses),
        "convdc": _table(_converters(draft, numbers), grid.converters),
        "branchdc": _table(_lines(draft, numbers), lines),
    }


def _table(columns: Columns, rows: Mask) -> Matrix:
    table = matrix(columns, is_headed=True)
    return table._replace(values=table.values[rows])


def _unused(draft: Draft, names: str, table: str, **defaults: Floats | float) -> Columns:
    """Columns that the case does not hold, from the original where it has them."""
    numbers = as_numbers(draft.tables[table].ids)
    return {name: draft.original.dc_column(names, name, numbers, default) for name, default in defaults.items()}


def _buses(draft: Draft, grid: DcGrid, numbers: Rows) -> Columns:
    bus, load = draft.tables["dc_bus"], draft.tables["dc_load"]
    at = draft.at("dc_load", "dc_bus")
    draft.note("dc_load", ~load["in_service"] & grid.buses[at], "out of service, and left out")
    return {
        "busdc_i": numbers,
        "grid": grid.network + 1,
        "Pdc": np.bincount(at, load["p_mw"] * load["in_service"], len(bus)),
        "Vdc": draft.result("dc_bus", "v_pu", 1.0),
        "basekVdc": bus["kv"],
        **_unused(draft, BUS_NAMES, "dc_bus", Vdcmax=1.1, Vdcmin=0.9, Cdc=0),
    }


def _lines(draft: Draft, numbers: Rows) -> Columns:
    line, start = draft.tables["dc_line"], draft.at("dc_line", "from_bus")
    return {
        "fbusdc": numbers[start],
        "tbusdc": numbers[draft.at("dc_line", "to_bus")],
        "r": line["r_ohm"] * draft.case.base_mva / draft.tables["dc_bus"]["kv"][start] ** 2,
        **_unused(draft, BRANCH_NAMES, "dc_line", l=0, c=0, rateA=np.inf, rateB=np.inf, rateC=np.inf),
        "status": line["in_service"],
    }


def _converters(draft: Draft, numbers: Rows) -> Columns:
    vsc, base_mva, dc_at = draft.tables["vsc"], draft.case.base_mva, draft.at("vsc", "dc_bus")
    dc_kv, (mva, ac_kv) = draft.tables["dc_bus"]["kv"][dc_at], _rating_mva(draft)
    droops = vsc["dc_control"] == "droop"
    dc_side, ac_side = droops & (vsc["p_side"] == "dc"), droops & (vsc["p_side"] == "converter")
    inverts = draft.result("vsc", "p_mw", vsc["p_mw"]) > 0
    loss_ohm = np.where(inverts, vsc["loss_inverter_ohm"], vsc["loss_rectifier_ohm"])
    # Imax would be raised to any larger rating of P and Q together.
    rated_mw = given_or(np.sqrt(np.maximum(mva**2 - _rated_mvar(draft) ** 2, 0)), np.inf)
    p_max, p_min = _unused(draft, CONVERTER_NAMES, "vsc", Pacmax=rated_mw, Pacmin=-rated_mw).values()
    columns = {
        "busdc_i": numbers[dc_at],
        "busac_i": draft.bus_numbers[draft.at("vsc")],
        "type_dc": np.select([vsc["dc_control"] == "voltage", dc_side, ac_side], [2, 3, 4], 1),
        "type_ac": np.where(vsc["ac_control"] == "voltage", 2, 1),
        "P_g": vsc["p_mw"],
        "Q_g": vsc["q_mvar"],
        "islcc": 0,
        "Vtar": vsc["v_pu"],
        "rtf": vsc["transformer_r_pu"],
        "xtf": vsc["transformer_x_pu"],
        "transformer": (vsc["transformer_r_pu"] != 0)
        | (vsc["transformer_x_pu"] != 0)
        | (vsc["transformer_ratio"] != 1),
        "tm": vsc["transformer_ratio"],
        "bf": vsc["filter_b_pu"],
        "filter": vsc["filter_b_pu"] != 0,
        "rc": vsc["reactor_r_pu"],
        "xc": vsc["reactor_x_pu"],
        "reactor": (vsc["reactor_r_pu"] != 0) | (vsc["reactor_x_pu"] != 0),
        "basekVac": ac_kv,
        **_unused(draft, CONVERTER_NAMES, "vsc", Vmmax=1.1, Vmmin=0.9),
        "Imax": given_or(mva / base_mva, np.inf),
        "status": vsc["in_service"],
        "LossA": vsc["loss_mw"],
        "LossB": vsc["loss_kv"],
        "LossCrec": loss_ohm,
        "LossCinv": loss_ohm,
        "droop": np.where(droops, np.where(dc_side, -1, 1) * base_mva / (vsc["droop_mw_per_kv"] * dc_kv), 0),
        "Pdcset": np.where(dc_side, vsc["p_mw"], 0),
        "Vdcset": given_or(vsc["vd_kv"] / dc_kv, 1.0),
        "dVdcset": 0,
        "Pacmax": np.clip(p_max, -rated_mw, rated_mw),
        "Pacmin": np.clip(p_min, -rated_mw, rated_mw),
        "Qacmax": given_or(-vsc["q_min_mvar"], np.inf),
        "Qacmin": given_or(-vsc["q_max_mvar"], -np.inf),
    }
    return columns | ({"Pacset": np.where(ac_side, -vsc["p_mw"], 0)} if ac_side.any() else {})

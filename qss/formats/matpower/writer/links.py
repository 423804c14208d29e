"""The pairs of converters that were read from `dcline`, as its rows again."""

import numpy as np

from qss.formats.matpower.graph import Rows
from qss.formats.matpower.sheets import Floats
from qss.formats.matpower.writer.draft import Draft, given_or
from qss.formats.matpower.writer.text import Fields, matrix


def link_ends(draft: Draft) -> Rows:
    """Two rows: the from and to converter of each link that the table still describes."""
    vsc = draft.tables["vsc"]
    is_plain = (vsc["dc_control"] == "power") & (vsc["ac_control"] == "voltage") & (vsc["p_side"] == "ac")
    for field in ("dc_bus", "regulated_bus", "rated_mva", "i_max_ka"):
        is_plain &= ~vsc.given(field)
    pairs = [
        (row, vsc.row_of.get(f"{name.removesuffix('_from')}_to", -1))
        for row, name in enumerate(vsc.ids)
        if _number(name) and name.endswith("_from")
    ]
    ends = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
    running = draft.running("vsc")
    return ends[:, (ends[1] >= 0) & is_plain[ends].all(axis=0) & (running[ends[0]] == running[ends[1]])]


def _number(name: str) -> int:
    """The 3 of "dcline3_from", or 0."""
    digits = name.removesuffix("_from").removeprefix("dcline")
    return (
        int(digits) if name.startswith("dcline") and digits.isascii() and digits.isdigit() and len(digits) < 10 else 0
    )


def link_rows(draft: Draft, ends: Rows, held_v_pu: Floats) -> Fields:
    if not ends.size:
        return {}
    vsc, at = draft.tables["vsc"], draft.at("vsc")[ends]
    draft.note(
        "vsc",
        np.isin(np.arange(len(vsc)), ends),
        "it is written as an end of a dcline, which MATPOWER ignores until toggle_dcline(mpc, 'on')",
    )
    buses, on = draft.bus_numbers[at], draft.running("vsc")[ends[0]]
    before = draft.original.rows("dcline", np.array([_number(name) for name in vsc.ids[ends[0]]]), *buses)
    sent, received = -vsc["p_mw"][ends[0]], vsc["p_mw"][ends[1]]
    v_pu = np.where(on, held_v_pu[at], vsc["v_pu"][ends])
    q_min, q_max = given_or(vsc["q_min_mvar"][ends], -np.inf), given_or(vsc["q_max_mvar"][ends], np.inf)
    loss0, loss1 = (draft.original.column("dcline", before, number, 0) for number in (16, 17))
    needed_loss0 = sent - received - loss1 * sent
    columns = {
        "fbus": buses[0],
        "tbus": buses[1],
        "status": on,
        "Pf": sent,
        "Pt": received,
        "Qf": vsc["q_mvar"][ends[0]],
        "Qt": vsc["q_mvar"][ends[1]],
        "Vf": v_pu[0],
        "Vt": v_pu[1],
        "Pmin": draft.original.column("dcline", before, 10, sent),
        "Pmax": draft.original.column("dcline", before, 11, sent),
        "QminF": q_min[0],
        "QmaxF": q_max[0],
        "QminT": q_min[1],
        "QmaxT": q_max[1],
        "loss0": np.where(np.abs(needed_loss0 - loss0) < 1e-9, loss0, needed_loss0),
        "loss1": loss1,
    }
    return {"dcline": matrix(columns)}

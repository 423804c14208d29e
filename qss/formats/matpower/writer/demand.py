"""All that goes into Pd, Qd, Gs and Bs of the buses."""

import numpy as np

from qss.formats.matpower.sheets import Floats, Mask
from qss.formats.matpower.writer.draft import Draft, Phasors

_AS_LOAD = "what it exchanges at the solved point is written into Pd and Qd, as a constant power"


def bus_demand(draft: Draft) -> Phasors:
    """Two rows: Pd + j·Qd, and Gs + j·Bs."""
    for name in ("load", "shunt", "lcc", "induction_machine", "series_facts"):
        is_written = is_plant(draft) if name == "load" else False
        draft.note(name, ~draft.tables[name]["in_service"] & ~np.array(is_written), "out of service, and left out")
    load_mva, load_shunt_mva = _loads(draft)
    return np.array([load_mva + _other_devices(draft), load_shunt_mva + _shunts(draft)])


def is_plant(draft: Draft) -> Mask:
    """The loads whose constant power is written as a generator."""
    return draft.tables["load"]["kind"] == "grid_following"


def _load_scale(draft: Draft) -> Floats:
    load, area = draft.tables["load"], draft.tables["area"]
    scales = np.where(area["in_service"], area["load_scale"], 1.0)
    draft.note("area", scales != 1, "load_scale is written into the loads")
    areas = np.where(load.given("area"), load["area"], draft.tables["bus"]["area"][draft.at("load")])
    rows = np.array([area.row_of.get(name, -1) for name in areas.tolist()], dtype=np.int64)
    return np.where(is_plant(draft), 1.0, np.append(scales, 1.0)[rows])


def _loads(draft: Draft) -> tuple[Phasors, Phasors]:
    load, at = draft.tables["load"], draft.at("load")
    scale = _load_scale(draft) * load["in_service"]
    power, current, impedance = (
        (load[f"p{part}_mw"] + 1j * load[f"q{part}_mvar"]) * scale for part in ("", "_current", "_impedance")
    )
    draft.note("load", impedance != 0, "its constant impedance is written into Gs and Bs")
    draft.note_solved("load", current != 0, "its constant current is written as the power that it takes when solved")
    mva = power * ~is_plant(draft) + current * draft.result("bus", "v_pu", 1.0)[at]
    return draft.sum_by_bus(at, mva), draft.sum_by_bus(at, impedance.conj())


def _shunts(draft: Draft) -> Phasors:
    shunt, at = draft.tables["shunt"], draft.at("shunt")
    compensates = shunt.given("compensates") & draft.running("shunt")
    draft.note_solved("shunt", compensates, "it is written as the fixed capacitor that it is at the solved point")
    solved_mvar = draft.result("shunt", "q_mvar", 0.0) / draft.result("bus", "v_pu", 1.0)[at] ** 2
    q_mvar = np.where(compensates, solved_mvar, np.nan_to_num(shunt["q_mvar"]))
    return draft.sum_by_bus(at, (shunt["p_mw"] + 1j * q_mvar) * shunt["in_service"])


def _other_devices(draft: Draft) -> Phasors:
    for name in ("lcc", "induction_machine", "series_facts"):
        draft.note_solved(name, draft.running(name), _AS_LOAD)
    drawn = [
        (draft.at("lcc"), -draft.result_mva("lcc")),
        (draft.at("induction_machine"), draft.result_mva("induction_machine")),
        *(
            (draft.at("series_facts", f"{end}_bus"), draft.result_mva("series_facts", f"_{end}"))
            for end in ("from", "to")
        ),
    ]
    return np.sum([draft.sum_by_bus(at, mva) for at, mva in drawn], axis=0)

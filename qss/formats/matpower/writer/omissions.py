"""The fields that leave the solved point as it is, and that MATPOWER's format has no place for."""

import numpy as np

from qss.formats.matpower.writer.draft import Draft
from qss.model.schema import FOLLOWED

_BRANCH = (
    (("rating_of",), "its ratings limit the current, but are written as limits on the power"),
    (("outage_group",), "outage_group is left out, so it trips alone"),
)
_PLANT = (("connection_bus",), "connection_bus is left out")
_SHARE = (("q_share",), "q_share is left out, which can change how the regulators of one bus split their Q")
# By table: fields that matter unless they are unset or at their default, and what becomes of them.
_OMITTED = {
    "line": _BRANCH,
    "transformer": (
        *_BRANCH,
        (("regulated_bus", "q_low_mvar", "serves", "p_low_mw"), "its control is left out; the stored tap is written"),
    ),
    "shunt": ((("regulated_bus", *FOLLOWED), "its control is left out; the stored value is written"),),
    "generator": (
        (("x_subtransient_pu", "r_subtransient_pu", "x_step_up_pu"), "its short-circuit impedance is left out"),
        _PLANT,
        _SHARE,
    ),
    "vsc": ((("x_subtransient_pu",), "it is written as grid-following"), _SHARE),
    "load": (_PLANT, (("area", "zone"), "it is written into the area and zone of its bus")),
    "area": ((("export_mw",), "its interchange is left out"),),
}


def note_omissions(draft: Draft) -> None:
    for name, omitted in _OMITTED.items():
        table = draft.tables[name]
        for fields, message in omitted:
            matters = [table.given(field) & (table[field] != table.spec.fields[field].default) for field in fields]
            draft.note(name, np.any(matters, axis=0), message)
    draft.note("generator", draft.tables["generator"]["kind"] == "grid_forming", "it is written as grid-following")
    if named := [name for name, table in draft.tables.items() if name != "bus" and table.given("name").any()]:
        draft.notes.append(f"only buses have names, so those in {', '.join(named)} are left out")

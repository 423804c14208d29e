"""Summaries of the studies that move something: a current, an impedance, a dispatch or any field."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from qss.model.case import Case
from qss.report.summaries import (
    Block,
    Excerpt,
    Items,
    Summary,
    Table,
    counted,
    filled,
    fixed,
    of_result,
    sampled,
    title,
)

if TYPE_CHECKING:
    from qss.studies.curves import PowerCurve
    from qss.studies.dispatch import BestDispatch
    from qss.studies.hpvif import Hpvif, HpvifSurface
    from qss.studies.limit import Limit
    from qss.studies.psi_curve import PsiCurve

_HPVIF_MEANINGS = {
    "p": "dV/dP with the VSC's voltage held",
    "q": "-1/J_R, close to the tie's reactance",
    "dv_dp": "dV/dP at fixed Q",
    "dv_dq": "dV/dQ at fixed P",
}


def power_curve(case: Case, curve: "PowerCurve") -> Summary:
    cause = "the top of the curve, where PSI is 0" if curve.max_reason == "top" else f"set by the {curve.max_reason}"
    lines = [
        f"Operating point: {fixed(curve.p_mw, 1)} MW at {fixed(curve.id_ka)} kA.",
        f"Maximum available power: {fixed(curve.max_p_mw, 1)} MW at {fixed(curve.max_id_ka)} kA, {cause}.",
    ]
    if curve.max_id_ka < curve.id_ka:
        lines.append("The operating point lies past that maximum.")
    own = curve.table[[name for name in curve.table if not name.startswith("bus.")]]
    blocks: list[Block] = [
        title(case, f"power curve of {curve.converter}", curve.machines),
        Items(lines),
        sampled("", filled(own)),
    ]
    return of_result(curve, blocks, {"curve": curve.table})


def psi_curve(case: Case, curve: "PsiCurve", levels: dict[float, float]) -> Summary:
    """`levels` gives the ESCR at further values of PSI."""
    lines = [
        f"The impedance of {curve.source} varies.",
        "As it stands, the case has no stable operating point."
        if np.isnan(curve.psi)
        else f"As it stands: ESCR {fixed(curve.escr)}, PSI {fixed(curve.psi)}.",
        "No critical ESCR: PSI does not reach 0 while there is a solution."
        if np.isnan(curve.critical_escr)
        else f"Critical ESCR, where PSI is 0: {fixed(curve.critical_escr)}.",
        *(f"ESCR where PSI is {psi:zg}: {fixed(escr)}." for psi, escr in levels.items()),
    ]
    tables: dict[str, Table] = {"curve": curve.table}
    if curve.members is None:
        view = sampled("", curve.table)
    else:
        view, tables["members"] = Excerpt("The family", curve.members), curve.members
    heading = title(case, f"PSI against ESCR of {curve.converter}", curve.machines)
    summary = of_result(curve, [heading, Items(lines), view], tables)
    if levels:
        summary.figures["levels"] = [{"psi": psi, "escr": escr} for psi, escr in levels.items()]
    return summary


def hpvif(case: Case, factors: "Hpvif", best: "BestDispatch | None", surface: "HpvifSurface | None") -> Summary:
    values = {name: getattr(factors, name) for name in _HPVIF_MEANINGS}
    shown = pd.DataFrame({"value": values, "meaning": _HPVIF_MEANINGS}).rename_axis("factor")
    blocks: list[Block] = [
        title(case, f"hPVIF of {factors.lcc} and {factors.vsc}", factors.machines),
        Excerpt(f"The LCC's voltage against the VSC's powers, in pu on {case.base_mva:g} MVA", shown),
    ]
    tables: dict[str, Table] = {"factors": pd.DataFrame([{"lcc": factors.lcc, "vsc": factors.vsc, **values}])}
    summary = of_result(factors, blocks, tables)
    summary.figures["best_dispatch"], summary.drawn = None, surface
    if best is not None:
        place = f" It lies on a limit: {best.limit}." if best.limit else ""
        blocks.append(
            f"Best dispatch of {best.vsc}: {fixed(best.p_mw, 1)} MW and {fixed(best.q_mvar, 1)} Mvar, "
            f"which gives {best.lcc} {fixed(best.v_pu, 4)} pu.{place}"
        )
        summary.figures["best_dispatch"] = {name: getattr(best, name) for name in ("p_mw", "q_mvar", "v_pu", "limit")}
        tables["dispatch"] = best.table
    if surface is not None:
        tables["surface"] = points = surface.table
        blocks.append(
            f"Surface over p_mw and {surface.over}: {counted(len(points), 'point')}, "
            f"{points['converged'].sum():,} with a solution, "
            f"{points['within_limits'].sum():,} within the VSC's limits. --table surface lists them."
        )
    return summary


def limit(case: Case, found: "Limit") -> Summary:
    place = f"{found.path} = {found.value:z.6g}"
    if found.reason == "crossed" and not np.isclose(found.output_value, found.level, rtol=1e-4, atol=1e-4):
        answer = f"{found.output} jumps past {found.level:zg} at {place}, from {found.output_value:z.6g}."
    elif found.reason == "crossed":
        answer = f"{found.output} reaches {found.level:zg} at {place}."
    elif found.output:
        reached = f"{found.output} is {found.output_value:z.6g}, short of {found.level:zg}"
        answer = f"The solution ends at {place}, where {reached}."
    else:
        answer = f"The solution ends at {place}."
    blocks: list[Block] = [title(case, "limit", found.machines), answer]
    if found.adjust:
        blocks.append("Taps and switched shunts regulated, at each value from their positions in the case.")
    if found.output:
        blocks.append(sampled("The way there", found.table.set_index(found.table.columns[0])))
    return of_result(found, blocks, {"way": found.table})

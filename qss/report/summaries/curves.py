"""Summaries of the studies that move something: a current, an impedance, a dispatch or any field."""

import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from qss.model.case import Case
from qss.report.findings import caveat
from qss.report.poles import station_of
from qss.report.summaries import (
    Answer,
    Block,
    Excerpt,
    Summary,
    Table,
    counted,
    filled,
    fixed,
    of_result,
    sampled,
    title,
)
from qss.studies.weakening import WHOLE_GRID

if TYPE_CHECKING:
    from qss.studies.curves import PowerCurve
    from qss.studies.dispatch import BestDispatch
    from qss.studies.hpvif import Hpvif, HpvifSurface
    from qss.studies.limit import Limit
    from qss.studies.psi_curve import PsiCurve

_SHOWN_PSI = 5e-4  # the least difference that three decimals show
COLLAPSE = (
    "The voltage at a converter collapses before this PSI reaches 0, so that collapse sets the critical ESCR. "
    "A PSI that rises as the grid weakens towards it is no margin."
)
_HPVIF_MEANINGS = {
    "p": "dV/dP with the VSC's voltage held",
    "q": "-1/J_R, close to the tie's reactance",
    "dv_dp": "dV/dP at fixed Q",
    "dv_dq": "dV/dQ at fixed P",
}


def power_curve(case: Case, curve: "PowerCurve") -> Summary:
    cause = "the top of the curve, where PSI is 0" if curve.max_reason == "top" else f"set by the {curve.max_reason}"
    lines = [
        f"Maximum available power: {fixed(curve.max_p_mw, 1)} MW at {fixed(curve.max_id_ka)} kA, {cause}.",
        f"Operating point: {fixed(curve.p_mw, 1)} MW at {fixed(curve.id_ka)} kA.",
    ]
    if curve.max_id_ka < curve.id_ka:
        lines.append("The operating point lies past that maximum.")
    if "+" in (station := station_of(case, curve.converter)).replace(curve.converter, "", 1):
        lines.append(f"Powers are the whole station's; currents, voltages and angles are those of {curve.converter}.")
    own = curve.table[[name for name in curve.table if not name.startswith("bus.")]]
    blocks: list[Block] = [
        title(case, f"power curve of {station}", curve.machines),
        Answer(lines),
        sampled("", filled(own)),
    ]
    summary = of_result(curve, blocks, {"curve": curve.table})
    summary.figures["station"], summary.drawn = station, dataclasses.replace(curve, converter=station)
    return summary


def distance(curve: "PsiCurve") -> str:
    """How far the equivalent of a whole grid is from that grid."""
    gap = curve.psi - curve.full_grid_psi
    if np.isnan(gap):
        which = "full grid" if np.isnan(curve.full_grid_psi) else "equivalent"
        return f"The {which} has no PSI at the case's own ESCR, so nothing checks the curve."
    side = "above it, so the curve is too favourable" if gap > 0 else "below it"
    return (
        f"The full grid's PSI is {fixed(curve.full_grid_psi)}, and the equivalent's is "
        f"{'the same' if abs(gap) < _SHOWN_PSI else f'{fixed(abs(gap))} {side}'}."
    )


def ends_in_collapse(curve: "PsiCurve") -> bool:
    """Whether the critical ESCR is not where PSI is 0. With a family, the table does not tell."""
    return curve.members is None and not np.isnan(curve.critical_escr) and curve.table["psi"].min() > 0


def _critical(curve: "PsiCurve") -> str:
    if np.isnan(curve.critical_escr):
        return "No critical ESCR: PSI does not reach 0 while there is a solution."
    if ends_in_collapse(curve):
        return f"Critical ESCR: {fixed(curve.critical_escr)}. {COLLAPSE}"
    return f"Critical ESCR, where PSI is 0: {fixed(curve.critical_escr)}."


def _at_level(curve: "PsiCurve", psi: float, escr: float) -> str:
    if ends_in_collapse(curve) and np.isclose(escr, curve.critical_escr):
        return f"PSI does not fall to {psi:zg} before that collapse."
    return f"ESCR where PSI is {psi:zg}: {fixed(escr)}."


def psi_curve(case: Case, curve: "PsiCurve", levels: dict[float, float]) -> Summary:
    """`levels` gives the ESCR at further values of PSI."""
    is_whole, station = curve.source == WHOLE_GRID, station_of(case, curve.converter)
    lines = [
        _critical(curve),
        f"As it stands, the {'equivalent' if is_whole else 'case'} has no stable operating point."
        if np.isnan(curve.psi)
        else f"As it stands: ESCR {fixed(curve.escr)}, PSI {fixed(curve.psi)}{' in the equivalent' * is_whole}.",
        *(_at_level(curve, psi, escr) for psi, escr in levels.items()),
    ]
    method = (
        "The whole grid weakens: every impedance of its equivalent at the converter buses grows by one factor."
        if is_whole
        else f"The impedance of {curve.source} varies."
    )
    tables: dict[str, Table] = {"curve": curve.table}
    if curve.members is None:
        view = sampled("", curve.table)
    else:
        view, tables["members"] = Excerpt("The family", curve.members), curve.members
    heading = title(case, f"PSI against ESCR of {station}", curve.machines)
    summary = of_result(curve, [heading, Answer(lines, [distance(curve)] if is_whole else []), method, view], tables)
    summary.figures["station"], summary.drawn = station, dataclasses.replace(curve, converter=station)
    if levels:
        summary.figures["levels"] = [{"psi": psi, "escr": escr} for psi, escr in levels.items()]
    return summary


def hpvif(case: Case, factors: "Hpvif", best: "BestDispatch | None", surface: "HpvifSurface | None") -> Summary:
    values = {name: getattr(factors, name) for name in _HPVIF_MEANINGS}
    shown = pd.DataFrame({"value": values, "meaning": _HPVIF_MEANINGS}).rename_axis("factor")
    lines = [
        f"The hPVIF of {factors.lcc} is {fixed(factors.p, 4)} for the VSC's P, and {fixed(factors.q, 4)} for its Q."
    ]
    blocks: list[Block] = [
        title(case, f"hPVIF of {factors.lcc} and {factors.vsc}", factors.machines),
        Answer(lines),
        Excerpt(f"The LCC's voltage against the VSC's powers, in pu on {case.base_mva:g} MVA", shown),
    ]
    tables: dict[str, Table] = {"factors": pd.DataFrame([{"lcc": factors.lcc, "vsc": factors.vsc, **values}])}
    summary = of_result(factors, blocks, tables)
    summary.figures["best_dispatch"], summary.drawn = None, surface
    if best is not None:
        place = f" It lies on a limit: {best.limit}." if best.limit else ""
        lines.append(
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


def limit(case: Case, found: "Limit", with_outages: bool, gaps: Sequence[str]) -> Summary:
    """`gaps` is what the options kept from being checked."""
    place = f"{found.path} = {found.value:z.6g}"
    if found.finding:
        element, _, quantity = found.finding.rpartition(" ")
        what = "no stable solution" if quantity == "status" else f"{quantity} past its limit"
        answer = f"The first finding comes at {place}: {what}{f' at {element}' * bool(element)}."
    elif found.reason == "crossed" and not np.isclose(found.output_value, found.level, rtol=1e-4, atol=1e-4):
        answer = f"{found.output} jumps past {found.level:zg} at {place}, from {found.output_value:z.6g}."
    elif found.reason == "crossed":
        answer = f"{found.output} reaches {found.level:zg} at {place}."
    elif found.output:
        reached = f"{found.output} is {found.output_value:z.6g}, short of {found.level:zg}"
        answer = f"The solution ends at {place}, where {reached}."
    else:
        answer = f"The solution ends at {place}."
    lines = [answer]
    is_secure = with_outages or bool(found.finding)
    if found.outage:
        lines.append(f"Outage {found.outage} sets the limit, in the {found.state} state.")
    elif is_secure:
        lines.append("The intact grid sets the limit." if with_outages else "Only the intact grid was studied.")
    if with_outages and not found.finding:
        gaps = [*gaps, "loadings and voltages, which --until findings covers"]
    gaps = [*found.unchecked, *gaps] if is_secure else []
    blocks: list[Block] = [title(case, "limit", found.machines), Answer(lines, caveat(gaps))]
    if found.adjust:
        blocks.append("Taps and switched shunts regulated, at each value from their positions in the case.")
    if found.output:
        blocks.append(sampled("The way there", found.table.set_index(found.table.columns[0])))
    summary = of_result(found, blocks, {"way": found.table})
    if is_secure:
        summary.figures |= {"outage": found.outage, "state": found.state, "finding": found.finding, "not_checked": gaps}
    return summary

"""Results that are curves."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter

from qss.report.findings import caveat
from qss.report.plots import style
from qss.report.plots.style import BLUE, EXTREME, GREY, OPERATING, Canvas, figure_text, finish, shade, shown
from qss.report.summaries.curves import ends_in_collapse
from qss.studies.common import PSI_MARGIN
from qss.studies.curves import PowerCurve, PvCurve, QvCurve
from qss.studies.dispatch import ApparentLength, BestDispatch
from qss.studies.limit import Limit
from qss.studies.psi_curve import PsiCurve
from qss.studies.weakening import WHOLE_GRID

_LOW: dict[str, Any] = {"facecolor": style.ORANGE, "alpha": 0.16, "linewidth": 0}
_UNSTABLE: dict[str, Any] = {"facecolor": style.RED, "alpha": 0.27, "linewidth": 0}
_LINEAR_ESCR = 20  # beyond it, the bend of a PSI curve would be lost at the left edge
_LOW_LABEL, _UNSTABLE_LABEL = f"Low margin: PSI below {PSI_MARGIN}", "Unstable: PSI below 0"


def power(curve: PowerCurve, canvas: Canvas) -> Axes:
    ax, table = canvas.axes(), curve.table
    ax.plot(table["id_ka"], table["p_mw"], color=BLUE, lw=2, label="DC power")
    here = f"Operating point: {figure_text(curve.p_mw)} MW"
    ax.plot(curve.id_ka, curve.p_mw, label=here, **OPERATING)
    why = "" if curve.max_reason == "top" else f" ({curve.max_reason})"
    ax.plot(curve.max_id_ka, curve.max_p_mw, label=f"Maximum: {figure_text(curve.max_p_mw)} MW{why}", **EXTREME)
    if curve.end_reason not in ("", "range"):
        last = table.iloc[-1]
        ax.plot(last["id_ka"], last["p_mw"], "x", color=style.INK, label=f"Curve ends: {curve.end_reason}")
    shade(ax, table["id_ka"], table["psi"].between(0, PSI_MARGIN, "left"), _LOW_LABEL, _LOW)
    shade(ax, table["id_ka"], table["psi"] < 0, _UNSTABLE_LABEL, _UNSTABLE)
    shade(ax, table["id_ka"], table["vsc_at_limit"] != "", "A VSC is at its reactive limit", style.LIMITED)
    ax.set(xlim=(0, None), ylim=(0, 1.1 * np.fmax(table["p_mw"].max(), 1e-9)))
    twin = ax.twinx()
    twin.plot(table["id_ka"], table["v_pu"], color=GREY, ls="--", lw=1.3, label="AC voltage (right)")
    twin.set_ylim(min(table["v_pu"].min(), 0.9) - 0.03, max(table["v_pu"].max(), 1.05) + 0.03)
    twin.set_ylabel("AC voltage (pu)")
    twin.grid(False)
    return finish(
        ax, f"Power curve of {shown(curve.converter)}", "DC current (kA)", "DC power of the station (MW)", twin=twin
    )


def _wide_escr_axis(ax: Axes, escr: pd.Series) -> None:
    if escr.min() <= 0:
        style.ratio_axis(ax)
        return
    ax.set_xscale("log")  # an axis that is linear in part would put a kink in the curve
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if escr.max() < 1000 * escr.min() else (1,)))
    ax.xaxis.set_major_formatter(lambda value, _: style.figure_text(value))
    ax.xaxis.set_minor_formatter(NullFormatter())


def _up_to_collapse(ax: Axes, curve: PsiCurve) -> None:
    """PSI may rise without bound towards a collapse, which must not look like a margin."""
    escr, psi = curve.table["escr"].to_numpy(), curve.table["psi"].to_numpy()
    lowest = int(np.nanargmin(psi))
    ax.plot(escr[lowest:], psi[lowest:], color=BLUE, lw=2)
    if lowest:
        ax.plot(escr[: lowest + 1], psi[: lowest + 1], ":", color=style.GREY, label="Near collapse: no margin")
    style.threshold(ax, curve.critical_escr, f"Critical ESCR, by collapse: {curve.critical_escr:.2f}", vertical=True)
    ax.set_ylim(top=max(np.nanmax(psi[lowest:]), 1.0) + 0.1)


def psi(curve: PsiCurve, canvas: Canvas) -> Axes:
    ax, table, is_whole = canvas.axes(), curve.table, curve.source == WHOLE_GRID
    if ends_in_collapse(curve):
        _up_to_collapse(ax, curve)
    elif curve.members is None:
        ax.plot(table["escr"], table["psi"], color=BLUE, lw=2)
        if np.isfinite(curve.critical_escr):
            ax.plot(curve.critical_escr, 0, label=f"Critical ESCR: {curve.critical_escr:.2f}", **EXTREME)
        elif len(solved := table[["escr", "psi"]].dropna()):
            ax.plot(*solved.iloc[0], "x", color=style.INK, label="Curve ends before PSI reaches 0")
    else:
        for at, (value, part) in enumerate(table.groupby(curve.family, sort=False, dropna=False)):
            critical = curve.members["critical_escr"].loc[[value]].iloc[0]
            name = f"{value:g}" if isinstance(value, float) else shown(value)
            remark = f"critical ESCR {critical:.2f}" if np.isfinite(critical) else "PSI does not reach 0"
            look = style.series(at)
            ax.plot(part["escr"], part["psi"], label=f"{name}: {remark}", **look)
            ax.plot(critical, 0, **EXTREME | {"color": look["color"]})
    if np.isfinite(curve.psi):
        here = f"{'Equivalent' if is_whole else 'Operating point'}: ESCR {curve.escr:.2f}, PSI {curve.psi:.2f}"
        ax.plot(curve.escr, curve.psi, label=here, **OPERATING)
    if np.isfinite(curve.full_grid_psi):
        look = {"color": style.INK, "ms": 11, "mew": 1.5, "zorder": 7}
        ax.plot(curve.escr, curve.full_grid_psi, "+", label=f"Full grid: PSI {curve.full_grid_psi:.2f}", **look)
    if table["escr"].max() > _LINEAR_ESCR:
        _wide_escr_axis(ax, table["escr"])
    low, high = min(ax.get_ylim()[0], -0.2), max(ax.get_ylim()[1], PSI_MARGIN + 0.1)
    for ends, label, look in (((0, PSI_MARGIN), _LOW_LABEL, _LOW), ((low, 0), _UNSTABLE_LABEL, _UNSTABLE)):
        ax.axhspan(*ends, zorder=0.5, **look)
        style.key(ax, label, look)
    ax.set_ylim(low, high)
    change = "the whole grid's equivalent weakens" if is_whole else f"the impedance of {shown(curve.source)} varies"
    title = f"PSI of {shown(curve.converter)} as {change}"
    family = f"\nfor each {style.with_unit(curve.family)}" if curve.family else ""
    return finish(ax, title + family, "ESCR, counting any bus that a VSC holds", "PSI (pu)")


def pv(curve: PvCurve, canvas: Canvas) -> Axes:
    ax, table = canvas.axes(), curve.table
    upper, lower = table[table["v_pu"] >= curve.nose_v_pu], table[table["v_pu"] <= curve.nose_v_pu]
    ax.plot(upper["p_mw"], upper["v_pu"], color=BLUE, lw=2)
    if len(lower) > 1:
        ax.plot(lower["p_mw"], lower["v_pu"], color=BLUE, ls=":", label="Lower branch: unstable")
    ax.plot(0, curve.v_pu, label=f"Operating point: {curve.v_pu:.3f} pu", **OPERATING)
    tip = f"{'Nose' if len(lower) > 1 else 'Curve ends'}: {figure_text(curve.margin_mw)} MW more"
    ax.plot(curve.margin_mw, curve.nose_v_pu, label=tip, **EXTREME)
    for level in style.levels_of("v_pu"):
        style.threshold(ax, level, f"Threshold: {level:g} pu")
    return finish(ax, f"P–V curve of bus {canvas.bus(curve.bus)}", "Added load (MW)", "Voltage (pu)")


def qv(curve: QvCurve, canvas: Canvas) -> Axes:
    ax, table = canvas.axes(), curve.table
    upper, lower = table[table["v_pu"] >= curve.nose_v_pu], table[table["v_pu"] <= curve.nose_v_pu]
    ax.axhline(0, color=GREY, lw=0.8)
    ax.plot(upper["v_pu"], upper["q_mvar"], color=BLUE, lw=2)
    if len(lower) > 1:
        ax.plot(lower["v_pu"], lower["q_mvar"], color=BLUE, ls=":", label="Lower branch: unstable")
    ax.plot(curve.v_pu, 0, label=f"Operating point: {curve.v_pu:.3f} pu", **OPERATING)
    tip = f"{'Margin' if len(lower) > 1 else 'Curve ends'}: {figure_text(curve.margin_mvar)} Mvar"
    ax.plot(curve.nose_v_pu, -curve.margin_mvar, label=tip, **EXTREME)
    return finish(ax, f"Q–V curve of bus {canvas.bus(curve.bus)}", "Voltage (pu)", "Reactive power injected (Mvar)")


def limit(found: Limit, canvas: Canvas) -> Axes:
    ax, table = canvas.axes(), found.table.sort_values(found.path)
    x, label = table[found.path], f"Limit: {found.value:.5g} ({found.reason})"
    where = f"outage {shown(found.outage, 40)}, {found.state}" if found.outage else "the intact grid"
    cause = f"\nset by {where}" * bool(found.outage or found.finding) + f": {shown(found.finding, 48)}" * bool(
        found.finding
    )
    gaps = caveat(found.unchecked)
    holds = table["converged"] & ~((table.index == len(table) - 1) & bool(found.finding))  # the last is beyond
    if found.output:
        ax.plot(x, table[found.output], color=BLUE, lw=2)
        ax.plot(*found.table.iloc[0][[found.path, found.output]], label="Start", **OPERATING)
        style.threshold(ax, found.level, f"Level: {found.level:g}")
        ax.plot(found.value, found.output_value, label=label, **EXTREME)
    else:
        ax.plot(x, holds.astype(int), ".", color=BLUE)
        ax.set_yticks([0, 1], ["no", "yes"])
        ax.set_ylim(-0.5, 1.5)
        style.threshold(ax, found.value, label, vertical=True)
    shade(ax, x, ~table["converged"], "No solution", style.FAILED)
    y = style.with_unit(found.output) if found.output else "Without a finding" if found.finding else "Has a solution"
    title = "\n".join([f"Limit of {shown(found.path, 56)}{cause}", *(shown(gap, 240) for gap in gaps)])
    return finish(ax, title, style.with_unit(found.path), y)


def best_dispatch(best: BestDispatch, canvas: Canvas) -> Axes:
    ax, table = canvas.axes(), best.table
    ax.plot(table["p_mw"], table["v_pu"], color=BLUE, lw=2)
    where = f", on a limit ({best.limit})" if best.limit else ""
    ax.plot(best.p_mw, best.v_pu, label=f"Best: {figure_text(best.p_mw)} MW{where}", **EXTREME)
    failed = table["v_pu"].isna()
    shade(ax, table["p_mw"], ~table["within_limits"] & ~failed, "VSC at its reactive limit", style.LIMITED)
    shade(ax, table["p_mw"], failed, "No solution", style.FAILED)
    lcc, vsc = shown(best.lcc), shown(best.vsc)
    return finish(ax, f"Best dispatch of {vsc} for {lcc}", f"Active power of {vsc} (MW)", f"Voltage at {lcc} (pu)")


def apparent_length(found: ApparentLength, canvas: Canvas) -> Axes:
    ax, table = canvas.axes(), found.table
    ax.plot(table["p_mw"], table["q_mvar"], "o", color=BLUE, ms=8, label="Solved")
    ax.plot(table["p_mw"], table["q_estimate_mvar"], "s", color=style.ORANGE, label="Linear estimate of Q")
    if len(limited := table[~table["within_limits"]]):
        ax.plot(limited["p_mw"], limited["q_mvar"], "x", color=style.INK, ms=12, label="VSC at its limit")
    for p_mw, q_mvar in zip(table["p_mw"], table["q_mvar"], strict=True):
        text = f"{figure_text(p_mw)} MW, {figure_text(q_mvar)} Mvar"
        ax.annotate(text, (p_mw, q_mvar), (0, 9), textcoords="offset points", ha="center", size=style.SMALL_PT)
    ax.axhline(0, color=GREY, lw=0.8)
    ax.margins(0.25)
    title = (
        f"Where {shown(found.line)}, of {found.length_km:g} km, acts as {found.apparent_km:g} km"
        f"\n({found.v_pu:.4f} pu at the LCC)"
    )
    return finish(ax, title, "Active power of the VSC (MW)", "Reactive power of the VSC (Mvar)")

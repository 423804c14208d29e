"""Results with a row for each converter or bus. Of a long table only the worst rows are drawn."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from qss.engine import network_of, star_points
from qss.model.errors import listing
from qss.report import findings
from qss.report.names import NAMES
from qss.report.plants import is_cut_off
from qss.report.plots import style
from qss.report.plots.style import (
    BLUE,
    GREY,
    MOST_ROWS,
    Canvas,
    beside_rows,
    dots,
    figure_text,
    finish,
    name_rows,
    shown,
    threshold,
    worst_rows,
)
from qss.report.states import basis
from qss.studies.common import INTERACTION_LEVEL
from qss.studies.equivalent import Equivalent
from qss.studies.overvoltage import Overvoltage
from qss.studies.point import Point, table_of
from qss.studies.readings import voltage_range
from qss.studies.screen import HIGH_IS_BAD, Screening
from qss.studies.short_circuit import GroupStrength

_MOST_BUSES = 20
_BEFORE: dict[str, Any] = style.OPERATING | {"ms": 6, "zorder": 4}


def compare_interaction(frame: pd.DataFrame, canvas: Canvas) -> Axes:
    frame, some = worst_rows(frame, frame["exact"].abs(), "strongest pairs", _MOST_BUSES)
    ax = canvas.rows(int(1.5 * len(frame)) + 2)
    ax.barh(np.arange(len(frame)), frame["exact"], 0.8, color=style.PALE, label="exact")
    dots(ax, {name: frame[name] for name in frame if name != "exact" and not name.endswith("_percent")})
    threshold(ax, INTERACTION_LEVEL, f"Threshold: {INTERACTION_LEVEL}", vertical=True)
    name_rows(ax, (" ← ".join(shown(name, 16) for name in np.atleast_1d(pair)) for pair in frame.index), 40)
    return finish(ax, f"Interaction by each method{some}", "Interaction factor", "Responds ← disturbed", "x")


def group_strength(group: GroupStrength, canvas: Canvas) -> Axes:
    table, some = worst_rows(group.table, group.table["participation"], "leading")
    ax = canvas.rows(len(table))
    ax.barh(np.arange(len(table)), table["participation"], 0.6, color=BLUE)
    name_rows(ax, table.index, places=canvas.places(table.index, *style.INFEEDS))
    beside_rows(ax, [f"SCR {figure_text(scr)}" for scr in table["scr"]])
    title = f"Group strength: gSCR {group.gscr:.2f}, WSCR {group.wscr:.2f}, CSCR {group.cscr:.2f}{some}"
    return finish(ax, title, "Participation in the weakest mode", "", grid="x")


def equivalent(small: Equivalent, canvas: Canvas) -> Axes:
    difference, indices = small.table["difference"], small.table.index.unique("index")
    ax = canvas.rows(len(indices))
    ax.axvline(0, color=GREY, lw=0.8)
    rows = indices.get_indexer(difference.index.get_level_values("index"))
    ax.plot(difference, rows, "o", color=BLUE, alpha=0.7, label="A converter")
    name_rows(ax, (style.with_unit(name, NAMES.get(name, name.capitalize())) for name in indices))
    furthest = difference.dropna().abs().groupby("index").idxmax()
    beside_rows(ax, [shown(furthest[name][0], 20) if name in furthest else "" for name in indices])
    title = "How the equivalent differs from the full grid\nthe converter that differs most is named"
    return finish(ax, title, "Equivalent − full", "")


def overvoltage(found: Overvoltage, canvas: Canvas) -> Axes:
    table, some = worst_rows(found.table, found.table["tov_solved_pu"], "highest buses", _MOST_BUSES)
    ax = canvas.rows(len(table))
    rows = np.arange(len(table))
    ax.hlines(rows, table["v_pu"], table["tov_solved_pu"], color=GREY, lw=1)
    ax.plot(table["v_pu"], rows, label="Before", **_BEFORE)
    ax.plot(table["tov_solved_pu"], rows, "o", color=BLUE, label="After, solved")
    ax.plot(table["tov_formula_pu"], rows, "x", color=style.ORANGE, mew=2, ms=7, label="After, by formula")
    for level in style.levels_of("tov_solved_pu"):
        threshold(ax, level, f"Threshold: {level:g} pu", vertical=True)
    name_rows(ax, table.index, places=canvas.places(table.index, "bus"))
    beside_rows(ax, [f"{v_pu:.3f}" if np.isfinite(v_pu) else "dead" for v_pu in table["tov_solved_pu"]])
    title = f"Overvoltage on blocking {shown(', '.join(found.blocked), 48)}{some}"
    return finish(ax, title, "Voltage (pu)", "Bus", grid="x")


def screening(
    found: Screening,
    canvas: Canvas,
    index: str | None = None,
    most: int = MOST_ROWS,
    with_verdict: bool = False,
    with_unsolved: bool = True,
) -> Axes:
    """Of what `worse_state` gave. By default the index is the first screened of ESCR, PSI, SCRIF and the others."""
    failed = found.outages.index[found.outages["status"] == "no_solution"]
    names = f" ({shown(', '.join(failed[:1]), 28)}{', …' * (len(failed) > 1)})"
    unsolved = f"\n{len(failed):,} with no solution{names}" * (len(failed) > 0 and with_unsolved)
    if with_verdict:
        sentences = [*findings.verdict(found), *findings.caveat(findings.not_checked(found))]
        unsolved += "".join(f"\n{shown(text, 240)}" for text in sentences)
    if found.intact.empty:
        return _lowest_voltages(found, canvas, unsolved)
    index = index or next(
        name
        for name in ("escr", "psi", "scrif", *found.intact)
        if name == "v_pu" or found.intact.get(name, pd.Series()).count()
    )
    left_out = ""
    if index == "scrif":
        if (cut_off := is_cut_off(found.table) & (found.table["converter"].map(found.intact["scrif"]) != 0)).any():
            left_out = "\nwithout those that cut the plant off"
        if len(unknown := found.table.query("scrif.isna() and status not in ['off', 'no_solution']")):
            left_out += f"\nSCRIF is unknown at {shown(listing(unknown['converter'].unique(), 2), 56)}"
        found = dataclasses.replace(found, table=found.table[~cut_off])
    worst = found.worst(index, 1).set_index("converter").reindex(found.intact.index.unique())
    worst = worst.assign(intact=found.intact[index].groupby(level=0).first()).dropna(subset="intact")
    worst, some = worst_rows(worst, worst[index] * (1 if index in HIGH_IS_BAD else -1), "worst", most)
    ax, rows = canvas.rows(len(worst) + 1), np.arange(len(worst))
    after = found.table[found.table["converter"].isin(worst.index) & (found.table["status"] != "off")]
    places = worst.index.get_indexer(after["converter"])
    ax.plot(after[index], places, "|", color=BLUE, ms=9, label="After an outage", rasterized=len(after) > 500)
    ax.plot(worst["intact"], rows, label="Intact", **_BEFORE)
    ax.plot(worst[index], rows, label="Worst (named)", **style.EXTREME)
    if index in found.thresholds:
        threshold(
            ax,
            found.thresholds[index],
            f"Threshold{' for an LCC' * (not index.endswith(('_pu', 'scrif')))}: {found.thresholds[index]:g}",
            vertical=True,
        )
    if index.endswith(("scr", "scrif")):
        style.ratio_axis(ax)
    first_poles = (name.partition("+")[0] for name in worst.index)
    name_rows(ax, worst.index, 24, canvas.places(first_poles, *style.INFEEDS))
    changed = (worst[index] - worst["intact"]).abs() > 1e-6
    outages = worst["outage"].where(changed, "")
    beside_rows(ax, list(map(style.over, (shown(name, 24) for name in outages), canvas.places(outages))))
    count = f"{len(found.outages):,} outages" if with_unsolved else "the outages that solve"
    name = NAMES.get(index, index)
    return finish(
        ax,
        f"{name} after each of {count}{basis(found)}{left_out}{some}{unsolved}",
        style.with_unit(index, name),
        "",
    )


def _lowest_voltages(found: Screening, canvas: Canvas, unsolved: str) -> Axes:
    solved = found.outages.dropna(subset="min_v_pu").sort_values("min_v_pu")
    solved, some = worst_rows(solved, -solved["min_v_pu"], "worst", _MOST_BUSES)
    ax = canvas.rows(len(solved))
    has_finding, rows = solved.filter(["findings", "existing"]).sum(axis=1) > 0, np.arange(len(solved))
    for chosen, label, look in (
        (has_finding, "The outage has a finding", style.EXTREME),
        (~has_finding, "The outage adds no finding", {"marker": "o", "color": BLUE, "ls": ""}),
    ):
        if chosen.any():
            ax.plot(solved["min_v_pu"][chosen], rows[chosen], label=label, **look)
    if canvas.case is None:
        threshold(ax, found.thresholds["v_pu"], f"Threshold: {found.thresholds['v_pu']:g} pu", vertical=True)
    else:
        _usual_limit(ax, voltage_range(canvas.case)[0], "Lower", vertical=True)
    name_rows(ax, solved.index, places=canvas.places(solved.index))
    buses = (f"bus {shown(name, 16)}" for name in solved["min_bus"])
    beside_rows(ax, list(map(style.over, buses, canvas.places(solved["min_bus"], "bus"))))
    return finish(ax, f"Lowest voltage after an outage{basis(found)}{some}{unsolved}", "Voltage (pu)", "")


def _usual_limit(ax: Axes, of_buses: np.ndarray, side: str, **look: Any) -> None:
    levels, counts = np.unique(of_buses[np.isfinite(of_buses)], return_counts=True)
    if len(levels):
        level = levels[counts.argmax()]
        threshold(ax, level, f"{'Usual ' * (len(levels) > 1)}{side} limit: {level:g} pu".capitalize(), **look)


def voltage_profile(point: Point, canvas: Canvas) -> Axes:
    ax, v_pu = canvas.axes(), table_of(point, "bus")["v_pu"][~star_points(network_of(point.case))]
    named, live = len(v_pu) <= MOST_ROWS, v_pu.dropna()
    if named:
        ax.plot(v_pu.to_numpy(), "o", color=BLUE)
        labels = [canvas.bus(name, 30) for name in v_pu.index]
        turned = sum(len(text) + 2 for text in labels) > 70
        ax.set_xticks(range(len(labels)), labels, rotation=90 * turned, fontsize=style.SMALL_PT, **style.PLAIN)
    else:
        ax.plot(np.arange(1, len(live) + 1), np.sort(live), color=BLUE, lw=2)
    if len(live):
        lowest = f"Lowest: {live.min():.3f} pu at bus {canvas.bus(live.idxmin())}"
        ax.plot(v_pu.argmin() if named else 1, live.min(), label=lowest, **style.EXTREME)
    for at, limits in enumerate(voltage_range(point.case)):
        _usual_limit(ax, limits, ("Lower", "Upper")[at], at=at)
    dead = f"\n{len(v_pu) - len(live):,} dead, not drawn" * (len(live) < len(v_pu))
    title = f"Bus voltages: {shown(point.case.name or 'case', 56)}{dead}"
    return finish(ax, title, "Bus" if named else "Buses, from the lowest voltage up", "Voltage (pu)")

"""Results with a row for each converter or bus. Of a long table only the worst rows are drawn."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter

from qss.report.plots import style
from qss.report.plots.style import (
    BLUE,
    GREY,
    Canvas,
    beside_rows,
    figure_text,
    finish,
    name_rows,
    shown,
    threshold,
)
from qss.studies.common import INTERACTION_LEVEL
from qss.studies.equivalent import Equivalent
from qss.studies.overvoltage import Overvoltage
from qss.studies.point import Point, table_of
from qss.studies.screen import HIGH_IS_BAD, Screening
from qss.studies.short_circuit import GroupStrength

_MOST_ROWS, _MOST_BUSES = 40, 20
_BEFORE: dict[str, Any] = style.OPERATING | {"ms": 6, "zorder": 4}
_HIGH_ESCR = 3.0  # Wu, section 5: above it the margin is high, whatever is nearby


def _worst(frame: pd.DataFrame, badness: pd.Series, what: str, most: int = _MOST_ROWS) -> tuple[pd.DataFrame, str]:
    if len(frame) <= most:
        return frame, ""
    order = np.argsort(-badness.to_numpy(float), kind="stable")[:most]
    return frame.iloc[order], f"\nthe {most} {what} of {len(frame):,}"


def _dots(ax: Axes, columns: dict[str, pd.Series]) -> None:
    """Several figures in each row, set a little apart so that equal ones do not hide each other."""
    columns = {name: values for name, values in columns.items() if np.isfinite(values).any()}
    for at, (name, values) in enumerate(columns.items()):
        rows = np.arange(len(values)) + (at - (len(columns) - 1) / 2) * min(0.16, 0.6 / len(columns))
        ax.plot(values, rows, style.MARKERS[at % 7], color=style.series(at)["color"], ms=6, label=name)


def strength(frame: pd.DataFrame, canvas: Canvas) -> Axes:
    frame, some = _worst(frame, -frame["escr"], "weakest")
    ax = canvas.rows(len(frame))
    _dots(ax, {style.NAMES[name]: frame[name] for name in ("scr", "escr", "miescr")})
    for at, level in enumerate((*style.levels_of("escr"), _HIGH_ESCR)):
        threshold(ax, level, f"{('Least', 'High')[at]} ESCR for an LCC: {level:g}", vertical=True, at=at)
    if ax.get_xlim()[1] > 40:
        ax.set_xscale("symlog", linthresh=4)
        ax.xaxis.set_major_formatter("{x:g}")
    ax.set_xlim(left=min(0, frame["escr"].min() - 0.2, frame["miescr"].min() - 0.2))
    name_rows(ax, frame.index)
    remarks = zip(frame["psi"], frame["verdict"], strict=True)
    beside_rows(ax, [f"PSI {psi:.2f}: {word}" if np.isfinite(psi) else word or "VSC" for psi, word in remarks])
    return finish(ax, f"Strength of the grid at each converter{some}", "Short-circuit ratio", "")


def strength_map(frame: pd.DataFrame, canvas: Canvas) -> Axes:
    known = frame[np.isfinite(frame["sc_mva"])]
    left_out = f"\nwithout {len(frame) - len(known):,} dead or ideally held" * (len(known) < len(frame))
    if len(known) <= _MOST_ROWS:
        known, ax = known.sort_values("sc_mva", ascending=False), canvas.rows(len(known))
        rows, infeed = (
            np.arange(len(known)),
            f"Largest LCC infeed for ESCR {frame.attrs.get('escr', 3):g} (MW)",
        )
        ax.barh(rows, known["sc_mva"], 0.7, color=style.SKY, label="Short-circuit power (MVA)")
        ax.barh(rows, known["max_infeed_mw"], 0.4, color=BLUE, label=infeed)
        name_rows(ax, known.index)
        return finish(ax, f"Strength at each bus{left_out}", "Power (MVA, MW)", "Bus", grid="x")
    ax, kv = canvas.axes(), known["kv"].fillna(0)
    common = kv.value_counts().index[:6]
    for at, (level, part) in enumerate(list(known.groupby(kv.where(kv.isin(common), 0)))[::-1]):
        name = f"{level:g} kV" if level else "Other or unknown kV"
        share = 100 * (np.arange(len(part)) + 0.5) / len(part)
        look: dict[str, Any] = style.series(at) | {"marker": "." * (len(part) < 30)}
        ax.plot(share, np.sort(part["sc_mva"]), label=f"{name} ({len(part):,})", **look)
    ax.set(yscale="log", xlim=(0, 100))
    ax.yaxis.set_minor_formatter(NullFormatter())
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    ax.yaxis.set_major_formatter(lambda value, _: figure_text(value))
    title = f"Strength of {len(known):,} buses, by voltage level{left_out}"
    return finish(ax, title, "Share of the level's buses that are weaker (%)", "Short-circuit power (MVA)")


def compare_interaction(frame: pd.DataFrame, canvas: Canvas) -> Axes:
    frame, some = _worst(frame, frame["exact"].abs(), "strongest pairs", _MOST_BUSES)
    ax = canvas.rows(int(1.5 * len(frame)) + 2)
    ax.barh(np.arange(len(frame)), frame["exact"], 0.8, color=style.PALE, label="exact")
    _dots(ax, {name: frame[name] for name in frame if name != "exact" and not name.endswith("_percent")})
    threshold(ax, INTERACTION_LEVEL, f"Threshold: {INTERACTION_LEVEL}", vertical=True)
    name_rows(ax, (" ← ".join(shown(name, 16) for name in np.atleast_1d(pair)) for pair in frame.index), 40)
    return finish(ax, f"Interaction by each method{some}", "Interaction factor", "Responds ← disturbed", "x")


def group_strength(group: GroupStrength, canvas: Canvas) -> Axes:
    table, some = _worst(group.table, group.table["participation"], "leading")
    ax = canvas.rows(len(table))
    ax.barh(np.arange(len(table)), table["participation"], 0.6, color=BLUE)
    name_rows(ax, table.index)
    beside_rows(ax, [f"SCR {figure_text(scr)}" for scr in table["scr"]])
    title = f"Group strength: gSCR {group.gscr:.2f}, WSCR {group.wscr:.2f}, CSCR {group.cscr:.2f}{some}"
    return finish(ax, title, "Participation in the weakest mode", "", grid="x")


def equivalent(small: Equivalent, canvas: Canvas) -> Axes:
    difference, indices = small.table["difference"], small.table.index.unique("index")
    ax = canvas.rows(len(indices))
    ax.axvline(0, color=GREY, lw=0.8)
    rows = indices.get_indexer(difference.index.get_level_values("index"))
    ax.plot(difference, rows, "o", color=BLUE, alpha=0.7, label="A converter")
    name_rows(ax, (style.with_unit(name, style.NAMES.get(name, name.capitalize())) for name in indices))
    furthest = difference.dropna().abs().groupby("index").idxmax()
    beside_rows(ax, [shown(furthest[name][0], 20) if name in furthest else "" for name in indices])
    title = "How the equivalent differs from the full grid\nthe converter that differs most is named"
    return finish(ax, title, "Equivalent − full", "")


def overvoltage(found: Overvoltage, canvas: Canvas) -> Axes:
    table, some = _worst(found.table, found.table["tov_solved_pu"], "highest buses", _MOST_BUSES)
    ax = canvas.rows(len(table))
    rows = np.arange(len(table))
    ax.hlines(rows, table["v_pu"], table["tov_solved_pu"], color=GREY, lw=1)
    ax.plot(table["v_pu"], rows, label="Before", **_BEFORE)
    ax.plot(table["tov_solved_pu"], rows, "o", color=BLUE, label="After, solved")
    ax.plot(table["tov_formula_pu"], rows, "x", color=style.ORANGE, mew=2, ms=7, label="After, by formula")
    for level in style.levels_of("tov_solved_pu"):
        threshold(ax, level, f"Threshold: {level:g} pu", vertical=True)
    name_rows(ax, table.index)
    beside_rows(ax, [f"{v_pu:.3f}" if np.isfinite(v_pu) else "dead" for v_pu in table["tov_solved_pu"]])
    title = f"Overvoltage on blocking {shown(', '.join(found.blocked), 48)}{some}"
    return finish(ax, title, "Voltage (pu)", "Bus", grid="x")


def screening(found: Screening, canvas: Canvas, index: str | None = None) -> Axes:
    """By default the index is the first screened of ESCR, PSI and the others."""
    failed = found.outages.index[found.outages["status"] == "no_solution"]
    names = f" ({shown(', '.join(failed[:3]), 48)}{', …' * (len(failed) > 3)})"
    unsolved = f"\n{len(failed):,} with no solution{names}" * (len(failed) > 0)
    if found.intact.empty:
        return _lowest_voltages(found, canvas, unsolved)
    index = index or next(
        name for name in ("escr", "psi", *found.intact) if name == "v_pu" or found.intact.get(name, pd.Series()).count()
    )
    worst = found.worst(index, 1).set_index("converter").reindex(found.intact.index.unique())
    worst = worst.assign(intact=found.intact[index].groupby(level=0).first()).dropna(subset="intact")
    worst, some = _worst(worst, worst[index] * (1 if index in HIGH_IS_BAD else -1), "worst converters")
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
            f"Threshold{' for an LCC' * (not index.endswith('_pu'))}: {found.thresholds[index]:g}",
            vertical=True,
        )
    name_rows(ax, worst.index, 20)
    changed = (worst[index] - worst["intact"]).abs() > 1e-6
    beside_rows(ax, [shown(name, 24) for name in worst["outage"].where(changed, "")])
    name = style.NAMES.get(index, index)
    return finish(
        ax,
        f"{name} after each of {len(found.outages):,} outages{unsolved}{some}",
        style.with_unit(index, name),
        "",
    )


def _lowest_voltages(found: Screening, canvas: Canvas, unsolved: str) -> Axes:
    solved = found.outages.dropna(subset="min_v_pu").sort_values("min_v_pu")
    solved, some = _worst(solved, -solved["min_v_pu"], "worst", _MOST_BUSES)
    ax = canvas.rows(len(solved))
    ax.plot(solved["min_v_pu"], np.arange(len(solved)), "o", color=BLUE)
    threshold(ax, found.thresholds["v_pu"], f"Threshold: {found.thresholds['v_pu']:g} pu", vertical=True)
    name_rows(ax, solved.index)
    beside_rows(ax, [f"bus {shown(name, 16)}" for name in solved["min_bus"]])
    return finish(ax, f"Lowest voltage after an outage{some}{unsolved}", "Voltage (pu)", "")


def voltage_profile(point: Point, canvas: Canvas) -> Axes:
    ax, v_pu = canvas.axes(), table_of(point, "bus")["v_pu"]
    named, live = len(v_pu) <= _MOST_ROWS, v_pu.dropna()
    if named:
        ax.plot(v_pu.to_numpy(), "o", color=BLUE)
        labels = [shown(name, 16) for name in v_pu.index]
        turned = sum(len(text) + 2 for text in labels) > 70
        ax.set_xticks(range(len(labels)), labels, rotation=90 * turned, fontsize=style.SMALL_PT, **style.PLAIN)
    else:
        ax.plot(np.arange(1, len(live) + 1), np.sort(live), color=BLUE, lw=2)
    if len(live):
        lowest = f"Lowest: {live.min():.3f} pu at bus {shown(live.idxmin())}"
        ax.plot(v_pu.argmin() if named else 1, live.min(), label=lowest, **style.EXTREME)
    for level in style.levels_of("v_pu"):
        threshold(ax, level, f"Threshold: {level:g} pu")
    dead = f"\n{len(v_pu) - len(live):,} dead, not drawn" * (len(live) < len(v_pu))
    title = f"Bus voltages: {shown(point.case.name or 'case', 56)}{dead}"
    return finish(ax, title, "Bus" if named else "Buses, from the lowest voltage up", "Voltage (pu)")

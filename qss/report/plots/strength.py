"""The strength of the grid: at converters, at plants and at every bus."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter

from qss.engine import network_of, star_points
from qss.model.case import Case, tables_of
from qss.report.buses import machine_terminals
from qss.report.names import NAMES
from qss.report.plants import tally, weakest_first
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
from qss.report.poles import strength_by_station
from qss.report.scrif import DOUBTFUL
from qss.studies.common import SCRIF_VERY_WEAK, SCRIF_WEAK

_HIGH_ESCR = 3.0  # Wu, section 5: above it the margin is high, whatever is nearby
_MOST_PLANTS = 30
_MOST_LEVELS = 6
_LINEAR_SPAN = 100  # of the strongest bus over the weakest; beyond it, a weak bus would have no bar to see


def converters(frame: pd.DataFrame, canvas: Canvas) -> Axes:
    frame = strength_by_station(frame)
    badness = (-frame["escr"]).mask(frame["verdict"].isin(["unknown", "unstable"]), np.inf)
    frame, some = worst_rows(frame, badness, "weakest")
    ax = canvas.rows(len(frame))
    dots(ax, {NAMES[name]: frame[name] for name in ("scr", "escr", "miescr", "scrif") if name in frame})
    for at, level in enumerate((*style.levels_of("escr"), _HIGH_ESCR)):
        threshold(ax, level, f"{('Least', 'High')[at]} ESCR for an LCC: {level:g}", vertical=True, at=at)
    style.ratio_axis(ax)
    name_rows(ax, frame.index, places=canvas.places(frame.get("bus", ()), "bus"))
    beside_rows(ax, [_remark(row) for row in frame.itertuples()])
    return finish(ax, f"Strength of the grid at each converter{some}", "Short-circuit ratio", "")


def _remark(station: Any) -> str:
    text = f"PSI {station.psi:.2f}: {station.verdict}" if np.isfinite(station.psi) else station.verdict or "VSC"
    by_scrif = getattr(station, "scrif_verdict", "")
    return f"{text}\n{by_scrif} by SCRIF" if by_scrif in DOUBTFUL else text


def plants(frame: pd.DataFrame, canvas: Canvas) -> Axes:
    """Plants that are unknown keep up to half of the rows, however many are weak."""
    ranked, is_unknown = weakest_first(frame), frame["verdict"] == "unknown"
    unknown = frame.index[is_unknown][: _MOST_PLANTS // 2]
    others = ranked.index.drop(unknown)[: _MOST_PLANTS - len(unknown)]
    ranked = ranked[ranked.index.isin([*unknown, *others])]
    ax = canvas.rows(len(ranked) + 1)
    dots(ax, {NAMES[name]: ranked[name] for name in ("scrif", "scr")})
    for at, (name, default) in enumerate((("very_weak", SCRIF_VERY_WEAK), ("weak", SCRIF_WEAK))):
        level = frame.attrs.get(name, default)
        threshold(ax, level, f"{name.replace('_', ' ').capitalize()}: SCRIF below {level:g}", vertical=True, at=at)
    style.ratio_axis(ax)
    names = (f"{shown(name, 20)} at {shown(bus, 14)}" for name, bus in ranked["bus"].items())
    name_rows(ax, names, 40, canvas.places(ranked["bus"], "bus"))
    remarks = zip(ranked["scrif"], ranked["verdict"], strict=True)
    beside_rows(ax, [f"{scrif:.2f}: {word}" if np.isfinite(scrif) else word for scrif, word in remarks])
    which = "each plant" if len(ranked) == len(frame) else f"the {len(ranked)} weakest of {len(frame):,} plants"
    return finish(ax, f"Strength of the grid at {which}\n{tally(frame)}", "Short-circuit ratio", "Plant and bus")


def strength_map(frame: pd.DataFrame, canvas: Canvas) -> Axes:
    is_inner = _is_inner(frame, canvas.case)
    known = frame[~is_inner & np.isfinite(frame["sc_mva"])]
    counts = {
        "machine terminals and star points": is_inner.sum(),
        "dead or ideally held": (~is_inner).sum() - len(known),
    }
    left_out = "".join(f"\nwithout {count:,} {words}" for words, count in counts.items() if count)
    return (_each_bus if len(known) <= MOST_ROWS else _by_level)(known, canvas, left_out)


def _is_inner(frame: pd.DataFrame, case: Case | None) -> np.ndarray:
    """The buses at which nothing new can connect. A selection of rows is the user's own, and is drawn whole."""
    if case is not None and frame.index.equals(tables_of(case)["bus"].index("bus")):
        is_inner: np.ndarray = machine_terminals(case) | star_points(network_of(case))
        if not is_inner.all():
            return is_inner
    return np.zeros(len(frame), dtype=bool)


def _each_bus(frame: pd.DataFrame, canvas: Canvas, left_out: str) -> Axes:
    frame, ax, rows = frame.sort_values("sc_mva", ascending=False), canvas.rows(len(frame)), np.arange(len(frame))
    infeed = f"Largest LCC infeed for ESCR {frame.attrs.get('escr', 3):g}{', intact' * ('sc_n1_mva' in frame)} (MW)"
    ax.barh(rows, frame["sc_mva"], 0.7, color=style.SKY, label="Short-circuit power (MVA)")
    ax.barh(rows, frame["max_infeed_mw"], 0.4, color=BLUE, label=infeed)
    if "sc_n1_mva" in frame:
        ax.plot(frame["sc_n1_mva"], rows, label="After the worst outage (MVA)", clip_on=False, **style.EXTREME)
        ax.set_xlim(left=0)
        outages = frame.get("worst_outage", [""] * len(frame))
        remarks = [
            style.over(shown(outage, 24) + ": cut off" * bool(sc_mva == 0 and outage != ""), where)
            for sc_mva, outage, where in zip(frame["sc_n1_mva"], outages, canvas.places(outages), strict=True)
        ]
        beside_rows(ax, remarks)
    if frame["sc_mva"].max() > _LINEAR_SPAN * (least := frame["sc_mva"][frame["sc_mva"] > 0].min()):
        ax.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(least) - 1))
        ax.set_xlim(0, 2 * frame["sc_mva"].max())
    name_rows(ax, frame.index, places=canvas.places(frame.index, "bus"))
    return finish(ax, f"Strength at each bus{left_out}", "Power (MVA, MW)", "Bus", grid="x")


def _by_level(frame: pd.DataFrame, canvas: Canvas, left_out: str) -> Axes:
    ax, kv, has_outages = canvas.axes(), frame["kv"].fillna(0), "sc_n1_mva" in frame
    common = kv.value_counts().index[:_MOST_LEVELS]
    for at, (level, part) in enumerate(list(frame.groupby(kv.where(kv.isin(common), 0)))[::-1]):
        name = f"{level:g} kV" if level else "Other or unknown kV"
        share = 100 * (np.arange(len(part)) + 0.5) / len(part)
        look: dict[str, Any] = style.series(at) | {"marker": "." * (len(part) < 30)}
        if has_outages:
            after = np.sort(part["sc_n1_mva"])
            ax.plot(share[after > 0], after[after > 0], ":", color=look["color"], lw=look["lw"])
            look["ls"] = "-"
        ax.plot(share, np.sort(part["sc_mva"]), label=f"{name} ({len(part):,})", **look)
    if has_outages:
        ax.plot([], [], ":", color=GREY, label="After the worst outage")
        if cut_off := (frame["sc_n1_mva"] == 0).sum():
            left_out += f"\none outage cuts off {cut_off:,}, whose 0 MVA is below the scale"
    ax.set(yscale="log", xlim=(0, 100))
    ax.yaxis.set_minor_formatter(NullFormatter())
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    ax.yaxis.set_major_formatter(lambda value, _: figure_text(value))
    title = f"Strength of {len(frame):,} buses, by voltage level{left_out}"
    return finish(ax, title, "Share of the level's buses that are weaker (%)", "Short-circuit power (MVA)")

"""The picture of a screening: its verdict, a panel for each kind of finding, and then the outages' ranking."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from qss.report import findings
from qss.report.names import NAMES
from qss.report.plots import rankings, style
from qss.report.plots.style import GREY, RED, SMALL_PT, Canvas, beside_rows, name_rows, shown
from qss.report.states import worse_state
from qss.report.summaries import Screened, counted
from qss.studies.screen import Screening

_MOST_CAUSES, _MOST_RANKED = 16, 20
_LINE_IN, _ROW_IN, _PANEL_IN, _LEGEND_IN = 0.19, 0.44, 0.62, 0.35
_LETTERS = 92  # of a line of the verdict
_TITLES = {
    "status": "No stable solution: the load and infeed that solve (%)",
    "lost_load_mw": "Lost load (MW)",
    "p_mw": "Active power (MW)",
    "q_mvar": "Reactive power of the slack (Mvar)",
    "loading_percent": "Loading (% of the normal rating)",
    "v_step_pu": "Voltage step (pu)",
}
_MARKS: dict[str, tuple[str, dict[str, Any]]] = {
    "limit": ("Limit", {"marker": "|", "ms": 15, "mew": 1.6, "color": RED, "ls": ""}),
    "intact": ("Intact", style.OPERATING | {"ms": 6, "zorder": 4}),
    "without": ("Without the project", {"marker": "s", "ms": 5, "color": style.BLUE, "ls": "", "zorder": 4}),
    "value": ("Worst", style.EXTREME),
}


def screening(found: Screening, canvas: Canvas) -> Axes:
    """One given axes has room only for the ranking, whose title counts the findings."""
    if canvas.given:
        return rankings.screening(worse_state(found), canvas, with_verdict=True)
    return screened(Screened(found, [worse_state(found)]), canvas)


def screened(drawn: Screened, canvas: Canvas) -> Axes:
    """The axes returned are those of the first ranking."""
    found = drawn.whole
    causes, left_out = findings.leading(found.findings, _MOST_CAUSES)
    sentences = [*findings.verdict(found), *findings.caveat(findings.not_checked(found, drawn.gaps))]
    sentences += [f"The worst of each kind are drawn, and {counted(left_out, 'more cause')} left out."] * bool(left_out)
    lines = [line for text in sentences for line in textwrap.wrap(shown(text, 600), _LETTERS)]
    kinds = [rows for _, rows in causes.groupby("quantity", sort=False)]
    heights = [_LINE_IN * len(lines) + 0.15]
    heights += [_ROW_IN * len(causes) + _PANEL_IN * len(kinds) + _LEGEND_IN] * bool(kinds)
    heights += [
        style.rows_height_in(min(len(part.intact) or len(part.outages), _MOST_RANKED) + 2) for part in drawn.ranked
    ]
    head, *parts = canvas.parts(heights)
    head.text(0.02, 0.5, "\n".join(lines), va="center", fontsize=9.5, linespacing=1.35, **style.PLAIN)
    if kinds:
        _panels(parts.pop(0), kinds, found.two_states, canvas)
    axes = [
        rankings.screening(ranked, canvas.on(part.add_subplot()), most=_MOST_RANKED)
        for ranked, part in zip(drawn.ranked, parts, strict=True)
    ]
    return axes[0]


def _panels(part: SubFigure, kinds: list[pd.DataFrame], two_states: bool, canvas: Canvas) -> None:
    axes = part.subplots(len(kinds), squeeze=False, height_ratios=[len(rows) + 0.2 for rows in kinds])[:, 0]
    for ax, rows in zip(axes, kinds, strict=True):
        _panel(ax, rows, two_states, canvas)
    marks = {line.get_label(): line for ax in axes for line in ax.lines}
    if marks:
        part.legend(marks.values(), marks, loc="outside lower center", ncols=4, fontsize=SMALL_PT, frameon=False)


def _panel(ax: Axes, rows: pd.DataFrame, two_states: bool, canvas: Canvas) -> None:
    quantity, places = rows["quantity"].iloc[0], np.arange(len(rows))
    figures = rows.filter(list(_MARKS)).replace([np.inf, -np.inf], np.nan)
    figures.loc[rows["outage"] == "", "intact"] = np.nan
    if quantity == "status":  # on a lower branch the figures are angles
        figures.loc[(rows["limit"] != 100) | rows["value"].isna()] = np.nan
        ax.set_xlim(-3, 3 + np.fmax(figures["value"].max(), 100))
    for place in places[figures["value"].isna()]:  # there is no figure to draw
        ax.axhspan(place - 0.3, place + 0.3, **style.FAILED)
    ax.hlines(places, figures["limit"], figures["value"], color=GREY, lw=1)
    for name in figures.columns[figures.notna().any()]:
        ax.plot(figures[name], places, label=_MARKS[name][0], **_MARKS[name][1])
    name_rows(ax, rows["element"].replace("", "the grid"), 24, canvas.places(rows["element"]))
    remarks = (_remark(cause, two_states) for cause in rows.itertuples())
    beside_rows(ax, list(map(style.over, remarks, canvas.places(rows["outage"]))))
    title = _TITLES.get(quantity) or style.with_unit(quantity, NAMES.get(quantity, quantity))
    ax.set_title(title, fontsize=9.5, loc="left", pad=3)
    ax.tick_params(axis="x", labelsize=SMALL_PT)
    ax.locator_params(axis="x", nbins=5)
    ax.grid(True, axis="x", color="#E8E8E8", lw=0.7)
    ax.set_axisbelow(True)


def _remark(cause: Any, two_states: bool) -> str:
    """The figure and its state, and below them the outage."""
    if cause.quantity != "status":
        figure = "unknown" if np.isnan(cause.value) else findings.amount(cause.value, cause.quantity, cause.limit)
    elif cause.limit != 100:
        figure = "lower branch"
    else:
        figure = "no solution" if np.isnan(cause.value) else f"solves at {cause.value:.1f} %"
    state = f", {cause.state}" * (two_states and cause.outage != "")
    more = f" and {cause.outages - 1:,} more" * (cause.outages > 1)
    return f"{figure}{state}\n{shown(cause.outage, 24) or 'intact grid'}{more}"

"""A year: when the grid is too weak, and a duration curve for each index that is judged."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from qss.model.errors import CaseError
from qss.report.names import NAMES
from qss.report.plots import calendar, style
from qss.report.plots.style import Canvas
from qss.studies.readings import HIGH_IS_BAD
from qss.studies.year_result import Year, answer, count_text

_MOST_NAMED, _NAMED_OF_MANY = 7, 4
_PSI_FLOOR = -1.0  # PSI has a pole at voltage collapse
_WIDE_RATIO = 10.0


def year(result: Year, canvas: Canvas) -> Axes:
    """Returns the axes of the index that is longest past its threshold, which alone is drawn on given axes."""
    judged = result.table.dropna(subset="threshold")
    is_telling = (judged["index"] != "v_pu") | (judged["past"] + judged["unknown"] > 0)
    indices = list((judged[is_telling] if is_telling.any() else judged)["index"].unique())
    if canvas.given:
        return _curves(canvas.given, result.duration(indices[0]), answer(result)[0] + "\n")
    timeline, *places = canvas.panels(1 + len(indices), 1 + (len(indices) > 2), 3.9)
    calendar.when(timeline, result)
    for ax, index in zip(places, indices, strict=True):
        _curves(ax, result.duration(index))
    return places[0]


def duration(frame: pd.DataFrame, canvas: Canvas) -> Axes:
    if not set(frame.columns) <= frame.attrs["unknown"].keys():
        raise CaseError("this duration table has columns that are not its own; plot it with the names that it had")
    return _curves(canvas.axes(), frame)


def _curves(ax: Axes, frame: pd.DataFrame, lead: str = "") -> Axes:
    index, levels, unit = frame.attrs["index"], frame.attrs["thresholds"], str(frame.index.name)
    name, is_high = NAMES.get(index, index), index in HIGH_IS_BAD
    ends = frame.index.to_numpy(float)
    edges = np.append(2 * ends[0] - ends[1] if len(ends) > 1 else 0.0, ends)
    worst = -frame.max() if is_high else frame.min()
    ranked = sorted(
        frame.columns, key=lambda element: (element not in levels, np.nan_to_num(worst[element], nan=np.inf))
    )
    ranked = [element for element in ranked if frame[element].notna().any()]
    named = ranked if len(ranked) <= _MOST_NAMED else _telling(frame, ranked, levels, is_high)
    for at, element in enumerate(named):
        text = style.shown(element, 28) + " (not judged)" * (bool(levels) and element not in levels)
        _steps(ax, edges, frame[element], label=text, zorder=3, **style.series(at))
    others = [element for element in ranked if element not in named]
    for at, element in enumerate(others):
        label = "_nolegend" if at else f"{len(others):,} others"
        _steps(ax, edges, frame[element], label=label, color="#B3B3B3", lw=0.6)
    for level in {levels[element] for element in frame.columns if element in levels}:
        style.threshold(ax, level, f"Threshold: {level:g}")
    _gaps(ax, frame)
    _scale(ax, frame, index)
    ax.set_xlim(edges[0], edges[-1])
    ax.xaxis.set_major_formatter("{x:,g}")
    title = f"{lead}{name}: duration curve{'s' * (frame.shape[1] > 1)}"
    return style.finish(ax, title, f"{unit.capitalize()}, the worst first", style.with_unit(index, name))


def _telling(frame: pd.DataFrame, ranked: list[str], levels: dict[str, float], is_high: bool) -> list[str]:
    """The worst, and then those that cross their threshold, since their curves say for how long."""
    level = pd.Series(levels, dtype=float).reindex(ranked)
    is_past = frame[ranked].gt(level) if is_high else frame[ranked].lt(level)
    crossing = [element for element in ranked if 0 < is_past[element].sum() < frame[element].count()]
    return list(dict.fromkeys([ranked[0], *crossing, *ranked]))[:_NAMED_OF_MANY]


def _steps(ax: Axes, edges: np.ndarray, values: pd.Series, **look: Any) -> None:
    ax.plot(np.repeat(edges, 2)[1:-1], np.repeat(values.to_numpy(), 2), **look)


def _gaps(ax: Axes, frame: pd.DataFrame) -> None:
    """The hours at the left, in which a curve has no value."""
    unit, unsolved = frame.index.name, frame.attrs["no_solution"]
    if unsolved:
        ax.axvspan(0, unsolved, zorder=0.5, **style.FAILED)
        ax.axvline(unsolved, color=style.GREY, lw=0.8)
        style.key(ax, f"No solution: {count_text(unsolved)} of the {unit}", style.FAILED)
    unknown = pd.Series(frame.attrs["unknown"])[frame.columns]
    if len(unknown := unknown[unknown > 0]):
        ax.axvspan(unsolved, unsolved + unknown.max(), ymax=0.04, zorder=0.5, **style.LIMITED)
        who = style.shown(unknown.idxmax(), 24) + f" and {len(unknown) - 1:,} more" * (len(unknown) > 1)
        style.key(ax, f"Unknown at {who}", style.LIMITED)


def _scale(ax: Axes, frame: pd.DataFrame, index: str) -> None:
    """Ratios matter near their thresholds, and may reach thousands."""
    low, high = ax.get_ylim()
    if index == "psi" and low < _PSI_FLOOR:
        ax.set_ylim(_PSI_FLOOR, max(min(high, 1.5), 0.5))
    elif index.endswith(("scr", "scrif")) and high > _WIDE_RATIO and frame.min().min() < 4:
        ax.set_yscale("symlog", linthresh=4, linscale=max(np.log10(high), 1))
        ax.set_yticks([0, 1, 2, 3, 4, *[30] * bool(high < 100), *10.0 ** np.arange(1, np.log10(high))])
        ax.yaxis.set_major_formatter("{x:g}")
        ax.set_ylim(min(frame.min().min() - 0.1, 0), high)

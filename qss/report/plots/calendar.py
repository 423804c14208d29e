"""When the grid is too weak: days against the hours of the day, or for a short table, its rows in their order."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.ticker import MaxNLocator

from qss.report.plots import labels, style
from qss.studies.year_result import Year, answer

_FEWEST_DAYS, _MOST_DAYS = 14, 731
_LEAST_COVER = 0.25  # of the days between the first row and the last
_SOUND = "#CFE6F5"
_WEAK = ListedColormap(colormaps["YlOrRd"](np.linspace(0.35, 1, 64)))
_UNSOLVED: dict[str, Any] = {"marker": "x", "ls": "", "color": style.INK, "ms": 5, "label": "No solution"}


def when(ax: Axes, result: Year) -> None:
    times = result.hours.index
    if isinstance(times, pd.DatetimeIndex) and result.row_hours < 24:
        days = (times.max() - times.min()).days + 1
        if _FEWEST_DAYS <= days <= _MOST_DAYS and len(times) * result.row_hours >= _LEAST_COVER * 24 * days:
            return _calendar(ax, result)
    return _timeline(ax, result)


def _calendar(ax: Axes, result: Year) -> None:
    """A cell is an hour on the clock, and shows the worst of its rows. One that the table lacks stays white."""
    hours, times = result.hours, result.hours.index.tz_localize(None)
    first = times.min().normalize()
    cells = np.asarray((times - first) // pd.Timedelta(hours=1))
    days = cells.max() // 24 + 1

    def layer(where: pd.Series, values: Any = 1.0) -> Any:
        grid, shown = np.full(24 * (days + 1), np.nan), np.where(where, values, np.nan)
        for later in range(math.ceil(result.row_hours)):
            np.fmax.at(grid, cells + later, shown)
        return grid[: 24 * days].reshape(days, 24).T

    place: dict[str, Any] = {"origin": "lower", "aspect": "auto", "extent": (0, days, 0, 24), "interpolation": "none"}
    for status, colour, label in (("ok", _SOUND, "Within the thresholds"), ("unknown", style.PURPLE, "Not computed")):
        if (hours["status"] == status).any():
            ax.imshow(layer(hours["status"] == status), cmap=ListedColormap([colour]), **place)
            style.key(ax, label, {"facecolor": colour})
    weak = hours["weak"][is_weak := hours["status"] == "weak"]
    if weak.nunique() > 1:
        bar = ax.figure.colorbar(ax.imshow(layer(is_weak, hours["weak"]), cmap=_WEAK, **place), ax=ax, pad=0.02)
        bar.set_ticks(MaxNLocator(integer=True, nbins=5))
        bar.set_label("How many are too weak")
    elif len(weak):
        ax.imshow(layer(is_weak), cmap=ListedColormap([style.RED]), **place)
        style.key(ax, "Too weak", {"facecolor": style.RED})
    if (is_unsolved := hours["status"] == "no_solution").any():
        ax.imshow(layer(is_unsolved), cmap=ListedColormap([style.GREY]), **place)
        day, hour = np.divmod(cells[is_unsolved.to_numpy()], 24)
        ax.plot(day + 0.5, hour + 0.5, **_UNSOLVED)
    labels.along_rows(ax, pd.date_range(first, periods=days))
    ax.set(xlim=(0, days), ylim=(0, 24), yticks=range(0, 25, 6))
    style.finish(ax, answer(result)[0], "", "Hour of the day", grid="")


def _timeline(ax: Axes, result: Year) -> None:
    hours, edges = result.hours, np.arange(len(result.hours) + 1) - 0.5
    weak, unknown = hours["weak"].fillna(0).to_numpy(), hours["unknown"].fillna(0).to_numpy()
    ax.stairs(weak, edges, fill=True, color=style.RED)
    ax.stairs(weak, edges, color=style.RED, lw=0.4)  # so that one hour in a year is seen
    style.key(ax, "Too weak", {"facecolor": style.RED})
    if unknown.any():
        ax.stairs(unknown, edges, color=style.PURPLE, lw=1.5)
        ax.plot([], [], color=style.PURPLE, label="Not computed")
    if (unsolved := (hours["status"] == "no_solution").to_numpy()).any():
        style.shade(ax, np.repeat(edges, 2)[1:-1], np.repeat(unsolved, 2), "_nolegend", style.FAILED)
        rows = np.flatnonzero(unsolved)
        ax.plot(rows, np.full(len(rows), 0.97), transform=ax.get_xaxis_transform(), **_UNSOLVED)
    ax.set_xlim(edges[0], edges[-1])
    ax.set_ylim(0, 1.12 * max(weak.max(), unknown.max(), 1))
    ax.yaxis.set_major_locator(MaxNLocator(integer=True, nbins=5))
    labels.along_rows(ax, hours.index)
    style.finish(ax, answer(result)[0], "", "Converters and plants", grid="y")

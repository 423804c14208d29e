"""What the plots share: colours, labels, thresholds, and users' text kept as text."""

import textwrap
from collections.abc import Callable, Iterable, Sequence
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.patches import Patch

from qss.model.case import Case, tables_of
from qss.model.fields import unit_of
from qss.report import buses
from qss.studies.common import INTERACTION_LEVEL, PSI_MARGIN, SCRIF_VERY_WEAK, SCRIF_WEAK
from qss.studies.screen import THRESHOLDS

# Okabe and Ito's palette, told apart under every common colour blindness.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9"
INK, GREY, PALE = "#1A1A1A", "#666666", "#D9D9D9"
_COLOURS = (BLUE, ORANGE, GREEN, PURPLE, SKY, INK, RED)
_DASHES = ("-", "--", "-.", ":")
MARKERS = "osD^vPX"

WIDTH_IN, HEIGHT_IN = 6.8, 4.4
SMALL_PT = 8.5
_PLACE_LETTERS = 30
MOST_ROWS = 40
INFEEDS = ("lcc", "vsc", "generator", "load")  # the tables of converters and plants
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}  # for any text that may hold an id
OPERATING: dict[str, Any] = {
    "marker": "o",
    "ms": 8,
    "mfc": "white",
    "mec": INK,
    "mew": 2,
    "ls": "",
    "zorder": 6,
}
EXTREME: dict[str, Any] = {"marker": "D", "ms": 7, "color": RED, "mec": "white", "ls": "", "zorder": 5}
FAILED: dict[str, Any] = {"facecolor": PALE, "edgecolor": "#A6A6A6", "hatch": "xx", "linewidth": 0}
LIMITED: dict[str, Any] = {"facecolor": "#8080802A", "edgecolor": GREY, "hatch": "///", "linewidth": 0}

_LEVELS = {name: (level,) for name, level in THRESHOLDS.items()} | {
    "psi": (0.0, PSI_MARGIN),
    "escr_with_vsc": (THRESHOLDS["escr"],),
    "scrif": (SCRIF_VERY_WEAK, SCRIF_WEAK),
}


class Canvas:
    """The user's axes, or a new figure of the size that a drawing asks for. `case` has the buses' names and kV."""

    figure: Figure

    def __init__(self, ax: Axes | None, new_figure: Callable[..., Figure], case: Case | None = None) -> None:
        self.given, self._new_figure, self.case = ax, new_figure, case

    def axes(self, height_in: float = HEIGHT_IN, width_in: float = WIDTH_IN) -> Axes:
        return self.given or self.panels(1, 1, height_in, width_in)[0]

    def rows(self, count: int) -> Axes:
        """Axes with room for so many labelled rows."""
        return self.axes(rows_height_in(count))

    def panels(self, count: int, columns: int, height_in: float, width_in: float = WIDTH_IN) -> list[Axes]:
        rows = -(-count // columns)
        self.figure = self._new_figure(figsize=(width_in * columns, height_in * rows), layout="constrained")
        return [self.figure.add_subplot(rows, columns, at + 1) for at in range(count)]

    def parts(self, heights_in: Sequence[float]) -> list[SubFigure]:
        """A new figure in strips, one above the other."""
        self.figure = self._new_figure(figsize=(WIDTH_IN, sum(heights_in)), layout="constrained")
        grid = self.figure.add_gridspec(len(heights_in), height_ratios=heights_in)
        return [self.figure.add_subfigure(grid[at]) for at in range(len(heights_in))]

    def on(self, ax: Axes) -> "Canvas":
        return Canvas(ax, self._new_figure, self.case)

    def bus(self, bus: object, most: int = 44) -> str:
        """With its name and kV, on one line."""
        return shown(bus if self.case is None else buses.label(self.case, "bus", str(bus)), most)

    def places(self, names: Iterable[object], *tables: str) -> list[str]:
        """Where each element is, in the first of the tables that has it. Without tables, the names are paths."""

        def of(name: str) -> str:
            if self.case is None:
                return ""
            homes = [(table, name) for table in tables if name in tables_of(self.case)[table].row_of]
            return buses.place(self.case, *(homes[0] if homes else name.partition(".")[::2]))

        return [of(str(name)) for name in names]


def rows_height_in(count: int) -> float:
    return max(2.8, 1.9 + 0.31 * count)


def shown(text: object, most: int = 32) -> str:
    """An id that fits a label. Its end is kept, since that is where ids tend to differ."""
    text = "".join(letter if letter.isprintable() else " " for letter in str(text))
    return text if len(text) <= most else f"{text[: most // 2]}…{text[-((most - 1) // 2) :]}"


def figure_text(value: float) -> str:
    """About three digits, without an exponent for any size of power."""
    return f"{value:,.0f}" if abs(value) >= 100 else f"{round(value, 9) + 0.0:.3g}"


def with_unit(path: str, name: str | None = None) -> str:
    unit = "" if path.startswith(("interaction.", "hpvif.")) else unit_of(path)
    return (name or shown(path, 56)) + (f" ({unit})" if unit else "")


def levels_of(path: str) -> tuple[float, ...]:
    """The thresholds that a result is judged by."""
    if path.startswith("interaction."):
        return (INTERACTION_LEVEL,)
    name = path.rpartition(".")[2]
    return () if path.startswith("vsc.") and not name.endswith(("_pu", "scrif")) else _LEVELS.get(name, ())


def series(at: int) -> dict[str, Any]:
    """Lines differ in dash as well as colour, so they survive a grey print."""
    return {"color": _COLOURS[at % len(_COLOURS)], "ls": _DASHES[at % len(_DASHES)], "lw": 1.8}


def threshold(ax: Axes, level: float, label: str, vertical: bool = False, at: int = 0) -> None:
    (ax.axvline if vertical else ax.axhline)(level, color=RED, ls=("--", ":")[at % 2], lw=1.2, label=label)


def shade(ax: Axes, x: Any, where: Any, label: str, look: dict[str, Any]) -> None:
    """Mark the stretches of a rising x where something holds, out to half way to the next point."""
    x, where = np.asarray(x, dtype=float), np.asarray(where, dtype=bool)
    if where.any():
        edges = np.concatenate([x[:1], (x[1:] + x[:-1]) / 2, x[-1:]])
        runs = edges[np.flatnonzero(np.diff(where, prepend=False, append=False))].reshape(-1, 2)
        spans = [(start, end - start) for start, end in runs]
        ax.broken_barh(spans, (0, 1), transform=ax.get_xaxis_transform(), zorder=0.5, **look)
        ax.update_datalim([(x[0], 0), (x[-1], 0)], updatey=False)
        key(ax, label, look)


def key(ax: Axes, label: str, look: dict[str, Any]) -> None:
    """A legend entry for an area."""
    entry = ax.plot([], [], label=label)[0]
    entry.swatch = Patch(**look)  # type: ignore[attr-defined]


def worst_rows(frame: pd.DataFrame, badness: pd.Series, what: str, most: int = MOST_ROWS) -> tuple[pd.DataFrame, str]:
    if len(frame) <= most:
        return frame, ""
    order = np.argsort(-badness.to_numpy(float), kind="stable")[:most]
    return frame.iloc[order], f"\nthe {most} {what} of {len(frame):,}"


def dots(ax: Axes, columns: dict[str, pd.Series]) -> None:
    """Several figures in each row, set a little apart so that equal ones do not hide each other."""
    columns = {name: values for name, values in columns.items() if np.isfinite(values).any()}
    for at, (name, values) in enumerate(columns.items()):
        rows = np.arange(len(values)) + (at - (len(columns) - 1) / 2) * min(0.16, 0.6 / len(columns))
        ax.plot(values, rows, MARKERS[at % 7], color=series(at)["color"], ms=6, label=name)


def ratio_axis(ax: Axes) -> None:
    """Ratios matter near their thresholds, and may reach thousands."""
    least, right = ax.dataLim.x0, ax.get_xlim()[1]
    if right > 20:
        ax.set_xscale("symlog", linthresh=4, linscale=max(np.log10(right) / 2, 1))
        ax.autoscale(axis="x")
        ax.set_xticks([0, 1, 2, 3, *10.0 ** np.arange(1, np.log10(right), 1 + np.log10(right) // 4)])
        ax.xaxis.set_major_formatter("{x:g}")
    ax.set_xlim(left=least - 0.2 if least < 0.2 else 0)


def over(text: str, where: str) -> str:
    """A label with its place on a second line."""
    return f"{text}\n{shown(where, _PLACE_LETTERS)}" if where else text


def name_rows(ax: Axes, names: Iterable[object], most: int = 32, places: Sequence[str] = ()) -> None:
    """Label rows 0, 1, ... from the top."""
    labels = [over(shown(name, most), where) for name, where in zip_longest(names, places, fillvalue="")]
    ax.set_yticks(range(len(labels)), labels, fontsize=SMALL_PT, linespacing=1.1, **PLAIN)
    ax.set_ylim(len(labels) - 0.4, -0.6)


def beside_rows(ax: Axes, texts: Sequence[str]) -> None:
    """A remark at the right of each row."""
    for row, text in enumerate(texts):
        position: dict[str, Any] = {
            "xycoords": ax.get_yaxis_transform(),
            "xytext": (6, 0),
            "textcoords": "offset points",
        }
        ax.annotate(text, (1, row), va="center", fontsize=SMALL_PT, linespacing=1.1, **position, **PLAIN)


def finish(ax: Axes, title: str, x: str, y: str, grid: str = "both", twin: Axes | None = None) -> Axes:
    """Title, labels and a legend below the axes, where it hides nothing."""
    inches = ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi
    lines = [part for line in title.split("\n") for part in textwrap.wrap(line, max(int(13.5 * inches), 24))]
    ax.set_title("\n".join(lines), fontsize=10.5, **PLAIN)
    ax.set_xlabel(x, **PLAIN)
    ax.set_ylabel(y, **PLAIN)
    ax.grid(False)
    if grid:
        ax.grid(True, axis=grid, color="#E8E8E8", lw=0.7)  # type: ignore[arg-type]
        ax.set_axisbelow(True)
    entries: dict[str, Any] = {
        str(item.get_label()): getattr(item, "swatch", item)
        for axes in (ax, twin)
        if axes is not None
        for item in list[Any]([*axes.lines, *axes.containers])
        if not str(item.get_label()).startswith(("_child", "_nolegend", "_container"))
    }
    if entries:
        _legend(ax, entries, inches)
    return ax


def _legend(ax: Axes, entries: dict[str, Any], inches: float) -> None:
    columns = int(np.clip(1.25 * inches // (0.55 + 0.058 * max(map(len, entries))), 1, 4))
    turned = [len(text.get_text()) - 1 for text in ax.get_xticklabels() if text.get_rotation()]
    legend = ax.legend(
        entries.values(),
        ["."] * len(entries),  # the texts come later: matplotlib drops a label that starts with "_"
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        borderaxespad=4.2 + 0.62 * max(turned, default=0),
        ncols=columns,
        fontsize=SMALL_PT,
        columnspacing=1.4,
        frameon=False,
    )
    for text, label in zip(legend.get_texts(), entries, strict=True):
        text.set(text=label, **PLAIN)

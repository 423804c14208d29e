"""The one-line diagram: each converter bus as a bar, its devices below and its branches above.

Everything sits in a slot of its own, so no labels collide however the grid is meshed. Lengths are in slots.
"""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle, Rectangle

from qss.report.plots import rankings, style
from qss.report.plots.stations import (
    GAP_SLOTS,
    LETTERS,
    ROW_SLOTS,
    Device,
    Station,
    Tie,
    rows_of,
    width_slots,
)
from qss.report.plots.style import BLUE, GREY, INK, Canvas, figure_text, shown
from qss.studies.point import Point

ROWS_IN_A_FIGURE = 4
_SLOT_IN, _FONT_PT, _LEAST_SLOTS = 0.68, 7.2, 6.5
_TIE_TOP, _SYMBOL, _DC_RAIL, _STEP = 0.9, -0.55, -1.6, 0.24  # heights over the bar, and between rails
_LINE = 0.19  # of text


class _Pen:
    """Draws relative to the bar of the present row."""

    def __init__(self, ax: Axes) -> None:
        self.ax, self.bar = ax, 0.0

    def line(self, x: Any, y: Any, color: str = INK, lw: float = 1.0, **look: Any) -> None:
        self.ax.plot(x, np.add(y, self.bar), color=color, lw=lw, solid_capstyle="butt", **look)

    def text(self, x: float, y: float, text: str, ha: str = "center", va: str = "center", **look: Any) -> None:
        self.ax.text(x, y + self.bar, text, ha=ha, va=va, size=_FONT_PT, zorder=5, **look, **style.PLAIN)

    def circle(self, x: float, y: float, radius: float, fill: bool = True) -> None:
        self.ax.add_patch(Circle((x, y + self.bar), radius, fc="white", ec=INK, lw=1, fill=fill, zorder=3))

    def box(self, x: float, y: float, width: float, height: float, **look: Any) -> None:
        corner = (x - width / 2, y + self.bar - height / 2)
        self.ax.add_patch(Rectangle(corner, width, height, lw=1, zorder=3, **look))


def point(solved: Point, canvas: Canvas) -> Axes:
    """Without converters, the voltage profile."""
    if not (rows := rows_of(solved)):
        return rankings.voltage_profile(solved, canvas)
    drawn, count = sum(map(len, rows[:ROWS_IN_A_FIGURE])), sum(map(len, rows))
    some = f": the first {drawn} of {count} converter buses" * (drawn < count)
    return diagram(rows, canvas, title=shown(solved.case.name or "Case", 48) + some)


def diagram(rows: list[list[Station]], canvas: Canvas, first: int = 0, title: str = "") -> Axes:
    """Some of the rows, from the one numbered `first`."""
    on_dc = [item for row in rows for station in row for item in station.devices if item.dc_network >= 0]
    width = max(_LEAST_SLOTS, *map(width_slots, rows)) + 0.2
    rows, scale = rows[first : first + ROWS_IN_A_FIGURE], min(1, (ROW_SLOTS + 0.2) / width)
    extents = [_extent(row) for row in rows]
    height = sum(above + below for above, below in extents)
    ax = canvas.axes(height * scale * _SLOT_IN + 0.1 + 0.3 * bool(title), width * scale * _SLOT_IN + 0.1)
    pen = _Pen(ax)
    for row, (above, below) in zip(rows, extents, strict=True):
        pen.bar -= above
        _row(pen, row, (width - width_slots(row)) / 2, on_dc)
        pen.bar -= below
    ax.set(xlim=(0, width), ylim=(-height, 0), aspect="equal")
    ax.set_axis_off()
    ax.set_title(title, fontsize=10.5, **style.PLAIN)
    room_in = np.multiply(ax.get_position(original=True).size, ax.figure.bbox.size) / ax.figure.dpi
    shrink = min(room_in / (width, height)) / _SLOT_IN if canvas.given else scale
    for text in ax.texts:
        text.set(fontsize=_FONT_PT * min(shrink, 1.4), in_layout=False)  # or the drawing would shrink under its text
        if text.get_horizontalalignment() == "left":
            letters = max(map(len, text.get_text().split("\n")))
            text.set_x(min(text.get_position()[0], width - letters / LETTERS))
    return ax


def _joined(row: list[Station]) -> list[tuple[int, int]]:
    """The pairs of a row's buses whose tie both of them show, the shortest first."""
    place = {station.bus: at for at, station in enumerate(row)}
    ties = {(station.bus, tie.bus) for station in row for tie in station.ties if tie.bus in place}
    pairs = [(one, other) for one, other in ties if place[one] < place[other] and (other, one) in ties]
    return sorted(pairs, key=lambda pair: (place[pair[1]] - place[pair[0]], pair))


def _dc_networks(row: list[Station]) -> list[int]:
    return sorted({item.dc_network for station in row for item in station.devices} - {-1})


def _ties_top(row: list[Station]) -> float:
    """The height that clears the names of the other buses."""
    return _TIE_TOP + 0.35 + _LINE * max(tie.name.count("\n") for station in row for tie in station.ties)


def _extent(row: list[Station]) -> tuple[float, float]:
    """The room needed above and below the bar."""
    above = _ties_top(row) + _STEP * len(_joined(row)) if any(station.ties for station in row) else 0.95
    return above, -_DC_RAIL + 0.1 + _STEP * len(_dc_networks(row))


def _row(pen: _Pen, row: list[Station], left: float, on_dc: list[Device]) -> None:
    joined, ends, terminals = _joined(row), {}, []
    for station in row:
        pen.line([left + 0.05, left + station.slots - 0.05], [0, 0], lw=3.5)
        name, _, figures = station.label.partition("\n")
        pen.text(left + 0.05, 0.1, figures, "left", "bottom")
        pen.text(left + 0.05, 0.29 + _LINE * figures.count("\n"), name, "left", "bottom", weight="bold")
        for at, device in enumerate(station.devices):
            _device(pen, x := left + (at + 0.5) * station.slots / len(station.devices), device)
            terminals.append((x, device))
        for at, tie in enumerate(station.ties):
            x = left + 1.12 + at * (station.slots - 1) / len(station.ties)
            _tie(pen, x, tie)
            if (station.bus, tie.bus) in joined or (tie.bus, station.bus) in joined:
                ends[station.bus, tie.bus] = x
            else:
                pen.line([x - 0.12, x + 0.6], [_TIE_TOP] * 2, GREY, 2.5)
                pen.text(x + 0.24, _TIE_TOP + 0.06, tie.name, va="bottom", color=GREY)
        left += station.slots + GAP_SLOTS
    for level, (one, other) in enumerate(joined):
        top, xs = _ties_top(row) + _STEP * level, (ends[one, other], ends[other, one])
        pen.line(np.repeat(xs, 2), [_TIE_TOP, top, top, _TIE_TOP])
    for level, network in enumerate(_dc_networks(row)):
        here = [(x, device) for x, device in terminals if device.dc_network == network]
        names = {device.name for _, device in here}
        elsewhere = [item.name for item in on_dc if item.dc_network == network and item.name not in names]
        _dc_rail(pen, here, elsewhere, _DC_RAIL - _STEP * level)


def _tie(pen: _Pen, x: float, tie: Tie) -> None:
    pen.line([x, x], [0, _TIE_TOP])
    if tie.transformer:
        pen.box(x, 0.67, 0.04, 0.26, fc="white", ec="none")
        for y in (0.62, 0.72):
            pen.circle(x, y, 0.085, fill=False)
    if abs(tie.p_mw) >= 0.05:
        pen.line([x], [0.27], marker="^" if tie.p_mw > 0 else "v", ms=4.5)
    if np.isfinite(tie.p_mw):
        pen.text(x + 0.09, 0.27, f"{figure_text(round(abs(tie.p_mw), 1))} MW", "left")
    if tie.circuits > 1:
        pen.text(x + 0.13, 0.66, f"×{tie.circuits}", "left", color=GREY)


def _device(pen: _Pen, x: float, device: Device) -> None:
    y = _SYMBOL
    pen.line([x, x], [0, y + 0.08], ls="-" if device.running else ":")
    if device.kind in ("lcc", "vsc"):
        colour = GREY if not device.running else BLUE if device.kind == "lcc" else style.GREEN
        pen.box(x, y, 0.52, 0.38, fc=colour, ec=colour)
        pen.text(x, y, device.kind.upper(), color="white", weight="bold")
    elif device.kind == "source":
        pen.box(x, y, 0.36, 0.36, fc="white", ec=INK, hatch="xxxx")
    elif device.kind == "generator":
        pen.circle(x, y, 0.18)
        pen.text(x, y - 0.01, "G")
    elif device.kind == "load":
        pen.line([x], [y], marker="v", ms=10)
    else:
        if device.kind == "reactor":
            pen.box(x, y + 0.14, 0.12, 0.26, fc=INK, ec=INK)
        else:
            for plate in (0.08, 0.0):
                pen.line([x - 0.15, x + 0.15], [y + plate] * 2, lw=1.5)
        pen.line([x, x], [y, y - 0.1])
        for half, depth in ((0.11, 0.1), (0.07, 0.145), (0.03, 0.19)):
            pen.line([x - half, x + half], [y - depth] * 2, lw=0.8)
    pen.text(x, y - 0.26, f"{_folded(device.name)}\n{device.figures}", va="top")


def _folded(name: str) -> str:
    """A long name on two lines, broken between its words if that fits."""
    name = shown(name, 2 * LETTERS)
    if len(name) <= LETTERS:
        return name
    fitting = range(len(name) - LETTERS, LETTERS + 1)
    cut = max((at for at in fitting if not name[at - 1].isalnum()), default=LETTERS)
    return f"{name[:cut]}\n{name[cut:]}"


def _dc_rail(pen: _Pen, here: list[tuple[float, Device]], elsewhere: list[str], y: float) -> None:
    drops = [x - 0.5 for x, _ in here]
    for (x, _), drop in zip(here, drops, strict=True):
        pen.line([x, drop, drop], [_SYMBOL, _SYMBOL, y], style.PURPLE, 1.4)
    pen.line([drops[0], max(drops[-1], drops[0] + 0.5)], [y, y], style.PURPLE, 1.4)
    onward = f", to {shown(', '.join(elsewhere), 24)}" if elsewhere else ""
    pen.text(drops[0] + 0.05, y - 0.04, f"DC {here[0][1].dc_kv:g} kV{onward}", "left", "top")

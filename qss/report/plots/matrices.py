"""Square tables as heat maps."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.patches import Rectangle

from qss.report.plots import style, surfaces
from qss.report.plots.style import Canvas, finish, shown
from qss.studies.common import INTERACTION_LEVEL
from qss.studies.jacobian import QvModes

_MOST_WRITTEN, _MOST_NAMED = 10, 40  # columns with their figures in the cells; names on an axis
_MOST_WRITTEN_ROWS = 24
_BUSES_IN_MODES, _BUS_LETTERS = 20, 32


def _heat_map(
    canvas: Canvas,
    frame: pd.DataFrame,
    label: str,
    colours: str,
    ends: tuple[float, float],
    digits: str = ".2f",
    letters: int = 24,
) -> Axes:
    rows, columns = frame.shape
    ax = canvas.axes(float(np.clip(2.4 + 0.28 * rows, 3.4, 7.0)))
    values, scale, palette = frame.to_numpy(float), Normalize(*ends), colormaps[colours]
    surfaces.ground(ax, bool(np.isnan(values).any()), "Not defined")
    cells = np.ma.masked_invalid(np.clip(values, *ends))
    mesh = ax.pcolormesh(np.arange(columns + 1) - 0.5, np.arange(rows + 1) - 0.5, cells, norm=scale, cmap=palette)
    mesh.set_rasterized(values.size > 200)
    ax.figure.colorbar(mesh, ax=ax, label=label, pad=0.03)
    written = columns <= _MOST_WRITTEN and rows <= _MOST_WRITTEN_ROWS
    for row, column in np.argwhere(~np.isnan(values) & written):
        value = values[row, column]
        dark = np.dot(palette(scale(cells[row, column]))[:3], (0.3, 0.59, 0.11)) < 0.5
        text = "none" if np.isinf(value) else format(round(value, 9), f"z{digits}").replace("-", "−")
        ax.text(column, row, text, ha="center", va="center", size=style.SMALL_PT, c="white" if dark else "black")
    for axis, names in ((ax.xaxis, frame.columns), (ax.yaxis, frame.index)):
        step = -(-len(names) // _MOST_NAMED)
        labels = [shown(name, letters) for name in names[::step]]
        turned = axis is ax.xaxis and len(labels) * (2 + max(len(text) for text in labels)) > 60
        look: dict[str, Any] = {"rotation": 90 * turned, "fontsize": style.SMALL_PT, **style.PLAIN}
        axis.set_ticks(range(0, len(names), step), labels, **look)
    ax.set(xlim=(-0.5, columns - 0.5), ylim=(rows - 0.5, -0.5))
    return ax


def _largest(frame: pd.DataFrame, least: float) -> float:
    values = np.abs(frame.to_numpy(float))
    return float(values[np.isfinite(values)].max(initial=least))


def interaction(frame: pd.DataFrame, canvas: Canvas) -> Axes:
    ax = _heat_map(canvas, frame.rename(str).abs(), "Interaction factor, |ΔV / ΔV|", "Blues", (0, _largest(frame, 1)))
    others = frame.index.to_numpy()[:, None] != frame.columns.to_numpy()
    strong = np.argwhere(others & (frame.abs().to_numpy() > INTERACTION_LEVEL))
    if 0 < len(strong) <= _MOST_NAMED**2:
        look: dict[str, Any] = {
            "fill": False,
            "edgecolor": style.RED,
            "linewidth": 1.6 if len(frame) < 15 else 0.9,
        }
        for row, column in strong:
            ax.add_artist(Rectangle((column - 0.46, row - 0.46), 0.92, 0.92, **look))
        style.key(ax, f"Above {INTERACTION_LEVEL}: study the two together", look)
    title = f"Interaction of the converters ({frame.attrs.get('method', 'exact')})"
    return finish(ax, title, "Disturbed", "Responds", grid="")


def failure_sag(frame: pd.DataFrame, canvas: Canvas) -> Axes:
    ax = _heat_map(canvas, frame, "Sag (pu); darker fails sooner", "Oranges_r", (0, _largest(frame, 1)))
    return finish(ax, "Sag that makes an inverter fail commutation (estimate)", "Sag at", "Fails", grid="")


def reduced_jacobian(frame: pd.DataFrame, canvas: Canvas) -> Axes:
    size, frame = _largest(frame, 1e-9), frame.rename(index=canvas.bus, columns=canvas.bus)
    ax = _heat_map(canvas, frame, "dQ/dV (pu)", "PuOr", (-size, size), ".3g", _BUS_LETTERS)
    return finish(ax, "Reduced Q–V Jacobian", "Voltage at bus", "Reactive power at bus", grid="")


def qv_modes(modes: QvModes, canvas: Canvas) -> Axes:
    shares = modes.participation
    leaders = shares.rank(ascending=False, method="first").min(axis=1).nsmallest(_BUSES_IN_MODES).index
    shares = shares.loc[leaders]
    shares = shares.iloc[np.lexsort((-shares.max(axis=1), shares.idxmax(axis=1)))]
    shares.columns = [f"{mode}: {value:.3g}" for mode, value in modes.table["eigenvalue"].items()]
    ax = _heat_map(
        canvas,
        shares.rename(index=canvas.bus),
        "Participation",
        "Blues",
        (0, _largest(shares, 1e-9)),
        letters=_BUS_LETTERS,
    )
    some = f"\nthe leading {len(shares)} of {len(modes.participation):,} buses" * (
        len(shares) < len(modes.participation)
    )
    return finish(ax, f"Weakest Q–V modes{some}", "Mode: its eigenvalue of dQ/dV (pu)", "Bus", grid="")

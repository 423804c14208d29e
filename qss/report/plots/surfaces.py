"""Values over two axes, with the regions that have none."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from qss.report.plots import style
from qss.report.plots.style import INK, Canvas, shown
from qss.studies.hpvif import HpvifSurface

_HALO: Any = [withStroke(linewidth=3, foreground="white")]
_FLAT = 1e-7  # a smaller spread is the solver's rounding, and must not be stretched over the colours


def field(ax: Axes, x: Any, y: Any, z: Any, label: str, gaps: str, limits: Any = None) -> None:
    """`z` has a row for each y. The hatched ground shows through where it is not finite."""
    z = np.ma.masked_invalid(z)
    ground(ax, z.count() < z.size, gaps)
    low, high = limits or ((z.min(), z.max()) if z.count() else (0, 1))
    pad = max(0.01 * abs(high), 0.01) if high - low < _FLAT else 0
    mesh = ax.pcolormesh(x, y, z, shading="nearest", vmin=low - pad, vmax=high + pad, cmap="viridis", rasterized=True)
    if z.count():
        clipped = {(0, 0): "neither", (1, 0): "min", (0, 1): "max", (1, 1): "both"}[z.min() < low, z.max() > high]
        bar = ax.figure.colorbar(mesh, ax=ax, extend=clipped, pad=0.03)
        bar.set_label(label, **style.PLAIN)
        bar.ax.ticklabel_format(useOffset=False)


def ground(ax: Axes, needed: bool, label: str) -> None:
    if needed:
        ax.fill([0, 1, 1, 0], [0, 0, 1, 1], transform=ax.transAxes, zorder=0, **style.FAILED)
        style.key(ax, label, style.FAILED)


def level_line(ax: Axes, x: Any, y: Any, z: Any, level: float, label: str, dash: str = "-") -> None:
    z = np.ma.masked_invalid(z)
    if z.count() and z.min() < level - _FLAT and z.max() > level + _FLAT:
        ax.contour(x, y, z, [level], colors="white", linewidths=3.2, linestyles="-")
        ax.contour(x, y, z, [level], colors=INK, linewidths=1.4, linestyles=dash)
        ax.plot([], [], color=INK, lw=1.4, ls=dash, label=label)


def hatched(ax: Axes, x: Any, y: Any, where: Any, label: str) -> None:
    if where.any():
        ax.contourf(x, y, where.astype(float), [0.5, 1.5], colors=[(1, 1, 1, 0.45)], hatches=["///"])
        style.key(ax, label, style.LIMITED)


def hpvif(surface: HpvifSurface, canvas: Canvas) -> Axes:
    ax, lcc, vsc = canvas.axes(4.9), shown(surface.lcc), shown(surface.vsc)
    table = surface.table.drop_duplicates(["p_mw", surface.over])
    over_q, voltage = surface.over == "q_mvar", f"Voltage at {lcc} (pu)"
    labels = {
        "p_mw": f"Active power of {vsc} (MW)",
        surface.over: f"Reactive power of {vsc} (Mvar)" if over_q else style.with_unit(surface.over),
    }
    limited = "Beyond the VSC's limits" if over_q else "VSC at its reactive limit"
    table = table.assign(limited=table["converged"] & ~table["within_limits"])
    title = f"Voltage at {lcc} over the dispatch of {vsc}"
    if min(table[name].nunique() for name in labels) < 2:
        name, fixed = sorted(labels, key=lambda name: -table[name].nunique())
        table = table.sort_values(name)
        ax.plot(table[name], table["v_pu"], ".-", color=style.BLUE)
        style.shade(ax, table[name], table["limited"], limited, style.LIMITED)
        style.shade(ax, table[name], ~table["converged"], "No solution", style.FAILED)
        return style.finish(ax, f"{title}\n{labels[fixed]}: {table[fixed].iloc[0]:g}", labels[name], voltage)

    grids = table.pivot(index=surface.over, columns="p_mw", values=["v_pu", "p", "limited"]).astype(float)
    x, y, v_pu = grids["v_pu"].columns.to_numpy(float), grids.index.to_numpy(float), grids["v_pu"].to_numpy()
    field(ax, x, y, v_pu, voltage, "No solution")
    if np.isfinite(v_pu).any() and np.nanmax(v_pu) - np.nanmin(v_pu) > _FLAT:
        lines = ax.contour(x, y, np.ma.masked_invalid(v_pu), 7, colors="white", linewidths=0.6)
        for text in ax.clabel(lines, fontsize=7.5, colors=INK):
            text.set_path_effects(_HALO)
    hatched(ax, x, y, grids["limited"].to_numpy() > 0, limited)
    level_line(ax, x, y, grids["p"].to_numpy(), 0, "hPVIF p = 0: best dispatch", "--")
    ax.plot(surface.p_mw, surface.over_value, label="Operating point", **style.OPERATING)
    return style.finish(ax, title, labels["p_mw"], labels[surface.over], grid="")

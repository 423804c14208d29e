"""Sweeps of one dimension as lines, and of two as maps: a panel for each output."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap

from qss.model.errors import CaseError, listing, warn
from qss.model.schema import TABLES
from qss.report.plots import labels, style, surfaces
from qss.report.plots.style import Canvas, shown

_STATUS = ("converged", "reason", "iterations", "dead_buses")
_MOST_PANELS, _MOST_LINES, _MOST_MAPS = 8, 7, 4
_MOST_BOLD_POINTS = 400  # of scenarios, which go up and down
_PSI_FLOOR, _PSI_CEILING = -1.0, 1.5  # PSI has a pole at voltage collapse, which would flatten all the rest


class _Axis(NamedTuple):
    dim: str
    order: Any
    values: Any
    label: str
    case_value: float

    @property
    def scale(self) -> str:
        if len(self.values) < 4 or self.values[0] <= 0 or self.values[-1] < 20 * self.values[0]:
            return "linear"
        ratios = self.values[1:] / self.values[:-1]
        return "log" if np.allclose(ratios, ratios[0], rtol=1e-3) else "linear"


def sweep(result: Any, canvas: Canvas) -> Axes:
    """With several panels the first is returned."""
    data = result if hasattr(result, "data_vars") else result.to_dataset(name=result.name or "value")
    dims = [dim for dim in data.dims if dim not in TABLES]
    data = data.squeeze([dim for dim in dims if data.sizes[dim] == 1 and len(dims) > 1])
    dims = [dim for dim in data.dims if dim not in TABLES]
    if not 1 <= len(dims) <= 2 or not data.data_vars or 0 in (data.sizes[dim] for dim in dims):
        raise CaseError(
            f"a plot needs values over one or two dimensions, and this sweep has {listing(dims) or 'none'}; "
            'choose a slice, as in result.isel({"PATH": 0})'
        )
    axes = [_axis(data, dim) for dim in dims]
    data = data.isel({axis.dim: axis.order for axis in axes})
    names = [name for name in data.data_vars if name not in _STATUS and data[name].size]
    names = names or [name for name in _STATUS if name in data][:1]
    if not names:
        raise CaseError("the sweep's outputs are empty, so there is nothing to plot; ask for others")
    panels = [panel for name in names for panel in _panels(str(name), data[name], dims)]
    room = _MOST_PANELS if canvas.given is None else 1
    if len(panels) > room:
        warn(f'the plot has no room for {listing(label for _, label, _ in panels[room:])}; plot result["NAME"]')
    panels, columns = panels[:room], 1 + (len(panels) > 2)
    height_in = 4.8 if len(dims) == 2 else 4.4 if len(panels) == 1 else 3.3
    places = [canvas.given] if canvas.given else canvas.panels(len(panels), columns, height_in)
    lower = (data["reason"] == "lower_branch").transpose(*dims).to_numpy() if "reason" in data else None
    failed = ~data["converged"].transpose(*dims).to_numpy().astype(bool) if "converged" in data else None
    for ax, panel in zip(places, panels, strict=True):
        title = shown(data.attrs.get("case_name", ""), 64) if ax is places[0] else ""
        ax.set_xscale(axes[0].scale)
        if len(axes) == 1:
            _lines(ax, axes[0], *panel, failed, lower)
            if _has_labels(data, axes[0].dim):
                labels.along_rows(ax, data.indexes[axes[0].dim])
            style.finish(ax, title, axes[0].label, panel[1])
        else:
            _map(ax, axes[0], axes[1], *panel, failed, lower)
            style.finish(ax, title, axes[0].label, axes[1].label, grid="")
    return places[0]


def _has_labels(data: Any, dim: str) -> bool:
    """The points of a table of scenarios do."""
    return dim == "point" and dim in data.indexes


def _axis(data: Any, dim: str) -> _Axis:
    """Along a zipped sweep, the first field that moves one way only; failing that, the points' numbers."""
    count = np.arange(data.sizes[dim])
    if _has_labels(data, dim):
        return _Axis(dim, count, count, labels.name_of(data.indexes[dim]), np.nan)
    along = [item for item in data.coords.values() if item.dims == (dim,) and item.dtype.kind in "fiu"]
    for item in along:
        values, steps = item.to_numpy(), np.diff(item.to_numpy())
        if item.name == dim or (steps > 0).all() or (steps < 0).all():
            rising, order = np.unique(values, return_index=True)
            label = style.with_unit(str(item.name)) + f", with {len(along) - 1} more" * (len(along) > 1)
            return _Axis(dim, order, rising, label, item.attrs.get("case_value", np.nan) if len(along) == 1 else np.nan)
    return _Axis(dim, count, count, "Point" if dim == "point" else shown(dim, 56), np.nan)


def _panels(name: str, array: Any, dims: list[str]) -> list[tuple[str, str, Any]]:
    """Name, label and values. A whole column stays together as lines, but needs a map for each element."""
    array = array.transpose(*dims, ...)
    if array.ndim == len(dims) or (len(dims) == 1 and _numeric(array)):
        return [(name, style.with_unit(name), array)]
    table = array.dims[-1]
    if array.sizes[table] <= _MOST_MAPS or not _numeric(array):
        parts = {shown(item): array.isel({table: at}) for at, item in enumerate(array[table].to_numpy())}
    else:
        parts = {"lowest": array.min(table), "highest": array.max(table)}
    return [(name, f"{style.with_unit(name)}: {label}", part) for label, part in parts.items()]


def _numeric(array: Any) -> bool:
    return array.dtype.kind in "fiu"


def _codes(name: str, array: Any) -> tuple[list[str], Any]:
    """Words as numbers, NaN where a failed point has none."""
    text = array.to_numpy().astype(str)
    text = np.where(text == "", "solved", text) if name == "reason" else text
    words = [str(word) for word in np.unique(text) if word]
    return words, np.where(text == "", np.nan, np.searchsorted(words, text))


def _gap_label(gaps: Any, failed: Any) -> str:
    return "No solution" if failed is not None and not (gaps & ~failed).any() else "No solution, or no value"


def _psi_range(name: str, values: Any) -> tuple[float, float] | None:
    usual = values[(values >= _PSI_FLOOR) & (values <= _PSI_CEILING)]
    if not name.endswith(".psi") or len(usual) in (0, np.isfinite(values).sum()):
        return None
    return min(usual.min(), 0.0), max(usual.max(), 0.5)


def _lines(ax: Axes, axis: _Axis, name: str, label: str, array: Any, failed: Any, lower: Any) -> None:
    x, marker = axis.values, "." * (len(axis.values) <= 40)
    values = array.to_numpy()
    is_dense = axis.dim == "point" and len(x) > _MOST_BOLD_POINTS

    def look(at: int) -> dict[str, Any]:
        return style.series(at) | ({"lw": 0.5, "ls": "-"} if is_dense else {})

    if not _numeric(array):
        words, values = _codes(name, array)
        ax.plot(x, values, drawstyle="steps-mid", marker=marker, **look(0))
        style.name_rows(ax, words)
    elif array.ndim == 1:
        ax.plot(x, values, marker=marker, **look(0))
    elif values.shape[1] <= _MOST_LINES:
        for at, element in enumerate(array[array.dims[1]].to_numpy()):
            ax.plot(x, values[:, at], marker=marker, label=f"{array.dims[1]} {shown(element)}", **look(at))
    else:
        low, high = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
        ax.fill_between(x, low, high, color=style.SKY, alpha=0.25, lw=0)
        count = (~np.isnan(values)).any(axis=0).sum()  # of a grid's generators, only the plants have a SCRIF
        for at, (word, edge) in enumerate((("Lowest", low), ("Highest", high))):
            ax.plot(x, edge, marker=marker, label=f"{word} of {count:,}", **look(at))
    if ends := _psi_range(name, values):
        ax.set_ylim(ends[0] - 0.05, ends[1] + 0.05)
    low, high = ax.get_ylim()
    for at, level in enumerate(style.levels_of(name)):
        if low - (high - low) <= level <= high + (high - low):  # one that is far off would flatten the curve
            style.threshold(ax, level, f"Threshold: {level:g}", at=at)
    gaps = np.isnan(values.reshape(len(x), -1)).all(axis=1)
    style.shade(ax, x, gaps, _gap_label(gaps, failed), style.FAILED)
    if lower is not None:
        style.shade(ax, x, lower, "Lower branch of the P–V curve", style.LIMITED)
    if x[0] <= axis.case_value <= x[-1]:
        ax.axvline(axis.case_value, color=style.INK, lw=1, label=f"Operating point: {axis.case_value:g}")


def _map(ax: Axes, across: _Axis, up: _Axis, name: str, label: str, array: Any, failed: Any, lower: Any) -> None:
    x, y = across.values, up.values
    ax.set_yscale(up.scale)
    if _numeric(array):
        values = array.to_numpy().astype(float)
        surfaces.field(ax, x, y, values.T, label, _gap_label(np.isnan(values), failed), _psi_range(name, values))
        for level, dash in zip(style.levels_of(name), ("-", "--"), strict=False):
            surfaces.level_line(ax, x, y, values.T, level, f"Threshold: {level:g}", dash)
    else:
        words, values = _codes(name, array)
        colours = [style.series(at)["color"] for at in range(max(len(words), 1))]
        surfaces.ground(ax, np.isnan(values).any(), "No solution")
        look: dict[str, Any] = {"cmap": ListedColormap(colours), "vmin": -0.5, "vmax": len(colours) - 0.5}
        mesh = ax.pcolormesh(x, y, np.ma.masked_invalid(values.T), shading="nearest", rasterized=True, **look)
        bar = ax.figure.colorbar(mesh, ax=ax, pad=0.03)
        bar.set_ticks(range(len(words)), labels=words, **style.PLAIN)
        bar.set_label(label, **style.PLAIN)
    if lower is not None:
        surfaces.hatched(ax, x, y, lower.T, "Lower branch of the P–V curve")
    if all(axis.values[0] <= axis.case_value <= axis.values[-1] for axis in (across, up)):
        ax.plot(across.case_value, up.case_value, label="Operating point", **style.OPERATING)

"""A picture of any result: `plot` on matplotlib axes, `save` to a file."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qss.engine import require_case
from qss.model.case import Case
from qss.model.errors import CaseError, listing
from qss.model.files import whole_file
from qss.report.plots import curves, findings, matrices, one_line, rankings, strength, surfaces, sweeps, year
from qss.report.plots.style import Canvas
from qss.report.summaries import Screened, Stack
from qss.studies.curves import PowerCurve, PvCurve, QvCurve
from qss.studies.dispatch import ApparentLength, BestDispatch
from qss.studies.equivalent import Equivalent
from qss.studies.hpvif import HpvifSurface
from qss.studies.jacobian import QvModes
from qss.studies.limit import Limit
from qss.studies.overvoltage import Overvoltage
from qss.studies.point import Point
from qss.studies.psi_curve import PsiCurve
from qss.studies.screen import Screening
from qss.studies.short_circuit import GroupStrength
from qss.studies.year_result import Year

SUFFIXES = (".png", ".svg", ".pdf")
_DPI = 150

Drawing = Callable[[Any, Canvas], Axes]

_BY_TYPE: dict[type, Drawing] = {
    Point: one_line.point,
    PowerCurve: curves.power,
    PsiCurve: curves.psi,
    PvCurve: curves.pv,
    QvCurve: curves.qv,
    Limit: curves.limit,
    BestDispatch: curves.best_dispatch,
    ApparentLength: curves.apparent_length,
    HpvifSurface: surfaces.hpvif,
    QvModes: matrices.qv_modes,
    Overvoltage: rankings.overvoltage,
    Screening: findings.screening,
    Screened: findings.screened,
    GroupStrength: rankings.group_strength,
    Equivalent: rankings.equivalent,
    Year: year.year,
}
# By `attrs["study"]`, with the columns needed: the mark survives any selection that a user makes.
_BY_STUDY: dict[str, tuple[Drawing, tuple[str, ...]]] = {
    "strength": (strength.converters, ("scr", "escr", "miescr", "psi", "verdict")),
    "plant_strength": (strength.plants, ("bus", "scr", "scrif", "verdict")),
    "strength_map": (strength.strength_map, ("kv", "sc_mva", "max_infeed_mw")),
    "compare_interaction": (rankings.compare_interaction, ("exact",)),
    "interaction": (matrices.interaction, ()),
    "failure_sag": (matrices.failure_sag, ()),
    "reduced_jacobian": (matrices.reduced_jacobian, ()),
    "duration": (year.duration, ()),
}


def plot(result: Any, ax: Axes | None = None, *, case: Case | None = None) -> Axes:
    """Draw a result on `ax`, or on a new pyplot figure, and return the axes. `case` gives names and kV."""
    draw = _drawing(result)
    if ax is not None and not isinstance(ax, Axes):
        raise CaseError(f"ax is a {type(ax).__name__}, expected one matplotlib Axes, as from plt.subplots()")
    return draw(result, Canvas(ax, _pyplot_figure, _case_of(result, case)))


def save(result: Any, path: str | os.PathLike[str], *, case: Case | None = None) -> None:
    """Write a result's plot as PNG, SVG or PDF, by the suffix: the whole file, or nothing.

    With the `case` that was studied, buses and elements have their names and kV.
    """
    if (suffix := Path(path).suffix.lower()) not in SUFFIXES:
        raise CaseError(f"cannot write {path}: the suffix does not name a picture; use {', '.join(SUFFIXES)}")
    with whole_file(path) as draft:
        figure = _stacked(result, case) if isinstance(result, Stack) else figure_of(result, case=case)
        figure.savefig(draft, format=suffix[1:], dpi=_DPI)


def _stacked(results: Stack, case: Case | None) -> Figure:
    """Each keeps the height that it takes alone."""
    alone = [figure_of(result, case=case) for result in results]
    if len(alone) == 1:
        return alone[0]
    canvas = Canvas(None, Figure)
    for result, part in zip(results, canvas.parts([figure.get_figheight() for figure in alone]), strict=True):
        plot(result, part.add_subplot(), case=case)
    return canvas.figure


def figure_of(result: Any, draw: Drawing | None = None, case: Case | None = None) -> Figure:
    """A result's plot on a figure that pyplot does not know of."""
    canvas = Canvas(None, Figure, _case_of(result, case))
    (draw or _drawing(result))(result, canvas)
    return canvas.figure


def _case_of(result: Any, case: Case | None) -> Case | None:
    if case is not None:
        return require_case(case)
    return result.case if isinstance(result, Point) else None


def _pyplot_figure(**options: Any) -> Figure:
    from matplotlib import pyplot

    return pyplot.figure(**options)


def _drawing(result: Any) -> Drawing:
    if type(result) in _BY_TYPE:
        return _BY_TYPE[type(result)]
    if isinstance(result, pd.DataFrame) and (study := result.attrs.get("study")) in _BY_STUDY:
        draw, needed = _BY_STUDY[study]
        if missing := [name for name in needed if name not in result]:
            raise CaseError(f"this {study} table has lost the column {listing(missing)}; plot it with all columns")
        if result.empty:
            needs = "plants" if study == "plant_strength" else "more converters"
            raise CaseError(f"this {study} table is empty, so there is nothing to plot; it needs {needs}")
        return draw
    if type(result).__module__.startswith("xarray.") and hasattr(result, "coords"):
        return sweeps.sweep
    raise CaseError(
        f"there is no plot of a {type(result).__name__}; pass a solved point, a sweep, "
        "or the result of a study that has a table, such as qss.power_curve or qss.strength"
    )

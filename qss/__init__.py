"""Quasi-steady-state AC/DC power flow, with strength and interaction indices for HVDC infeeds."""

from typing import Any as _Any

from qss.formats import example, from_pandapower, read
from qss.model import plugins as _plugins
from qss.model.case import Case
from qss.model.errors import CaseError, ConvergenceError, DataWarning, Error
from qss.studies.curves import power_curve, pv_curve, qv_curve
from qss.studies.dispatch import apparent_line_length, best_dispatch, icfii
from qss.studies.equivalent import equivalent
from qss.studies.hpvif import hpvif, hpvif_surface
from qss.studies.interaction import compare_interaction, converter_groups, failure_sag, interaction
from qss.studies.jacobian import qv_modes, reduced_jacobian
from qss.studies.limit import find_limit
from qss.studies.overvoltage import overvoltage
from qss.studies.point import Point, solve
from qss.studies.psi_curve import critical_escr, psi_curve
from qss.studies.screen import screen
from qss.studies.short_circuit import group_strength, strength_map
from qss.studies.strength import strength
from qss.sweep import sweep

__version__ = "0.1.0"

_plugins.provide("write", "qss.formats.toml:write_toml")
_plugins.provide("plot", "qss.report.plots:plot")


def plot(result: _Any, ax: _Any = None) -> _Any:
    """Draw any study's result, or a sweep of one or two dimensions, and return the matplotlib axes."""
    return _plugins.call("plot", result, ax)


__all__ = [
    "Case", "CaseError", "ConvergenceError", "DataWarning", "Error", "Point",
    "apparent_line_length", "best_dispatch", "compare_interaction", "converter_groups", "critical_escr",
    "equivalent", "example", "failure_sag", "find_limit", "from_pandapower", "group_strength", "hpvif",
    "hpvif_surface", "icfii", "interaction", "overvoltage", "plot", "power_curve", "psi_curve", "pv_curve",
    "qv_curve", "qv_modes", "read", "reduced_jacobian", "screen", "solve", "strength", "strength_map", "sweep",
]  # fmt: skip

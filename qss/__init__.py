"""Quasi-steady-state AC/DC power flow, with strength and interaction indices for HVDC infeeds."""

import importlib as _importlib
import sys as _sys
import types as _types
import typing as _typing

from qss.model import plugins as _plugins
from qss.model.errors import CaseError, ConvergenceError, DataWarning, Error

if _typing.TYPE_CHECKING:
    from qss.formats import example, from_pandapower, read
    from qss.formats.outages import read_outages
    from qss.formats.scenarios import read_scenarios
    from qss.model.case import Case
    from qss.model.outages import Outage
    from qss.report.page import write_report
    from qss.studies.curves import power_curve, pv_curve, qv_curve
    from qss.studies.dispatch import apparent_line_length, best_dispatch, icfii
    from qss.studies.equivalent import equivalent
    from qss.studies.hpvif import hpvif, hpvif_surface
    from qss.studies.interaction import compare_interaction, converter_groups, failure_sag, interaction
    from qss.studies.jacobian import qv_modes, reduced_jacobian
    from qss.studies.limit import find_limit
    from qss.studies.matrices import admittance, jacobian
    from qss.studies.overvoltage import overvoltage
    from qss.studies.plant_strength import plant_strength
    from qss.studies.point import Point, solve
    from qss.studies.psi_curve import critical_escr, psi_curve
    from qss.studies.screen import screen
    from qss.studies.short_circuit import group_strength
    from qss.studies.strength import strength
    from qss.studies.strength_map import strength_map
    from qss.studies.year import year
    from qss.sweep import open_sweep, sweep

__version__ = "0.1.0"

# Each is imported on first use, so that `qss --help` does not wait for numba and pandas.
_HOMES = {
    "qss.formats": "example from_pandapower read",
    "qss.formats.outages": "read_outages",
    "qss.formats.scenarios": "read_scenarios",
    "qss.model.case": "Case",
    "qss.model.outages": "Outage",
    "qss.report.page": "write_report",
    "qss.studies.curves": "power_curve pv_curve qv_curve",
    "qss.studies.dispatch": "apparent_line_length best_dispatch icfii",
    "qss.studies.equivalent": "equivalent",
    "qss.studies.hpvif": "hpvif hpvif_surface",
    "qss.studies.interaction": "compare_interaction converter_groups failure_sag interaction",
    "qss.studies.jacobian": "qv_modes reduced_jacobian",
    "qss.studies.limit": "find_limit",
    "qss.studies.matrices": "admittance jacobian",
    "qss.studies.overvoltage": "overvoltage",
    "qss.studies.plant_strength": "plant_strength",
    "qss.studies.point": "Point solve",
    "qss.studies.psi_curve": "critical_escr psi_curve",
    "qss.studies.screen": "screen",
    "qss.studies.short_circuit": "group_strength",
    "qss.studies.strength": "strength",
    "qss.studies.strength_map": "strength_map",
    "qss.studies.year": "year",
    "qss.sweep": "open_sweep sweep",
}

_plugins.provide("write", "qss.formats.writing:write")
_plugins.provide("read_scenarios", "qss:read_scenarios")
_plugins.provide("solve", "qss.studies.point:solve")
_plugins.provide("plot", "qss.report.plots:plot")
_plugins.provide("to_case", "qss.studies.positions:as_solved")


class _Package(_types.ModuleType):
    def __getattr__(self, name: str) -> _typing.Any:
        for home, names in _HOMES.items():
            if name in names.split():
                return globals().setdefault(name, getattr(_importlib.import_module(home), name))
        raise AttributeError(f"module 'qss' has no attribute {name!r}")

    def __setattr__(self, name: str, value: _typing.Any) -> None:
        # Importing the subpackage qss.sweep would put it in the place of the function.
        if not (name == "sweep" and isinstance(value, _types.ModuleType)):
            super().__setattr__(name, value)

    def __dir__(self) -> list[str]:
        return [*__all__, "__version__"]


_sys.modules[__name__].__class__ = _Package


def plot(result: _typing.Any, ax: _typing.Any = None, *, case: "Case | None" = None) -> _typing.Any:
    """Draw a solved point, any study's result, or a sweep of one or two dimensions.

    Args:
        result: What to draw.
        ax: The matplotlib axes to draw on. By default a new figure is made.
        case: The case that the result is of. With it, buses and elements are labelled with their names and kV.

    Returns:
        The axes. `qss.plot(result).figure.savefig("plot.png")` saves the picture.

    Raises:
        CaseError: If there is no plot for such a result, or `ax` is not one matplotlib Axes.
    """
    return _plugins.call("plot", result, ax, case=case)


__all__ = [
    "Case", "CaseError", "ConvergenceError", "DataWarning", "Error", "Outage", "Point",
    "admittance", "apparent_line_length", "best_dispatch", "compare_interaction", "converter_groups",
    "critical_escr", "equivalent", "example", "failure_sag", "find_limit", "from_pandapower", "group_strength",
    "hpvif", "hpvif_surface", "icfii", "interaction", "jacobian", "open_sweep", "overvoltage", "plant_strength",
    "plot", "power_curve", "psi_curve", "pv_curve", "qv_curve", "qv_modes", "read", "read_outages",
    "read_scenarios", "reduced_jacobian", "screen", "solve", "strength", "strength_map", "sweep", "write_report",
    "year",
]  # fmt: skip

"""Quasi-steady-state AC/DC power flow, with strength and interaction indices for HVDC infeeds."""

from qss.formats import example, from_pandapower, read
from qss.model import plugins as _plugins
from qss.model.case import Case
from qss.model.errors import CaseError, ConvergenceError, DataWarning, Error
from qss.studies.point import Point, solve

_plugins.provide("write", "qss.formats.toml:write_toml")

__all__ = [
    "Case",
    "CaseError",
    "ConvergenceError",
    "DataWarning",
    "Error",
    "example",
    "from_pandapower",
    "read",
    "solve",
    "Point",
]

"""The one-line diagram of a solved case."""

from qss.report.plots.rankings import voltage_profile as point

__all__ = ["point"]

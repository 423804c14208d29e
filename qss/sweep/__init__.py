"""Many points of one case: lanes, threads, Dask and storage."""

from qss.sweep.run import sweep

__all__ = ["sweep"]

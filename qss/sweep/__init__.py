"""Many points of one case: lanes, threads, Dask and storage."""

from qss.sweep.run import sweep
from qss.sweep.store import open_sweep

__all__ = ["open_sweep", "sweep"]

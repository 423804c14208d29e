"""The compiled equations. Every module is imported here, so each stage gets the same place in every process."""

from qss.old_engine.kernels import batch, continuation, impedance, operating, results, sensitivity

__all__ = ["batch", "continuation", "impedance", "operating", "results", "sensitivity"]

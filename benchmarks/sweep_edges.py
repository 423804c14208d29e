"""Sweep large grids across the edges of their solutions, with the shortcut for hopeless points and without it.

    python benchmarks/sweep_edges.py

All load and generation is scaled, and each load is a little off besides. Exits with 1 if any verdict differs.
"""

import sys
import warnings
from unittest import mock

import numpy as np
from hybrid_grids import matpower_case, public_file
from load_scaling import scaled_values

import qss
from qss.engine.batch import survey
from qss.engine.batch.bases import Bases

# The grid, its lowest and highest level, how far each load is off, and the number of points.
_TRIALS = (
    ("texas2000_v34", 0.7, 0.85, 0.0, 200),
    ("texas2000_v34", 0.7, 0.85, 0.05, 200),
    ("texas2000_v34", 1.05, 1.25, 0.1, 200),
    ("case1354pegase", 0.1, 1.6, 0.03, 240),
    ("case1888rte", 0.1, 2.0, 0.03, 240),
    ("case1951rte", 0.1, 2.0, 0.03, 240),
    ("case2383wp", 0.8, 1.8, 0.03, 240),
    ("case2848rte", 0.1, 2.0, 0.03, 240),
    ("case2869pegase", 0.2, 1.4, 0.03, 240),
    ("case3120sp", 0.3, 2.0, 0.03, 240),
    ("case3375wp", 0.2, 1.8, 0.03, 240),
    ("case_ACTIVSg2000", 0.6, 1.3, 0.03, 240),
    ("case6470rte", 0.3, 1.5, 0.03, 100),
    ("case9241pegase", 0.5, 1.2, 0.03, 100),
)


def trial(name, low, high, noise, points):
    """How many points solve, how many take the shortcut, and how many verdicts it changes."""
    case = matpower_case(name) if name.startswith("case") else qss.read(public_file(f"raw/{name}.raw"))
    off = 1 + noise * np.random.default_rng(2).uniform(-1, 1, (points, len(case.load)))
    vary = scaled_values(case, np.linspace(low, high, points))
    vary = {path: values * off if path.startswith("load.") else values for path, values in vary.items()}
    marked, are_beyond_edge = [], Bases.are_beyond_edge

    def counted(*arguments):
        marked.extend(found := are_beyond_edge(*arguments))
        return found

    with mock.patch.object(Bases, "are_beyond_edge", counted):
        quick = qss.sweep(case, vary, mode="zip", progress=False)
    with mock.patch.object(survey, "_LEAST_EDGE_NODES", np.inf):
        thorough = qss.sweep(case, vary, mode="zip", progress=False)
    return int(thorough["converged"].sum()), int(sum(marked)), int((quick["reason"] != thorough["reason"]).sum())


def main():
    warnings.simplefilter("ignore", qss.DataWarning)
    print("| grid | levels | points | solve | take the shortcut | differ |\n" + "|---" * 6 + "|")
    differing = 0
    for name, low, high, noise, points in _TRIALS:
        solved, short, differ = trial(name, low, high, noise, points)
        print(f"| {name} | {low:.0%} to {high:.0%} | {points} | {solved} | {short} | {differ} |", flush=True)
        differing += differ
    return int(differing > 0)


if __name__ == "__main__":
    sys.exit(main())

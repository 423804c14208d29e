"""Time qss against its peers and its goals, and print a Markdown table.

    python benchmarks/run.py                  every row
    python benchmarks/run.py solve sweep-14   some rows, by name or by the part before the hyphen

Both sides work to 1e-8 pu on one thread. The first rows run qss at its default settings; operation.py says how they
are checked. In the others both sides have the same start and, but for the `limits` rows, no limits.
They take turns, and the best time of each counts. `differs by` is the largest difference of their voltages, in pu,
or their indices. Exits with 1 if a row fails or its sides disagree. A missed goal is marked, but is no failure.
"""

import argparse
import logging
import os
import platform
import sys
import warnings
from importlib import metadata
from pathlib import Path

# Before NumPy loads, so that no side gets threads through BLAS.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import pytest
from operation import OPERATION
from outage_costs import OUTAGE_COSTS
from resources import RESOURCES
from short_circuits import SHORT_CIRCUITS
from timing import Disagreement, Effort, Race, run_race
from workloads import RACES

import qss
from qss.engine.jit.compiling import native_width

ROWS = OPERATION | RACES | OUTAGE_COSTS | SHORT_CIRCUITS | RESOURCES
_PACKAGES = ("numba", "numpy", "scipy", "pandas", "lightsim2grid", "pandapower", "pypowsybl", "rustpower")
_COLUMNS = ("row", "work", "qss", "against", "result", "must", "aim", "reaches", "differs by", "note")


def version(package):
    try:
        return f"{package} {metadata.version(package)}"
    except metadata.PackageNotFoundError:
        return f"no {package}"


def machine():
    info = Path("/proc/cpuinfo")
    names = [line for line in info.read_text().splitlines() if "model name" in line] if info.exists() else []
    processor = names[0].partition(":")[2].strip() if names else platform.processor() or platform.machine()
    load = f", load {os.getloadavg()[0]:.1f} at the start" if hasattr(os, "getloadavg") else ""
    return f"{processor}, {os.cpu_count()} logical cores, {native_width()} lanes, {platform.system()}{load}"


def shown(kind, value, form):
    if value is None:
        return ""
    number = f"{value:,.0f}" if value >= 100 else f"{value:{form}}"
    return number + {"faster": "× faster", "cost": "× the cost", "seconds": " s", "steps": " steps"}[kind]


def goal(kind, value):
    return "" if value is None else f"{'≥' if kind == 'faster' else '≤'} {value:,g}"


def reached(row, value):
    def meets(level):
        return level is not None and (value >= level if row.kind == "faster" else value <= level)

    return "" if row.must is None else "aim" if meets(row.aim) else "must" if meets(row.must) else "**neither**"


def cells(row, effort):
    figure = row.measure(effort)
    if isinstance(figure, Race):
        figure = run_race(figure, row.kind, effort.rounds)
    return [
        *(figure.ours, figure.other, shown(row.kind, figure.value, ".3g")),
        *(goal(row.kind, row.must), goal(row.kind, row.aim), reached(row, figure.value)),
        *("" if figure.gap is None else f"{figure.gap:.0e}", figure.note),
    ]


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, epilog=f"rows: {' '.join(ROWS)}", formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("rows", nargs="*", metavar="ROW", help="default: all")
    parser.add_argument("--rounds", type=int, default=Effort().rounds, help="turns for each side (%(default)s)")
    parser.add_argument("--quick", action="store_true", help="a tenth of the outages and of the million points")
    arguments = parser.parse_args()
    if arguments.rounds < 1:
        parser.error("--rounds must be at least 1")
    names = {} if arguments.rows else dict.fromkeys(ROWS)
    for word in arguments.rows:
        found = [word] if word in ROWS else [name for name in ROWS if name.startswith(f"{word}-")]
        if not found:
            parser.error(f"there is no row {word!r}; choose from {', '.join(ROWS)}")
        names |= dict.fromkeys(found)
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)

    print(f"{machine()}.\nPython {platform.python_version()}, qss {qss.__version__}, ", end="")
    print(f"{', '.join(map(version, _PACKAGES))}. Best of {arguments.rounds} rounds.\n")
    print("|", " | ".join(_COLUMNS), "|\n" + "|---" * len(_COLUMNS) + "|", flush=True)
    failed = False
    for name in names:
        try:
            measured = cells(ROWS[name], Effort(arguments.rounds, arguments.quick))
        except (pytest.skip.Exception, ModuleNotFoundError) as reason:
            measured = [*[""] * 7, f"not run: {reason}"]
        except (Disagreement, qss.Error) as fault:
            measured, failed = [*[""] * 7, f"**failed**: {' '.join(str(fault).split())}"], True
        print("|", " | ".join([name, ROWS[name].work, *measured]), "|", flush=True)
    return failed


if __name__ == "__main__":
    sys.exit(main())

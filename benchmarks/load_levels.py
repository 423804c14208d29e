"""Solve real grids away from their stored state, with taps and switched shunts regulating.

    python benchmarks/load_levels.py [FILE ...] [--percent 50 75] [--prove-hunting]

All load and generation is scaled from 45 to 100 %. Each level is solved from the stored voltages, from flat, and in
one sweep. Each single solve is checked without qss's own equations (tests/helpers/physics.py). Prints a Markdown
table of how many levels pass, and then why the others do not.

Exits with 1 if an answer breaks a rule, or if one way solves a level and another does not. Voltages that differ are
only counted: with steps and bands, a grid has more than one valid point.
"""

import argparse
import itertools
import sys
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

import qss

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests" / "helpers"))

from load_scaling import scaled, scaled_values
from physics import faults
from support import PUBLIC_DATA, matpower_file

# The public files that store a solved state and have at least 14 buses.
RAW_FILES = (
    *("ieee14_v33", "ieee14_v35", "ieee14_blank_separated_v33", "ieee14_early_q_v35", "ieee14_qlimits_v34"),
    *("ieee14_lcc_vsc_v35", "ieee14_vsc_substations_v35", "ieee24_v33", "ieee24_v35", "ieee30_v32", "ieee57_v33"),
    *("rts73_switched_shunts_v33", "ieee118_v33", "illinois200_v33", "wecc240_v32", "ieee300_lcc_v33"),
    *("southcarolina500_v33", "texas2000_v34"),
)
MATPOWER_CASES = ("case_ACTIVSg200", "case_ACTIVSg500", "case_ACTIVSg2000", "case_ACTIVSg10k")
STARTS = ("stored", "flat")
SAME_POINT_PU = 1e-6
HEADER = (
    *("file", "levels", "from stored", "from flat", "in a sweep", "break a rule"),
    *("flat differs", "sweep differs", "V, pu", "most steps", "s a solve"),
)


class Outcome(NamedTuple):
    """Of one level, solved one way. `kind` is empty if all is well, and `v_pu` is None without a solution."""

    v_pu: np.ndarray | None
    kind: str = ""
    message: str = ""
    iterations: int = 0
    seconds: float = 0.0


def solve_alone(case, start, prove_hunting):
    began = time.perf_counter()
    try:
        point = qss.solve(case, start=start, adjust=True)
    except qss.ConvergenceError as error:
        return Outcome(None, error.kind, str(error))
    seconds = time.perf_counter() - began
    found = faults(point, adjust=True, solve=qss.solve if prove_hunting else None)
    kind, message = ("broken", f"{found[0]} (of {len(found)} faults)") if found else ("", "")
    return Outcome(point.bus["v_pu"].to_numpy(), kind, message, point.iterations, seconds)


def solve_together(case, percents):
    swept = qss.sweep(case, scaled_values(case, np.divide(percents, 100)), mode="zip", adjust=True, progress=False)
    columns = (swept[name].to_numpy() for name in ("bus.v_pu", "converged", "reason"))
    return [Outcome(v_pu if converged else None, str(reason)) for v_pu, converged, reason in zip(*columns, strict=True)]


def differences(outcomes, others):
    """How many of the levels that both solve have other voltages, and by how much at most."""
    pairs = [(one.v_pu, other.v_pu) for one, other in zip(outcomes, others, strict=True)]
    gaps_pu = [np.nanmax(abs(one - other)) for one, other in pairs if one is not None and other is not None]
    count = sum(gap > SAME_POINT_PU for gap in gaps_pu)
    return f"{count} ({max(gaps_pu):.1g} pu)" if count else 0


def table_row(name, ways):
    solved = [outcome for start in STARTS for outcome in ways[start] if outcome.v_pu is not None]
    broken = sum("broken" in (one.kind, other.kind) for one, other in zip(ways["stored"], ways["flat"], strict=True))
    cells = [name, len(ways["sweep"]), *(sum(o.v_pu is not None for o in outcomes) for outcomes in ways.values())]
    cells += [broken, differences(ways["stored"], ways["flat"]), differences(ways["stored"], ways["sweep"])]
    if not solved:
        return [*cells, "", "", ""]
    v_pu = np.concatenate([outcome.v_pu for outcome in solved])
    cells += [f"{np.nanmin(v_pu):.3f} to {np.nanmax(v_pu):.3f}", max(outcome.iterations for outcome in solved)]
    return [*cells, f"{np.median([outcome.seconds for outcome in solved]):.2g}"]


def failures(name, percents, ways):
    """A line for each run of levels that fail alike, with the message of its highest level."""
    levels = zip(percents, zip(*ways.values(), strict=True), strict=True)
    for kinds, alike in itertools.groupby(levels, lambda level: [outcome.kind for outcome in level[1]]):
        run = list(alike)
        if any(kinds):
            (first, _), (last, outcomes) = run[0], run[-1]
            span = f"{first:g} to {last:g}" if first != last else f"{last:g}"
            verdicts = ", ".join(f"{way} `{kind or 'solved'}`" for way, kind in zip(ways, kinds, strict=True))
            message = next((f" At {last:g} %: {outcome.message}" for outcome in outcomes if outcome.message), "")
            yield f"- {name}, {span} %: {verdicts}.{message}"


def is_sound(ways):
    levels = list(zip(*ways.values(), strict=True))
    agreed = all(len({outcome.v_pu is None for outcome in level}) == 1 for level in levels)
    return agreed and not any(outcome.kind == "broken" for level in levels for outcome in level)


def print_row(cells):
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("files", nargs="*", type=Path, help="case files; by default the solved public ones")
    parser.add_argument("--percent", nargs="+", type=float, default=range(45, 101), help="the levels of load")
    parser.add_argument("--prove-hunting", action="store_true", help="try the next step of each device out of band")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", qss.DataWarning)
    public = [PUBLIC_DATA / "raw" / f"{name}.raw" for name in RAW_FILES]
    paths, percents = arguments.files or [*public, *map(matpower_file, MATPOWER_CASES)], sorted(arguments.percent)

    print_row(HEADER)
    print_row(["---"] * len(HEADER))
    lines, sound = [], True
    for path in paths:
        case = qss.read(path)
        ways = {
            start: [solve_alone(scaled(case, percent / 100), start, arguments.prove_hunting) for percent in percents]
            for start in STARTS
        }
        ways["sweep"] = solve_together(case, percents)
        print_row(table_row(path.stem, ways))
        lines += failures(path.stem, percents, ways)
        sound &= is_sound(ways)
    print("", *lines, sep="\n")
    return int(not sound)


if __name__ == "__main__":
    sys.exit(main())

"""Solve random hybrid grids from a flat start, and check each answer without using qss's own equations.

    python benchmarks/random_cases.py [--count 10000] [--first 0] [--hard]

Each grid is built backwards from a known operating point (tests/helpers/random_grids.py), and each answer is checked
against the equations, controls and limits (tests/helpers/physics.py). With limits a grid can have a second valid
point, so an answer away from the known one is counted but is no fault. Exits with 1 unless every grid is solved,
and no answer breaks an equation or a limit.

`--hard` adds continuous shunts, regulators that share buses and LCC links near their limits, and solves with
`adjust=True`. A link must then give up no more of its order than it does at the known point.
"""

import argparse
import sys
import warnings
from pathlib import Path

import qss

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests" / "helpers"))

from physics import faults
from random_grids import random_grid

SAME_POINT_PU = 1e-6
MOST_LISTED = 20


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--count", type=int, default=10_000, help="how many grids")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--hard", action="store_true", help="add controls that interact")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", qss.DataWarning)

    unsolved, elsewhere, broken, warned, count = {}, {}, {}, {}, arguments.count
    for seed in range(arguments.first, arguments.first + count):
        grid = random_grid(seed, hard=arguments.hard)
        try:
            point = qss.solve(qss.Case.from_dict(grid.data), start="flat", adjust=arguments.hard)
        except qss.ConvergenceError as error:
            unsolved[seed] = str(error)
            continue
        if not (distance := grid.distance(point)) < SAME_POINT_PU:
            elsewhere[seed] = f"{distance:.2g} pu away"
        elif any("lower branch" in note for note in point.notes):
            warned[seed] = "said to be on the lower branch"
        short = [f"lcc {name}: it could carry more of its order" for name in grid.needless_shortfalls(point)]
        if found := faults(point, arguments.hard) + short:
            broken[seed] = found[0]

    kinds = {"not solved": unsolved, "on another point": elsewhere, "broken": broken, "known point": warned}
    for title, seeds in kinds.items():
        for seed, text in list(seeds.items())[:MOST_LISTED]:
            print(f"seed {seed}, {title}: {text}", file=sys.stderr)
    solved = count - len(unsolved)
    print(f"grids: {count:,}")
    print(f"solved from a flat start: {solved:,} ({solved / count:.2%})")
    print(f"on the known point: {solved - len(elsewhere):,} ({(solved - len(elsewhere)) / count:.2%})")
    print(f"of those, said to be on the lower branch: {len(warned):,}")
    print(f"converged, but breaking an equation or a limit: {len(broken):,}")
    return int(bool(broken or unsolved))


if __name__ == "__main__":
    sys.exit(main())

"""Read, solve, write as RAW 33, RAW 35 and RAWX, and read again: are the voltages the same?

    python benchmarks/written_files.py [--most-buses N] [--powsybl] [NAME ...]

Each case is written as solved, both with its source file at hand and from its fields alone. `outage` is the largest
difference over a few outages of lines. Exits with 1 if an intact case differs by more than 1e-6 pu.
"""

import argparse
import logging
import pickle
import re
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "helpers"))

from round_trip import FORMS, bus_ids_in, powsybl_voltages, voltage_gap, written
from support import PUBLIC_DATA, ROOT, matpower_file

import qss
from qss.formats.examples import example_names

_SAME_PU, _OUTAGES = 1e-6, 3
_PAIRS = {"stagg5_ptp": "stagg5", "stagg5_slack": "stagg5", "stagg5_droop": "stagg5", "rts24_3zones": "rts24_3zones"}


def siting_overlays(folder):
    (folder / "grid.m").write_bytes(matpower_file("case_ACTIVSg500").read_bytes())
    for code, name in re.findall(
        r"(?ms)^```toml\n(# (\S+\.toml)\n.*?)^```", (ROOT / "docs/siting.md").read_text("utf-8")
    ):
        (folder / name).write_text(code, encoding="utf-8")
        yield folder / name


def readers(folder):
    dc = PUBLIC_DATA / "matacdc"
    files = [*sorted(PUBLIC_DATA.glob("*/*.raw*")), *sorted(dc.glob("case*.m")), *siting_overlays(folder)]
    yield from ((path.name, partial(qss.read, path)) for path in files)
    yield from ((name, partial(qss.read, dc / f"{ac}_ac.m", dc=dc / f"{name}_dc.m")) for name, ac in _PAIRS.items())
    yield from ((name, partial(qss.example, name)) for name in example_names())
    yield from ((path.stem, partial(qss.read, path)) for path in sorted(matpower_file("case9").parent.glob("case*.m")))


def outage_gap(case, again):
    """Lines are matched by their ends, so none with a parallel one is taken. A new island has any angle."""
    ids, gaps = bus_ids_in(again, case), [0.0]
    lines = case.line.drop_duplicates(["from_bus", "to_bus"], keep=False)
    for name, line in lines.sample(min(_OUTAGES, len(lines)), random_state=1).iterrows():
        is_it = (again.line["from_bus"] == ids[line["from_bus"]]) & (again.line["to_bus"] == ids[line["to_bus"]])
        try:
            point = qss.solve(case.with_values({"line.in_service": {name: False}}))
            gaps.append(
                voltage_gap(point, again.with_values({"line.in_service": again.line["in_service"] & ~is_it}), abs)
            )
        except qss.ConvergenceError:
            continue
    return max(gaps)


def powsybl_gap(point, path):
    again = qss.read(path)
    try:
        theirs = powsybl_voltages(path, set(again.generator.query("slack")["bus"]))
    except Exception as error:  # it has no error class of its own for a failed import
        return f"{type(error).__name__}: {str(error)[:60]}"
    ours = point.bus["v_pu"].rename(bus_ids_in(again, point.case))
    return f"{(ours - theirs).abs().max():.0e}"


def trial(point, folder, with_powsybl):
    solved, intact, outage, theirs = point.to_case(), 0.0, 0.0, []
    for case in (solved, pickle.loads(pickle.dumps(solved))):  # a pickle has no source file
        for form in FORMS:
            path, said = written(case, folder, form)
            again = qss.read(path)
            intact = max(intact, voltage_gap(point, again), float("carried over" in said))
            outage = max(outage, outage_gap(case, again))
            if with_powsybl and case is solved:
                theirs.append(powsybl_gap(point, path))
    return intact, f"intact {intact:.0e}  outage {outage:.0e}" + f"  pypowsybl {', '.join(theirs)}" * with_powsybl


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", help="parts of the cases' names; default: all")
    parser.add_argument("--most-buses", type=int, default=sys.maxsize, help="pass over larger cases")
    parser.add_argument("--powsybl", action="store_true", help="let pypowsybl read and solve each file too")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    logging.disable(logging.ERROR)
    worst = 0.0
    with tempfile.TemporaryDirectory() as folder:
        for name, read in readers(Path(folder)):
            if arguments.names and not any(part in name for part in arguments.names):
                continue
            try:
                if len((case := read()).bus) > arguments.most_buses:
                    continue
                point = qss.solve(case)
            except qss.Error:
                print(f"{name:36} is not read, or has no solution", flush=True)
                continue
            try:
                gap, report = trial(point, Path(folder), arguments.powsybl)
            except qss.Error as error:
                gap, report = 1.0, f"failed: {str(error)[:200]}"
            print(f"{name:36} {report}", flush=True)
            worst = max(worst, gap)
    return int(worst > _SAME_PU)


if __name__ == "__main__":
    sys.exit(main())

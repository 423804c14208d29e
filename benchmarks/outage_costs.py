"""What findings and the second state add to an outage: against the last commit that had neither.

That commit's package is taken from git, and serves a process of its own, in which this file is the program.
"""

import contextlib
import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

from hybrid_grids import matpower_case, public_file, with_infeeds
from timing import Figure, Row, duration

import qss

_WITHOUT_FINDINGS = "e500dd8"
_ROOT = Path(__file__).resolve().parent.parent


def _with_slow_controls():
    case = with_infeeds(matpower_case("case2869pegase"), 5)
    for name, bus in case.lcc["bus"].items():
        case = case.with_values({f"shunt.filters{bus}.compensates": name, f"shunt.filters{bus}.q_mvar": None})
    return case


# The case, and the arguments that are not at their defaults.
_WORK = {
    "plain": (partial(matpower_case, "case2869pegase"), {"indices": ()}),
    "indices": (lambda: with_infeeds(matpower_case("case2869pegase"), 5), {}),
    "texas": (lambda: qss.read(public_file("raw/texas2000_v34.raw")), {"indices": ()}),
    "states": (_with_slow_controls, {}),
}


def serve(work, every):
    """Answer each line with the seconds of one outage."""
    warnings.simplefilter("ignore")
    make, options = _WORK[work]
    case = make()
    outages = [
        f"{table}.{name}" for table in ("line", "transformer", "generator") for name in getattr(case, table).index
    ]
    for _ in sys.stdin:
        started = time.process_time()
        qss.screen(case, outages[::every], threads=1, progress=False, **options)
        print((time.process_time() - started) / len(outages[::every]), flush=True)


def against_the_earlier_qss(work, effort):
    archive = subprocess.run(["git", "archive", _WITHOUT_FINDINGS], cwd=_ROOT, capture_output=True, check=False)
    if archive.returncode:
        raise ModuleNotFoundError(f"commit {_WITHOUT_FINDINGS} is not in this clone")
    with tempfile.TemporaryDirectory() as earlier, contextlib.ExitStack() as stack:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(earlier, filter="data")
        command, pipes = [sys.executable, __file__, work, "10" if effort.quick else "1"], {"stdin": -1, "stdout": -1}
        sides = [
            stack.enter_context(
                subprocess.Popen(command, env=os.environ | {"PYTHONPATH": str(root)}, text=True, **pipes)
            )
            for root in (_ROOT, earlier)
        ]

        def turn(side):
            print(file=side.stdin, flush=True)
            return float(side.stdout.readline())

        ours, theirs = map(min, zip(*([turn(side) for side in sides] for _ in range(effort.rounds + 1)), strict=True))
    return Figure(duration(ours), f"{duration(theirs)} without findings", ours / theirs, note="an outage, with limits")


OUTAGE_COSTS = {
    f"findings-{work}": Row(words, partial(against_the_earlier_qss, work), "cost", must)
    for work, words, must in (
        ("plain", "branch and generator outages with findings, 2,869 buses", 1.2),
        ("indices", "the same with the indices of five converters", 1.2),
        ("texas", "Texas 2000, without indices", 1.2),
        ("states", "2,869 buses, five converters with filters that switch: both states", 2),
    )
}

if __name__ == "__main__":
    serve(sys.argv[1], int(sys.argv[2]))

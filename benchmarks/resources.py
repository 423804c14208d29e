"""The rows on growth, memory and start-up. Memory is the peak that Python and NumPy allocate."""

import json
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
from hybrid_grids import matpower_case, matpower_file, public_file
from timing import Disagreement, Figure, Row, Side, best_times, duration
from workloads import flat_solve, our_load_sweep, varied_loads

import qss
from qss.engine import network_of

_SCALED = ("case9241pegase", "case_ACTIVSg70k")
_SOLVE = [sys.executable, "-m", "qss", "solve", "wu2021"]
_SWEEP = [
    *(sys.executable, "-c"),
    "import qss; qss.sweep(qss.example('wu2021'), {'source.grid1.x_pu': [0.3, 0.4]}, ['lcc.lcc1.psi'])",
]


def peak_bytes(call):
    """The peak while it runs, and its result."""
    tracemalloc.start()
    try:
        result = call()
        return tracemalloc.get_traced_memory()[1], result
    finally:
        tracemalloc.stop()


def megabytes(count):
    return f"{count / 1e6:,.1f} MB"


def against_fill(cases, small, large, show, what):
    few, many = (network_of(case).pattern.structure.slot_count for case in cases)  # 2×2 blocks in the factors
    note = f"{what} grows {large / small:.1f}×, the fill {many / few:.1f}×"
    return Figure(show(large), f"{show(small)} at 9,241", large / small / (many / few), note=note)


def time_growth(effort):
    cases = [matpower_case(name) for name in _SCALED]

    def solve(case, _):
        return qss.solve(case, start="stored", limits=False)

    sides = [Side("", partial(solve, case), solve(case, None).iterations) for case in cases]
    return against_fill(cases, *best_times(sides, effort.rounds), duration, "an iteration")


def memory_growth(effort):
    flat_solve(matpower_case("case118"))  # loads the kernels
    cases = [matpower_case(name) for name in _SCALED]
    peaks = [peak_bytes(partial(qss.solve, case, start="stored", limits=False))[0] for case in cases]
    return against_fill(cases, *peaks, megabytes, "the first solve's peak")


def sweep_memory(effort):
    def beyond_outputs(points):
        case = matpower_case("case118")  # anew, so that its workspace is counted
        side = our_load_sweep(case, varied_loads(case, points), 1)
        peak, result = peak_bytes(partial(side.run, None))
        outputs = sum(variable.nbytes for variable in result.data_vars.values())
        return peak - outputs, outputs

    beyond_outputs(100)
    (few, _), (many, outputs) = beyond_outputs(5_000), beyond_outputs(50_000)
    note = f"beside {megabytes(outputs)} of outputs; 1 is a fixed workspace"
    return Figure(megabytes(many), f"{megabytes(few)} at 5,000", many / few, note=note)


def toml_files(folder):
    for name in ("case300", "case2869pegase"):
        matpower_case(name).write(folder / f"{name}.toml")
        yield folder / f"{name}.toml"


def pandapower_files(folder):
    from pandapower import networks, to_json

    for name in ("case1354pegase", "case9241pegase"):
        to_json(getattr(networks, name)(), str(folder / f"{name}.json"))
        yield folder / f"{name}.json"


def rawx_files(folder):
    """IEEE 24 side by side with itself, as 2,400 and as 24,000 buses."""
    network = json.loads(public_file("raw/ieee24_v35.rawx").read_text(encoding="utf-8"))["network"]
    for copies in (100, 1000):
        tables = {
            name: _copied(table, copies) if "ibus" in table["fields"] else table for name, table in network.items()
        }
        (folder / f"{copies}.rawx").write_text(json.dumps({"network": tables}), encoding="utf-8")
        yield folder / f"{copies}.rawx"


def _copied(table, copies):
    is_bus = [field in ("ibus", "jbus") for field in table["fields"]]
    rows = [
        [cell + 100 * copy if renumbered else cell for cell, renumbered in zip(row, is_bus, strict=False)]
        for copy in range(copies)
        for row in table["data"]
    ]
    return table | {"data": rows}


_READERS = {
    "m": lambda _: map(matpower_file, _SCALED),
    "raw": lambda _: (public_file("raw/wecc240_v32.raw"), public_file("raw/texas2000_v34.raw")),
    "rawx": rawx_files,
    "toml": toml_files,
    "json": pandapower_files,
}


def reader_growth(files, effort):
    with tempfile.TemporaryDirectory() as folder:
        paths = list(files(Path(folder)))
        sizes = np.array([path.stat().st_size for path in paths])
        sides = [Side("", lambda _, path=path: qss.read(path)) for path in paths]
        small, large = best_times(sides, min(max(effort.rounds, 2), 3))
        few, many = (peak_bytes(partial(qss.read, path))[0] for path in paths)
    growth = sizes[1] / sizes[0]
    note = f"the file grows {growth:.1f}×, time {large / small:.1f}×, memory {many / few:.1f}×"
    return Figure(duration(large), f"{duration(small)} at {megabytes(sizes[0])}", large / small / growth, note=note)


def writer_growth(effort):
    """Changed cases, so that the records of each source are read again and mended."""
    with tempfile.TemporaryDirectory() as folder:
        cases = [qss.read(path).with_values({"load.q_mvar": 1}) for path in _READERS["raw"](None)]
        paths = [Path(folder, f"{n}.raw") for n in range(len(cases))]
        writes = [partial(case.write, path, version=35) for case, path in zip(cases, paths, strict=True)]
        small, large = best_times([Side("", lambda _, write=write: write()) for write in writes], 2)
        few, many = (path.stat().st_size for path in paths)
    note = f"the file grows {many / few:.1f}×, time {large / small:.1f}×"
    return Figure(duration(large), f"{duration(small)} at {megabytes(few)}", large / small / (many / few), note=note)


def process(command, **environment):
    """How long a command takes, and its standard error."""
    started = time.perf_counter()
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    if done.returncode:
        raise Disagreement(f"{' '.join(command[1:])} failed: {done.stderr.strip()[-300:]}")
    return time.perf_counter() - started, done.stderr


def start_up(effort):
    commands = (_SOLVE, [sys.executable, "-c", "import numba, pandas"])
    process(_SOLVE)
    ours, imports = best_times([Side("", process, prepare=command.copy) for command in commands], effort.rounds)
    return Figure(duration(ours), f"{duration(imports)} `import numba, pandas`", ours)


def compilation(effort):
    with tempfile.TemporaryDirectory() as folder:
        (first, said), (wide, _) = (process(command, QSS_CACHE_DIR=folder) for command in (_SOLVE, _SWEEP))
    if "compiling" not in said:
        raise Disagreement("the first run did not say that it was compiling")
    imports = min(process([sys.executable, "-c", "import numba, pandas"])[0] for _ in range(3))
    note = f"timed once; the first sweep then takes {duration(wide)}"
    return Figure(duration(first), f"{duration(imports)} `import numba, pandas`", first, note=note)


def compilation_ahead(effort):
    with tempfile.TemporaryDirectory() as folder:
        ahead, _ = process([sys.executable, "-m", "qss", "compile"], QSS_CACHE_DIR=folder)
        (first, said), (_, said_later) = (process(command, QSS_CACHE_DIR=folder) for command in (_SOLVE, _SWEEP))
    if "compiling" in said + said_later:
        raise Disagreement("a run after `qss compile` still had to compile")
    return Figure(duration(ahead), f"{duration(first)} for the first `qss solve wu2021` after it", ahead)


def steps_from_flat(effort):
    case = matpower_case("case_ACTIVSg10k")
    steps, without = (qss.solve(case, start="flat", limits=limits).iterations for limits in (True, False))
    return Figure(f"{steps} steps", f"{without} without limits", steps)


RESOURCES = {
    "limits-steps": Row("from flat with limits, case_ACTIVSg10k", steps_from_flat, "steps", 20),
    "growth-time": Row("time at 70,000 buses, for each block of the factors", time_growth, "cost", 1),
    "growth-memory": Row("memory at 70,000 buses, for each block of the factors", memory_growth, "cost", 1),
    "memory-sweep": Row("memory beyond the outputs, 50,000 points of 118 buses", sweep_memory, "cost"),
    **{
        f"read-{suffix}": Row(f"a far larger .{suffix} file, for each byte", partial(reader_growth, files), "cost")
        for suffix, files in _READERS.items()
    },
    "write-raw": Row("writing a far larger .raw file, for each byte", writer_growth, "cost"),
    "start": Row("a warm `qss solve wu2021`", start_up, "seconds", 1.5),
    "compile": Row("the first `qss solve wu2021`, which compiles", compilation, "seconds", 10),
    "compile-ahead": Row("`qss compile`, on every core", compilation_ahead, "seconds"),
}

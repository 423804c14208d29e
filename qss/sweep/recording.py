"""A large sweep of a small case, run by a recording of the kernels (see `engine.recorded`)."""

import hashlib
import math
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from qss.old_engine import layout
from qss.old_engine.graph import Ints
from qss.old_engine.jit.stages import register_width
from qss.old_engine.kernels import codes
from qss.old_engine.outputs import Output, Plan
from qss.old_engine.recorded import numbers
from qss.old_engine.recorded.interpreter import Interpreter
from qss.old_engine.recorded.machine_code import Loop
from qss.old_engine.solution import TRUSTED_FACTOR_ERROR
from qss.old_engine.workspace import Workspace
from qss.sweep.lanes import Floats, Inputs, Runner, Verdicts

LEAST_POINTS = 200_000  # fewer are solved in less time than a recording takes
_MOST_NODES = 30
_MOST_OPERATIONS = 4_000  # compiling them takes about a second, which Ctrl-C has to wait for
_SAMPLE = 512
_USUAL_SHARE = 0.98  # points that need more iterations than this share of the sample are not recorded for
_MOST_TERMS = 28  # of the polynomial that predicts the solution
_AGREEMENT = 1e-5  # with the general kernels: both stop within the tolerance, and indices magnify that
_KEPT = 4
_UNKNOWNS = ("node.u", "lcc.id", "lcc.cos", "lcc.boost", "vsc.s", "balance.extra", "dc_source.id")


def sampled_points(runner: Runner, points: int) -> Ints | None:
    """The points to record on, if a recording can pay."""
    if points < LEAST_POINTS or runner.network.pattern.nodes > _MOST_NODES:
        return None
    return np.random.default_rng(0).integers(0, points, _SAMPLE)


def recorded_loop(runner: Runner, sample: Inputs, points: int) -> Loop | None:
    """The loop for a sweep of so many points; None if its points take too long a path, or too many different ones."""
    most_operations = _affordable_operations(points)
    digest = hashlib.sha256()
    swaps = runner.plan.swaps.values()
    for array in (runner.network.values, *runner.shared.values(), *swaps, *(part for item in sample for part in item)):
        digest.update(array.tobytes())
    cells = tuple(output.cells.tobytes() for output in runner.outputs)
    key = (digest.digest(), cells, runner.network.case.base_mva, runner.options, *runner.steps, most_operations)
    known = runner.network.pattern.recordings
    if key not in known:
        try:
            with np.errstate(all="ignore"):
                loop = _record(runner, sample, most_operations)
        except numbers.TooLong:
            loop = None
        runner.network.pattern.recordings = known = dict(list(known.items())[1 - _KEPT :]) | {key: loop}
    return known[key]


def _affordable_operations(points: int) -> int:
    """Compiling grows as the square of the operations: a thousand take as long as they save on 250,000 points."""
    return min(2 * math.isqrt(points), _MOST_OPERATIONS)


def _solved(runner: Runner, sample: Inputs) -> tuple[list[Floats], Verdicts]:
    points = len(sample[0][1])
    results = [np.empty((points, len(output.cells))) for output in runner.outputs]
    return results, runner.run(sample, results, points, narrow=True)


def _record(runner: Runner, sample: Inputs, most_operations: int) -> Loop | None:
    expected, verdicts = _solved(runner, sample)
    sound = (verdicts.status == codes.SOLVED) & ~verdicts.lower_branch & ~verdicts.doubtful
    if sound.mean() < 0.5:  # the others then take nearly all the time anyway
        return None
    usual = np.flatnonzero(sound & (verdicts.iterations <= np.quantile(verdicts.iterations[sound], _USUAL_SHARE)))
    sample = [(cells, values[usual]) for cells, values in sample]

    ws = Workspace(runner.network.pattern, 1)
    ws.load(runner.network, runner.options)
    runner.bind(ws)
    interpreter, tape = Interpreter(ws), numbers.Tape(most_operations)
    inputs, varying = list[list[numbers.Operation]](), list[numbers.Real]()
    for cells, values in sample:
        inputs.append([])
        for cell, column in zip(cells, values.T, strict=True):
            operation, number = tape.input(column)
            interpreter.cells[cell] = number
            inputs[-1].append(operation)
            varying += [number] * isinstance(number, numbers.Real)
    if runner.base is not None:
        _predict_start(runner, sample, varying, interpreter.view.region.base_state)
    for step in runner.steps:
        interpreter.run(*step)

    lane = interpreter.view.lane
    sound = (lane.status[0] == codes.SOLVED) & (lane.lower_branch[0] == 0.0)
    if numbers.any_lane(~(sound & (lane.factor_error[0] <= TRUSTED_FACTOR_ERROR))):
        return None
    outputs = [[numbers.operand(interpreter.cells[cell]) for cell in output.cells] for output in runner.outputs]
    for group, output, values in zip(outputs, runner.outputs, expected, strict=True):
        for at in np.setdiff1d(np.arange(len(group)), output.couplers):
            found = getattr(group[at], "sample", group[at])
            if not np.allclose(found, values[usual, at], _AGREEMENT, _AGREEMENT, equal_nan=True):
                return None
    width = min(runner.width, register_width())  # a wider loop is no faster, and takes longer to compile
    return Loop(tape, inputs, outputs, numbers.operand(lane.iterations[0]), width)


def _predict_start(runner: Runner, sample: Inputs, varying: list[numbers.Real], state: Any) -> None:
    """Start from a polynomial through the sample's solutions, which saves most Newton steps."""
    terms = _monomials(varying)
    if not terms:
        return
    pattern = runner.network.pattern
    index, first = pattern.index, pattern.regions["state"].start
    cells = np.concatenate([
        *(pattern.cells[key] + np.arange(_length(runner, key)) for key in _UNKNOWNS),
        pattern.cells["node.v"] + index["dc.own"],
        pattern.cells["hold.level"] + np.flatnonzero(index["hold.own"] >= 0),
    ])  # fmt: skip
    plain = Runner(
        runner.network, runner.options, runner.base, Plan(runner.network), [Output(cells)], 1, runner.admittance_varies
    )
    (solutions,), _ = _solved(plain, sample)
    basis = np.column_stack([np.ones(len(solutions)), *(term.operation.sample * term.scale for term in terms)])
    weights = np.linalg.lstsq(basis, solutions, rcond=1e-9)[0]
    for at in np.flatnonzero(np.ptp(solutions, axis=0) > runner.options.tol):
        constant, *factors = weights[:, at]
        kept = (term * factor for term, factor in zip(terms, factors, strict=True) if abs(factor) > 1e-7)
        state[cells[at] - first] = sum(kept, constant)
    for node in index["ac.node"].tolist():
        real, imag = (state[pattern.cells["node.u"] - first + 2 * node + part] for part in (0, 1))
        state[pattern.cells["node.v"] - first + node] = numbers.sqrt(real * real + imag * imag)


def _length(runner: Runner, key: str) -> int:
    column = layout.COLUMNS[key]
    return runner.network.pattern.rows[column.table] * column.parts


def _monomials(varying: list[numbers.Real]) -> list[Any]:
    """Products of the inputs, each brought to the range from −1 to 1, up to the highest degree that can be afforded."""
    scaled = []
    for number in varying:
        low, high = number.operation.sample.min(), number.operation.sample.max()
        scaled += [(number - (low + high) / 2) * (2 / (high - low))] if np.isfinite(high - low) else []
    degrees = [degree for degree in range(1, 7) if math.comb(len(scaled) + degree, degree) <= _MOST_TERMS]
    return [math.prod(factors) for degree in degrees for factors in combinations_with_replacement(scaled, degree)]

"""A large sweep of a small case, run by a recording of the kernels (see `jit.tape`).

A point that leaves the recorded path goes to the general kernels.
"""

import hashlib
import math
from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from qss.engine.batch.runner import Runner, Verdicts
from qss.engine.indices.plan import Output, Plan
from qss.engine.jit import tape
from qss.engine.jit.columns import columns_of
from qss.engine.jit.compiling import register_width
from qss.engine.jit.interpreter import Interpreter
from qss.engine.jit.machine_code import Loop
from qss.engine.jit.points import Transfer
from qss.engine.network.pattern import Stepped
from qss.engine.network.workspace import NetworkWorkspace
from qss.engine.solver.starts import Base
from qss.engine.sparse.graph import Ints
from qss.engine.sparse.lu import TRUSTED_ERROR
from qss.engine.sparse.matrix import Factors
from qss.engine.system.case_data import Floats
from qss.engine.system.columns import Unknown
from qss.engine.system.nodes import AcNode, DcNode, Node
from qss.engine.system.status import SOLVED, Lane

Inputs = Sequence[Transfer]

LEAST_POINTS = 200_000  # fewer are solved in less time than a recording takes
_MOST_NODES = 30
_MOST_OPERATIONS = 4_000  # compiling them takes about a second, which Ctrl-C has to wait for
_SAMPLE = 512
_USUAL_SHARE = 0.98  # points that need more iterations than this share of the sample are not recorded for
_MOST_TERMS = 28  # of the polynomial that predicts the solution
_AGREEMENT = 1e-5  # with the general kernels: both stop within the tolerance, and indices magnify that
_KEPT = 4
_SELF_STEPPED = [column for column in columns_of(Unknown) if column.at is None]


def sampled_points(runner: Runner, points: int) -> Ints | None:
    """The points to record on, if a recording can pay."""
    if points < LEAST_POINTS or runner.network.pattern.nodes > _MOST_NODES:
        return None
    return np.random.default_rng(0).integers(0, points, _SAMPLE)


def recorded_loop(runner: Runner, sample: Inputs, points: int) -> Loop | None:
    """The loop for a sweep of so many points; None if its points take too long a path, or too many different ones."""
    most_operations = _affordable_operations(points)
    digest = hashlib.sha256()
    sampled = (part for transfer in sample for part in transfer)
    for array in (runner.network.values, runner.bases.points[0].shared[Base.state], runner.plan.turned, *sampled):
        digest.update(array.tobytes())
    cells = tuple(output.cells.tobytes() for output in runner.plan.outputs)
    key = (digest.digest(), cells, runner.network.case.base_mva, runner.options, *runner.usual_program, most_operations)
    known = runner.network.pattern.recordings
    if key not in known:
        try:
            with np.errstate(all="ignore"):
                loop = _record(runner, sample, most_operations)
        except tape.TooLong:
            loop = None
        runner.network.pattern.recordings = known = dict(list(known.items())[1 - _KEPT :]) | {key: loop}
    return known[key]


def _affordable_operations(points: int) -> int:
    """Compiling grows as the square of the operations: a thousand take as long as they save on 250,000 points."""
    return min(2 * math.isqrt(points), _MOST_OPERATIONS)


def _solved(runner: Runner, sample: Inputs) -> tuple[list[Floats], Verdicts]:
    points = len(sample[0].values)
    results = [np.empty((points, len(output.cells))) for output in runner.plan.outputs]
    return results, runner.run(sample, results, points, narrow=True)


def _record(runner: Runner, sample: Inputs, most_operations: int) -> Loop | None:
    expected, verdicts = _solved(runner, sample)
    sound = (verdicts.reason == 0) & ~verdicts.doubtful
    if sound.mean() < 0.5:  # the others then take nearly all the time anyway
        return None
    usual = np.flatnonzero(sound & (verdicts.iterations <= np.quantile(verdicts.iterations[sound], _USUAL_SHARE)))
    sample = [Transfer(cells, values[usual]) for cells, values in sample]

    ws = NetworkWorkspace(runner.network.pattern, 1)
    ws.load(runner.network, runner.options)
    runner.bind(ws)
    interpreter, operations = Interpreter(ws), tape.Tape(most_operations)
    inputs, varying = list[list[tape.Operation]](), list[tape.Real]()
    for cells, values in sample:
        inputs.append([])
        for cell, column in zip(cells, values.T, strict=True):
            operation, number = operations.input(column)
            interpreter.cells[cell] = number
            inputs[-1].append(operation)
            varying += [number] * isinstance(number, tape.Real)
    if runner.base is not None:
        _predict_start(runner, sample, varying, Base(interpreter).state)
    for stage, arguments in runner.usual_program:
        interpreter.call(stage, *arguments)

    lane = Lane(interpreter)
    sound = (lane.status == SOLVED) & ~lane.lower_branch & (Factors(interpreter).error <= TRUSTED_ERROR)
    if tape.any_lane(~sound):
        return None
    outputs = [[tape.operand(interpreter.cells[cell]) for cell in output.cells] for output in runner.plan.outputs]
    for group, output, values in zip(outputs, runner.plan.outputs, expected, strict=True):
        for at in np.setdiff1d(np.arange(len(group)), output.couplers):
            found = getattr(group[at], "sample", group[at])
            if not np.allclose(found, values[usual, at], _AGREEMENT, _AGREEMENT, equal_nan=True):
                return None
    width = min(runner.width, register_width())  # a wider loop is no faster, and takes longer to compile
    return Loop(operations, inputs, outputs, tape.operand(lane.iterations), width)


def _predict_start(runner: Runner, sample: Inputs, varying: list[tape.Real], state: Any) -> None:
    """Start from a polynomial through the sample's solutions, which saves most Newton steps."""
    terms = _monomials(varying)
    if not terms:
        return
    network, layout = runner.network, runner.network.pattern.layout
    first = layout.state_start
    cells = np.concatenate([
        *(np.r_[layout.span(column)] for column in (Node.u, *_SELF_STEPPED)),
        layout.cells(Node.v, network.index[DcNode.node]),
        first + network.index[Stepped.cell],
    ])  # fmt: skip
    plain = Runner(network, runner.options, runner.base, Plan(network, [Output(cells)]), 1, runner.admittance_varies)
    (solutions,), _ = _solved(plain, sample)
    basis = np.column_stack([np.ones(len(solutions)), *(term.operation.sample * term.scale for term in terms)])
    weights = np.linalg.lstsq(basis, solutions, rcond=1e-9)[0]
    for at in np.flatnonzero(np.ptp(solutions, axis=0) > runner.options.tol):
        constant, *factors = weights[:, at]
        kept = (term * factor for term, factor in zip(terms, factors, strict=True) if abs(factor) > 1e-7)
        state[cells[at] - first] = sum(kept, constant)
    for node in network.index[AcNode.node].tolist():
        real, imag = (state[layout.state_cells(Node.u, node, part)] for part in (0, 1))
        state[layout.state_cells(Node.v, node)] = tape.sqrt(real * real + imag * imag)


def _monomials(varying: list[tape.Real]) -> list[Any]:
    """Products of the inputs, each brought to the range from −1 to 1, up to the highest degree that can be afforded."""
    scaled = []
    for number in varying:
        low, high = number.operation.sample.min(), number.operation.sample.max()
        scaled += [(number - (low + high) / 2) * (2 / (high - low))] if np.isfinite(high - low) else []
    degrees = [degree for degree in range(1, 7) if math.comb(len(scaled) + degree, degree) <= _MOST_TERMS]
    return [math.prod(factors) for degree in degrees for factors in combinations_with_replacement(scaled, degree)]

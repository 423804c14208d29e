"""The program that every point of a batch goes through, and the verdict on each."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qss.engine.batch.chunk import ON_LOWER_BRANCH, REASONS, Chunk, output_paths
from qss.engine.indices.plan import Plan
from qss.engine.jit import Column
from qss.engine.jit.compiling import native_width
from qss.engine.jit.layout import Checkpoint
from qss.engine.jit.points import NO_EDITS, Edits, Transfer, run_points
from qss.engine.jit.workspace import Workspace
from qss.engine.network.network import Network
from qss.engine.network.workspace import Loan, Options, build_admittance
from qss.engine.solver.diagnosis import failure_kind
from qss.engine.solver.equations import linearise, refresh
from qss.engine.solver.solution import Solution
from qss.engine.solver.solving import sweep_attempts
from qss.engine.solver.starts import Base, start_from_base, start_warm
from qss.engine.sparse.graph import Ints
from qss.engine.sparse.lu import TRUSTED_ERROR
from qss.engine.sparse.matrix import Factors, Matrix, RowAddition
from qss.engine.system.case_data import NO_ROWS, Floats, Mask
from qss.engine.system.nodes import Admittance, Node
from qss.engine.system.status import OUT_OF_RANGE, SINGULAR, SOLVED, Lane

_VERDICT = (Lane.status, Lane.iterations, Lane.lower_branch, Factors.error)
_REASON_BY_STATUS = np.array(
    [0 if status == SOLVED else REASONS.index(failure_kind(status)) for status in range(OUT_OF_RANGE.stop)], np.int8
)
_CHORD_NODES = 12  # below this, factoring costs less than the further steps that sharing factors takes
_CACHED_FACTOR_BYTES = 12e6  # factoring in lanes beyond this waits on memory, and one lane is faster
_NARROW_WORK = 100_000  # points × nodes


class Verdicts(NamedTuple):
    reason: NDArray[np.int8]
    iterations: Floats
    doubtful: Mask  # the fixed pivots did not serve; a single solve must decide


def width_for(network: Network, points: int) -> int:
    """One lane for work so small that compiling the wide kernels would never pay."""
    return 1 if points == 1 or points * network.pattern.nodes < _NARROW_WORK else native_width()


class Runner:
    """Starts every point from `base`, so that no point depends on another.

    With `tries_once` no other start is tried, for a caller that solves the failures alone.
    """

    def __init__(
        self,
        network: Network,
        options: Options,
        base: Solution | None,
        plan: Plan,
        width: int,
        admittance_varies: bool,
        tries_once: bool = False,
    ) -> None:
        pattern = network.pattern
        factors_leave_cache = 32 * width * pattern.structure.slot_count > _CACHED_FACTOR_BYTES
        self.width = 1 if admittance_varies and factors_leave_cache else width
        self.network, self.options, self.base, self.plan = network, options, base, plan
        self.admittance_varies = admittance_varies
        self.shared: dict[Column, NDArray[np.inexact]] = {
            Base.state: base.state if base else np.zeros(pattern.layout.rows(Checkpoint))
        }
        chord = False
        if base and not (base.pivoted or admittance_varies or options.adjust) and pattern.nodes >= _CHORD_NODES:
            chord = True
            self.shared |= _base_factors(base)
        if network.stored is not None:
            self.shared[Node.stored] = network.stored
        self.program = [
            *([build_admittance.given()] if admittance_varies else []),
            start_from_base.given(chord),
            *sweep_attempts(network, options, has_base=base is not None, tries_once=tries_once),
            *plan.calls,
        ]
        self._verdict_cells = np.array([pattern.layout.first_cell[column] for column in _VERDICT])

    @property
    def work_per_point(self) -> int:
        """In operations on blocks, roughly."""
        structure = self.network.pattern.structure
        return (structure.update_count + 6 * structure.slot_count + 200) * (1 + self.plan.solves)

    def bind(self, ws: Workspace) -> None:
        for column, array in self.shared.items():
            ws.bind(column, array)
        self.plan.bind(ws)

    def blank_couplers(self, results: Sequence[Floats]) -> None:
        for result, output in zip(results, self.plan.outputs, strict=True):
            for column in output.couplers:
                result.reshape(len(result), -1)[:, column] = np.nan

    def run(
        self,
        inputs: Sequence[Transfer],
        results: Sequence[Floats],
        points: int,
        edits: Edits = NO_EDITS,
        narrow: bool = False,
    ) -> Verdicts:
        """Solve some points, in one lane if `narrow`. `results` are filled, one for each of the plan's outputs."""
        verdicts = np.empty((points, len(_VERDICT)))
        outputs = [Transfer(output.cells, values) for output, values in zip(self.plan.outputs, results, strict=True)]
        with Loan(self.network, self.options, 1 if narrow else self.width) as ws:
            self.bind(ws)
            run_points(ws, self.program, inputs, [Transfer(self._verdict_cells, verdicts), *outputs], edits)
            changed = np.concatenate([NO_ROWS, *(cells for cells, _ in inputs)])
            ws.cell[changed] = self.network.values[changed, None]
            if self.admittance_varies:
                build_admittance(ws)

        status, iterations, lower_branch, error = verdicts.T
        solved, on_lower_branch = status == SOLVED, lower_branch > 0
        if len(failed := np.flatnonzero(~solved)):
            for values in results:
                values[failed] = np.nan
        self.blank_couplers(results)
        poor_pivots = ~solved | on_lower_branch if self.base and self.base.pivoted else status == SINGULAR
        reason = _REASON_BY_STATUS.take(status.astype(np.int8))
        reason[solved & on_lower_branch] = ON_LOWER_BRANCH
        return Verdicts(reason, iterations, poor_pivots | (solved & ~(error <= TRUSTED_ERROR)))

    def fill(self, chunk: Chunk, inputs: Sequence[Transfer], edits: Edits = NO_EDITS, narrow: bool = False) -> Ints:
        """The same into a chunk. Returns the points that a single solve must decide."""
        verdicts = self.run(inputs, [chunk[path] for path in output_paths(chunk)], len(chunk["reason"]), edits, narrow)
        chunk["reason"][:], chunk["iterations"][:] = verdicts.reason, verdicts.iterations
        return np.flatnonzero(verdicts.doubtful)


def _base_factors(base: Solution) -> dict[Column, Floats]:
    with base.opened() as ws:
        start_warm(ws)
        refresh(ws)
        linearise(ws)
        return {
            Matrix.base_block: Matrix(ws).block.copy(),
            RowAddition.base_gain: RowAddition(ws).gain.copy(),
            Admittance.base_value: Admittance(ws).value.copy(),
        }

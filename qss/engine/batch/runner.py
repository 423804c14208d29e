"""The passes that the points of a batch go through, and the verdict on each.

Chord steps come first, then Newton's method, then every other start. Each pass packs the points that are left into
full lanes, so one that fails holds up none that are easy.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qss.engine.batch.bases import Bases, base_at
from qss.engine.batch.chunk import ON_LOWER_BRANCH, REASONS, Chunk, output_paths
from qss.engine.indices.plan import Plan
from qss.engine.jit import Call, Parameter, Ws, any_lane, stage, stopping
from qss.engine.jit.columns import columns_of
from qss.engine.jit.compiling import native_width
from qss.engine.jit.points import NO_EDITS, Edits, Program, Transfer, run_points
from qss.engine.jit.workspace import Workspace
from qss.engine.network.network import Network
from qss.engine.network.rows import prepare_rows
from qss.engine.network.workspace import Loan, Options, build_admittance
from qss.engine.solver.chord import iterate_on_base, switch_admittance
from qss.engine.solver.diagnosis import failure_kind
from qss.engine.solver.solution import Solution
from qss.engine.solver.solving import BRIEFLY, SECOND_OPINION, sweep_attempts
from qss.engine.solver.starts import start_from_base
from qss.engine.sparse.graph import Ints
from qss.engine.sparse.lu import TRUSTED_ERROR
from qss.engine.sparse.matrix import Factors
from qss.engine.system.case_data import NO_ROWS, Floats, Mask
from qss.engine.system.nodes import Node
from qss.engine.system.status import LOWER_BRANCH, OUT_OF_RANGE, SINGULAR, SOLVED, Lane

_VERDICT = (Lane.status, Lane.iterations, Lane.lower_branch, Factors.error)
_REASON_BY_STATUS = np.array(
    [0 if status == SOLVED else REASONS.index(failure_kind(status)) for status in range(OUT_OF_RANGE.stop)], np.int8
)
_CHORD_NODES = 12  # below this, factoring costs less than the further steps that sharing factors takes
_CACHED_FACTOR_BYTES = 12e6  # factoring in lanes beyond this waits on memory, and one lane is faster
_NARROW_WORK = 100_000  # points × nodes
_UNBROKEN_WORK = 4e7  # operations on blocks in one call of the kernels, which Ctrl-C has to wait for
_COSTLY_NODES = 500  # from here on, idle lanes cost more than compiling the kernels for one lane too


class Verdicts(NamedTuple):
    reason: NDArray[np.int8]
    iterations: Floats
    doubtful: Mask  # the fixed pivots did not serve; a single solve must decide


class _Batch(NamedTuple):
    inputs: Sequence[Transfer]
    outputs: Sequence[Transfer]  # the first is of _VERDICT, from each point's last pass
    edits: Edits
    nearest: Ints | None  # each point's base
    iterations: Floats  # of the passes that have failed
    narrow: bool

    @property
    def status(self) -> Floats:
        return self.outputs[0].values[:, _VERDICT.index(Lane.status)]


def width_for(network: Network, points: int) -> int:
    """One lane for work so small that compiling the wide kernels would never pay."""
    return 1 if points == 1 or points * network.pattern.nodes < _NARROW_WORK else native_width()


@stage
def _end_unless_solved(ws: Ws) -> None:
    Program(ws).is_over = not any_lane(Lane(ws).status == SOLVED)


class Runner:
    """Starts every point from one of `bases`, which its own values choose, so that no point depends on another.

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
        self.network, self.options, self.base, self.plan = network, options, base, plan
        self.admittance_varies, self._tries_once = admittance_varies, tries_once
        self.may_share_factors = not (options.adjust or (base and base.pivoted)) and pattern.nodes >= _CHORD_NODES
        self.bases = Bases(base_at(network, base, self.may_share_factors))
        self._factors_leave_cache = 32 * width * pattern.structure.slot_count > _CACHED_FACTOR_BYTES
        self.width = 1 if self._factors_leave_cache and not self.may_share_factors else width
        self._is_costly = pattern.nodes >= _COSTLY_NODES
        self._verdict_cells = np.array([pattern.layout.first_cell[column] for column in _VERDICT])
        self._is_of_admittance = np.zeros(len(network.values), dtype=bool)
        tables = {device.table.rows_of for device in pattern.devices if device.admittance}
        for column in (column for column in columns_of(Parameter) if column.table in tables):
            self._is_of_admittance[pattern.layout.span(column)] = True

    @property
    def work_per_point(self) -> int:
        """In operations on blocks, roughly."""
        structure = self.network.pattern.structure
        return (structure.update_count + 6 * structure.slot_count + 200) * (1 + self.plan.solves)

    def attempts(self, only_from_base: bool) -> list[Call]:
        return sweep_attempts(self.network, self.options, only_from_base or self.base is not None, only_from_base)

    @property
    def usual_program(self) -> list[Call]:
        """All that happens to a point that Newton's method solves from the case's own solution."""
        attempts = self.attempts(only_from_base=self.base is not None)
        renew = [build_admittance.given()] if self.admittance_varies else []
        return [*renew, start_from_base.given(), *attempts, *self.plan.calls]

    def bind(self, ws: Workspace, base: int = 0) -> None:
        for column, array in self.bases.points[base].shared.items():
            ws.bind(column, array)
        if self.network.stored is not None:
            ws.bind(Node.stored, self.network.stored)
        self.plan.bind(ws)

    def blank_couplers(self, results: Sequence[Floats]) -> None:
        for result, output in zip(results, self.plan.outputs, strict=True):
            for column in output.couplers:
                result.reshape(len(result), -1)[:, column] = np.nan

    def changes_admittance(self, cells: Ints) -> bool:
        return bool(self._is_of_admittance[cells].any())

    def run(
        self,
        inputs: Sequence[Transfer],
        results: Sequence[Floats],
        points: int,
        edits: Edits = NO_EDITS,
        narrow: bool = False,
        order: Ints | None = None,
    ) -> Verdicts:
        """Solve some points, in one lane if `narrow`. `results` are filled, one for each of the plan's outputs.

        `order` lists the points to solve, with those side by side that will take about as many steps.
        """
        verdicts = np.zeros((points, len(_VERDICT)))
        outputs = [Transfer(output.cells, values) for output, values in zip(self.plan.outputs, results, strict=True)]
        outputs.insert(0, Transfer(self._verdict_cells, verdicts))
        batch = _Batch(inputs, outputs, edits, self.bases.nearest(inputs, edits, points), np.zeros(points), narrow)
        self._take_passes(batch, np.arange(points) if order is None else order)

        status, steps, lower_branch, error = verdicts.T
        solved, on_lower_branch = status == SOLVED, lower_branch > 0
        if len(failed := np.flatnonzero(~solved)):
            for values in results:
                values[failed] = np.nan
        self.blank_couplers(results)
        poor_pivots = ~solved | on_lower_branch if self.base and self.base.pivoted else status == SINGULAR
        reason = _REASON_BY_STATUS.take(status.astype(np.int8))
        reason[solved & on_lower_branch] = ON_LOWER_BRANCH
        return Verdicts(reason, batch.iterations + steps, poor_pivots | (solved & ~(error <= TRUSTED_ERROR)))

    def _take_passes(self, batch: _Batch, left: Ints) -> None:
        if self.bases.have_factors:
            left = self._take(batch, left, [iterate_on_base.given(not self.admittance_varies)], by_chord=True)
        if self._tries_once:
            self._take(batch, left, self.attempts(only_from_base=True))
            return
        if self.bases.are_solved and not self.options.adjust:
            left = self._take(batch, left, BRIEFLY)
        if not len(left):
            return
        batch = batch._replace(nearest=np.zeros(len(batch.iterations), dtype=np.int64))
        is_far = self.bases.are_beyond_edge(batch.inputs, left) & (batch.status[left] != LOWER_BRANCH)
        self._take(batch, left[is_far], SECOND_OPINION)
        left = left[~is_far | (batch.status[left] == LOWER_BRANCH)]
        # These take very different times. With `adjust` or without a base, though, they are all the points.
        one_by_one = self._is_costly and self.bases.are_solved and not self.options.adjust
        self._take(batch._replace(narrow=batch.narrow or one_by_one), left, self.attempts(only_from_base=False))

    def _take(self, batch: _Batch, chosen: Ints, attempts: Sequence[Call], by_chord: bool = False) -> Ints:
        """One pass. Returns the points that are still not solved."""
        if not len(chosen):
            return chosen
        renew = []
        if self.admittance_varies or self.changes_admittance(batch.edits.cell):
            renew = [(switch_admittance if by_chord and not self.admittance_varies else build_admittance).given()]
        program = [*renew, start_from_base.given(), *attempts, _end_unless_solved.given(), *self.plan.calls]
        width = 1 if batch.narrow else self.width if by_chord else self._newton_width(len(chosen))
        step = width * max(1, round(_UNBROKEN_WORK / (self.work_per_point * len(attempts) * width)))
        with Loan(self.network, self.options, width) as ws:
            if by_chord:
                prepare_rows(ws, self.network.pattern)
            for base, group in self.bases.groups(batch.nearest, chosen):
                self.bind(ws, base)
                for first in range(0, len(group), step):
                    stopping.check()
                    run_points(ws, program, batch.inputs, batch.outputs, batch.edits, group[first : first + step])
            changed = np.concatenate([NO_ROWS, *(cells for cells, _ in batch.inputs)])
            ws.cell[changed] = self.network.values[changed, None]
            ws.run(renew)
        left, steps = (
            chosen[batch.status[chosen] != SOLVED],
            batch.outputs[0].values[:, _VERDICT.index(Lane.iterations)],
        )
        batch.iterations[left], steps[left] = batch.iterations[left] + steps[left], 0.0
        return left

    def _newton_width(self, points: int) -> int:
        are_few = self._is_costly and 2 * points <= self.width
        return 1 if are_few or self._factors_leave_cache else self.width

    def fill(
        self,
        chunk: Chunk,
        inputs: Sequence[Transfer],
        edits: Edits = NO_EDITS,
        narrow: bool = False,
        order: Ints | None = None,
    ) -> Ints:
        """The same into a chunk. Returns the points that a single solve must decide."""
        results = [chunk[path] for path in output_paths(chunk)]
        verdicts = self.run(inputs, results, len(chunk["reason"]), edits, narrow, order)
        chunk["reason"][:], chunk["iterations"][:] = verdicts.reason, verdicts.iterations
        return np.flatnonzero(verdicts.doubtful)

"""From results that are asked for to the stages that give them. A single point and a sweep both go this way."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from qss.engine.indices.steps import FROZEN, JACOBIAN, LOST_BY_LOADING, SOLVED, TURN_FLAGS, Step, in_order
from qss.engine.jit import Call
from qss.engine.jit.points import Swap, swap_cells
from qss.engine.jit.workspace import Workspace
from qss.engine.network.network import Network
from qss.engine.network.workspace import NetworkWorkspace
from qss.engine.solver.solution import Solution
from qss.engine.sparse.graph import Ints
from qss.engine.sparse.lu import TRUSTED_ERROR
from qss.engine.sparse.matrix import Factors
from qss.engine.sparse.pivoted import pivoting
from qss.engine.system.case_data import NO_ROWS, Floats
from qss.model.errors import warn

T = TypeVar("T")

_DOUBTFUL_ERROR = 1e-5  # of `Factors.error`, even with pivoting


class Output(NamedTuple):
    """Where a result is found, once its steps have run."""

    cells: Ints
    steps: tuple[Step, ...] = ()
    table: str | None = None  # set for a whole column, which has a value for each element
    labels: tuple[str, ...] = ()  # where the values are positions among these
    couplers: Ints = NO_ROWS  # the values that lack the flow through a coupler

    @property
    def size(self) -> int:
        return len(self.cells)


class Request(Protocol):
    """A result that is asked for. Equal requests ask for the same."""

    def locate(self, network: Network) -> Output: ...

    def __hash__(self) -> int: ...


class Plan:
    """The steps that some outputs need, each once and in a sound order."""

    def __init__(self, network: Network, outputs: Sequence[Output]) -> None:
        self.outputs = outputs
        self._wanted = dict.fromkeys(step for output in outputs for step in output.steps)
        self.turned = NO_ROWS  # the cells of every step's flags
        self._calls = {step: self._calls_of(step, network) for step in in_order(self._wanted)}
        self._from_solved = self._remaining({SOLVED})
        self._turned_values = 1.0 - network.values[self.turned]

    def _calls_of(self, step: Step, network: Network) -> tuple[Call, ...]:
        if step.flags is None:
            return step.calls
        first, self.turned = len(self.turned), np.append(self.turned, step.flags(network))
        return tuple(swap_cells.given(first, len(self.turned)) if call is TURN_FLAGS else call for call in step.calls)

    @property
    def calls(self) -> list[Call]:
        return [call for calls in self._calls.values() for call in calls]

    @property
    def solves(self) -> int:
        return sum(step.solves for step in self._calls)

    @property
    def uses_reactances(self) -> bool:
        return any(step.uses_reactances for step in self._calls)

    def bind(self, ws: Workspace) -> None:
        """Give a workspace what the calls need."""
        if len(self.turned):
            ws.bind(Swap.cell, self.turned)
            ws.bind(Swap.value, np.repeat(self._turned_values, ws.width))

    def _remaining(self, standing: set[Step]) -> list[Step]:
        missing = self._wanted.keys() - standing
        for step in reversed(self._calls):
            if step in missing:
                missing.update(need for need in step.needs if need not in standing)
        return [step for step in self._calls if step in missing]

    def carry_out(self, ws: NetworkWorkspace, solution: Solution, subtransient: bool) -> None:
        """Run the steps that do not stand yet, on a workspace that a solution has opened."""
        standing = ws.standing or {SOLVED}
        remaining = self._remaining(standing) if ws.standing else self._from_solved
        if SOLVED in remaining:
            solution.reload(ws, subtransient)
            standing = (standing - LOST_BY_LOADING) | {SOLVED}
            remaining = self._remaining(standing)
        self.bind(ws)
        for step in remaining:
            ws.run(self._calls[step])
            standing.difference_update(step.spoils)
            standing.add(step)
        ws.standing = standing


def plan_for(network: Network, requests: tuple[Request, ...]) -> Plan:
    return network.remember(requests, lambda: Plan(network, [request.locate(network) for request in requests]))


def with_sound_factors(
    solution: Solution, work: Callable[[NetworkWorkspace], T], subtransient: bool, resume: bool = False
) -> T:
    """Do some work at a point, and again with pivoting if the fixed pivots prove poor.

    With `resume`, it goes on from the steps that the point's earlier studies left standing, and leaves its own for
    the next. Only sound work is kept like that, so a repeated study repeats its warning.
    """
    for pivoted in (True,) if solution.pivoted else (False, True):
        with solution.opened(subtransient, resume and not pivoted) as ws, pivoting(ws, pivoted):
            answer, error = work(ws), Factors(ws).error
            is_sound = error <= TRUSTED_ERROR
            ws.left_by = (solution, subtransient) if resume and is_sound and not pivoted else None
        if is_sound:
            break
    if not error <= _DOUBTFUL_ERROR:
        warn("the Jacobian is singular or nearly so at this point; indices derived from it are not reliable")
    return answer


def results(solution: Solution, requests: Sequence[Request], subtransient: bool = False) -> list[Floats]:
    """The values of each request at a point."""
    plan = plan_for(solution.network, tuple(requests))

    def work(ws: NetworkWorkspace) -> list[Floats]:
        plan.carry_out(ws, solution, subtransient)
        return [ws.double.take(output.cells) for output in plan.outputs]

    return with_sound_factors(solution, work, subtransient, resume=True)


class _Frozen(NamedTuple):
    def locate(self, network: Network) -> Output:
        return Output(NO_ROWS, (FROZEN,))


def freeze_point(ws: NetworkWorkspace, solution: Solution, subtransient: bool) -> None:
    plan_for(solution.network, (_Frozen(),)).carry_out(ws, solution, subtransient)


def while_frozen(solution: Solution, work: Callable[[Workspace], T], subtransient: bool = False) -> T:
    """For work that may use the matrix, and leaves the frozen point as it finds it."""

    def frozen_work(ws: NetworkWorkspace) -> T:
        freeze_point(ws, solution, subtransient)
        ws.standing.discard(JACOBIAN)
        return work(ws)

    return with_sound_factors(solution, frozen_work, subtransient, resume=True)

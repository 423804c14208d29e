"""One solved point, and the results that follow from it."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from qss.model.errors import warn
from qss.old_engine.kernels import operating
from qss.old_engine.kernels.network import build_admittance
from qss.old_engine.network import Network
from qss.old_engine.outputs import FROZEN, Output, Plan
from qss.old_engine.pivoted import pivoting
from qss.old_engine.workspace import Options, Workspace, borrowed

# Of a known vector solved for with the factors; see kernels/lu.py.
TRUSTED_FACTOR_ERROR = 1e-7
_DOUBTFUL_FACTOR_ERROR = 1e-5

T = TypeVar("T")
Arrays = list[NDArray[Any]]


@dataclass(frozen=True, eq=False)
class Solution:
    """`state` is the state region of a workspace, with the slow controls still free."""

    network: Network
    options: Options
    state: NDArray[np.float64]
    mismatch_pu: float
    pivoted: bool = False
    known: dict[Any, tuple[NDArray[Any], float]] = field(default_factory=dict, repr=False)  # kept by `recall`

    def column(self, key: str) -> NDArray[np.float64]:
        """A real column of the state."""
        pattern = self.network.pattern
        first = pattern.cells[key] - pattern.regions["state"].start
        return self.state[first : first + pattern.rows[key.partition(".")[0]]]

    @contextmanager
    def opened(self, subtransient: bool = False, pivoted: bool = False, resume: bool = False) -> Iterator[Workspace]:
        """A workspace at this point. With `resume`, the steps in its `standing` have run already."""
        options = self.options._replace(subtransient=True) if subtransient else self.options
        left_by = (self, subtransient) if resume and not pivoted else None
        with borrowed(self.network, options, 1, left_by) as ws, pivoting(ws, pivoted or self.pivoted):
            if not ws.standing:
                ws.state[:, 0], ws["lane.factor_error"][0] = self.state, 0.0
                if options.adjust:
                    ws.call(build_admittance)
            yield ws

    @contextmanager
    def frozen(self, subtransient: bool = False) -> Iterator[Workspace]:
        with self.opened(subtransient) as ws:
            ws.call(operating.freeze)
            yield ws

    def checked(self, work: Callable[[Workspace], T], subtransient: bool = False) -> T:
        """Do some work on the factors, and again with pivoting if the fixed pivots prove poor."""
        answer, error = self._with_sound_factors(work, subtransient, resume=False)
        _warn_if_singular(error)
        return answer

    def while_frozen(self, work: Callable[[Workspace], T], subtransient: bool = False) -> T:
        """The same for work that needs the slow controls frozen, and leaves the point as it finds it."""

        def frozen_work(ws: Workspace) -> T:
            ws.run(() if ws.standing else FROZEN)
            ws.standing = FROZEN
            return work(ws)

        answer, error = self._with_sound_factors(frozen_work, subtransient, resume=True)
        _warn_if_singular(error)
        return answer

    def _with_sound_factors(self, work: Callable[[Workspace], T], subtransient: bool, resume: bool) -> tuple[T, float]:
        for pivoted in (False, True):
            with self.opened(subtransient, pivoted, resume) as ws:
                answer = work(ws)
                error = ws["lane.factor_error"][0]
                sound = error <= TRUSTED_FACTOR_ERROR
                ws.left_by = (self, subtransient) if ws.standing and sound and not ws.pivoted else None
            if sound:
                break
        return answer, error

    def _run(self, plan: Plan, outputs: Sequence[Output], subtransient: bool) -> tuple[Arrays, float]:
        def work(ws: Workspace) -> Arrays:
            plan.bind(ws)
            ws.run([step for step in plan.steps if step not in ws.standing])
            ws.standing = plan.standing
            return [ws.double.take(output.cells) for output in outputs]

        return self._with_sound_factors(work, subtransient, plan.starts_frozen)

    def compute(self, plan: Plan, outputs: Sequence[Output], subtransient: bool = False) -> Arrays:
        values, error = self._run(plan, outputs, subtransient)
        _warn_if_singular(error)
        return values

    def recall(self, requests: Sequence[tuple[Any, ...]], subtransient: bool) -> Arrays:
        """Results, each asked for as a method of `Plan` and its arguments. Each is computed only once."""
        if missing := [request for request in requests if (request, subtransient) not in self.known]:
            plan = Plan(self.network)
            outputs = [method(plan, *arguments) for method, *arguments in missing]
            values, error = self._run(plan, outputs, subtransient)
            for request, value in zip(missing, values, strict=True):
                self.known[request, subtransient] = value, error
        found = [self.known[request, subtransient] for request in requests]
        _warn_if_singular(*(error for _, error in found))
        return [value.copy() for value, _ in found]


def _warn_if_singular(*factor_errors: float) -> None:
    if not all(error <= _DOUBTFUL_FACTOR_ERROR for error in factor_errors):
        warn("the Jacobian is singular or nearly so at this point; indices derived from it are not reliable")

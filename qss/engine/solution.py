"""One solved point, and the results that follow from it."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from qss.engine.kernels import operating
from qss.engine.kernels.network import build_admittance
from qss.engine.network import Network
from qss.engine.outputs import Output, Plan
from qss.engine.pivoted import pivoting
from qss.engine.workspace import Options, Workspace, borrowed
from qss.model.errors import warn

# Of a known vector solved for with the factors; see kernels/lu.py.
TRUSTED_FACTOR_ERROR = 1e-7
_DOUBTFUL_FACTOR_ERROR = 1e-5

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Solution:
    """`state` is the state region of a workspace, with the slow controls still free."""

    network: Network
    options: Options
    state: NDArray[np.float64]
    mismatch_pu: float
    pivoted: bool = False
    known: dict[Any, NDArray[Any]] = field(default_factory=dict, repr=False)  # results that `recall` keeps

    def column(self, key: str) -> NDArray[np.float64]:
        """A real column of the state."""
        pattern = self.network.pattern
        first = pattern.cells[key] - pattern.regions["state"].start
        return self.state[first : first + pattern.rows[key.partition(".")[0]]]

    @contextmanager
    def opened(self, subtransient: bool = False, pivoted: bool = False) -> Iterator[Workspace]:
        """A workspace at this point."""
        options = self.options._replace(subtransient=True) if subtransient else self.options
        with borrowed(self.network, options) as ws, pivoting(ws, pivoted or self.pivoted):
            ws.state[:, 0] = self.state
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
        for pivoted in (False, True):
            with self.opened(subtransient, pivoted) as ws:
                ws["lane.factor_error"][0] = 0.0
                answer = work(ws)
                error = ws["lane.factor_error"][0]
            if error <= TRUSTED_FACTOR_ERROR:
                break
        if not error <= _DOUBTFUL_FACTOR_ERROR:
            warn("the Jacobian is singular or nearly so at this point; indices derived from it are not reliable")
        return answer

    def compute(self, plan: Plan, outputs: Sequence[Output], subtransient: bool = False) -> list[NDArray[Any]]:
        def work(ws: Workspace) -> list[NDArray[Any]]:
            plan.bind(ws)
            ws.run(plan.steps)
            return [ws.double.take(output.cells) for output in outputs]

        return self.checked(work, subtransient)

    def recall(self, requests: Sequence[tuple[Any, ...]], subtransient: bool) -> list[NDArray[Any]]:
        """Results, each asked for as a method of `Plan` and its arguments. Each is computed only once."""
        if missing := [request for request in requests if (request, subtransient) not in self.known]:
            plan = Plan(self.network)
            values = self.compute(plan, [method(plan, *arguments) for method, *arguments in missing], subtransient)
            self.known.update({(request, subtransient): value for request, value in zip(missing, values, strict=True)})
        return [self.known[request, subtransient].copy() for request in requests]

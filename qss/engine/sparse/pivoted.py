"""The safety net: SciPy's pivoted LU in the place of the fixed-pivot one, under the same kernels."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from qss.engine.jit.workspace import Workspace
from qss.engine.sparse import lu
from qss.engine.sparse.matrix import Matrix, Pivot

_AS_IT_IS = nullcontext()


def sparse_matrix(ws: Workspace) -> Any:
    """What the slots hold before they are factored, with rows and columns 2·node + part."""
    pivots = Pivot(ws)
    pivot = np.repeat(pivots.every_node, np.diff(pivots.start))
    rows = np.concatenate([pivot, pivots.neighbour, pivots.every_node])
    columns = np.concatenate([pivots.neighbour, pivot, pivots.every_node])
    places = ((2 * rows[:, None] + [0, 1, 0, 1]).ravel(), (2 * columns[:, None] + [0, 0, 1, 1]).ravel())
    matrix = sparse.csc_array((Matrix(ws).block.ravel(), places), shape=(2 * len(pivots),) * 2)
    matrix.eliminate_zeros()
    return matrix


class _Solver:
    def __init__(self, ws: Workspace) -> None:
        self.ws, self.pivots = ws, Pivot(ws)
        self.factors: Any = None
        self.interruption: BaseException | None = None

    def factor(self) -> None:
        matrix, self.factors = sparse_matrix(self.ws), None
        if np.isfinite(matrix.data).all():
            with suppress(RuntimeError):  # exactly singular
                self.factors = splu(matrix)
        self.substitute(lu.EVERY_NODE)

    def substitute(self, extent: int) -> None:
        rhs, rows = self.pivots.rhs, self.pivots.reach if extent == lu.REACH else self.pivots.every_node
        known = np.zeros(rhs.shape)
        known[rows] = rhs[rows]
        rhs[:] = np.nan if self.factors is None else self.factors.solve(known.ravel()).reshape(rhs.shape)

    def guarded(self, function: Callable[..., None], *numbers: int) -> None:
        """An exception cannot pass through a kernel, so NaN makes it give up and it is raised afterwards."""
        try:
            if self.interruption is None:
                function(*numbers)
        except BaseException as error:
            self.interruption = error
        if self.interruption is not None:
            self.pivots.rhs[:] = np.nan


def pivoting(ws: Workspace, wanted: bool = True) -> AbstractContextManager[None]:
    """Within this block a workspace of width 1 factors with pivoting."""
    return _pivoting(ws) if wanted else _AS_IT_IS


def is_pivoting(ws: Workspace) -> bool:
    return lu.factor in ws.replaced


@contextmanager
def _pivoting(ws: Workspace) -> Iterator[None]:
    solver = _Solver(ws)
    factor, substitute = (partial(solver.guarded, method) for method in (solver.factor, solver.substitute))
    with ws.replacing({lu.factor: factor, lu.substitute: substitute}):
        yield
    if solver.interruption is not None:
        raise solver.interruption

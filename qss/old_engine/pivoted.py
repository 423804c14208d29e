"""The safety net: SciPy's pivoted LU in the place of the fixed-pivot one, under the same kernels."""

import ctypes
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from qss.old_engine.kernels import codes, lu
from qss.old_engine.workspace import Workspace


def sparse_matrix(ws: Workspace) -> Any:
    """What the matrix slots hold before they are factored, with rows and columns 2·node + part."""
    rows, columns = ws.pattern.block_nodes
    places = ((2 * rows[:, None] + [0, 1, 0, 1]).ravel(), (2 * columns[:, None] + [0, 0, 1, 1]).ravel())
    matrix = sparse.csc_array((ws["matrix.block"].ravel(), places), shape=(2 * ws.pattern.nodes,) * 2)
    matrix.eliminate_zeros()
    return matrix


class _Solver:
    def __init__(self, ws: Workspace) -> None:
        self.ws = ws
        self.factors: Any = None
        self.interruption: BaseException | None = None

    def factor(self) -> None:
        matrix, self.factors = sparse_matrix(self.ws), None
        if np.isfinite(matrix.data).all():
            with suppress(RuntimeError):  # exactly singular
                self.factors = splu(matrix)
        self.substitute(codes.EVERY_NODE)

    def substitute(self, extent: int) -> None:
        rhs = self.ws["node.rhs"]
        rows = self.ws.pattern.index["matrix.reach" if extent == codes.REACH else "matrix.every_node"]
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
            self.ws["node.rhs"][:] = np.nan


def pivoting(ws: Workspace, wanted: bool = True) -> AbstractContextManager[None]:
    """Within this block a workspace of width 1 factors with pivoting."""
    return _pivoting(ws) if wanted else nullcontext()


@contextmanager
def _pivoting(ws: Workspace) -> Iterator[None]:
    solver = _Solver(ws)
    callbacks = {
        lu.factor: ctypes.CFUNCTYPE(None, ctypes.c_void_p)(lambda _: solver.guarded(solver.factor)),
        lu.substitute: ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int64)(
            lambda _, extent: solver.guarded(solver.substitute, extent)
        ),
    }
    previous = {stage: int(ws.directory[stage.position]) for stage in callbacks}
    for stage, callback in callbacks.items():
        ws.replace(stage, ctypes.cast(callback, ctypes.c_void_p).value or 0)
    ws.pivoted = True
    try:
        yield
    finally:
        ws.pivoted = False
        for stage, address in previous.items():
            ws.replace(stage, address)
    if solver.interruption is not None:
        raise solver.interruption

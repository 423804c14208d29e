"""The order of elimination."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from qss.engine.jit.compiling import array_kernel
from qss.engine.sparse import graph, symbolic
from qss.engine.sparse.graph import Ints

_LEAST_SORTED, _STRETCH = 500, 1024  # nodes; on fewer, the processor learns the rows' lengths by heart


class Precedence(NamedTuple):
    """Each of `later` must be eliminated after its counterpart in `earlier`."""

    later: Ints
    earlier: Ints


def elimination_places(nodes: int, row: Ints, column: Ints, rules: Sequence[Precedence], last: Ints) -> Ints:
    """Each node's place, for blocks at these rows and columns.

    The order is that of minimum degree. The rules then move nodes back, one rule after the other, and those in
    `last`, whose rows or columns are dense, go to the end.
    """
    is_last = np.zeros(nodes, dtype=bool)
    is_last[last] = True
    linked = (row != column) & ~is_last[row] & ~is_last[column]
    row, column = row[linked], column[linked]
    rank = _minimum_degree(nodes, row, column).astype(float)
    for later, earlier in rules:
        np.maximum.at(rank, later, rank[earlier] + 0.125)
    place = _places(rank)
    place = on_graph(symbolic.postorder, nodes, place[row], place[column])[place]
    if nodes > _LEAST_SORTED:
        place = _alike_together(nodes, place[row], place[column])[place]
    return _places(place + nodes * is_last) if len(last) else place.astype(np.int64)


def _alike_together(nodes: int, row: Ints, column: Ints) -> Ints:
    """New places with the same fill, in which small rows of one length follow each other and are independent.

    The processor then foresees where each loop ends, and works on several rows at once. Nodes move only within a
    stretch that fits the cache.
    """
    start, neighbour = on_graph(symbolic.eliminate, nodes, row, column)
    height = array_kernel(symbolic.heights, symbolic.SIGNATURE)(start, neighbour)
    is_low, degree = height < nodes, np.bincount(np.append(row, column), minlength=nodes)
    order = np.lexsort((degree * is_low, np.diff(start) * is_low, height, np.arange(nodes) // _STRETCH))
    return np.argsort(order)


def _places(keys: NDArray[Any]) -> Ints:
    """Where each key comes once they are sorted."""
    places = np.empty(len(keys), dtype=np.int64)
    places[np.argsort(keys, kind="stable")] = np.arange(len(keys))
    return places


def _minimum_degree(nodes: int, row: Ints, column: Ints) -> Ints:
    """SciPy offers its ordering only with a factorisation, so it gets a matrix that needs no pivoting."""
    every = np.arange(nodes)
    weights = np.concatenate([np.full(2 * len(row), -1.0), np.full(nodes, 2.0 * len(row) + 1)])
    ends = (np.concatenate([row, column, every]), np.concatenate([column, row, every]))
    matrix = sparse.csc_array((weights, ends), shape=(nodes, nodes))
    options = {"SymmetricMode": True}
    return splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, relax=1, panel_size=1, options=options).perm_c


def on_graph(kernel: Any, nodes: int, rows: Ints, columns: Ints) -> Any:
    """Run a kernel of `symbolic` on the graph of some blocks."""
    off = rows != columns
    earlier = graph.adjacency(nodes, np.maximum(rows, columns)[off], np.minimum(rows, columns)[off])
    return array_kernel(kernel, symbolic.SIGNATURE)(earlier.indptr.astype(np.int32), earlier.indices.astype(np.int32))

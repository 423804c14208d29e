"""Small graph and grouping operations on index arrays."""

from collections.abc import Container
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

Ints = NDArray[np.int64]


def adjacency(nodes: int, start: Ints, end: Ints) -> Any:
    return sparse.csr_array((np.ones(len(start)), (start, end)), shape=(nodes, nodes))


def components(nodes: int, start: Ints, end: Ints) -> Ints:
    """A label for each node, counted up in order of first appearance."""
    if not len(start):
        return np.arange(nodes)
    return csgraph.connected_components(adjacency(nodes, start, end), directed=False)[1].astype(np.int64)


def first_of(labels: Ints, count: int, chosen: NDArray[np.bool_] | None = None) -> Ints:
    """For each label, the first (chosen) position that has it, or -1."""
    positions = np.arange(len(labels)) if chosen is None else np.flatnonzero(chosen)
    first = np.full(count, -1)
    first[labels[positions[::-1]]] = positions[::-1]
    return first


def any_in(labels: Ints, chosen: NDArray[np.bool_], count: int) -> NDArray[np.bool_]:
    """For each label, whether a chosen position has it."""
    found = np.zeros(count, dtype=bool)
    found[labels[chosen]] = True
    return found


def offsets(labels: Ints, count: int) -> Ints:
    """Where each label's run starts, and the last one ends, once sorted by label."""
    return np.concatenate([[0], np.cumsum(np.bincount(labels, minlength=count))])


def follow(mapping: NDArray[Any], rows: Ints) -> NDArray[Any]:
    """`mapping[rows]`, with -1 staying -1."""
    return np.append(mapping, -1)[rows].astype(np.int64)


def ranges(first: Ints, last: Ints) -> Ints:
    """All the ranges first[k] to last[k], one after the other."""
    counts = last - first
    return np.arange(counts.sum()) + np.repeat(first - np.cumsum(counts) + counts, counts)


def shortest_path(neighbours: Any, start: int, end: int, avoided: Container[int] = ()) -> list[int]:
    """The nodes on a shortest path in a symmetric adjacency matrix, if one passes none of those `avoided`."""
    came_from, front = {start: start}, [start]
    while front and end not in came_from:
        reached = [
            (other, node)
            for node in front
            if node == start or node not in avoided
            for other in neighbours.indices[neighbours.indptr[node] : neighbours.indptr[node + 1]].tolist()
        ]
        front = [
            other for other, node in reached if other not in came_from and came_from.setdefault(other, node) == node
        ]
    path = [end] if end in came_from else []
    while path and path[-1] != start:
        path.append(came_from[path[-1]])
    return path


class Bridges:
    """The edges whose loss splits their component: tree edges that no other edge spans."""

    def __init__(self, nodes: int, start: Ints, end: Ints) -> None:
        roots = np.unique(components(nodes, start, end), return_index=True)[1]
        joined = adjacency(nodes + 1, np.append(start, np.full(len(roots), nodes)), np.append(end, roots))
        order, parent = csgraph.depth_first_order(joined, nodes, directed=False)
        rank = np.argsort(order)
        # In a depth-first tree every edge joins a node to an ancestor, and spans the tree edges between them.
        deep, high = np.where(rank[start] > rank[end], start, end), np.where(rank[start] > rank[end], end, start)
        spans = (np.bincount(deep, minlength=nodes + 1) - np.bincount(high, minlength=nodes + 1)).tolist()
        sizes = [1] * (nodes + 1)
        for node, above in zip(order[:0:-1].tolist(), parent[order[:0:-1]].tolist(), strict=True):
            spans[above] += spans[node]
            sizes[above] += sizes[node]
        self.is_bridge: NDArray[np.bool_] = (parent[deep] == high) & (np.array(spans)[deep] == 1)
        self._order, self._first, self._size = order, rank[deep], np.array(sizes)[deep]

    def beyond(self, edge: int) -> Ints:
        """The nodes on one side of a bridge."""
        return np.asarray(self._order[self._first[edge] :][: self._size[edge]])

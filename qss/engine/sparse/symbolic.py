"""The fill pattern of the factors, worked out once for a graph."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

SIGNATURE = "(int32[::1], int32[::1])"
PANEL = 4  # pivots, as `lu` has them
_SMALL_ROW = 6  # later neighbours


def eliminate(first: NDArray[np.int32], earlier: NDArray[np.int32]) -> tuple[Any, Any]:
    """`start` and `neighbour` of `Pivot`, from each node's earlier neighbours."""
    nodes = len(first) - 1
    parent = np.empty(nodes, np.int32)
    mark = np.empty(nodes, np.int32)
    start = np.empty(nodes + 1, np.int32)
    filled = np.empty(nodes, np.int32)
    neighbour = np.empty(0, np.int32)
    for k in range(nodes):
        parent[k], filled[k] = -1, 0
    # Row i of the factor is the part of the elimination tree between its neighbours and itself (Liu, 1986).
    for record in range(2):
        for i in range(nodes):
            mark[i] = i
            for at in range(first[i], first[i + 1]):
                k = earlier[at]
                while mark[k] != i:
                    mark[k] = i
                    if parent[k] < 0:
                        parent[k] = i
                    if record:
                        neighbour[start[k] + filled[k]] = i
                    filled[k] += 1
                    k = parent[k]
        if not record:
            start[0] = 0
            for k in range(nodes):
                start[k + 1] = start[k] + filled[k]
                filled[k] = 0
            neighbour = np.empty(start[nodes], np.int32)
    return start, neighbour


def updates(start: NDArray[np.int32], neighbour: NDArray[np.int32]) -> tuple[Any, Any, Any, Any]:
    """`near`, `update`, `update_first` and `update_stride` of `Pivot`.

    A pivot whose neighbours are the next pivot and all of that one's shares its list of updates with it.
    """
    nodes = len(start) - 1
    near, first, stride = np.empty(nodes, np.int32), np.empty(nodes, np.int32), np.empty(nodes, np.int32)
    length = run = 0
    for k in range(nodes):
        near[k] = count = start[k + 1] - start[k]
        if k and start[k] - start[k - 1] == count + 1 and neighbour[start[k - 1]] == k:
            first[k], stride[k], run = first[k - 1] + stride[k - 1] + 1, stride[k - 1], run + 1
        else:
            first[k], stride[k], run = length, count, 1
            length += count * count
        for back in range(PANEL if run % PANEL == 0 else 0):
            near[k - back] = back

    update = np.empty(length, np.int32)
    for k in range(nodes):
        count, done = start[k + 1] - start[k], first[k]
        for a in range(count if count == stride[k] else 0):
            i = neighbour[start[k] + a]
            at = start[i]
            update[done + a * count + a] = 2 * len(neighbour) + i
            for b in range(a + 1, count):
                while neighbour[at] != neighbour[start[k] + b]:
                    at += 1
                update[done + b * count + a], update[done + a * count + b] = at, len(neighbour) + at
    return near, update, first, stride


def heights(start: NDArray[np.int32], neighbour: NDArray[np.int32]) -> NDArray[np.int32]:
    """Of each node in the elimination tree; the number of nodes for one whose row is not small, and all above it."""
    nodes = len(start) - 1
    height = np.empty(nodes, np.int32)
    for k in range(nodes):
        height[k] = nodes if start[k + 1] - start[k] > _SMALL_ROW else 0
    for k in range(nodes):
        if start[k] < start[k + 1]:
            parent = neighbour[start[k]]
            height[parent] = min(max(height[parent], height[k] + 1), nodes)
    return height


def postorder(first: NDArray[np.int32], earlier: NDArray[np.int32]) -> NDArray[np.int32]:
    """New places that keep each subtree of the elimination tree together: the same fill, and fewer cache misses."""
    nodes = len(first) - 1
    parent = np.empty(nodes + 1, np.int32)
    top = np.empty(nodes + 1, np.int32)  # a shortcut towards the root, as far as the tree is known
    size = np.empty(nodes + 1, np.int32)
    for i in range(nodes):
        parent[i], top[i], size[i] = nodes, nodes, 1
        for at in range(first[i], first[i + 1]):
            k = earlier[at]
            while top[k] != nodes and top[k] != i:
                above, top[k] = top[k], i
                k = above
            if top[k] == nodes:
                parent[k], top[k] = i, i
                size[i] += size[k]
    place = np.empty(nodes, np.int32)
    top[nodes] = nodes  # from here on: the place before which a node's remaining subtrees end
    for k in range(nodes - 1, -1, -1):
        place[k] = top[k] = top[parent[k]] - 1
        top[parent[k]] -= size[k]
    return place

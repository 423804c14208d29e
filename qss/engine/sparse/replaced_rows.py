"""Solving on factors that all lanes share, where each lane's matrix differs from theirs in a few equations.

Let M be the factored matrix, and let a lane have the rows A in the place of some of M's, whose unit vectors are E.
With W = M⁻¹E, its solution is x = M⁻¹b + W·c, and (A·W)·c = Eᵀb − A·M⁻¹b (Woodbury). A·W is small, and its
determinant is the lane's over M's. W is needed only on the *path*: the nodes that those rows name, and all above them
in the elimination tree.

Equations are replaced in rounds. Each gets a *place* in that small system; a lane that needs fewer has the identity.
"""

import numpy as np

from qss.engine.jit import (
    BLOCK,
    COMPLEX,
    FLAG,
    WHOLE,
    Address,
    Lanes,
    LaneWork,
    OneRow,
    Setting,
    Table,
    Work,
    Ws,
    any_lane,
    helper,
    one_if,
    spread,
    stage,
    where,
)
from qss.engine.jit.arithmetic import apply, minus_applied
from qss.engine.jit.workspace import Workspace
from qss.engine.sparse import lu
from qss.engine.sparse.matrix import Matrix, Pivot, RowAddition

_MOST_REPLACED = 40.0  # in one lane; beyond that, factors of its own cost less
_PLACES = 61  # in all rounds together. An odd stride spreads the rows of W over the cache
_MOST_LISTED, _LONGEST_PATH = 400, 3000  # nodes
_SMALL_PIVOT = 0.01  # against another entry of its column


class Row(Table):
    """The blocks of the matrix before it is factored, row by row."""

    first = Address("Where each node's start, and the last one's end.")
    node = Address("The node of its column.")
    slot = Address("Its slot.")
    value = Work("A lane's own, in the rows of the listed nodes.", BLOCK)


class Listed(Table):
    """The nodes of which some lane has replaced an equation."""

    node = Address("The node.")
    of_node = Address("For each node: its row here, or -1.")
    place = Work("Of each of its two equations, counted from 1; 0 if it is not replaced.", COMPLEX)
    wanted = Work("Its right-hand side.", COMPLEX)


class _Path(Table):
    """Each node comes after all above it."""

    node = Address("The node.")
    of_node = Address("For each node: its row here, or -1.")
    response = Work("W: for each node, a row of _PLACES.", COMPLEX)


class _Small(Table):
    """The small system. Its matrices have rows of _PLACES."""

    matrix = Work("A·W.")
    inverse = Work("Its inverse.")
    product = Work("One node's two rows of A·W.", COMPLEX)
    right_side = Work("Eᵀb − A·M⁻¹b.")
    weight = Work("c.")


class Replacement(OneRow):
    size = Setting("The places that earlier rounds have given out.", WHOLE)
    listed = Setting("The rows of `Listed` in use.", WHOLE)
    path_length = Setting("The rows of `_Path` in use.", WHOLE)
    count = LaneWork("The equations that it has replaced.")
    new = LaneWork("Those of this round.")
    is_sound = LaneWork("Whether all had room, and its determinant has the sign of M's.", FLAG)
    has_turned = LaneWork("Whether that sign has changed on the way, as its equations were replaced one by one.", FLAG)


def make_room(ws: Workspace) -> None:
    """Once `Row.first`, `Row.node` and `Row.slot` are bound."""
    nodes = len(Pivot(ws))
    listed, path = min(nodes, _MOST_LISTED), min(nodes, _LONGEST_PATH)
    for column, rows in {Listed.node: listed, Listed.of_node: nodes, _Path.node: path, _Path.of_node: nodes}.items():
        ws.bind(column, np.full(rows, -1, dtype=np.int64))
    lengths = {Row.value: len(Row(ws).node), Listed.place: listed, Listed.wanted: listed}
    lengths |= {_Path.response: path * _PLACES, _Small.matrix: _PLACES**2, _Small.inverse: _PLACES**2}
    lengths |= dict.fromkeys((_Small.product, _Small.right_side, _Small.weight), _PLACES)
    for of_lanes, rows in lengths.items():
        ws.reserve(of_lanes, rows)


@helper
def replace_none(ws: Ws) -> None:
    state = Replacement(ws)
    for i in range(len(Pivot(ws))):
        Listed(ws).of_node[i], _Path(ws).of_node[i] = -1, -1
    state.size, state.listed, state.path_length = 0, 0, 0
    state.count, state.new, state.is_sound, state.has_turned = 0.0, 0.0, True, False


@helper
def _parent(ws: Ws, i: int) -> int:
    start = Pivot(ws).start
    return Pivot(ws).neighbour[start[i]] if start[i] < start[i + 1] else -1


@helper
def _put_on_path(ws: Ws, node: int) -> bool:
    """Returns whether there was room."""
    path, end, i = _Path(ws), Replacement(ws).path_length, node
    while i >= 0 and path.of_node[i] < 0:
        end, i = end + 1, _parent(ws, i)
    if end > len(path.node):
        return False
    i = node
    for at in range(end - 1, Replacement(ws).path_length - 1, -1):
        path.node[at], path.of_node[i] = i, at
        i = _parent(ws, i)
    Replacement(ws).path_length = end
    return True


@stage
def _list(ws: Ws, i: int) -> None:
    """If there is room."""
    listed, row, at = Listed(ws), Row(ws), Replacement(ws).listed
    has_room = at < len(listed.node) and _put_on_path(ws, i)
    for entry in range(row.first[i], row.first[i + 1]):
        has_room = has_room and _put_on_path(ws, row.node[entry])
    if has_room:
        listed.node[at], listed.of_node[i], listed.place[at], Replacement(ws).listed = i, at, 0j, at + 1


@helper
def replace(ws: Ws, i: int, part: int, lanes: Lanes) -> None:
    """Give one of node i's equations a place in some lanes, unless it has one. `Row.value` must then get its row."""
    listed, state = Listed(ws), Replacement(ws)
    lanes &= state.is_sound
    if not any_lane(lanes):
        return
    if listed.of_node[i] < 0:
        _list(ws, i)
    at = listed.of_node[i]
    if at < 0:
        state.is_sound &= ~lanes
        return
    is_new = lanes & (listed.place[at, part] == 0.0)
    state.count, state.new = state.count + one_if(is_new), state.new + one_if(is_new)
    state.is_sound &= (state.count <= _MOST_REPLACED) & (state.new + state.size <= _PLACES)
    listed.place[at, part] = where(is_new & state.is_sound, state.new + state.size, listed.place[at, part])


@helper
def _start_responses(ws: Ws, first: int, last: int) -> None:
    """The unit vectors of these places."""
    path, listed, addition, w = _Path(ws), Listed(ws), RowAddition(ws), _Path(ws).response
    for at in range(Replacement(ws).path_length):
        for k in range(first, last):
            w[at * _PLACES + k] = 0j
    for at in range(Replacement(ws).listed):
        own = path.of_node[listed.node[at]] * _PLACES
        for k in range(first, last):
            for part in range(2):
                w[own + k, part] = one_if(listed.place[at, part] == k + 1.0)
    for a in range(len(addition)):
        source, target = path.of_node[addition.source[a]] * _PLACES, path.of_node[addition.target[a]] * _PLACES
        for k in range(first, last if source >= 0 and target >= 0 else first):
            w[target + k, addition.target_part[a]] += addition.base_gain[a] * w[source + k, addition.source_part[a]]


@stage
def _find_responses(ws: Ws, last: int, known_length: int) -> None:
    """W for this round's places, and for the earlier ones on the nodes that have joined the path."""
    path, pivots, block, w = _Path(ws), Pivot(ws), Matrix(ws).base_block, _Path(ws).response
    first, length = Replacement(ws).size, Replacement(ws).path_length
    _start_responses(ws, first, last)
    for at in range(length - 1, -1, -1):
        i = path.node[at]
        for k in range(first, last):
            value = w[at * _PLACES + k]
            if any_lane((value.real != 0.0) | (value.imag != 0.0)):
                w[at * _PLACES + k] = value = apply(block[pivots.diagonal[i]], value)
                for p in range(pivots.start[i], pivots.start[i + 1]):
                    above = path.of_node[pivots.neighbour[p]] * _PLACES + k
                    w[above] = minus_applied(w[above], block[lu.first_lower(ws) + p], value)
    for at in range(length):
        i, own, unknown = path.node[at], at * _PLACES, first if at < known_length else 0
        for k in range(unknown, first):
            w[own + k] = 0j
        for p in range(pivots.start[i], pivots.start[i + 1]):
            above, upper = path.of_node[pivots.neighbour[p]] * _PLACES, block[p]
            for k in range(unknown, last):
                w[own + k] = minus_applied(w[own + k], upper, w[above + k])


@stage
def _fill_small_system(ws: Ws) -> None:
    small, listed, row, size = _Small(ws), Listed(ws), Row(ws), Replacement(ws).size
    for j in range(size):
        for k in range(size):
            small.matrix[j * _PLACES + k] = small.inverse[j * _PLACES + k] = 1.0 * (j == k)
    for at in range(Replacement(ws).listed):
        for k in range(size):
            small.product[k] = 0j
        for entry in range(row.first[listed.node[at]], row.first[listed.node[at] + 1]):
            other, value = _Path(ws).of_node[row.node[entry]] * _PLACES, row.value[entry]
            for k in range(size):
                small.product[k] += apply(value, _Path(ws).response[other + k])
        for part in range(2):
            for j in range(size):
                lanes = listed.place[at, part] == j + 1.0
                for k in range(size if any_lane(lanes) else 0):
                    small.matrix[j * _PLACES + k] = where(lanes, small.product[k, part], small.matrix[j * _PLACES + k])


@helper
def _add_row(ws: Ws, source: int, target: int, factor: Lanes, first_column: int) -> None:
    small, size = _Small(ws), Replacement(ws).size
    for k in range(first_column, size):
        small.matrix[target * _PLACES + k] += factor * small.matrix[source * _PLACES + k]
    for k in range(size):
        small.inverse[target * _PLACES + k] += factor * small.inverse[source * _PLACES + k]


@stage
def _invert_small_system(ws: Ws) -> None:
    """By Gauss and Jordan. A poor pivot gets a later row added, which unlike a swap keeps the determinant."""
    matrix, state, sign = _Small(ws).matrix, Replacement(ws), spread(ws, 1.0)
    for j in range(state.size):
        state.has_turned |= ~(matrix[j * _PLACES + j] > 0.0)
        for later in range(j + 1, state.size):
            is_better = abs(matrix[j * _PLACES + j]) < _SMALL_PIVOT * abs(matrix[later * _PLACES + j])
            if any_lane(is_better):
                _add_row(ws, later, j, one_if(is_better), j)
        pivot = matrix[j * _PLACES + j]
        sign *= pivot / abs(pivot)
        _add_row(ws, j, j, 1.0 / pivot - 1.0, j)
        for other in range(state.size):
            if other != j:
                _add_row(ws, j, other, -matrix[other * _PLACES + j], j)
    state.is_sound &= sign > 0.0


@helper
def end_round(ws: Ws, known_length: int) -> None:
    """Once `Row.value` holds the rows. `known_length` is the path's from before the round."""
    state = Replacement(ws)
    last = state.size
    while any_lane(state.is_sound & (state.new + state.size > last)):
        last += 1
    _find_responses(ws, last, known_length)
    state.size, state.new = last, 0.0
    _fill_small_system(ws)
    _invert_small_system(ws)


@helper
def _find_weights(ws: Ws) -> None:
    """c, from M⁻¹b on the path."""
    small, listed, row, size = _Small(ws), Listed(ws), Row(ws), Replacement(ws).size
    for j in range(size):
        small.right_side[j] = 0.0
    for at in range(Replacement(ws).listed):
        left, place = listed.wanted[at], listed.place[at]
        for entry in range(row.first[listed.node[at]], row.first[listed.node[at] + 1]):
            left = minus_applied(left, row.value[entry], Pivot(ws).rhs[row.node[entry]])
        for j in range(size):
            other = where(place.imag == j + 1.0, left.imag, small.right_side[j])
            small.right_side[j] = where(place.real == j + 1.0, left.real, other)
    for j in range(size):
        total = spread(ws, 0.0)
        for k in range(size):
            total += small.inverse[j * _PLACES + k] * small.right_side[k]
        small.weight[j] = total


@stage
def substitute(ws: Ws) -> None:
    """Turn `rhs` into the solution of each lane's own system."""
    path, listed, state, x, block = _Path(ws), Listed(ws), Replacement(ws), Pivot(ws).rhs, Matrix(ws).base_block
    for at in range(state.listed):
        listed.wanted[at] = x[listed.node[at]]
    lu.add_right_sides(ws, RowAddition(ws).base_gain)
    for i in range(len(x)):
        lu.forward(ws, block, i)
    for at in range(state.path_length):
        lu.backward(ws, block, path.node[at])
    _find_weights(ws)
    for at in range(state.path_length):
        value = x[path.node[at]]
        for k in range(state.size):
            value += path.response[at * _PLACES + k] * _Small(ws).weight[k]
        x[path.node[at]] = value
    for i in range(len(x) - 1, -1, -1):
        if path.of_node[i] < 0:
            lu.backward(ws, block, i)

"""Block LU on a fixed pattern with fixed pivots, and the inverse on that pattern.

A = L·U with unit diagonal blocks in U. The diagonal slots end up holding the inverted pivots.

Some equations lack their own unknown (a regulator's says V = set-point and nothing of its Q), and some
parts are singular by themselves (a DC network). Such a device is ordered after the bus it controls, and
its row is first added to that bus's row. That changes no solution, but ties the bus down like a
conductance to ground, so both pivots are sound. `pivoted` takes over where they are not.
"""

from qss.old_engine.jit.lanes import cplx, larger, minus_product, product
from qss.old_engine.jit.stages import Lanes, Ws, helper, stage
from qss.old_engine.kernels.arithmetic import apply, inverted, minus_applied, unless_nan
from qss.old_engine.kernels.codes import REACH

_GROUNDING = 37.0  # per unit; any value of the order of a grid's admittances will do


@helper
def _ground_rows(ws: Ws) -> None:
    ground, block = ws.ground, ws.matrix.block
    for g in range(len(ground)):
        source, target = ground.source_part[g], ground.target_part[g]
        entry = block[ground.pivot_slot[g], 2 * target + source]
        gain = _GROUNDING * entry / larger(entry * entry, 1.0)
        ground.gain[g] = gain
        for at in range(ground.first[g], ground.first[g + 1]):
            for column in range(0, 4, 2):
                block[ground.target_slot[at], column + target] += gain * block[ground.source_slot[at], column + source]


@helper
def _first_lower(ws: Ws) -> int:
    return len(ws.matrix.neighbour)


@helper
def _first_diagonal(ws: Ws) -> int:
    return 2 * len(ws.matrix.neighbour)


@helper
def _eliminate(ws: Ws, k: int, near: int) -> None:
    """Pivot k. Of what follows it, only the first `near` rows and columns are updated."""
    start, update, block = ws.matrix.start, ws.matrix.update, ws.matrix.block
    count, lower = start[k + 1] - start[k], _first_lower(ws) + start[k]
    first, stride = ws.matrix.update_first[k], ws.matrix.update_stride[k]
    pivot = inverted(block[_first_diagonal(ws) + k])
    block[_first_diagonal(ws) + k] = pivot
    for j in range(count):
        upper = product(pivot, block[start[k] + j])
        block[start[k] + j] = upper
        for i in range(count if j < near else near):
            slot = update[first + i]
            block[slot] = minus_product(block[slot], block[lower + i], upper)
        first += stride


@helper
def _update_from_panel(ws: Ws, k: int) -> None:
    """What the four pivots up to k left undone: each block beyond them is read and written once for all."""
    start, update, block, lower = ws.matrix.start, ws.matrix.update, ws.matrix.block, _first_lower(ws)
    count, first, stride = start[k + 1] - start[k], ws.matrix.update_first[k], ws.matrix.update_stride[k]
    a, b, c, d = start[k - 2] - count, start[k - 1] - count, start[k] - count, start[k]  # each one's last neighbours
    for j in range(count):
        upper = block[a + j], block[b + j], block[c + j], block[d + j]
        for i in range(count):
            slot, at = update[first + i], lower + i
            half = minus_product(minus_product(block[slot], block[at + a], upper[0]), block[at + b], upper[1])
            block[slot] = minus_product(minus_product(half, block[at + c], upper[2]), block[at + d], upper[3])
        first += stride


@helper
def _ground_right_side(ws: Ws, gain: Lanes) -> None:
    ground, x = ws.ground, ws.node.rhs
    for g in range(len(ground)):
        x[ground.target[g], ground.target_part[g]] += gain[g] * x[ground.source[g], ground.source_part[g]]


@helper
def _forward(ws: Ws, block: Lanes, k: int) -> None:
    start, neighbour, x = ws.matrix.start, ws.matrix.neighbour, ws.node.rhs
    value = apply(block[_first_diagonal(ws) + k], x[k])
    x[k] = value
    for p in range(start[k], start[k + 1]):
        x[neighbour[p]] = minus_applied(x[neighbour[p]], block[_first_lower(ws) + p], value)


@helper
def _backward(ws: Ws, block: Lanes, k: int) -> None:
    start, neighbour, x = ws.matrix.start, ws.matrix.neighbour, ws.node.rhs
    value = x[k]
    for p in range(start[k + 1] - 1, start[k] - 1, -1):
        value = minus_applied(value, block[p], x[neighbour[p]])
    x[k] = value


@stage
def factor(ws: Ws) -> None:
    """Factor, and while each pivot is in the cache, turn `node.rhs` into the solution.

    A *panel* is four pivots in a row with the same later neighbours. Large grids spend most of their time there.
    """
    matrix = ws.matrix
    _ground_rows(ws)
    _ground_right_side(ws, ws.ground.gain)
    for k in range(len(ws.node)):
        _eliminate(ws, k, matrix.near[k])
        _forward(ws, matrix.block, k)
        if matrix.near[k] == 0 and matrix.start[k + 1] > matrix.start[k]:
            _update_from_panel(ws, k)
    for k in range(len(ws.node) - 1, -1, -1):
        _backward(ws, matrix.block, k)


@helper
def _substitute(ws: Ws, block: Lanes, gain: Lanes, nodes: Lanes) -> None:
    _ground_right_side(ws, gain)
    for at in range(len(nodes)):
        _forward(ws, block, nodes[at])
    for at in range(len(nodes) - 1, -1, -1):
        _backward(ws, block, nodes[at])


@stage
def substitute(ws: Ws, extent: int) -> None:
    """Turn `node.rhs` into the solution. REACH is exact on the nodes it covers, if the right side is within them."""
    _substitute(ws, ws.matrix.block, ws.ground.gain, ws.matrix.reach if extent == REACH else ws.matrix.every_node)


@stage
def substitute_base(ws: Ws) -> None:
    """The same with the base point's factors, which all lanes share."""
    _substitute(ws, ws.matrix.base_block, ws.ground.base_gain, ws.matrix.every_node)


@stage
def respond(ws: Ws, node: int, part: int) -> None:
    """Leave in `node.rhs` the converters' response to a unit in one equation."""
    reach, x = ws.matrix.reach, ws.node.rhs
    for at in range(len(reach)):
        x[reach[at]] = 0j
    x[node, part] = 1.0
    substitute(ws, REACH)


@helper
def _probe(node: int) -> Lanes:
    return cplx(1.0 + 0.125 * (node & 3), 0.25 * (node & 7) - 0.875)


@stage
def factor_checked(ws: Ws) -> None:
    """Factor, then solve for a known vector. Its error grows with poor pivots and near a singularity."""
    start, neighbour, block, x = ws.matrix.start, ws.matrix.neighbour, ws.matrix.block, ws.node.rhs
    for k in range(len(ws.node) - 1, -1, -1):
        row = apply(block[_first_diagonal(ws) + k], _probe(k))
        for p in range(start[k], start[k + 1]):
            i = neighbour[p]
            row += apply(block[p], _probe(i))
            x[i] += apply(block[_first_lower(ws) + p], _probe(k))
        x[k] = row
    factor(ws)
    worst = total = ws.lane.factor_error[0]
    for k in range(len(ws.node)):
        error = abs(x[k] - _probe(k))
        worst, total = larger(worst, error.real + error.imag), total + (error.real + error.imag)
    ws.lane.factor_error[0] = unless_nan(worst, total)


@stage
def invert_on_pattern(ws: Ws) -> None:
    """The entries of A⁻¹ where the factors have entries, by Takahashi's recurrence."""
    matrix = ws.matrix
    start, update, block, inverse = matrix.start, matrix.update, matrix.block, matrix.inverse
    for k in range(len(ws.node) - 1, -1, -1):
        count = start[k + 1] - start[k]
        upper, lower, pivot = start[k], _first_lower(ws) + start[k], block[_first_diagonal(ws) + k]
        first, stride = matrix.update_first[k], matrix.update_stride[k]
        for i in range(count):
            inverse[upper + i] = inverse[lower + i] = (0j, 0j)
        for j in range(count):
            column = product(block[lower + j], pivot)
            for i in range(count):
                known = inverse[update[first + j * stride + i]]
                inverse[lower + i] = minus_product(inverse[lower + i], known, column)
                inverse[upper + j] = minus_product(inverse[upper + j], block[upper + i], known)
        for i in range(count):
            pivot = minus_product(pivot, block[upper + i], inverse[lower + i])
        inverse[_first_diagonal(ws) + k] = pivot

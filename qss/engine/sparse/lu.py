"""Block LU on a fixed pattern with fixed pivots, and the inverse on that pattern.

A = L·U with unit diagonal blocks in U. The diagonal slots end up holding the inverted pivots.

Some equations lack their own unknown, and some parts of a system are singular by themselves. Such an equation is
ordered after a node that it constrains, and is first added to one of that node's. That changes no solution, but
ties the node down, so both pivots are sound. `pivoted` takes over where they are not.
"""

from qss.engine.jit import Lanes, Ws, any_lane, cplx, helper, larger, stage
from qss.engine.jit.arithmetic import apply, inverted, minus_applied, unless_nan
from qss.engine.jit.lanes import minus_product, product
from qss.engine.sparse.matrix import Factors, Matrix, Pivot, RowAddition

EVERY_NODE, REACH = 0, 1  # the nodes that a substitution covers; see `Pivot.reach`
TRUSTED_ERROR = 1e-7  # of `Factors.error`
_ADDED_SIZE = 37.0  # any value of the order of the matrix's own entries will do


@helper
def _add_rows(ws: Ws) -> None:
    addition, block = RowAddition(ws), Matrix(ws).block
    for a in range(len(addition)):
        source, target = addition.source_part[a], addition.target_part[a]
        entry = block[addition.coupling_slot[a], 2 * target + source]
        gain = _ADDED_SIZE * entry / larger(entry * entry, 1.0)
        addition.gain[a] = gain
        for at in range(addition.first[a], addition.first[a + 1]):
            for column in range(0, 4, 2):
                added = gain * block[addition.source_slot[at], column + source]
                block[addition.target_slot[at], column + target] += added


@helper
def first_lower(ws: Ws) -> int:
    return len(Pivot(ws).neighbour)


@helper
def _first_diagonal(ws: Ws) -> int:
    return 2 * len(Pivot(ws).neighbour)


@helper
def _eliminate(ws: Ws, k: int, near: int) -> None:
    """Pivot k. Of what follows it, only the first `near` rows and columns are updated."""
    start, update, block = Pivot(ws).start, Pivot(ws).update, Matrix(ws).block
    count, lower = start[k + 1] - start[k], first_lower(ws) + start[k]
    first, stride = Pivot(ws).update_first[k], Pivot(ws).update_stride[k]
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
    start, update, block, lower = Pivot(ws).start, Pivot(ws).update, Matrix(ws).block, first_lower(ws)
    count, first, stride = start[k + 1] - start[k], Pivot(ws).update_first[k], Pivot(ws).update_stride[k]
    a, b, c, d = start[k - 2] - count, start[k - 1] - count, start[k] - count, start[k]  # each one's last neighbours
    for j in range(count):
        upper = block[a + j], block[b + j], block[c + j], block[d + j]
        for i in range(count):
            slot, at = update[first + i], lower + i
            half = minus_product(minus_product(block[slot], block[at + a], upper[0]), block[at + b], upper[1])
            block[slot] = minus_product(minus_product(half, block[at + c], upper[2]), block[at + d], upper[3])
        first += stride


@helper
def add_right_sides(ws: Ws, gain: Lanes) -> None:
    addition, x = RowAddition(ws), Pivot(ws).rhs
    for a in range(len(addition)):
        x[addition.target[a], addition.target_part[a]] += gain[a] * x[addition.source[a], addition.source_part[a]]


@helper
def forward(ws: Ws, block: Lanes, k: int) -> None:
    start, neighbour, x = Pivot(ws).start, Pivot(ws).neighbour, Pivot(ws).rhs
    value = apply(block[_first_diagonal(ws) + k], x[k])
    x[k] = value
    for p in range(start[k], start[k + 1]):
        x[neighbour[p]] = minus_applied(x[neighbour[p]], block[first_lower(ws) + p], value)


@helper
def backward(ws: Ws, block: Lanes, k: int) -> None:
    start, neighbour, x = Pivot(ws).start, Pivot(ws).neighbour, Pivot(ws).rhs
    value = x[k]
    for p in range(start[k + 1] - 1, start[k] - 1, -1):
        value = minus_applied(value, block[p], x[neighbour[p]])
    x[k] = value


@stage
def factor(ws: Ws) -> None:
    """Factor, and while each pivot is in the cache, turn `rhs` into the solution.

    A *panel* is four pivots in a row with the same later neighbours. Large grids spend most of their time there.
    """
    pivots, block = Pivot(ws), Matrix(ws).block
    _add_rows(ws)
    add_right_sides(ws, RowAddition(ws).gain)
    for k in range(len(pivots)):
        _eliminate(ws, k, pivots.near[k])
        forward(ws, block, k)
        ends_a_panel = pivots.near[k] == 0 and pivots.start[k + 1] > pivots.start[k]
        if ends_a_panel:
            _update_from_panel(ws, k)
    for k in range(len(pivots) - 1, -1, -1):
        backward(ws, block, k)


@stage
def substitute(ws: Ws, extent: int) -> None:
    """Turn `rhs` into the solution. REACH is exact on the nodes it covers, if the right side is within them."""
    nodes, block = Pivot(ws).reach if extent == REACH else Pivot(ws).every_node, Matrix(ws).block
    add_right_sides(ws, RowAddition(ws).gain)
    for at in range(len(nodes)):
        value = Pivot(ws).rhs[nodes[at]]
        if extent != REACH or any_lane((value.real != 0.0) | (value.imag != 0.0)):  # there, few are not 0
            forward(ws, block, nodes[at])
    for at in range(len(nodes) - 1, -1, -1):
        backward(ws, block, nodes[at])


@stage
def respond(ws: Ws, node: int, part: int) -> None:
    """Leave in `rhs` the watched nodes' response to a unit in one equation."""
    reach, x = Pivot(ws).reach, Pivot(ws).rhs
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
    start, neighbour, block, x = Pivot(ws).start, Pivot(ws).neighbour, Matrix(ws).block, Pivot(ws).rhs
    for k in range(len(Pivot(ws)) - 1, -1, -1):
        row = apply(block[_first_diagonal(ws) + k], _probe(k))
        for p in range(start[k], start[k + 1]):
            i = neighbour[p]
            row += apply(block[p], _probe(i))
            x[i] += apply(block[first_lower(ws) + p], _probe(k))
        x[k] = row
    factor(ws)
    worst = total = Factors(ws).error
    for k in range(len(Pivot(ws))):
        error = abs(x[k] - _probe(k))
        worst, total = larger(worst, error.real + error.imag), total + (error.real + error.imag)
    Factors(ws).error = unless_nan(worst, total)


@stage
def invert_on_pattern(ws: Ws) -> None:
    """The entries of A⁻¹ where the factors have entries, by Takahashi's recurrence."""
    pivots, block, inverse = Pivot(ws), Matrix(ws).block, Matrix(ws).inverse
    start, update = pivots.start, pivots.update
    for k in range(len(Pivot(ws)) - 1, -1, -1):
        count = start[k + 1] - start[k]
        upper, lower, pivot = start[k], first_lower(ws) + start[k], block[_first_diagonal(ws) + k]
        first, stride = pivots.update_first[k], pivots.update_stride[k]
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

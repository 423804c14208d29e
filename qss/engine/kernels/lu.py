"""Block LU on a fixed pattern with fixed pivots, and the inverse on that pattern.

A = L·U with unit diagonal blocks in U. The diagonal slots end up holding the inverted pivots.

Some equations lack their own unknown (a regulator's says V = set-point and nothing of its Q), and some
parts are singular by themselves (a DC network). Such a device is ordered after the bus it controls, and
its row is first added to that bus's row. That changes no solution, but ties the bus down like a
conductance to ground, so both pivots are sound. `pivoted` takes over where they are not.
"""

from qss.engine.jit.lanes import cplx, larger
from qss.engine.jit.stages import Lanes, Ws, helper, stage
from qss.engine.kernels.arithmetic import apply, inverted, minus_applied, unless_nan
from qss.engine.kernels.codes import EVERY_NODE, REACH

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


@stage
def factor(ws: Ws) -> None:
    _ground_rows(ws)
    start, update, block = ws.matrix.start, ws.matrix.update, ws.matrix.block
    done = 0
    for k in range(len(ws.node)):
        count = start[k + 1] - start[k]
        upper = k + 2 * start[k] + 1
        pivot = inverted(block[upper - 1])
        block[upper - 1] = pivot
        for j in range(count):
            left, right = block[upper + j]
            left, right = apply(pivot, left), apply(pivot, right)
            block[upper + j] = (left, right)
            for i in range(count):
                lower, slot = block[upper + count + i], update[done + i]
                old = block[slot]
                block[slot] = (minus_applied(old[0], lower, left), minus_applied(old[1], lower, right))
            done += count


@helper
def _substitute(ws: Ws, block: Lanes, gain: Lanes, nodes: Lanes) -> None:
    ground, start, neighbour, x = ws.ground, ws.matrix.start, ws.matrix.neighbour, ws.node.rhs
    for g in range(len(ground)):
        x[ground.target[g], ground.target_part[g]] += gain[g] * x[ground.source[g], ground.source_part[g]]
    for at in range(len(nodes)):
        k = nodes[at]
        first, last = start[k], start[k + 1]
        value = apply(block[k + 2 * first], x[k])
        x[k] = value
        for p in range(first, last):
            i = neighbour[p]
            x[i] = minus_applied(x[i], block[k + last + 1 + p], value)
    for at in range(len(nodes) - 1, -1, -1):
        k = nodes[at]
        first = start[k]
        value = x[k]
        for p in range(start[k + 1] - 1, first - 1, -1):
            value = minus_applied(value, block[k + first + 1 + p], x[neighbour[p]])
        x[k] = value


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
        first, last = start[k], start[k + 1]
        row = apply(block[k + 2 * first], _probe(k))
        for p in range(first, last):
            i = neighbour[p]
            row += apply(block[k + first + 1 + p], _probe(i))
            x[i] += apply(block[k + last + 1 + p], _probe(k))
        x[k] = row
    factor(ws)
    substitute(ws, EVERY_NODE)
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
    done = len(update)
    for k in range(len(ws.node) - 1, -1, -1):
        count = start[k + 1] - start[k]
        upper = k + 2 * start[k] + 1
        lower, pivot = upper + count, block[upper - 1]
        done -= count * count
        for slot in range(upper, lower + count):
            inverse[slot] = (0j, 0j)
        for j in range(count):
            left, right = apply(block[lower + j], pivot[0]), apply(block[lower + j], pivot[1])
            for i in range(count):
                known = inverse[update[done + j * count + i]]
                old = inverse[lower + i]
                inverse[lower + i] = (minus_applied(old[0], known, left), minus_applied(old[1], known, right))
                old, row = inverse[upper + j], block[upper + i]
                inverse[upper + j] = (
                    minus_applied(old[0], row, known[0]),
                    minus_applied(old[1], row, known[1]),
                )
        left, right = pivot
        for i in range(count):
            row, known = block[upper + i], inverse[lower + i]
            left, right = minus_applied(left, row, known[0]), minus_applied(right, row, known[1])
        inverse[upper - 1] = (left, right)

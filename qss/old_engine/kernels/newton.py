"""Newton-Raphson on the whole AC/DC system, with its outer loops. Lanes finish and fail one by one.

A *driven* solve is one step of a continuation: `lane.bias` times `node.direction` is added to the
equations, and the bias is chosen so that it, or one unknown, reaches `lane.target`.
"""

from qss.old_engine.jit.lanes import any_lane, larger, smaller, where
from qss.old_engine.jit.stages import Lanes, Ws, helper, stage
from qss.old_engine.jit.view import group_count, row_group
from qss.old_engine.kernels import lu, network, regulation
from qss.old_engine.kernels.arithmetic import SMALL_ANGLE, rotation, small_rotation, unless_nan
from qss.old_engine.kernels.codes import (
    BY_BIAS,
    CYCLING,
    DIVERGED,
    EVERY_NODE,
    NO_LIMIT,
    OVERLOAD,
    RUNNING,
    SINGULAR,
    SOLVED,
)
from qss.old_engine.kernels.dc import dc_equations
from qss.old_engine.kernels.lcc import converter_taps, free_taps, lcc_equations, lcc_modes, lcc_range
from qss.old_engine.kernels.vsc import vsc_equations, vsc_overloaded

_MOST_STEPS = 600  # over all rounds of the outer loops
_PATIENCE = 6  # steps without a new least mismatch
_LARGEST_STEP = 0.3  # of a voltage, relative
_LARGEST_TURN = 6.0  # of an angle, in radians
_LEAST_STEP = 1e-4  # allows for the converters' unknowns, which the size of a step leaves out
_CHORD_RATE = 0.3  # a chord step must shrink the mismatch by this, or Newton takes over


@helper
def _drive_gap(ws: Ws) -> Lanes:
    """What the driven unknown still lacks, in the terms of a step."""
    run, target = ws.run, ws.lane.target[0]
    if run.driven[0] == BY_BIAS:
        return target - ws.lane.bias[0]
    if run.drive_lcc[0] > 0.0:
        return target - ws.lcc.id[int(run.drive_lcc[0]) - 1]
    return target / ws.node.v[int(run.drive_node[0])] - 1.0


@stage
def evaluate(ws: Ws, follow: int) -> None:
    """The mismatch in `node.rhs`, its largest entry in `lane.norm`, and the devices' stamps."""
    node = ws.node
    if ws.run.chord[0] > 0.0:
        network.balance_buses(ws, ws.y.base_value)
    else:
        network.balance_buses(ws, ws.y.value)
    network.inject_emfs(ws)
    dc_equations(ws)
    lcc_equations(ws)
    vsc_equations(ws, follow)
    regulation.regulator_equations(ws)
    norm = ws.lane.status[0] * 0.0
    if ws.run.driven[0] > 0.0:
        for i in range(len(node)):
            node.rhs[i] += node.direction[i] * ws.lane.bias[0]
        norm = abs(_drive_gap(ws))
    regulation.hold_equations(ws)
    total = norm + 0j
    for i in range(len(node)):
        error = abs(node.rhs[i])
        norm, total = larger(norm, larger(error.real, error.imag)), total + error
    ws.lane.norm[0] = unless_nan(norm, total.real + total.imag)


@helper
def add_stamps(ws: Ws, with_ac_rows: bool) -> None:
    matrix = ws.matrix
    for at in range(len(matrix.stamp_slot)):
        if with_ac_rows or not matrix.stamp_is_ac[at]:
            old, stamp = matrix.block[matrix.stamp_slot[at]], ws.region.stamp[matrix.stamp_source[at]]
            matrix.block[matrix.stamp_slot[at]] = (old[0] + stamp[0], old[1] + stamp[1])


@stage
def assemble(ws: Ws) -> None:
    """The Jacobian at the point last evaluated."""
    matrix = ws.matrix
    for at in range(len(matrix.fill)):
        matrix.block[matrix.fill[at]] = (0j, 0j)
    network.differentiate_buses(ws)
    add_stamps(ws, True)
    if ws.run.damping[0] > 0.0:
        # Each bus is tied to where it stands, which keeps a poor start's errors local.
        for row in range(len(ws.ac)):
            slot = matrix.diagonal[ws.ac.node[row]]
            matrix.block[slot, 0] += ws.run.damping[0]
            matrix.block[slot, 3] += ws.run.damping[0]
    regulation.differentiate_holds(ws)


@stage
def advance(ws: Ws) -> None:
    """Move every unknown by `lane.scale` times the step in `node.rhs`. A scale of 0 leaves a lane as it is."""
    node, lcc, scale = ws.node, ws.lcc, ws.lane.scale[0]
    moving = scale != 0.0
    small = not any_lane(moving & ~(ws.lane.turn[0] < SMALL_ANGLE))
    for group in range(group_count(ws.ac)):
        buses = ws.ac.node[row_group(ws.ac, group)]
        move = where(moving, node.rhs[buses] * scale, 0j)
        turn = small_rotation(move.real) if small else rotation(move.real)
        node.u[buses] *= turn * (1.0 + move.imag)
        node.v[buses] *= 1.0 + move.imag
    for k in range(len(ws.dc)):
        node.v[ws.dc.own[k]] += where(moving, node.rhs[ws.dc.own[k], 0] * scale, 0.0)
    for k in range(len(lcc)):
        step = where(moving, node.rhs[lcc.own[k]] * scale, 0j)
        lcc.id[k] += step.real
        lcc.boost[k] += lcc.tap_free[k] * step.imag
        lcc.cos[k] += (1.0 - lcc.tap_free[k]) * step.imag
    for k in range(len(ws.vsc)):
        ws.vsc.s[k] += where(moving, node.rhs[ws.vsc.own[k]] * scale, 0j)
    for h in range(len(ws.hold)):
        if ws.hold.own[h] >= 0:
            ws.hold.level[h] += where(moving, node.rhs[ws.hold.own[h], 0] * scale, 0.0)
    for b in range(len(ws.balance)):
        ws.balance.extra[b] += where(moving, node.rhs[ws.balance.own[b], 0] * scale, 0.0)
    for k in range(len(ws.dc_source)):
        ws.dc_source.id[k] += where(moving, node.rhs[ws.dc_source.own[k], 0] * scale, 0.0)


@stage
def outer_loops(ws: Ws) -> None:
    """Judge the converged lanes, marked in `lane.changed`: they are solved, changed, or have failed.

    Each loop acts only in a round in which those before it changed nothing.
    """
    lane = ws.lane
    lanes = lane.changed[0] > 0.0
    changed = cycling = lanes & False
    regulation.absorb_surplus(ws, lanes)
    steering = ws.run.drive_lcc[0] == 0.0
    if steering:
        changed = converter_taps(ws, lanes, False)
    if ws.run.limits[0] > 0.0:
        switched, cycling = regulation.reactive_limits(ws, lanes & ~changed)
        changed |= switched
    if steering:
        switched, stuck = lcc_modes(ws, lanes & ~changed)
        changed, cycling = changed | switched, cycling | stuck
        changed |= free_taps(ws, lanes & ~changed)
        changed |= converter_taps(ws, lanes & ~changed, True)
    status = where(cycling, CYCLING, where(changed, RUNNING, SOLVED))
    for c in range(len(ws.converter)):
        fault = lcc_range(ws, c) if c < len(ws.lcc) else where(vsc_overloaded(ws, c - len(ws.lcc)), OVERLOAD, 0.0)
        ws.converter.fault[c] = fault
        status = where((status == SOLVED) & (fault > 0.0), fault, status)
    lane.status[0] = where(lanes, status, lane.status[0])


@helper
def _driven_step(ws: Ws) -> Lanes:
    """Add to the Newton step the move along the direction that meets the target. Returns that move."""
    node, at, part = ws.node, int(ws.run.drive_node[0]), int(ws.run.drive_part[0])
    for i in range(len(node)):
        node.spare[i], node.rhs[i] = node.rhs[i], node.direction[i]
    regulation.clear_held_rows(ws)
    lu.substitute(ws, EVERY_NODE)
    move = _drive_gap(ws)
    if ws.run.driven[0] != BY_BIAS:
        move = (move - node.spare[at, part]) / node.rhs[at, part]
    for i in range(len(node)):
        node.rhs[i] = node.spare[i] + node.rhs[i] * move
    return move


@helper
def _step_scale(ws: Ws) -> Lanes:
    """The share of the step that is safe to take, and the step's size. NaN passes, and shows in the next mismatch."""
    rhs = ws.node.rhs
    turn = change = abs(rhs[0, 0]) * 0.0
    for row in range(len(ws.ac)):
        step = abs(rhs[ws.ac.node[row]])
        turn, change = larger(turn, step.real), larger(change, step.imag)
    for k in range(len(ws.dc)):
        change = larger(change, abs(rhs[ws.dc.own[k], 0]) / ws.node.v[ws.dc.own[k]])
    ws.lane.turn[0] = turn
    return smaller(smaller(_LARGEST_STEP / change, _LARGEST_TURN / turn), 1.0), turn + change + _LEAST_STEP


@stage
def iterate(ws: Ws) -> None:
    """Take the running lanes from their present state to a verdict."""
    run, lane = ws.run, ws.lane
    run.evaluated[0] = 0.0
    regulation.configure(ws)
    least = lane.status[0] * 0.0 + NO_LIMIT
    idle, last_step = least * 0.0, least
    for _ in range(_MOST_STEPS):
        evaluate(ws, 1)
        norm, running = lane.norm[0], lane.status[0] == RUNNING
        converged = running & (norm < run.tol[0])
        if run.chord[0] > 0.0 and any_lane(running & ~converged & ~(norm < _CHORD_RATE * least)):
            run.chord[0] = 0.0
        # Lanes wait for each other, so that the outer loops run once for all.
        moving = running & ~converged
        idle = where(moving & ~(norm < 0.9 * least), idle + 1.0, 0.0)
        least = where(moving, smaller(least, norm), NO_LIMIT)
        lost = moving & (~(norm < NO_LIMIT) | (idle > _PATIENCE + 20.0 * run.gentle[0]))
        lane.status[0] = where(lost, DIVERGED, lane.status[0])
        moving &= ~lost
        if not any_lane(moving):
            lane.changed[0] = where(converged, 1.0, 0.0)
            outer_loops(ws)
            if not any_lane(lane.status[0] == RUNNING):
                run.evaluated[0] = 1.0
                return
            run.chord[0], last_step = 0.0, least
            regulation.configure(ws)
            continue

        fresh = False
        if run.chord[0] > 0.0:
            lu.substitute_base(ws)
        elif any_lane(moving & ~(norm * last_step < 0.1 * run.tol[0])):
            assemble(ws)
            lu.factor(ws)
            run.factored[0], fresh = 1.0, True
        else:  # the last factors are off by about the last step, so they are enough to finish with
            lu.substitute(ws, EVERY_NODE)
        move = _driven_step(ws) if run.driven[0] > 0.0 else norm * 0.0
        scale, step = _step_scale(ws)
        last_step = where(fresh & (run.damping[0] == 0.0), step, NO_LIMIT)
        singular = moving & ~(scale > 1e-13)
        lane.status[0] = where(singular, SINGULAR, lane.status[0])
        moving &= ~singular
        lane.scale[0] = where(moving, scale, 0.0)
        lane.bias[0] += where(moving, scale * move, 0.0)
        lane.iterations[0] += where(moving, 1.0, 0.0)
        advance(ws)
        run.damping[0] = run.damping[0] * 0.25 if run.damping[0] > 1e-4 else 0.0
    lane.status[0] = where(lane.status[0] == RUNNING, DIVERGED, lane.status[0])

"""Finding the operating point: starts, second attempts, the slow controls, and freezing them."""

from qss.old_engine.jit.lanes import any_lane, conj, cplx, larger, smaller, where
from qss.old_engine.jit.stages import Lanes, Ws, helper, stage
from qss.old_engine.kernels import lu, regulation
from qss.old_engine.kernels.adjust import reset_adjusters
from qss.old_engine.kernels.arithmetic import size, squared
from qss.old_engine.kernels.codes import (
    DAMPED,
    DIVERGED,
    ESTIMATED,
    EVERY_NODE,
    LOWER_BRANCH,
    OUTER,
    RUNNING,
    SOLVED,
    STORED,
)
from qss.old_engine.kernels.estimate import estimate_voltages
from qss.old_engine.kernels.lcc import reset_lcc_controls
from qss.old_engine.kernels.network import machines_are_emfs, source_admittance
from qss.old_engine.kernels.newton import assemble, evaluate, iterate

_FIRST_DAMPING = 4.0
_LOW_PU, _VERY_LOW_PU = 0.75, 0.35
_NO_VOLTAGE_PU = 1e-3  # V = 0 balances the power of any bus without a constant-power load, but not its current


@helper
def _reset(ws: Ws, lanes: Lanes, cold: bool) -> None:
    """Hand the slow controls back to the case's settings."""
    run, member = ws.run, ws.member
    run.frozen[0] = run.driven[0] = run.drive_lcc[0] = run.factored[0] = run.damping[0] = run.gentle[0] = 0.0
    if run.adjust[0] > 0.0:
        reset_adjusters(ws)
    reset_lcc_controls(ws, lanes, cold)
    for k in range(len(ws.source)):
        ws.source.emf[k] = ws.source.setpoint[k]
    for m in range(len(member)):
        member.switches[m] = where(lanes, 0.0, member.switches[m])
        member.limit[m] = where(lanes & (cold | (run.limits[0] == 0.0)), 0.0, member.limit[m])


@stage
def start_warm(ws: Ws) -> None:
    """Start every lane from the state that it holds."""
    lane = ws.lane
    lane.status[0], lane.iterations[0], lane.lower_branch[0], lane.factor_error[0] = RUNNING, 0.0, 0.0, 0.0
    _reset(ws, lane.status[0] == RUNNING, False)


@stage
def start_from_base(ws: Ws, chord: int) -> None:
    """Start every lane from the base point."""
    for cell in range(len(ws.region.state)):
        ws.region.state[cell] = ws.region.base_state[cell]
    start_warm(ws)
    ws.run.chord[0] = chord


@stage
def start_cold(ws: Ws, how: int) -> None:
    """Start the lanes that are not solved anew, from flat, stored or estimated voltages."""
    node, hold, vsc = ws.node, ws.hold, ws.vsc
    lanes = ws.lane.status[0] != SOLVED
    ws.lane.status[0] = where(lanes, RUNNING, SOLVED)
    voltages = node.stored if how == STORED else node.flat
    for i in range(len(node)):
        node.u[i] = where(lanes, voltages[i], node.u[i])
        node.v[i] = where(lanes, size(voltages[i]), node.v[i])
    for k in range(len(vsc)):
        vsc.s[k] = where(lanes, cplx(vsc.p_set[k], ws.member.q_base[len(ws.generator) + k]), vsc.s[k])
        vsc.segment[k] = where(lanes, 0.0, vsc.segment[k])
        vsc.dc_segment[k] = where(lanes, 0.0, vsc.dc_segment[k])
    for h in range(len(hold)):
        hold.level[h] = where(lanes, 0.0, hold.level[h])
    for b in range(len(ws.balance)):
        ws.balance.extra[b] = where(lanes, 0.0, ws.balance.extra[b])
    for k in range(len(ws.dc_source)):
        ws.dc_source.id[k] = where(lanes, 0.0, ws.dc_source.id[k])
    _reset(ws, lanes, True)
    regulation.configure(ws)
    for h in range(len(hold)):
        i = hold.node[h]
        held = lanes & (hold.regulating[h] + hold.by_source[h] > 0.0)
        turn = where(hold.holds_angle[h] > 0.0, hold.turn[h], node.u[i] / node.v[i])
        node.v[i] = where(held, hold.v_set[h], node.v[i])
        node.u[i] = where(lanes, turn * node.v[i], node.u[i])
    ws.run.chord[0] = 0.0
    if how >= ESTIMATED:
        evaluate(ws, 0)
        estimate_voltages(ws)
    if how == DAMPED:
        ws.run.damping[0], ws.run.gentle[0] = _FIRST_DAMPING, 1.0


@helper
def _past_right_angle(ws: Ws) -> Lanes:
    """Whether some branch or source carries its power at more than 90°, the far side of its own nose."""
    branch, source, u = ws.branch, ws.source, ws.node.u
    least = ws.lane.status[0] * 0.0
    for k in range(len(branch)):
        across = u[branch.start[k]] * conj(u[branch.end[k]] * branch.turn[k])
        least = smaller(least, across.real * branch.on[k])
    for k in range(len(source)):
        across = u[source.node[k]] * conj(source.emf[k])
        least = smaller(least, across.real * source.on[k] * (1.0 - source.sets_bus[k]))
    return least < 0.0


@stage
def check_branch(ws: Ws, reject: int) -> None:
    """Mark lanes on a lower branch: there, raising every set-point and EMF lowers a voltage.

    Chord steps cannot leave the base point's branch, so they need no test.
    """
    lane, node, hold, source = ws.lane, ws.node, ws.hold, ws.source
    if ws.run.chord[0] > 0.0:
        return
    if ws.run.factored[0] == 0.0:
        regulation.configure(ws)
        evaluate(ws, 0)
        assemble(ws)
        lu.factor(ws)
    for i in range(len(node)):
        node.rhs[i] = 0j
    for k in range(len(source)):
        i = source.node[k]
        node.rhs[i] += node.u[i] * conj(source_admittance(ws, k) * source.emf[k])
    regulation.clear_held_rows(ws)
    for h in range(len(hold)):
        node.rhs[hold.node[h], 1] += hold.holds_v[h] * hold.v_set[h]
        if hold.own[h] >= 0:
            node.rhs[hold.own[h], 0] = hold.regulating[h] * hold.v_set[h]
    lu.substitute(ws, EVERY_NODE)
    fall = rise = lane.status[0] * 0.0
    lower, lowest = _past_right_angle(ws), fall + 1.0
    for row in range(len(ws.ac)):
        i = ws.ac.node[row]
        change, v = node.rhs[i, 1], where(node.live[i] > 0.0, node.v[i], 1.0)
        fall, rise, lowest = larger(fall, -change), larger(rise, change), smaller(lowest, v)
        lower |= (change < -1e-9) & (v < _LOW_PU)  # near the nose, a remote regulator lowers its own
    solved = lane.status[0] == SOLVED
    lower = solved & (lower | (fall > rise + 1e-9) | (lowest < _VERY_LOW_PU))
    lane.lower_branch[0] = where(lower & (reject == 0), 1.0, 0.0)
    status = where(lower & (reject != 0), LOWER_BRANCH, lane.status[0])
    lane.status[0] = where(solved & (lowest < _NO_VOLTAGE_PU), DIVERGED, status)


@stage
def attempt(ws: Ws, how: int, reject_lower: int) -> None:
    """Try the lanes that are not solved yet from a cold start."""
    if any_lane(ws.lane.status[0] != SOLVED):
        start_cold(ws, how)
        iterate(ws)
        check_branch(ws, reject_lower)


@helper
def _share_out(ws: Ws) -> None:
    """Give the power that each held bus lacks to the sources and slack generators that hold it."""
    hold, source, generator, node = ws.hold, ws.source, ws.generator, ws.node
    for k in range(len(generator)):
        h = generator.hold[k]
        slack = where((hold.by_source[h] == 0.0) & (hold.holds_angle[h] > 0.0), generator.slack[k], 0.0)
        extra = where(slack > 0.0, -hold.surplus[h].real * generator.rating[k] / hold.slack_weight[h], 0.0)
        generator.s[k] = cplx(generator.p[k] + extra, regulation.generator_q(ws, k)) * generator.on[k]
        limit = ws.member.limit[k]
        mode = where(limit > 0.0, 3.0, where(limit < 0.0, 4.0, larger(ws.member.active[k], 2.0 * generator.slack[k])))
        generator.mode_code[k] = where(generator.on[k] > 0.0, mode, 5.0)
    for k in range(len(ws.share)):
        extra = regulation.share_weight(ws, k) * ws.balance.extra[ws.share.balance[k]]
        generator.s[ws.share.generator[k], 0] += extra
    for k in range(len(source)):
        node.spare[source.node[k]] = 0j
    for k in range(len(source)):
        node.spare[source.node[k]] += source.y[k] * (source.on[k] * source.sets_bus[k])
    for k in range(len(source)):
        i, h = source.node[k], source.hold[k]
        current = where(hold.by_source[h] == 1.0, conj(-hold.surplus[h] / node.u[i]), 0j)
        chosen = (source.on[k] * source.sets_bus[k] > 0.0) & (squared(node.spare[i]) > 0.0)
        source.emf[k] = where(chosen, node.u[i] + current / node.spare[i], source.emf[k])


@stage
def settle(ws: Ws) -> None:
    """Work out where the slow controls stand: EMFs, compensating shunts and the generators' powers."""
    run, node, hold, lcc = ws.run, ws.node, ws.hold, ws.lcc
    run.chord[0] = run.damping[0] = run.gentle[0] = 0.0
    if run.evaluated[0] == 0.0:
        regulation.configure(ws)
        evaluate(ws, 0)
    regulation.absorb_surplus(ws, ws.lane.status[0] == SOLVED)
    _share_out(ws)
    for h in range(len(hold)):
        i = hold.node[h]
        at_limit = (hold.regulating[h] + hold.by_source[h] == 0.0) & (hold.v_set[h] > 0.0)
        hold.v_frozen[h] = where(at_limit, hold.v_set[h], node.v[i])
        hold.turn_frozen[h] = node.u[i] / node.v[i]
    for k in range(len(lcc)):
        lcc.tap_free[k], lcc.switches[k] = 0.0, 0.0
        if lcc.filter[k] >= 0:
            lcc.filter_b[k] = -ws.shunt.on[lcc.filter[k]] * lcc.s[k].imag / squared(node.u[lcc.node[k]])
    for m in range(len(ws.member)):
        ws.member.switches[m] = 0.0


@stage
def hold_still(ws: Ws) -> None:
    """After `settle`, fix the slow controls. The point stays a solution, now of the frozen system."""
    node, generator = ws.node, ws.generator
    ws.run.frozen[0], ws.run.kept_z[0] = 1.0, 0.0
    if machines_are_emfs(ws):
        for k in range(len(generator)):
            u = node.u[generator.node[k]]
            generator.emf[k] = u + conj(generator.s[k] / u) / generator.y[k]
    regulation.configure(ws)
    evaluate(ws, 0)


@stage
def freeze(ws: Ws) -> None:
    settle(ws)
    hold_still(ws)


@stage
def resolve(ws: Ws) -> None:
    """Solve the frozen system again after a disturbance, in the lanes that were solved."""
    ws.lane.status[0] = where(ws.lane.status[0] == SOLVED, RUNNING, ws.lane.status[0])
    iterate(ws)


@stage
def save(ws: Ws, which: int, only_marked: int) -> None:
    """Copy the state to a checkpoint: in all lanes, or in those marked in `lane.changed`."""
    state, saved = ws.region.state, ws.checkpoint.outer if which == OUTER else ws.checkpoint.inner
    lanes = (ws.lane.changed[0] > 0.0) | (only_marked == 0)
    for cell in range(len(state)):
        saved[cell] = where(lanes, state[cell], saved[cell])


@stage
def restore(ws: Ws, which: int) -> None:
    """Return to a checkpoint. OUTER also ends a continuation."""
    state, saved = ws.region.state, ws.checkpoint.outer if which == OUTER else ws.checkpoint.inner
    for cell in range(len(state)):
        state[cell] = saved[cell]
    if which == OUTER:
        ws.run.driven[0] = ws.run.drive_lcc[0] = 0.0
        regulation.configure(ws)
        evaluate(ws, 0)

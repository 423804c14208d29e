"""The voltage-source converter. Its node's unknowns are the P and Q that it injects at its AC bus.

The station is linear, so the converter's squared current and its power are each of the form
    a·(P² + Q²)/V² + b·V² + c·P + d·Q                    (`per_unit` works out the coefficients)
The DC current Id, drawn from the DC bus, solves Vd·Id = Pc + loss(|I|) + loss_dc·|Id| + loss_dc2·Id²,
plus what leaks across the terminal.

A *graded* value is the tuple (value, ∂/∂P + j·∂/∂Q, ∂/∂ln V).
"""

from qss.engine.jit.lanes import cplx, larger, sqrt, where
from qss.engine.jit.stages import Lanes, Ws, helper, stage
from qss.engine.kernels.codes import (
    AC_DROOP,
    AC_POWER_FACTOR,
    AC_VOLTAGE,
    AT_BUS,
    AT_CONVERTER,
    DC_DROOP,
    DC_SLACK,
    DC_VOLTAGE,
    NO_LIMIT,
    SWITCH_TOLERANCE,
)
from qss.engine.kernels.regulation import member_order

_CORNER = 1e-10  # a droop changes segment only this far past a corner


@helper
def _quadratic(form: Lanes, s: Lanes, v2: Lanes) -> Lanes:
    a, b, linear = form[0].real / v2, form[0].imag * v2, form[1]
    series = a * (s.real * s.real + s.imag * s.imag)
    return series + b + linear.real * s.real + linear.imag * s.imag, s * (a + a) + linear, 2.0 * (b - series)


@helper
def _dc_current(ws: Ws, k: int, v2: Lanes, vd: Lanes) -> Lanes:
    """The converter's power and its DC current, both graded, and ∂Id/∂Vd."""
    vsc, s = ws.vsc, ws.vsc.s[k]
    power = _quadratic(vsc.power_form[k], s, v2)
    i2, i2_by_s, i2_by_v = _quadratic(vsc.current_form[k], s, v2)
    current = sqrt(larger(i2, 0.0))
    vsc.current[k] = current
    ohmic = where(power[0] > 0.0, vsc.loss_inverter[k], vsc.loss_rectifier[k])
    loss_by_i2 = ohmic + where(current > 1e-7, 0.5 * vsc.loss_i[k] / current, 0.0)
    drawn = power[0] + vsc.loss[k] + vsc.loss_i[k] * current + ohmic * i2
    left = vd - where(drawn > 0.0, vsc.loss_dc[k], -vsc.loss_dc[k])
    root = sqrt(left * left - 4.0 * vsc.loss_dc2[k] * drawn)
    dc, least = 2.0 * drawn / (left + root), (power[0] + vsc.loss_min[k]) / vd
    floored = (vsc.loss_min[k] > 0.0) & (least > dc)
    dc, slope, loss_by_i2 = (
        where(floored, least, dc),
        1.0 / where(floored, vd, root),
        where(floored, 0.0, loss_by_i2),
    )
    graded = (
        dc + vsc.leak[k] * vd,
        (power[1] + i2_by_s * loss_by_i2) * slope,
        (power[2] + i2_by_v * loss_by_i2) * slope,
    )
    return power, graded, vsc.leak[k] - dc * slope


@helper
def _reactive_limit(ws: Ws, k: int, v2: Lanes, side: float) -> Lanes:
    """The upper (side 1) or lower (side −1) limit of Q, active power first, and its slopes by P and ln V."""
    vsc, m, p = ws.vsc, len(ws.generator) + k, ws.vsc.s[k].real
    enforced = (ws.run.limits[0] > 0.0) & (vsc.dc_mode[k] != DC_SLACK)
    stated = ws.member.q_max[m] if side > 0.0 else ws.member.q_min[m]
    limit = where(enforced | (vsc.ac_mode[k] == AC_DROOP), side * stated, NO_LIMIT)

    room = vsc.rating[k] * vsc.rating[k] - p * p
    by_rating = sqrt(larger(room, 0.0))
    binds = enforced & (by_rating < limit)
    limit, by_p = where(binds, by_rating, limit), where(binds & (room > 1e-12), -p / by_rating, 0.0)

    # |I| ≤ i_max is a circle about (·, centre) whose radius grows with V.
    (squares, linear), i_max = vsc.current_form[k], vsc.i_max[k]
    scale = v2 / squares.real
    centre, offset = -0.5 * linear.imag * scale, (linear.real * p - i_max * i_max) * scale
    current_room = centre * centre - p * p - squares.imag * v2 * scale - offset
    radius = sqrt(larger(current_room, 0.0))
    half = where(current_room > 1e-12, 0.5 / radius, 0.0)
    binds = enforced & (side * centre + radius < limit)
    radius_by_v = (4.0 * (centre * centre - squares.imag * v2 * scale) - 2.0 * offset) * half
    vsc.headroom[k] = where(room < current_room, room, where(ws.run.limits[0] > 0.0, current_room, room))
    return (
        side * where(binds, side * centre + radius, limit),
        side * where(binds, -(2.0 * p + linear.real * scale) * half, by_p),
        where(binds, 2.0 * centre + side * radius_by_v, 0.0),
    )


@helper
def _next_segment(segment: Lanes, x: Lanes, low: Lanes, high: Lanes) -> Lanes:
    """One step towards the part (−1, 0 or 1) of a dead-band law that x lies in; a leap could cycle."""
    up = ((segment < 0.0) & (x > low + _CORNER)) | ((segment == 0.0) & (x > high + _CORNER))
    down = ((segment > 0.0) & (x < high - _CORNER)) | ((segment == 0.0) & (x < low - _CORNER))
    return segment + where(up, 1.0, where(down, -1.0, 0.0))


@helper
def _reactive_equation(ws: Ws, k: int, v: Lanes, follow: int) -> Lanes:
    """The Q that the VSC should inject, and its slopes by P, ln V and the regulator's level."""
    vsc, member, m = ws.vsc, ws.member, len(ws.generator) + k
    high, low = _reactive_limit(ws, k, v * v, 1.0), _reactive_limit(ws, k, v * v, -1.0)
    member.high[m], member.low[m] = high[0], low[0]
    limit, segment, mode = member.limit[m], vsc.segment[k], vsc.ac_mode[k]
    if follow:
        segment = where(limit == 0.0, _next_segment(segment, v, vsc.v_low[k], vsc.v_high[k]), segment)
    segment = where(mode == AC_DROOP, segment, 0.0)
    slope = where(segment < 0.0, vsc.slope_low[k], where(segment > 0.0, vsc.slope_high[k], 0.0))
    by_p = where(mode == AC_POWER_FACTOR, vsc.tan_phi[k], 0.0)
    order = member_order(ws, m) + by_p * vsc.s[k].real
    order += slope * (v - where(segment < 0.0, vsc.v_low[k], vsc.v_high[k]))
    if follow:
        # A voltage-holding VSC's limits belong to the outer loop; the others are part of the law.
        lawful = ((mode != AC_VOLTAGE) | (member.active[m] == 0.0)) & (segment == vsc.segment[k])
        limit = where(lawful, _next_segment(limit, order, low[0], high[0]), limit)
        member.limit[m], vsc.segment[k] = limit, segment
    return (
        where(limit > 0.0, high[0], where(limit < 0.0, low[0], order)),
        where(limit > 0.0, high[1], where(limit < 0.0, low[1], by_p)),
        where(limit > 0.0, high[2], where(limit < 0.0, low[2], slope * v)),
        where(limit == 0.0, member.active[m] * member.weight[m], 0.0),
    )


@helper
def _droop_order(ws: Ws, k: int, vd: Lanes, follow: int) -> Lanes:
    """The active power that the VSC should meter, and its slope by the DC voltage."""
    vsc, band, error = ws.vsc, ws.vsc.band[k], vd - ws.vsc.vd_set[k]
    if follow:
        vsc.dc_segment[k] = _next_segment(vsc.dc_segment[k], error, -band, band)
    droop = where(vsc.dc_mode[k] == DC_DROOP, vsc.droop[k], 0.0)
    idle = (vsc.dc_segment[k] == 0.0) & (band > 0.0)
    # A trace of slope in the dead band keeps the DC voltage defined when every converter is in one.
    return vsc.p_set[k] + where(idle, 0.0, droop * (error - vsc.dc_segment[k] * band)), droop * where(
        idle, 1e-9, 1.0
    )


@helper
def _follow_leader(ws: Ws, k: int, leader: int) -> None:
    """Two cannot both fix one DC voltage or one angle, so the second matches the first's DC current, or P."""
    vsc = ws.vsc
    forms = vsc.dc_mode[k] == DC_SLACK
    follows = (vsc.on[k] * vsc.on[leader] > 0.0) & (forms | (vsc.vd_set[k] == vsc.vd_set[leader]))
    by_p, by_dc = where(follows & forms, 1.0, 0.0), where(follows & ~forms, 1.0, 0.0)
    kept, own = 1.0 - by_p - by_dc, vsc.own[k]
    vd = ws.node.v[vsc.dc[k]] if vsc.dc[k] >= 0 else kept + 1.0
    gap = by_p * (vsc.s[leader].real - vsc.s[k].real) + by_dc * (vsc.p_dc[leader] - vsc.p_dc[k]) / vd
    ws.node.rhs[own, 0] = kept * ws.node.rhs[own, 0] + gap
    for at in range(0, 4, 2):
        vsc.own_own[k, at] = kept * vsc.own_own[k, at] + by_dc * vsc.dc_own[k, at]
        vsc.own_node[k, at] = kept * vsc.own_node[k, at] + by_dc * vsc.dc_node[k, at]
        vsc.own_other[k, at], vsc.own_meter[k, at] = (
            -by_dc * vsc.dc_own[leader, at],
            -by_dc * vsc.dc_node[leader, at],
        )
    vsc.own_own[k, 0] += by_p
    vsc.own_other[k, 0] -= by_p
    vsc.own_dc[k, 0] = kept * vsc.own_dc[k, 0] + by_dc * (vsc.dc_dc[k, 0] - vsc.dc_dc[leader, 0])


@stage
def vsc_equations(ws: Ws, follow: int) -> None:
    """With `follow`, droop segments and limits that are part of a law first move towards the iterate."""
    vsc, node = ws.vsc, ws.node
    for k in range(len(vsc)):
        i, d, on, s = vsc.node[k], vsc.dc[k], vsc.on[k], vsc.s[k]
        v = node.v[i]
        vd = node.v[d] if d >= 0 else v * 0.0 + 1.0
        power, dc, dc_by_vd = _dc_current(ws, k, v * v, vd)
        vsc.p_dc[k] = on * vd * dc[0]
        node.rhs[i] += s * on
        vsc.node_own[k] = (cplx(-on, 0.0), cplx(0.0, -on))

        at_bus, at_converter = vsc.side[k] == AT_BUS, vsc.side[k] == AT_CONVERTER
        order, order_by_vd = _droop_order(ws, k, vd, follow)
        holds_vd, forms = vsc.dc_mode[k] == DC_VOLTAGE, vsc.dc_mode[k] == DC_SLACK
        metering = where(holds_vd | forms, 0.0, 1.0)
        active = order - where(at_bus, s.real, where(at_converter, power[0], vd * dc[0]))
        active = where(holds_vd, vsc.vd_set[k] - vd, where(forms, -node.u[i].imag / v, active))
        by_s = where(at_bus, 1.0, where(at_converter, power[1], dc[1] * vd)) * metering
        by_v = where(at_bus, 0.0, where(at_converter, power[2], dc[2] * vd)) * metering
        by_vd = where(at_bus | at_converter, 0.0, dc[0] + vd * dc_by_vd) - order_by_vd

        q, q_by_p, q_by_v, q_by_level = _reactive_equation(ws, k, v, follow)
        node.rhs[vsc.own[k]] = where(on > 0.0, cplx(active, q - s.imag), 0j)
        vsc.own_own[k] = (where(on > 0.0, cplx(by_s.real, -q_by_p), 1.0), cplx(on * by_s.imag, 1.0))
        vsc.own_node[k] = (cplx(where(forms, on * node.u[i].real / v, 0.0), 0.0), cplx(by_v, -q_by_v) * on)
        vsc.own_regulator[k] = (cplx(0.0, -q_by_level), 0j)
        if d >= 0:
            node.rhs[d, 0] -= on * dc[0]
            vsc.own_dc[k] = (cplx(on * where(holds_vd, 1.0, by_vd * metering), 0.0), 0j)
            vsc.dc_node[k] = (0j, cplx(on * dc[2], 0.0))
            vsc.dc_own[k] = (cplx(on * dc[1].real, 0.0), cplx(on * dc[1].imag, 0.0))
            vsc.dc_dc[k] = (cplx(on * dc_by_vd, 0.0), 0j)
        if vsc.leader[k] >= 0:
            _follow_leader(ws, k, vsc.leader[k])


@helper
def vsc_overloaded(ws: Ws, k: int) -> Lanes:
    """Whether the active power alone is past the rating or the current limit."""
    vsc = ws.vsc
    return (vsc.on[k] * ws.run.limits[0] > 0.0) & (vsc.headroom[k] < -SWITCH_TOLERANCE)

"""The voltage-source converter. Its node's unknowns are the P and Q that it injects at its AC bus.

The station is linear, so the converter's squared current and its power are each of the form
    a·(P² + Q²)/V² + b·V² + c·P + d·Q                    (`per_unit` works out the coefficients)
The DC current Id, drawn from the DC bus, solves Vd·Id = Pc + loss(|I|) + loss_dc·|Id| + loss_dc2·Id²,
plus what leaks across the terminal.

A *graded* value is the tuple (value, ∂/∂P + j·∂/∂Q, ∂/∂ln V).
"""

from qss.old_engine.jit.lanes import any_lane, cplx, larger, smaller, sqrt, where
from qss.old_engine.jit.stages import Lanes, Ws, helper, stage
from qss.old_engine.kernels.codes import (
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
from qss.old_engine.kernels.regulation import member_order

_RAMP = 1e-3  # of the current: the rectified power over which the loss coefficient changes
_CORNER = 1e-10  # a droop changes segment only this far past a corner


@helper
def _quadratic(form: Lanes, s: Lanes, v2: Lanes) -> Lanes:
    a, b, linear = form[0].real / v2, form[0].imag * v2, form[1]
    series = a * (s.real * s.real + s.imag * s.imag)
    return series + b + linear.real * s.real + linear.imag * s.imag, s * (a + a) + linear, 2.0 * (b - series)


@helper
def dc_current(ws: Ws, k: int, v2: Lanes, vd: Lanes) -> Lanes:
    """The converter's power and its DC current, both graded, and ∂Id/∂Vd."""
    vsc, s = ws.vsc, ws.vsc.s[k]
    power = _quadratic(vsc.power_form[k], s, v2)
    i2, i2_by_s, i2_by_v = _quadratic(vsc.current_form[k], s, v2)
    current = sqrt(larger(i2, 0.0))
    vsc.current[k] = current
    # A jump between the two coefficients would leave some DC powers without a solution, so it is a steep ramp.
    step, place = vsc.loss_inverter[k] - vsc.loss_rectifier[k], power[0] / (_RAMP * larger(current, 1e-7))
    on_ramp = (place < 0.0) & (place > -1.0)
    ohmic = vsc.loss_inverter[k] + step * larger(smaller(place, 0.0), -1.0)
    by_power = 1.0 + where(on_ramp, step * current / _RAMP, 0.0)
    loss_by_i2 = (
        ohmic - where(on_ramp, 0.5 * step * place, 0.0) + where(current > 1e-7, 0.5 * vsc.loss_i[k] / current, 0.0)
    )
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
    by_power = where(floored, 1.0, by_power)
    by_s, by_v = power[1] * by_power + i2_by_s * loss_by_i2, power[2] * by_power + i2_by_v * loss_by_i2
    graded = dc + vsc.leak[k] * vd, by_s * slope, by_v * slope
    return power, graded, vsc.leak[k] - dc * slope


@helper
def _tighter(limit: Lanes, other: Lanes, binds: Lanes) -> Lanes:
    return (
        where(binds, other[0], limit[0]),
        where(binds, other[1], limit[1]),
        where(binds, other[2], limit[2]),
    )


@helper
def _reactive_limits(ws: Ws, k: int, v2: Lanes) -> Lanes:
    """The upper and the lower limit of Q, active power first, each with its slopes by P and ln V."""
    vsc, m, p = ws.vsc, len(ws.generator) + k, ws.vsc.s[k].real
    enforced, flat = ws.run.limits[0] > 0.0, p * 0.0
    stated = enforced | (vsc.ac_mode[k] == AC_DROOP)
    high = where(stated, ws.member.q_max[m], NO_LIMIT), flat, flat
    low = where(stated, ws.member.q_min[m], -NO_LIMIT), flat, flat
    room = vsc.rating[k] * vsc.rating[k] - p * p
    if enforced:
        q = sqrt(larger(room, 0.0))
        by_p = where(room > 1e-12, -p / q, 0.0)
        high, low = (
            _tighter(high, (q, by_p, flat), q < high[0]),
            _tighter(low, (-q, -by_p, flat), -q > low[0]),
        )
    if enforced and any_lane(vsc.i_max[k] < NO_LIMIT):
        # |I| ≤ i_max is a circle in P and Q whose radius grows with V.
        (squares, linear), i_max = vsc.current_form[k], vsc.i_max[k]
        scale = v2 / squares.real
        centre, offset = -0.5 * linear.imag * scale, (linear.real * p - i_max * i_max) * scale
        fourth = centre * centre - squares.imag * v2 * scale  # the terms in V⁴
        inside = fourth - p * p - offset
        q, room = sqrt(larger(inside, 0.0)), smaller(room, inside)
        half = where(inside > 1e-12, 0.5 / q, 0.0)
        by_p, by_v = -(2.0 * p + linear.real * scale) * half, (4.0 * fourth - 2.0 * offset) * half
        high = _tighter(high, (centre + q, by_p, 2.0 * centre + by_v), centre + q < high[0])
        low = _tighter(low, (centre - q, -by_p, 2.0 * centre - by_v), centre - q > low[0])
    vsc.headroom[k] = smaller(room, high[0] - low[0])
    return high, low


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
    high, low = _reactive_limits(ws, k, v * v)
    # One that forms its island cannot give way, so for it a limit that is passed means no solution.
    forms, q = vsc.dc_mode[k] == DC_SLACK, vsc.s[k].imag
    vsc.headroom[k] = smaller(vsc.headroom[k], where(forms, smaller(high[0] - q, q - low[0]), 0.0))
    member.high[m], member.low[m] = where(forms, NO_LIMIT, high[0]), where(forms, -NO_LIMIT, low[0])
    limit, segment, mode = member.limit[m], vsc.segment[k], vsc.ac_mode[k]
    if follow:
        # At a limit the segment moves nothing, so it may leap; the true one then decides on the release.
        lies_in = _next_segment(segment * 0.0, v, vsc.v_low[k], vsc.v_high[k])
        segment = where(limit == 0.0, _next_segment(segment, v, vsc.v_low[k], vsc.v_high[k]), lies_in)
    segment = where(mode == AC_DROOP, segment, 0.0)
    slope = where(segment < 0.0, vsc.slope_low[k], where(segment > 0.0, vsc.slope_high[k], 0.0))
    by_p = where(mode == AC_POWER_FACTOR, vsc.tan_phi[k], 0.0)
    order = member_order(ws, m) + by_p * vsc.s[k].real
    order += slope * (v - where(segment < 0.0, vsc.v_low[k], vsc.v_high[k]))
    if follow:
        # A voltage-holding VSC's limits belong to the outer loop; the others are part of the law.
        lawful = ((mode != AC_VOLTAGE) | (member.active[m] == 0.0)) & ((segment == vsc.segment[k]) | (limit != 0.0))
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
    # The last attempt takes more, to outweigh the losses, whose slope can point the wrong way.
    trace = 0.2 if ws.run.gentle[0] > 0.0 else 1e-8
    return vsc.p_set[k] + where(idle, 0.0, droop * (error - vsc.dc_segment[k] * band)), droop * where(idle, trace, 1.0)


@helper
def terminal_voltage(ws: Ws, k: int) -> Lanes:
    """1 for a VSC that stands alone, whose DC current is then its DC power."""
    return ws.node.v[ws.vsc.dc[k]] if ws.vsc.dc[k] >= 0 else ws.vsc.on[k] * 0.0 + 1.0


@helper
def _metered_equation(ws: Ws, k: int, follow: int) -> Lanes:
    """Draw the DC current from the DC bus. Returns the active equation's mismatch, and its slopes by S and ln V."""
    vsc, d, on, v, vd = ws.vsc, ws.vsc.dc[k], ws.vsc.on[k], ws.node.v[ws.vsc.node[k]], terminal_voltage(ws, k)
    power, dc, dc_by_vd = dc_current(ws, k, v * v, vd)
    vsc.p_dc[k] = on * vd * dc[0]
    at_bus, at_converter = vsc.side[k] == AT_BUS, vsc.side[k] == AT_CONVERTER
    order, order_by_vd = _droop_order(ws, k, vd, follow)
    holds_vd = vsc.dc_mode[k] == DC_VOLTAGE
    metering = where(holds_vd | (vsc.dc_mode[k] == DC_SLACK), 0.0, 1.0)
    if d >= 0:
        by_vd = where(at_bus | at_converter, 0.0, dc[0] + vd * dc_by_vd) - order_by_vd
        ws.node.rhs[d, 0] -= on * dc[0]
        vsc.own_dc[k] = (cplx(on * where(holds_vd, 1.0, by_vd * metering), 0.0), 0j)
        vsc.dc_node[k] = (0j, cplx(on * dc[2], 0.0))
        vsc.dc_own[k] = (cplx(on * dc[1].real, 0.0), cplx(on * dc[1].imag, 0.0))
        vsc.dc_dc[k] = (cplx(on * dc_by_vd, 0.0), 0j)
    metered = where(at_bus, vsc.s[k].real, where(at_converter, power[0], vd * dc[0]))
    return (
        where(holds_vd, vsc.vd_set[k] - vd, order - metered),
        where(at_bus, 1.0, where(at_converter, power[1], dc[1] * vd)) * metering,
        where(at_bus, 0.0, where(at_converter, power[2], dc[2] * vd)) * metering,
    )


@helper
def _follow_leader(ws: Ws, k: int, leader: int) -> None:
    """Two cannot both fix one DC voltage or one angle, so the second matches the first's DC current, or P."""
    vsc = ws.vsc
    forms = vsc.dc_mode[k] == DC_SLACK
    follows = (vsc.on[k] * vsc.on[leader] > 0.0) & (forms | (vsc.vd_set[k] == vsc.vd_set[leader]))
    by_p, by_dc = where(follows & forms, 1.0, 0.0), where(follows & ~forms, 1.0, 0.0)
    kept, own = 1.0 - by_p - by_dc, vsc.own[k]
    vd = terminal_voltage(ws, k)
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
        node.rhs[i] += s * on
        vsc.node_own[k] = (cplx(-on, 0.0), cplx(0.0, -on))
        active, by_s, by_v, by_angle = vsc.p_set[k] - s.real, cplx(on, 0.0), on * 0.0, on * 0.0
        if d >= 0 or any_lane(vsc.side[k] != AT_BUS):
            active, by_s, by_v = _metered_equation(ws, k, follow)
        forms = vsc.dc_mode[k] == DC_SLACK
        if any_lane(forms):
            turn = node.u[i] / v
            active, by_angle = where(forms, -turn.imag, active), where(forms, on * turn.real, 0.0)
            by_s, by_v = where(forms, 0j, by_s), where(forms, 0.0, by_v)

        q, q_by_p, q_by_v, q_by_level = _reactive_equation(ws, k, v, follow)
        node.rhs[vsc.own[k]] = where(on > 0.0, cplx(active, q - s.imag), 0j)
        vsc.own_own[k] = (where(on > 0.0, cplx(by_s.real, -q_by_p), 1.0), cplx(on * by_s.imag, 1.0))
        vsc.own_node[k] = (cplx(by_angle, 0.0), cplx(by_v, -q_by_v) * on)
        vsc.own_regulator[k] = (cplx(0.0, -q_by_level), 0j)
        if vsc.leader[k] >= 0:
            _follow_leader(ws, k, vsc.leader[k])


@helper
def vsc_overloaded(ws: Ws, k: int) -> Lanes:
    """Whether no reactive power that it may take is within its limits."""
    vsc = ws.vsc
    return (vsc.on[k] * ws.run.limits[0] > 0.0) & (vsc.headroom[k] < -SWITCH_TOLERANCE)

"""What a VSC holds by reactive power, and its limits."""

from typing import NamedTuple

from qss.engine.devices.converter import note_fault
from qss.engine.devices.voltage_control.tables import FREE, Regulator, ordered_q
from qss.engine.devices.vsc.forming import is_emf, reactive_power
from qss.engine.devices.vsc.tables import AC_DROOP, AC_POWER_FACTOR, AC_VOLTAGE, FORMS_ISLAND, WITHIN, Vsc, next_segment
from qss.engine.jit import Lanes, Ws, any_lane, helper, larger, smaller, spread, sqrt, where
from qss.engine.jit.arithmetic import by_sign
from qss.engine.system.status import NO_LIMIT, OVERLOAD, SWITCH_TOLERANCE, Run

FAULTS = {OVERLOAD: "the power that it must carry is beyond rated_mva, i_max_ka or its Q limits; raise those"}
_NO_ROOM = 1e-12


class Reactive(NamedTuple):
    """A reactive power with its derivatives."""

    q: Lanes
    by_p: Lanes
    by_v: Lanes  # ∂/∂ln V


@helper
def _either(chosen: Lanes, one: Reactive, other: Reactive) -> Reactive:
    return Reactive(
        where(chosen, one.q, other.q), where(chosen, one.by_p, other.by_p), where(chosen, one.by_v, other.by_v)
    )


@helper
def _limits(ws: Ws, k: int, v2: Lanes) -> tuple[Reactive, Reactive]:
    """The lower and the upper limit, active power first."""
    vsc, regulator, enforced = Vsc(ws), Regulator(ws), Run(ws).limits
    r, p, flat = vsc.regulator[k], vsc.s[k].real, spread(ws, 0.0)
    stated_apply = enforced | (vsc.ac_mode[k] == AC_DROOP)  # a droop always ends at them
    high = Reactive(where(stated_apply, regulator.q_max[r], NO_LIMIT), flat, flat)
    low = Reactive(where(stated_apply, regulator.q_min[r], -NO_LIMIT), flat, flat)
    room = vsc.rating[k] * vsc.rating[k] - p * p
    if enforced:
        q = sqrt(larger(room, 0.0))
        by_p = where(room > _NO_ROOM, -p / q, 0.0)
        high = _either(q < high.q, Reactive(q, by_p, flat), high)
        low = _either(-q > low.q, Reactive(-q, -by_p, flat), low)
    if enforced and any_lane(vsc.i_max[k] < NO_LIMIT):
        # |I| ≤ i_max is a circle in P and Q whose radius grows with V.
        (squares, linear), i_max = vsc.current_form[k], vsc.i_max[k]
        scale = v2 / squares.real
        centre, offset = -0.5 * linear.imag * scale, (linear.real * p - i_max * i_max) * scale
        fourth = centre * centre - squares.imag * v2 * scale  # the terms in V⁴
        inside = fourth - p * p - offset
        q, room = sqrt(larger(inside, 0.0)), smaller(room, inside)
        half = where(inside > _NO_ROOM, 0.5 / q, 0.0)
        by_p, by_v = -(2.0 * p + linear.real * scale) * half, (4.0 * fourth - 2.0 * offset) * half
        high = _either(centre + q < high.q, Reactive(centre + q, by_p, 2.0 * centre + by_v), high)
        low = _either(centre - q > low.q, Reactive(centre - q, -by_p, 2.0 * centre - by_v), low)

    # One that forms its island cannot give way, so for it a limit that is passed means no solution.
    forms, q = vsc.dc_mode[k] == FORMS_ISLAND, vsc.s[k].imag
    within = where(forms, smaller(high.q - q, q - low.q), 0.0)
    vsc.headroom[k] = smaller(smaller(room, high.q - low.q), within)
    regulator.high[r], regulator.low[r] = where(forms, NO_LIMIT, high.q), where(forms, -NO_LIMIT, low.q)
    return low, high


@helper
def wanted_reactive(ws: Ws, k: int, v: Lanes) -> Reactive:
    """What the VSC should inject."""
    vsc, regulator, following = Vsc(ws), Regulator(ws), Run(ws).following
    r, mode, v_low, v_high = vsc.regulator[k], vsc.ac_mode[k], vsc.v_low[k], vsc.v_high[k]
    low, high = _limits(ws, k, v * v)
    limit, segment = regulator.limit[r], vsc.segment[k]
    if following:
        # At a limit the segment moves nothing, so it may leap; the true one then decides on the release.
        segment = next_segment(where(limit == FREE, segment, WITHIN), v, v_low, v_high)
    segment = where(mode == AC_DROOP, segment, WITHIN)
    slope = by_sign(segment, vsc.slope_low[k], spread(ws, 0.0), vsc.slope_high[k])
    by_p = where(mode == AC_POWER_FACTOR, vsc.tan_phi[k], 0.0)
    order = ordered_q(ws, r) + by_p * vsc.s[k].real + slope * (v - where(segment < WITHIN, v_low, v_high))
    if following:
        # A voltage-holding VSC's limits are judged with its bus's other regulators; the others' are part of their law.
        holds_voltage = (mode == AC_VOLTAGE) & regulator.active[r]
        segment_is_settled = (segment == vsc.segment[k]) | (limit != FREE)
        limit = where(~holds_voltage & segment_is_settled, next_segment(limit, order, low.q, high.q), limit)
        regulator.limit[r], vsc.segment[k] = limit, segment
    wanted = _either(limit > FREE, high, _either(limit < FREE, low, Reactive(order, by_p, slope * v)))
    if any_lane(is_emf(ws, k)):
        q, q_by_p, q_by_v = reactive_power(ws, k)
        wanted = _either(is_emf(ws, k), Reactive(q, q_by_p, q_by_v), wanted)
    return wanted


@helper
def prepare(ws: Ws) -> None:
    vsc, regulator = Vsc(ws), Regulator(ws)
    for k in range(len(vsc)):
        r = vsc.regulator[k]
        is_free = vsc.on[k] & ~regulator.keeps_q[r] & ~is_emf(ws, k)
        regulator.active[r] = regulator.regulates[r] & regulator.connected[r] & is_free
        regulator.has_no_range[r] = False


@helper
def check_range(ws: Ws) -> None:
    vsc = Vsc(ws)
    for k in range(len(vsc)):
        overloaded = vsc.on[k] & ~is_emf(ws, k) & Run(ws).limits & (vsc.headroom[k] < -SWITCH_TOLERANCE)
        note_fault(ws, vsc.converter[k], where(overloaded, OVERLOAD, 0.0))

"""Which mode an LCC is in, and where its model ends."""

from qss.engine.devices.adjuster.tables import adjusted
from qss.engine.devices.converter import note_fault
from qss.engine.devices.lcc.equations import (
    current_after_margin,
    no_load_voltage,
    ordered_current,
    overlap_cosine,
    present_order,
)
from qss.engine.devices.lcc.tables import (
    ANGLE,
    KEEPS_POWER,
    LEAST_ANGLE,
    ORDER,
    TAKEOVER,
    VOLTAGE,
    Handover,
    Imposed,
    Lcc,
)
from qss.engine.devices.lcc.taps import fix_taps, free_taps, tap_can_save_order
from qss.engine.jit import Lanes, Ws, any_lane, helper, larger, one_if, spread, stage_for, where
from qss.engine.jit.arithmetic import sine_from
from qss.engine.system.status import (
    ANGLE_LIMIT,
    MOST_SWITCHES,
    OVERLAP,
    REVERSED,
    SWITCH_TOLERANCE,
    Lane,
    Run,
    note_switches,
)

FAULTS = {
    OVERLAP: "the overlap would pass 60°, which is outside the model; lower the order or xc_ohm",
    REVERSED: "the DC current or voltage would have to reverse; check the roles, orders and valve_kv",
}
_SETTERS, _ORDERS = 0, 1  # whose turn it is; the handovers come third
_SLIGHTLY_PAST = 0.01  # in cos δ: against a steady DC voltage, the current then falls by about a usual margin
_START_COS = 0.95
_COS_OF_MOST_OVERLAP = 0.5


@stage_for(Lcc)
def reset_modes(ws: Ws) -> None:
    """Put each LCC in its normal mode with its tap as given; a cold start also guesses the unknowns."""
    lcc, starting, cold = Lcc(ws), Lane(ws).starting, Run(ws).cold
    for k in range(len(lcc)):
        tap_free, tap = lcc.tap_regulates[k], adjusted(ws, lcc.adjuster[k], lcc.tap_given[k])
        lcc.inverse_tap[k] = where(starting & (cold | ~tap_free), 1.0 / tap, lcc.inverse_tap[k])
        cos = where(lcc.cos_set[k] > 0.0, lcc.cos_set[k], where(cold, _START_COS, lcc.cos[k]))
        lcc.cos[k] = where(starting, cos, lcc.cos[k])
        lcc.cos_held[k] = where(starting, cos, lcc.cos_held[k])
        lcc.tap_free[k] = (starting & tap_free) | (~starting & lcc.tap_free[k])
        lcc.mode[k] = where(starting, lcc.normal_mode[k], lcc.mode[k])
        lcc.switches[k] = where(starting, 0.0, lcc.switches[k])
        lcc.holds_power[k], lcc.filter_b[k] = lcc.orders_power[k] & (lcc.fallback[k] == KEEPS_POWER), 0.0
        if lcc.dc[k] >= 0:
            current = ordered_current(ws, k)
        else:
            vd = where(tap_free, lcc.vd_set[k], no_load_voltage(ws, k) * lcc.cos[k])
            current = present_order(ws, k) / where(lcc.holds_power[k], vd, 1.0)
        current_is_given = (lcc.normal_mode[k] == ORDER) & ~lcc.holds_power[k]
        lcc.current[k] = where(starting & (cold | current_is_given), current, lcc.current[k])


@helper
def _below_least_angle(ws: Ws, k: int, doubt: Lanes) -> Lanes:
    lcc = Lcc(ws)
    angle_is_unknown = ~lcc.tap_free[k] & (lcc.mode[k] != ANGLE) & (lcc.mode[k] != LEAST_ANGLE)
    return angle_is_unknown & (lcc.cos[k] > lcc.cos_max[k] + doubt)


@helper
def _mode_of_setter(ws: Ws, k: int) -> Lanes:
    """The LCC that sets the voltage does so as far as its own angle allows."""
    lcc, doubt, mode, normal = Lcc(ws), Lane(ws).doubt, Lcc(ws).mode[k], Lcc(ws).normal_mode[k]
    vd_excess = lcc.vd[k] + lcc.compounding[k] * lcc.current[k] - lcc.vd_set[k]
    above_normal = where(normal == ANGLE, lcc.cos[k] - lcc.cos_set[k], vd_excess) > doubt
    runs_out = _below_least_angle(ws, k, doubt) & (normal == VOLTAGE)
    return where((mode != normal) & above_normal, normal, where(runs_out, LEAST_ANGLE, mode))


@helper
def _threshold_for_orders(ws: Ws) -> Lanes:
    """How far past its least angle an LCC must be to give up its order. The worst go first, as that may save others."""
    lcc, threshold = Lcc(ws), Lane(ws).doubt
    for k in range(len(lcc)):
        if lcc.dc[k] >= 0:
            holds_order = lcc.on[k] & (lcc.mode[k] == ORDER) & ~lcc.tap_free[k] & ~Imposed(ws).locked[k]
            threshold = larger(threshold, where(holds_order, 0.5 * (lcc.cos[k] - lcc.cos_max[k]), 0.0))
    return threshold


@helper
def _mode_with_order(ws: Ws, k: int, threshold: Lanes) -> Lanes:
    """An order is given up at the least angle, but never while in doubt; and taken again when it would be exceeded."""
    lcc, doubt = Lcc(ws), Lane(ws).doubt
    exceeded = lcc.sign[k] * (ordered_current(ws, k) - lcc.current[k]) > doubt
    can_meet_again = (lcc.mode[k] == LEAST_ANGLE) & (exceeded | tap_can_save_order(ws, k))
    gives_up = _below_least_angle(ws, k, threshold) & (doubt <= SWITCH_TOLERANCE)
    return where(can_meet_again, ORDER, where(gives_up, LEAST_ANGLE, lcc.mode[k]))


@helper
def _mode_on_handover(ws: Ws, k: int) -> Lanes:
    """The setter takes over an order that has just been given up, or that is missed by more than the margin."""
    lcc, handover, mode, doubt = Lcc(ws), Handover(ws), Lcc(ws).mode[k], Lane(ws).doubt
    some_limited = some_starved = spread(ws, False)
    for at in range(lcc.first_handover[k], lcc.first_handover[k + 1]):
        m = handover.ordered[at]
        limited = handover.connected[at] & lcc.on[m] & (lcc.mode[m] == LEAST_ANGLE)
        only_just = lcc.cos[m] > lcc.cos_max[m] + where(mode == VOLTAGE, _SLIGHTLY_PAST, doubt)
        past_margin = lcc.sign[m] * (lcc.current[m] - current_after_margin(ws, m)) > doubt
        some_limited |= limited
        some_starved |= limited & (only_just | past_margin)
    return where(some_starved, TAKEOVER, where((mode == TAKEOVER) & ~some_limited, lcc.normal_mode[k], mode))


@helper
def _switch_networked(ws: Ws) -> None:
    """A setter that lowers the voltage may save an order, so none is given up in a round in which a setter switches."""
    lcc, lanes, threshold = Lcc(ws), Lane(ws).unchanged, _threshold_for_orders(ws)
    switched = cycling = spread(ws, False)
    for turn in range(3):
        for k in range(len(lcc)):
            has_order = lcc.normal_mode[k] == ORDER
            judged = lanes & lcc.on[k] & ~Imposed(ws).locked[k] & (has_order if turn == _ORDERS else ~has_order)
            if lcc.dc[k] < 0 or not any_lane(judged):
                continue
            if turn == _SETTERS:
                mode = _mode_of_setter(ws, k)
            else:
                mode = _mode_with_order(ws, k, threshold) if turn == _ORDERS else _mode_on_handover(ws, k)
            switches = judged & (mode != lcc.mode[k])
            cos_held = where(mode == LEAST_ANGLE, lcc.cos_max[k], lcc.cos_set[k])
            lcc.mode[k] = where(switches, mode, lcc.mode[k])
            lcc.cos_held[k] = where(switches, cos_held, lcc.cos_held[k])
            taps_again = switches & (mode == ORDER) & tap_can_save_order(ws, k)
            lcc.tap_free[k] = (lcc.tap_free[k] & ~switches) | taps_again
            lcc.cos[k] = where(taps_again, lcc.cos_set[k], lcc.cos[k])
            lcc.switches[k] += one_if(switches)
            Lane(ws).guessed_modes |= switches & has_order & ~Lane(ws).converged
            switched |= switches
            cycling |= switches & (lcc.switches[k] > MOST_SWITCHES)
        if turn == _SETTERS:
            lanes &= ~switched
    for k in range(len(lcc) if any_lane(switched) else 0):  # Q is steep in cos δ here, so leave Newton none of that way
        lcc.cos[k] = where(switched & (lcc.mode[k] == LEAST_ANGLE), lcc.cos_max[k], lcc.cos[k])
    note_switches(ws, switched, cycling)


@stage_for(Lcc)
def switch_modes(ws: Ws) -> None:
    _switch_networked(ws)
    free_taps(ws)
    fix_taps(ws, to_steps=True)


@stage_for(Lcc)
def check_range(ws: Ws) -> None:
    lcc = Lcc(ws)
    for k in range(len(lcc)):
        c, c2 = lcc.cos[k], overlap_cosine(ws, k)
        overlaps = (c2 < -1.0) | (c * c2 + sine_from(c) * sine_from(c2) < _COS_OF_MOST_OVERLAP)
        reverses = (lcc.current[k] < -SWITCH_TOLERANCE) | (lcc.vd[k] < 0.0) | (lcc.inverse_tap[k] < 0.0)
        fault = where(overlaps, OVERLAP, where(reverses, REVERSED, 0.0))
        if lcc.dc[k] >= 0:
            is_stopped = Imposed(ws).locked[k] & _below_least_angle(ws, k, spread(ws, SWITCH_TOLERANCE))
            fault = where(is_stopped, ANGLE_LIMIT, fault)
        note_fault(ws, lcc.converter[k], where(lcc.on[k], fault, 0.0))

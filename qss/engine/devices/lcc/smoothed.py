"""The modes of a networked LCC as one smooth equation; see `system.smoothed`.

Each mode holds some *room* at 0, and none may be negative, so the least of them is 0. One with an order has room in
its angle and in its current. One that sets the voltage has room in that, in its angle, and in the others' margins.
"""

from qss.engine.devices.lcc.equations import current_after_margin, ordered_current
from qss.engine.devices.lcc.tables import ANGLE, LEAST_ANGLE, ORDER, TAKEOVER, Handover, Lcc
from qss.engine.jit import Lanes, Ws, helper, larger, one_if, smaller, spread, stage_for, where
from qss.engine.system.nodes import Node
from qss.engine.system.smoothed import smooth_min
from qss.engine.system.status import RUNNING, Lane

_ROOM = 0.03  # a usual one, of a cosine or of a DC voltage in pu
_ROOM_FOR_CURRENT = 0.2  # what a change of current by its whole order counts as
_AMPLE = 1e3


@helper
def _is_smoothed(ws: Ws, k: int) -> Lanes:
    """A tap that is free keeps its LCC in the normal mode."""
    lcc = Lcc(ws)
    return lcc.on[k] & ~lcc.tap_free[k] & (Lane(ws).status == RUNNING)


@helper
def _current_room(ws: Ws, m: int, bound: Lanes) -> Lanes:
    """How far a rectifier's current is below a bound, or an inverter's above; with the slopes by Id and its meter."""
    lcc = Lcc(ws)
    weight = lcc.sign[m] * _ROOM_FOR_CURRENT / larger(lcc.order[m], 1e-3)
    by_meter = weight * one_if(lcc.holds_power[m]) * bound / Node(ws).v[lcc.meter[m]]
    return weight * (lcc.current[m] - bound), weight, by_meter


@helper
def _rooms(ws: Ws, k: int) -> Lanes:
    """In what it holds when it can, and in its angle."""
    lcc, by_angle = Lcc(ws), Lcc(ws).normal_mode[k] == ANGLE
    in_voltage = lcc.vd_set[k] - lcc.compounding[k] * lcc.current[k] - Node(ws).v[lcc.dc[k]]
    normal = where(by_angle, lcc.cos_set[k] - lcc.cos[k], in_voltage)
    normal = where(lcc.normal_mode[k] == ORDER, _current_room(ws, k, ordered_current(ws, k))[0], normal)
    return normal, where(by_angle, _AMPLE, lcc.cos_max[k] - lcc.cos[k])


@helper
def _margin_room(ws: Ws, at: int) -> Lanes:
    """Of a row of `Handover`; returned as by `_current_room`."""
    m = Handover(ws).ordered[at]
    room, by_id, by_meter = _current_room(ws, m, current_after_margin(ws, m))
    return where(Handover(ws).connected[at] & _is_smoothed(ws, m), -room, _AMPLE), -by_id, -by_meter


@stage_for(Lcc)
def equations(ws: Ws) -> None:
    lcc, handover, rhs, rounding = Lcc(ws), Handover(ws), Node(ws).rhs, _ROOM * Lane(ws).smoothing
    for k in range(len(lcc)):
        if lcc.dc[k] < 0:
            continue
        smoothed, first, (normal, in_angle) = _is_smoothed(ws, k), lcc.first_handover[k], _rooms(ws, k)
        room, of_normal = smooth_min(normal, in_angle, rounding)
        of_angle = 1.0 - of_normal
        for at in range(first, lcc.first_handover[k + 1]):
            in_margin, by_id, by_meter = _margin_room(ws, at)
            room, kept = smooth_min(room, in_margin, rounding)
            of_normal, of_angle = of_normal * kept, of_angle * kept
            for earlier in range(first, at):
                handover.setter_ordered[earlier, 0] *= kept
                handover.setter_meter[earlier, 0] *= kept
            taken = where(smoothed, kept - 1.0, 0.0)
            handover.setter_ordered[at, 0], handover.setter_meter[at, 0] = taken * by_id, taken * by_meter

        of_order = where(lcc.normal_mode[k] == ORDER, of_normal, 0.0)
        of_set_angle = where(lcc.normal_mode[k] == ANGLE, of_normal, 0.0)
        of_voltage = of_normal - of_order - of_set_angle
        _, by_id, by_meter = _current_room(ws, k, ordered_current(ws, k))
        rhs[lcc.own[k], 0] = where(smoothed, room, rhs[lcc.own[k], 0])
        lcc.own_own[k, 0] = where(smoothed, of_voltage * lcc.compounding[k] - of_order * by_id, lcc.own_own[k, 0])
        lcc.own_own[k, 2] = where(smoothed, of_angle + of_set_angle, lcc.own_own[k, 2])
        lcc.own_dc[k, 0] = where(smoothed, of_voltage, lcc.own_dc[k, 0])
        lcc.own_meter[k, 0] = where(smoothed, -of_order * by_meter, lcc.own_meter[k, 0])


@stage_for(Lcc)
def choose_modes(ws: Ws) -> None:
    """Each takes the mode in which it has least room."""
    lcc = Lcc(ws)
    for k in range(len(lcc)):
        if lcc.dc[k] >= 0:
            (normal, in_angle), in_margin = _rooms(ws, k), spread(ws, _AMPLE)
            for at in range(lcc.first_handover[k], lcc.first_handover[k + 1]):
                in_margin = smaller(in_margin, _margin_room(ws, at)[0])
            mode = where(in_angle < normal, LEAST_ANGLE, lcc.normal_mode[k])
            mode = where(in_margin < smaller(normal, in_angle), TAKEOVER, mode)
            Lane(ws).guessed_modes |= _is_smoothed(ws, k) & (lcc.normal_mode[k] == ORDER) & (mode != ORDER)
            lcc.mode[k] = where(_is_smoothed(ws, k), mode, lcc.mode[k])
            lcc.cos_held[k] = where(lcc.mode[k] == LEAST_ANGLE, lcc.cos_max[k], lcc.cos_held[k])

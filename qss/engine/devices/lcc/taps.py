"""An LCC's tap: free while it meets its target, and fixed at the end of its range or at a step."""

from collections.abc import Iterator

import numpy as np

from qss.engine.devices.adjuster.tables import Adjuster
from qss.engine.devices.lcc.equations import no_load_voltage
from qss.engine.devices.lcc.tables import LEAST_ANGLE, ORDER, TAKEOVER, Lcc
from qss.engine.jit import Lanes, Ws, any_lane, floor, helper, larger, one_if, smaller, spread, stage_for, where
from qss.engine.system.device import StateOf
from qss.engine.system.grid import Grid
from qss.engine.system.status import EARLY_SWITCHES, NO_LIMIT, SWITCH_TOLERANCE, Lane, Run, note_switches
from qss.model.errors import listing

_SAME_TAP = 1e-12


@helper
def _regulating(ws: Ws, k: int) -> Lanes:
    """The lanes under judgement in which this tap may move."""
    lcc = Lcc(ws)
    return Lane(ws).unchanged & lcc.on[k] & lcc.tap_regulates[k] & ~Run(ws).frozen


@helper
def tap_can_save_order(ws: Ws, k: int) -> Lanes:
    """Whether an LCC's own tap could still raise its valve voltage, and its angle with it."""
    lcc = Lcc(ws)
    has_room = 1.0 / lcc.inverse_tap[k] > lcc.tap_min[k] + SWITCH_TOLERANCE
    aims_higher = lcc.cos_set[k] <= lcc.cos_max[k]
    return _regulating(ws, k) & has_room & aims_higher & (lcc.switches[k] < EARLY_SWITCHES)


@helper
def _nearest_step(ws: Ws, k: int, wanted: Lanes) -> Lanes:
    """But the one below, where the nearest would take an LCC with an order past its least angle."""
    lcc, given, step = Lcc(ws), Lcc(ws).tap_given[k], Lcc(ws).tap_step[k]
    nearest = given + step * floor((wanted - given) / step + 0.5)
    keeps_order = (lcc.mode[k] == ORDER) & (lcc.dc[k] >= 0)
    loses_order = (
        keeps_order & (nearest > wanted + SWITCH_TOLERANCE) & (lcc.cos_set[k] * nearest > lcc.cos_max[k] * wanted)
    )
    return where(loses_order, nearest - step, nearest)


@stage_for(Lcc)
def fix_taps(ws: Ws, to_steps: bool) -> None:
    """Fix the taps that have left their range; with `to_steps`, also the others at their nearest steps."""
    lcc, lane, switched = Lcc(ws), Lane(ws), spread(ws, False)
    for k in range(len(lcc)):
        regulating = _regulating(ws, k) & (lane.converged | (to_steps == 0))
        if any_lane(regulating):
            wanted, stepped = 1.0 / lcc.inverse_tap[k], (lcc.tap_step[k] > 0.0) & (to_steps != 0)
            at_end = (wanted > lcc.tap_max[k] - _SAME_TAP) | (wanted < lcc.tap_min[k] + _SAME_TAP)
            tap = where(stepped & ~at_end & lcc.tap_free[k], _nearest_step(ws, k, wanted), wanted)
            tap = larger(smaller(tap, lcc.tap_max[k]), lcc.tap_min[k])
            is_off = abs(tap - wanted) > where(lane.converged, _SAME_TAP, lane.doubt)
            fixes = regulating & (is_off | (stepped & lcc.tap_free[k]))
            lcc.inverse_tap[k] = where(fixes, 1.0 / tap, lcc.inverse_tap[k])
            lcc.tap_free[k] &= ~fixes
            switched |= fixes
    note_switches(ws, switched, spread(ws, False))


@helper
def keep_in_range(ws: Ws) -> None:
    fix_taps(ws, to_steps=False)


@helper
def free_taps(ws: Ws) -> None:
    """Let a fixed tap regulate again once its target lies within its range and well over half a step away."""
    lcc, switched = Lcc(ws), spread(ws, False)
    for k in range(len(lcc)):
        in_normal_mode, may_switch = lcc.mode[k] == lcc.normal_mode[k], lcc.switches[k] < EARLY_SWITCHES
        fixed = _regulating(ws, k) & Lane(ws).converged & ~lcc.tap_free[k] & in_normal_mode & may_switch
        if any_lane(fixed):
            tap = 1.0 / lcc.inverse_tap[k]
            meets_angle = (lcc.dc[k] >= 0) & (lcc.normal_mode[k] == ORDER)
            vd_excess = (lcc.vd[k] + lcc.compounding[k] * lcc.current[k] - lcc.vd_set[k]) / no_load_voltage(ws, k)
            excess = where(meets_angle, lcc.cos_set[k] - lcc.cos[k], vd_excess)
            wanted = larger(smaller(tap * (1.0 + excess / lcc.cos_set[k]), lcc.tap_max[k]), lcc.tap_min[k])
            rounded_down = meets_angle & (lcc.tap_step[k] > 0.0) & (abs(_nearest_step(ws, k, wanted) - tap) < _SAME_TAP)
            frees = fixed & ~rounded_down & (abs(wanted - tap) > 0.75 * lcc.tap_step[k] + SWITCH_TOLERANCE)
            lcc.tap_free[k] |= frees
            lcc.cos[k] = where(frees, lcc.cos_set[k], lcc.cos[k])
            lcc.switches[k] += one_if(frees)
            switched |= frees
    note_switches(ws, switched, spread(ws, False))


@helper
def angle_to_tap_for(ws: Ws, k: int) -> Lanes:
    """cos δ, and whether a tap can move it. One at its least angle wants more than any angle gives."""
    lcc = Lcc(ws)
    is_free = lcc.on[k] & ~(lcc.cos_set[k] > 0.0) & (lcc.mode[k] != TAKEOVER)
    return where(lcc.mode[k] == LEAST_ANGLE, NO_LIMIT, lcc.cos[k]), is_free


@helper
def measure(ws: Ws) -> None:
    lcc, adjuster = Lcc(ws), Adjuster(ws)
    for k in range(len(lcc)):
        a = lcc.adjuster[k]
        if a >= 0:
            adjuster.measured[a], is_free = angle_to_tap_for(ws, k)
            adjuster.acts[a] = is_free


def point_cautions(grid: Grid, state: StateOf) -> Iterator[str]:
    values = grid.parameters["lcc"]
    if not values[Lcc.tap_regulates].any():
        return
    tap = 1 / state(Lcc.inverse_tap)
    at_end = (tap <= values[Lcc.tap_min] + _SAME_TAP) | (tap >= values[Lcc.tap_max] - _SAME_TAP)
    if np.any(stopped := values[Lcc.tap_regulates] & grid.topology.running["lcc"] & at_end):
        names = listing(grid.case.tables["lcc"].ids[stopped])
        yield f"lcc {names}: the tap is at the end of its range, short of its target"

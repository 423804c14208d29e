"""An LCC station's maximum available power: the top of Pd(Id) at constant angles and taps (Wu)."""

from functools import cache

from qss.engine.devices.continuous_shunt import ContinuousShunt
from qss.engine.devices.converter import Converter, poles
from qss.engine.devices.lcc.imposed import impose_currents, rated_current
from qss.engine.devices.voltage_control.tables import Regulator
from qss.engine.indices.definition import Definition
from qss.engine.indices.psi import Psi, compute_psi
from qss.engine.indices.steps import FROZEN, JACOBIAN, Step
from qss.engine.jit import Lanes, Work, Ws, any_lane, helper, larger, smaller, spread, stage, where
from qss.engine.jit.arithmetic import NAN
from qss.engine.solver.continuation import Progress, keep_or_undo, resolve, restore_point, save_point
from qss.engine.solver.equations import evaluate, linearise
from qss.engine.sparse.matrix import Factors
from qss.engine.system.columns import Result
from qss.engine.system.status import SOLVED, Drive, Lane, Run

AT_TOP, AT_REACTIVE_LIMIT, AT_CHANGE_OF_MODE = -1.0, -2.0, -3.0  # `ending`
_FIRST_STRIDE, _LAST_STRIDE = 0.1, 1e-8  # of the rated current
_MOST_STRIDES, _USUAL_STRIDES = 1000, 30


class MaximumPower(Psi):
    max_p_mw = Result("The most DC power that more or less current gives its station.")
    max_id_ka = Result("Its own current there.")
    rise = Work("How far the station's currents have risen there, in pu of their ratings.")
    ending = Work("One of the codes above, the status of the failure that ends the curve first, or SOLVED if none.")


@helper
def _slope(ws: Ws, k: int) -> Lanes:
    linearise(ws)
    compute_psi(ws, k)
    return Psi(ws).psi[k]


@helper
def _station_power(ws: Ws, k: int) -> Lanes:
    lcc, converter, power = Psi(ws), Converter(ws), spread(ws, 0.0)
    for at in poles(ws, lcc.converter[k]):
        m = converter.row[converter.pole[at]]
        power += where(lcc.on[m], lcc.vd[m] * lcc.current[m], 0.0)
    return power


@helper
def _changes_of_mode(ws: Ws) -> Lanes:
    lcc, changes = Psi(ws), spread(ws, 0.0)
    for k in range(len(lcc)):
        changes += lcc.switches[k]
    return changes


@helper
def _changes_of_limit(ws: Ws) -> Lanes:
    regulator, shunt, changes = Regulator(ws), ContinuousShunt(ws), spread(ws, 0.0)
    for r in range(len(regulator)):
        changes += regulator.switches[r]
    for k in range(len(shunt)):
        changes += shunt.switches[k]
    return changes


@stage
def find_maximum(ws: Ws, k: int) -> None:
    """Walk along Pd(Id) while it rises, then bisect for the top, or for whatever ends the curve first."""
    lane, lcc = Lane(ws), MaximumPower(ws)
    save_point(ws)
    psi_at_point = slope = _slope(ws, k)
    error_at_point, power, current = Factors(ws).error, _station_power(ws, k), lcc.current[k]
    heading, ending = where(slope < 0.0, -1.0, 1.0), spread(ws, float(SOLVED))
    searching = defined = (lane.status == SOLVED) & (slope == slope)
    stride, rise, kink = spread(ws, _FIRST_STRIDE), spread(ws, 0.0), ending
    modes, limits = _changes_of_mode(ws), _changes_of_limit(ws)
    last_stride = larger(4.0 * Run(ws).tol / rated_current(ws, k), _LAST_STRIDE)  # a shorter one would not move
    impose_currents(ws, k)
    Progress(ws).accepted = True
    for _ in range(_MOST_STRIDES):
        if not any_lane(searching):
            break
        keep_or_undo(ws)
        Drive(ws).target = rise + where(searching, heading * stride, 0.0)
        resolve(ws)
        evaluate(ws, follow=False)
        solved, slope_there = lane.status == SOLVED, _slope(ws, k)
        modes_there, limits_there = _changes_of_mode(ws), _changes_of_limit(ws)
        rising = searching & solved & (slope_there * heading > 0.0)
        # A failure that shorter strides get past was none, so only the last one counts.
        ending = where(searching & ~rising, where(solved, AT_TOP, lane.status), ending)
        cause = where(modes_there > modes, AT_CHANGE_OF_MODE, where(limits_there > limits, AT_REACTIVE_LIMIT, AT_TOP))
        kink = where(searching & ~rising, cause, kink)
        # Two in a row cover the stride that last failed, so that was no end, and the way may be long.
        stride = where(rising, where(Progress(ws).accepted, smaller(2.0 * stride, _FIRST_STRIDE), stride), 0.5 * stride)
        slope, current = where(rising, slope_there, slope), where(rising, lcc.current[k], current)
        power, rise = where(rising, _station_power(ws, k), power), where(rising, Drive(ws).target, rise)
        modes, limits = where(rising, modes_there, modes), where(rising, limits_there, limits)
        searching &= stride > last_stride
        Progress(ws).accepted = rising
    restore_point(ws)
    found, still_steep = defined & ~searching, abs(slope) > 1e-4 + 100.0 * last_stride
    lcc.max_p_mw[k] = where(found, power * Run(ws).base_mva, NAN)
    lcc.max_id_ka[k], lcc.rise[k] = where(found, current * lcc.base_ka[k], NAN), where(found, rise, NAN)
    lcc.ending[k] = where((ending == AT_TOP) & still_steep, kink, where(found, ending, SOLVED))
    lcc.psi[k], Factors(ws).error = psi_at_point, error_at_point


@cache
def _step(row: int) -> Step:
    return Step((find_maximum.given(row),), needs=(FROZEN,), spoils=(JACOBIAN,), solves=_USUAL_STRIDES)


INDICES = (
    Definition(MaximumPower.max_p_mw, _step, row_by_row=True, in_strength=False),
    Definition(MaximumPower.max_id_ka, _step, row_by_row=True, in_strength=False),
)

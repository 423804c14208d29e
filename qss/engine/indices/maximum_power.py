"""An LCC's maximum available power: the top of Pd(Id) at constant angle and tap (Wu)."""

from functools import cache

from qss.engine.devices.converter import Converter
from qss.engine.devices.lcc.tables import ANGLE, ORDER, Lcc
from qss.engine.indices.definition import Definition
from qss.engine.indices.psi import Psi, compute_psi
from qss.engine.indices.steps import FROZEN, JACOBIAN, Step
from qss.engine.jit import Lanes, Work, Ws, any_lane, helper, larger, spread, stage, where
from qss.engine.jit.arithmetic import NAN
from qss.engine.solver.continuation import Progress, keep_or_undo, resolve, restore_point, save_point
from qss.engine.solver.drive import Drive, aim_at_unknown
from qss.engine.solver.equations import evaluate, linearise
from qss.engine.sparse.matrix import Factors
from qss.engine.system.columns import Result
from qss.engine.system.status import SOLVED, Lane, Run

AT_TOP, AT_KINK = -1.0, -2.0  # `ending`
_FIRST_STRIDE, _LAST_STRIDE = 0.1, 1e-8  # of the rated current
_MOST_STRIDES, _USUAL_STRIDES = 1000, 30


class MaximumPower(Psi):
    max_p_mw = Result("The most DC power that more or less current gives.")
    max_id_ka = Result("The current there.")
    ending = Work("AT_TOP, AT_KINK, the status of the failure that ends the curve first, or SOLVED if nothing does.")


@stage
def drive_current(ws: Ws, k: int) -> None:
    """From now on LCC k keeps its angle, and its order or its partner brings Id to `Drive.target`."""
    lcc = Lcc(ws)
    partner = Converter(ws).partner[lcc.converter[k]]
    lever = partner if partner >= 0 else lcc.own[k]
    aim_at_unknown(ws, lcc.own[k], lever)
    Run(ws).modes_locked = True
    for other in range(len(lcc)):
        if lcc.own[other] == lever:
            lcc.mode[other], lcc.holds_power[other] = ORDER, False
            Drive(ws).bias = lcc.current[other] - lcc.order[other]
    if lcc.dc[k] >= 0:
        lcc.mode[k], lcc.cos_held[k] = ANGLE, lcc.cos[k]


@helper
def _slope(ws: Ws, k: int) -> Lanes:
    linearise(ws)
    compute_psi(ws, k)
    return Psi(ws).psi[k]


@stage
def find_maximum(ws: Ws, k: int) -> None:
    """Walk along Pd(Id) while it rises, then bisect for the top, or for whatever ends the curve first."""
    lane, lcc = Lane(ws), MaximumPower(ws)
    save_point(ws)
    psi_at_point = slope = _slope(ws, k)
    error_at_point, power, current = Factors(ws).error, lcc.vd[k] * lcc.current[k], lcc.current[k]
    heading, ending = where(slope < 0.0, -1.0, 1.0), spread(ws, float(SOLVED))
    searching = defined = (lane.status == SOLVED) & (slope == slope)
    rated = Converter(ws).rated[lcc.converter[k]] * lcc.base_kv[k] / lcc.rated_kv[k]
    stride = _FIRST_STRIDE * rated
    last_stride = larger(_LAST_STRIDE * rated, 4.0 * Run(ws).tol)  # one within the tolerance would not move
    drive_current(ws, k)
    Progress(ws).accepted = True
    for _ in range(_MOST_STRIDES):
        if not any_lane(searching):
            break
        keep_or_undo(ws)
        Drive(ws).target = current + where(searching, heading * stride, 0.0)
        resolve(ws)
        evaluate(ws, follow=False)
        solved, slope_there = lane.status == SOLVED, _slope(ws, k)
        rising = searching & solved & (slope_there * heading > 0.0)
        # A failure that shorter strides get past was none, so only the last one counts.
        ending = where(searching & ~rising, where(solved, AT_TOP, lane.status), ending)
        stride *= where(rising, 1.0, 0.5)
        slope, current = where(rising, slope_there, slope), where(rising, lcc.current[k], current)
        power = where(rising, lcc.vd[k] * lcc.current[k], power)
        searching &= stride > last_stride
        Progress(ws).accepted = rising
    restore_point(ws)
    found, still_steep = defined & ~searching, abs(slope) > 1e-4 + 100.0 * last_stride / rated
    lcc.max_p_mw[k] = where(found, power * Run(ws).base_mva, NAN)
    lcc.max_id_ka[k] = where(found, current * lcc.base_ka[k], NAN)
    lcc.ending[k] = where((ending == AT_TOP) & still_steep, AT_KINK, where(found, ending, SOLVED))
    lcc.psi[k], Factors(ws).error = psi_at_point, error_at_point


@cache
def _step(row: int) -> Step:
    return Step((find_maximum.given(row),), needs=(FROZEN,), spoils=(JACOBIAN,), solves=_USUAL_STRIDES)


INDICES = (
    Definition(MaximumPower.max_p_mw, _step, row_by_row=True, in_strength=False),
    Definition(MaximumPower.max_id_ka, _step, row_by_row=True, in_strength=False),
)

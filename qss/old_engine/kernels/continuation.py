"""Indices that solve the frozen system again: the step test, blocking, and maximum available power."""

from qss.old_engine.jit.lanes import any_lane, larger, where
from qss.old_engine.jit.stages import Ws, helper, stage
from qss.old_engine.kernels.codes import ANGLE, BY_UNKNOWN, INNER, NAN, ORDER, OUTER, SOLVED
from qss.old_engine.kernels.newton import evaluate
from qss.old_engine.kernels.operating import resolve, restore, save
from qss.old_engine.kernels.sensitivity import chosen, linearise, psi, release

STEP_SAG = 0.01
AT_TOP, AT_KINK, BEYOND_RANGE = (
    -1.0,
    -2.0,
    -3.0,
)  # `max_reason`; other values are the status that ended the curve
_FIRST_STRIDE, _LAST_STRIDE, _MOST_STRIDES = 0.1, 1e-8, 1000  # of the rated current


@helper
def _aim(ws: Ws, row: int, part: int, node: int, unknown: int) -> None:
    for i in range(len(ws.node)):
        ws.node.direction[i] = 0j
    ws.node.direction[row, part] = 1.0
    ws.run.driven[0], ws.run.drive_node[0], ws.run.drive_part[0] = BY_UNKNOWN, node, unknown
    ws.lane.bias[0] = 0.0


@stage
def drive_voltage(ws: Ws, i: int) -> None:
    """From now on reactive power at node i brings its voltage to `lane.target`; its holders keep their Q."""
    _aim(ws, i, 1, i, 1)
    ws.lane.target[0] = ws.node.v[i]
    release(ws, i)


@stage
def drive_current(ws: Ws, k: int) -> None:
    """From now on LCC k keeps its angle, and its order or its partner brings Id to `lane.target`."""
    lcc = ws.lcc
    lever = lcc.own[k] if lcc.dc[k] < 0 or ws.converter.partner[k] < 0 else ws.converter.partner[k]
    _aim(ws, lever, 0, lcc.own[k], 0)
    ws.run.drive_lcc[0], ws.lane.target[0] = k + 1, lcc.id[k]
    for other in range(len(lcc)):
        if lcc.own[other] == lever:
            lcc.mode[other], lcc.power_order[other] = ORDER, 0.0
            ws.lane.bias[0] = lcc.id[other] - lcc.order[other]
    if lcc.dc[k] >= 0:
        lcc.mode[k], lcc.cos_held[k] = ANGLE, lcc.cos[k]


@stage
def step_interaction(ws: Ws, only: int) -> None:
    """The CIGRE test: ΔVj/ΔVi for a reactor at i that lowers Vi by 1 %."""
    converter, count, v = ws.converter, len(ws.converter), ws.node.v
    save(ws, OUTER, 0)
    for c in chosen(count, only):
        i = converter.node[c]
        drive_voltage(ws, i)
        ws.lane.target[0] *= 1.0 - STEP_SAG
        resolve(ws)
        solved = (ws.lane.status[0] == SOLVED) & (converter.on[c] > 0.0)
        for other in range(count):
            ws.pair.step[other * count + c] = where(solved, v[converter.node[other]], NAN)
        restore(ws, OUTER)
        for other in range(count):
            drop = v[converter.node[other]] - ws.pair.step[other * count + c]
            ws.pair.step[other * count + c] = where(converter.on[other] > 0.0, drop / (STEP_SAG * v[i]), NAN)


@stage
def record_overvoltage(ws: Ws, c: int) -> None:
    """After a blocking has been solved: the voltage at converter c's bus."""
    i = ws.converter.node[c]
    ws.converter.tov_solved_pu[c] = where((ws.lane.status[0] == SOLVED) & (ws.node.live[i] > 0.0), ws.node.v[i], NAN)


@stage
def mask_overvoltage(ws: Ws, c: int) -> None:
    ws.converter.tov_solved_pu[c] = where(ws.converter.on[c] > 0.0, ws.converter.tov_solved_pu[c], NAN)


@stage
def maximum_power(ws: Ws, k: int) -> None:
    """Walk along Pd(Id) while it rises, then bisect for the top, or for whatever ends the curve first."""
    lane, lcc, converter = ws.lane, ws.lcc, ws.converter
    save(ws, OUTER, 0)
    linearise(ws)
    psi(ws, k)
    at_point = slope = converter.psi[k]
    heading, power, current = where(slope < 0.0, -1.0, 1.0), lcc.vd[k] * lcc.id[k], lcc.id[k]
    searching = defined = (lane.status[0] == SOLVED) & (slope == slope)
    rated = converter.rated[k] * lcc.base_kv[k] / lcc.rated_kv[k]
    stride, reason, error = _FIRST_STRIDE * rated, slope * 0.0 + BEYOND_RANGE, lane.factor_error[0]
    last_stride = larger(_LAST_STRIDE * rated, 4.0 * ws.run.tol[0])  # one within the tolerance would not move
    drive_current(ws, k)
    save(ws, INNER, 0)
    for _ in range(_MOST_STRIDES):
        if not any_lane(searching):
            break
        lane.target[0] = current + where(searching, heading * stride, 0.0)
        resolve(ws)
        evaluate(ws, 0)
        linearise(ws)
        psi(ws, k)
        solved = lane.status[0] == SOLVED
        rising = searching & solved & (converter.psi[k] * heading > 0.0)
        # A failure that shorter strides get past was none, so only the last one counts.
        reason = where(searching & ~rising, where(solved, AT_TOP, lane.status[0]), reason)
        stride *= where(rising, 1.0, 0.5)
        slope, current = where(rising, converter.psi[k], slope), where(rising, lcc.id[k], current)
        power = where(rising, lcc.vd[k] * lcc.id[k], power)
        searching &= stride > last_stride
        lane.changed[0] = where(rising, 1.0, 0.0)
        save(ws, INNER, 1)
        restore(ws, INNER)
    restore(ws, OUTER)
    found = defined & ~searching
    converter.max_p_mw[k] = where(found, power * ws.run.base_mva[0], NAN)
    converter.max_id_ka[k] = where(found, current * lcc.base_ka[k], NAN)
    converter.max_reason[k] = where(
        (reason == AT_TOP) & (abs(slope) > 1e-4 + 100.0 * last_stride / rated),
        AT_KINK,
        where(found, reason, BEYOND_RANGE),
    )
    converter.psi[k], lane.factor_error[0] = at_point, error

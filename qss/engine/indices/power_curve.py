"""An LCC station's whole curve Pd(Id), from no current to past its top."""

from typing import Any, NamedTuple

from qss.engine.devices.converter import Converter
from qss.engine.devices.lcc.imposed import impose_currents, rated_current
from qss.engine.devices.lcc.results import report
from qss.engine.devices.voltage_control.tables import FREE, Regulator
from qss.engine.devices.vsc.tables import Vsc
from qss.engine.indices.maximum_power import AT_CHANGE_OF_MODE, AT_REACTIVE_LIMIT, AT_TOP, MaximumPower, find_maximum
from qss.engine.indices.plan import freeze_point, with_sound_factors
from qss.engine.indices.psi import compute_psi
from qss.engine.network.workspace import NetworkWorkspace
from qss.engine.solver.continuation import trace
from qss.engine.solver.equations import linearise
from qss.engine.solver.solution import Solution
from qss.engine.sparse.graph import Ints
from qss.engine.sparse.matrix import Factors
from qss.engine.system import status
from qss.engine.system.case_data import Floats, Mask
from qss.engine.system.nodes import Node

_STRIDES_TO_RATED, _MOST_TIMES_RATED = 50, 20
_PAST_THE_TOP = 0.6  # a curve is followed until its power has fallen to this share of the most
_ENDINGS = {
    AT_TOP: "top",
    AT_REACTIVE_LIMIT: "reactive limit",
    AT_CHANGE_OF_MODE: "change of mode",
    status.SOLVED: "range",
    status.OVERLAP: "overlap limit",
    status.ANGLE_LIMIT: "angle limit",
    status.OVERLOAD: "converter rating",
    status.REVERSED: "reversal",
    status.CYCLING: "reactive limit",
}


class CurvePoint(NamedTuple):
    """The powers are the station's, and the rest is one pole's."""

    id_ka: float
    p_mw: float
    psi: float
    v_pu: float
    vd_kv: float
    q_mvar: float
    mu_deg: float
    vsc_at_limit: Mask
    bus_v_pu: Floats  # of the buses that were asked for


class Curve(NamedTuple):
    """The first point is the operating point; the others are in no order."""

    points: list[CurvePoint]
    max_p_mw: float
    max_id_ka: float
    max_reason: str
    start_reason: str
    end_reason: str


def trace_power_curve(solution: Solution, k: int, buses: Ints, subtransient: bool) -> Curve:
    def work(ws: NetworkWorkspace) -> Curve:
        freeze_point(ws, solution, subtransient)
        return _trace(ws, k, solution.network.bus_groups[buses])

    return with_sound_factors(solution, work, subtransient)


def _trace(ws: NetworkWorkspace, k: int, nodes: Ints) -> Curve:
    lcc, v, converter = MaximumPower(ws), Node(ws).v, Converter(ws)
    poles = converter.row[(converter.station == converter.station[lcc.converter[k]]) & (converter.on > 0)]

    def record() -> CurvePoint:
        report(ws)
        linearise(ws)
        compute_psi(ws, k)
        own = (
            lcc.id_ka[k],
            abs(lcc.p_dc_mw[poles].sum()),
            lcc.psi[k],
            v[lcc.node[k]],
            lcc.vd_kv[k],
            lcc.q_mvar[poles].sum(),
            lcc.mu_deg[k],
        )
        return CurvePoint(*own, Regulator(ws).limit[Vsc(ws).regulator.astype(int)] != FREE, v[nodes])

    find_maximum(ws, k)
    error, here = Factors(ws).error, record()
    max_p_mw, max_id_ka = float(lcc.max_p_mw[k]), float(lcc.max_id_ka[k])

    def far_enough(point: CurvePoint) -> Any:
        return point.id_ka > max(max_id_ka, here.id_ka) and point.p_mw < _PAST_THE_TOP * max_p_mw

    # The currents rise from 0 in pu of their ratings, and fall until the first pole has none.
    loading = lcc.current[poles] / [rated_current(ws, m) for m in poles]
    stride, top = 1 / _STRIDES_TO_RATED, lcc.rise[k]
    impose_currents(ws, k)
    start, points, endings = ws.state.copy(), [here], [lcc.ending[k]]
    for stop in (-loading.min(), _MOST_TIMES_RATED - loading.max()):
        ws.state[:] = start
        if min(0.0, stop) < top < max(0.0, stop):  # the top itself is a point
            points += trace(ws, top, stride, record)[0]
        more, ending = trace(ws, stop, stride, record, far_enough)
        points += more
        endings.append(ending)
    Factors(ws).error = error  # the curve's far end may be singular by nature
    return Curve(points, max_p_mw, max_id_ka, *(_ENDINGS.get(ending, "collapse") for ending in endings))

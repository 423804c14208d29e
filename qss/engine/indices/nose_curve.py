"""A bus's P–V and Q–V curves: its voltage is driven down, round the nose, by injections in one direction."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy  # its optimize loads on first use

from qss.engine.devices.busbar import busbars
from qss.engine.devices.voltage_control.tables import HeldBus, HeldNode
from qss.engine.indices.levers import drive_voltage, regulate_again, release
from qss.engine.indices.plan import freeze_point
from qss.engine.jit.workspace import Workspace
from qss.engine.solver.continuation import reach, trace
from qss.engine.solver.drive import Direction
from qss.engine.solver.solution import Solution
from qss.engine.sparse.pivoted import pivoting
from qss.engine.system.case_data import AC, Floats, Phasors
from qss.engine.system.nodes import Node
from qss.engine.system.status import A_VOLTAGE, SOLVED, THE_BIAS, Drive
from qss.model.errors import no_answer

_FIRST_LOAD_STRIDE_PU, _MOST_LOAD_STRIDES = 1e-3, 300
_V_STRIDE_PU, _LOWEST_PU, _HIGHEST_PU = 0.005, 0.3, 1.1


class _Point(NamedTuple):
    added: float  # in MW or Mvar
    v_pu: float
    state: Floats


class NoseCurve(NamedTuple):
    added: list[float]  # the load in MW, or the injection in Mvar
    v_pu: list[float]
    operating_v_pu: float
    nose_v_pu: float


def trace_nose(solution: Solution, bus: int, load: Phasors | None, subtransient: bool) -> NoseCurve:
    """`load` is what each bus draws for a unit of load; None injects reactive power at that bus instead."""
    network = solution.network
    node, name = int(network.bus_groups[bus]), network.case.tables[AC].ids[bus]
    sign = 1 if load is None else -1  # of what is added, such that the nose is its least
    with solution.opened(subtransient) as ws, pivoting(ws, solution.pivoted):
        freeze_point(ws, solution, subtransient)
        held, h = HeldBus(ws), HeldNode(ws).held[node]
        if h >= 0 and (held.anchored[h] or (held.regulating[h] and load is not None)):
            message = f"bus {name!r}: its voltage is held, so it has no such curve; choose a load bus"
            raise no_answer(message, f"bus.{name}")
        drive_voltage(ws, node)
        label = busbars(network)
        for other in np.unique(network.bus_groups[label == label[bus]]).tolist():
            release(ws, other)

        def record() -> _Point:
            return _Point(Drive(ws).bias * network.case.base_mva, Node(ws).v[node], ws.state.copy())

        if load is None:
            here = record()
            points = trace(ws, _HIGHEST_PU, _V_STRIDE_PU, record)[0][::-1] if here.v_pu < _HIGHEST_PU else []
            points.append(here)
            ws.state[:] = here.state
        else:
            direction = Direction(ws).direction
            direction[:] = 0.0
            regulate_again(ws)
            np.subtract.at(direction, network.bus_groups, np.stack([load.real, load.imag], axis=1))
            points = _until_voltage_falls(ws, node, record)
            here = points[0]
            if len(points) > 1 and points[-1].v_pu >= points[-2].v_pu:
                message = f"bus {name!r}: its voltage does not fall with this load; choose a bus nearer to it"
                raise no_answer(message, f"bus.{name}")
        points += trace(ws, _LOWEST_PU, _V_STRIDE_PU, record, lambda point: sign * point.added > 0)[0]
        nose = _refine_nose(ws, points, sign, record)
    return NoseCurve(
        [item.added for item in points], [item.v_pu for item in points], float(here.v_pu), float(nose.v_pu)
    )


def _until_voltage_falls(ws: Workspace, node: int, record: Callable[[], _Point]) -> list[_Point]:
    """Raise the load itself while the voltage is too flat to be driven: beside an infeed it rises at first."""
    drive, points, stride = Drive(ws), [record()], _FIRST_LOAD_STRIDE_PU
    drive.what = THE_BIAS
    while len(points) < _MOST_LOAD_STRIDES and stride >= _FIRST_LOAD_STRIDE_PU / 100:
        if reach(ws, drive.bias + stride) != SOLVED:
            stride /= 4
            continue
        points.append(record())
        change = points[-1].v_pu - points[-2].v_pu
        if change < -_V_STRIDE_PU / 2:
            break
        stride *= 1.3 if abs(change) < _V_STRIDE_PU / 2 else 1.0
    drive.what, drive.target = A_VOLTAGE, Node(ws).v[node]
    return points


def _refine_nose(ws: Workspace, points: list[_Point], sign: int, record: Callable[[], _Point]) -> _Point:
    """Put the curve's very tip in the place of the point nearest to it."""
    at = int(np.argmin([sign * point.added for point in points]))
    best = points[at]
    if at in (0, len(points) - 1):
        return best
    ws.state[:] = best.state

    def depth(v_pu: float) -> float:
        nonlocal best
        if reach(ws, v_pu) != SOLVED:
            return 0.0
        best = min(best, point := record(), key=lambda item: sign * item.added)
        return float(sign * point.added)

    bounds = sorted(points[at + side].v_pu for side in (-1, 1))
    scipy.optimize.minimize_scalar(depth, bounds=bounds, method="bounded", options={"xatol": 1e-7})
    points[at] = best
    return best

"""Imposing the DC currents of a station's poles, each at its constant angle, as PSI and the power curve do.

The currents move in proportion to the ratings. Each pole has up to two *conditions*, each met by one lever:
    its current, by its own order if it stands alone, or else by its partner's control;
    on a DC network its angle, by its own control.
Poles on one DC network have one partner, so the sum of their currents is one condition, which the first stands for.
The responses to the levers give a small dense system, whose solution is how far to move each.
"""

from qss.engine.devices.converter import Converter, poles
from qss.engine.devices.lcc.equations import no_load_voltage, resistance
from qss.engine.devices.lcc.tables import ANGLE, ORDER, Condition, ConditionPair, Imposed, Lcc
from qss.engine.jit import Lanes, Ws, helper, one_if, spread, stage, stage_for, where
from qss.engine.jit.arithmetic import NAN
from qss.engine.sparse import lu
from qss.engine.system.nodes import Node
from qss.engine.system.status import A_STATION, Drive, Lane

_CURRENT, _ANGLE = 0, 1  # a pole's conditions, and the unknowns of its node that they are about


@helper
def rated_current(ws: Ws, k: int) -> Lanes:
    lcc = Lcc(ws)
    return Converter(ws).rated[lcc.converter[k]] * lcc.base_kv[k] / lcc.rated_kv[k]


@helper
def _current_lever(ws: Ws, k: int) -> int:
    lcc = Lcc(ws)
    return lcc.own[k] if lcc.dc[k] < 0 else Converter(ws).partner[lcc.converter[k]]


@helper
def _condition_count(ws: Ws, k: int) -> int:
    """Of the station of LCC k."""
    return 2 * len(poles(ws, Lcc(ws).converter[k]))


@helper
def _pole_of(ws: Ws, k: int, condition: int) -> int:
    converter = Converter(ws)
    return converter.row[converter.pole[converter.first_pole[Lcc(ws).converter[k]] + condition // 2]]


@helper
def _lever(ws: Ws, k: int, condition: int) -> int:
    """The node whose first equation meets a condition; -1 where there is no such condition."""
    lcc, m = Lcc(ws), _pole_of(ws, k, condition)
    lever = _current_lever(ws, m)
    if condition % 2 == _ANGLE:
        return lcc.own[m] if lcc.dc[m] >= 0 else -1
    for earlier in range(0, condition, 2):
        if _current_lever(ws, _pole_of(ws, k, earlier)) == lever:
            return -1
    return lever


@helper
def _takes_part(ws: Ws, k: int, condition: int, m: int) -> Lanes:
    """1 where pole m runs and a condition is about it, else 0."""
    own = _pole_of(ws, k, condition)
    shares = m == own if condition % 2 == _ANGLE else _current_lever(ws, m) == _current_lever(ws, own)
    return one_if(Lcc(ws).on[m] & shares)


@helper
def _note_response(ws: Ws, k: int, moved: int) -> None:
    """Of the response in `Node.rhs`: what it does to each condition, and to the station's DC power at those angles."""
    lcc, x, count, power = Lcc(ws), Node(ws).rhs, _condition_count(ws, k), spread(ws, 0.0)
    for condition in range(count):
        effect = members = spread(ws, 0.0)
        for pole in range(0, count, 2):
            m = _pole_of(ws, k, pole)
            effect += _takes_part(ws, k, condition, m) * x[lcc.own[m], condition % 2]
            members += _takes_part(ws, k, condition, m)
        ConditionPair(ws).effect[condition * count + moved] = where(members > 0.0, effect, 1.0 * (condition == moved))
    for pole in range(0, count, 2):
        m = _pole_of(ws, k, pole)
        by_current = lcc.vd[m] - lcc.current[m] * resistance(ws, m)
        by_voltage = lcc.current[m] * no_load_voltage(ws, m) * lcc.cos[m]
        power += where(lcc.on[m], by_current * x[lcc.own[m], _CURRENT] + by_voltage * x[lcc.node[m], 1], 0.0)
    Condition(ws).power[moved] = power


@helper
def _eliminate(ws: Ws, pivot: int, row: int, count: int) -> None:
    """Clear one entry of the dense system. The rows change places first in the lanes where that is sounder."""
    effect, move = ConditionPair(ws).effect, Condition(ws).move
    swaps = abs(effect[row * count + pivot]) > abs(effect[pivot * count + pivot])
    upper, lower = effect[pivot * count + pivot], effect[row * count + pivot]
    ratio = where(swaps, upper, lower) / where(swaps, lower, upper)
    for column in range(pivot, count):
        upper, lower = effect[pivot * count + column], effect[row * count + column]
        effect[pivot * count + column] = kept = where(swaps, lower, upper)
        effect[row * count + column] = where(swaps, upper, lower) - ratio * kept
    upper, lower = move[pivot], move[row]
    move[pivot] = kept = where(swaps, lower, upper)
    move[row] = where(swaps, upper, lower) - ratio * kept


@stage
def find_moves(ws: Ws, k: int) -> None:
    """How far each lever of LCC k's station must move, for its currents to change by `Imposed.wanted`."""
    effect, move, count = ConditionPair(ws).effect, Condition(ws).move, _condition_count(ws, k)
    for condition in range(count):
        move[condition], Condition(ws).power[condition] = 0.0, 0.0
        for other in range(count):
            effect[other * count + condition] = 0.0
        if _lever(ws, k, condition) >= 0:
            for pole in range(0, count if condition % 2 == _CURRENT else 0, 2):
                m = _pole_of(ws, k, pole)
                move[condition] += _takes_part(ws, k, condition, m) * Imposed(ws).wanted[m]
            lu.respond(ws, _lever(ws, k, condition), 0)
            _note_response(ws, k, condition)
    for pivot in range(count):
        for row in range(pivot + 1, count):
            if _lever(ws, k, pivot) >= 0 and _lever(ws, k, row) >= 0:
                _eliminate(ws, pivot, row, count)
    for row in range(count - 1, -1, -1):
        if _lever(ws, k, row) >= 0:
            for column in range(row + 1, count):
                move[row] -= effect[row * count + column] * move[column]
            move[row] /= effect[row * count + row]


@helper
def power_slope(ws: Ws, k: int) -> Lanes:
    """dPd/dId of LCC k's station, in pu of its ratings. NaN if nothing can drive the current of a pole that runs."""
    lcc, count, rated, slope = Imposed(ws), _condition_count(ws, k), spread(ws, 0.0), spread(ws, 0.0)
    for pole in range(0, count, 2):
        m = _pole_of(ws, k, pole)
        lcc.wanted[m] = rated_current(ws, m)
        rated += where(lcc.on[m], Converter(ws).rated[lcc.converter[m]] if _current_lever(ws, m) >= 0 else NAN, 0.0)
    find_moves(ws, k)
    for condition in range(count):
        slope += Condition(ws).power[condition] * Condition(ws).move[condition]
    return slope / rated


@stage
def impose_currents(ws: Ws, k: int) -> None:
    """From now on the poles of LCC k's station keep their angles, and their currents rise by `Drive.target`.

    That is in pu of their ratings. The other LCCs of their DC networks keep their modes.
    """
    lcc, drive = Imposed(ws), Drive(ws)
    drive.what, drive.node, drive.target = A_STATION, k, 0.0
    for pole in range(0, _condition_count(ws, k), 2):
        m = _pole_of(ws, k, pole)
        on, lcc.first_current[m] = lcc.on[m], lcc.current[m]
        for other in range(len(lcc)):
            lcc.locked[other] |= on & (lcc.network[other] == lcc.network[m])
            if lcc.own[other] == _current_lever(ws, m):
                lcc.mode[other] = where(on, ORDER, lcc.mode[other])
                lcc.holds_power[other] &= ~on
                head = _pole_of(ws, k, _head(ws, k, m))
                lcc.bias[head] = where(on, lcc.current[other] - lcc.order[other], lcc.bias[head])
        if lcc.dc[m] >= 0:
            lcc.mode[m], lcc.cos_held[m] = ANGLE, lcc.cos[m]


@helper
def _head(ws: Ws, k: int, m: int) -> int:
    """The condition that stands for pole m's current."""
    condition = 0
    while _current_lever(ws, _pole_of(ws, k, condition)) != _current_lever(ws, m):
        condition += 2
    return condition


@stage_for(Lcc)
def add_biases(ws: Ws) -> None:
    lcc, k = Imposed(ws), Drive(ws).node
    for pole in range(0, _condition_count(ws, k), 2):
        m = _pole_of(ws, k, pole)
        lcc.lacking[m] = lcc.first_current[m] + Drive(ws).target * rated_current(ws, m) - lcc.current[m]
    Drive(ws).gap = 0.0
    for condition in range(0, _condition_count(ws, k), 2):
        if _lever(ws, k, condition) >= 0:
            Node(ws).rhs[_lever(ws, k, condition), 0] += lcc.bias[_pole_of(ws, k, condition)]
            lacking = spread(ws, 0.0)
            for pole in range(0, _condition_count(ws, k), 2):
                lacking += _takes_part(ws, k, condition, _pole_of(ws, k, pole)) * lcc.lacking[_pole_of(ws, k, pole)]
            Drive(ws).gap += abs(lacking)


@stage_for(Lcc)
def aim_step(ws: Ws) -> None:
    """The poles hold their angles by now, so only the levers of the currents move."""
    lcc, rhs, k = Imposed(ws), Node(ws).rhs, Drive(ws).node
    for pole in range(0, _condition_count(ws, k), 2):
        m = _pole_of(ws, k, pole)
        lcc.wanted[m] = lcc.lacking[m] - rhs[lcc.own[m], _CURRENT]
    find_moves(ws, k)
    for i in range(len(rhs)):
        rhs[i] = 0j
    for condition in range(0, _condition_count(ws, k), 2):
        if _lever(ws, k, condition) >= 0:
            rhs[_lever(ws, k, condition), 0] = Condition(ws).move[condition]


@stage_for(Lcc)
def advance_biases(ws: Ws) -> None:
    k, scale = Drive(ws).node, Lane(ws).scale
    for condition in range(0, _condition_count(ws, k), 2):
        Imposed(ws).bias[_pole_of(ws, k, condition)] += where(scale != 0.0, scale * Condition(ws).move[condition], 0.0)

"""What lines and transformers are to the equations: a π section between two ideal transformers.

from_bus ─ ratio∠shift : 1 ─ series, with charging at each end ─ 1 : ratio_to ─ to_bus
"""

from typing import Any

import numpy as np

from qss.engine.devices.adjuster.tables import Adjuster, adjusted
from qss.engine.devices.bus import Bus
from qss.engine.devices.correction import correction_factor
from qss.engine.jit import (
    BLOCK,
    COMPLEX,
    FLAG,
    Baseline,
    Index,
    Lanes,
    Parameter,
    Table,
    Work,
    Ws,
    any_lane,
    conj,
    cplx,
    helper,
    larger,
    one_if,
    smaller,
    sqrt,
    stage,
    where,
)
from qss.engine.jit.arithmetic import DEGREES, phase, rotation, size, squared
from qss.engine.system.case_data import AC, Phasors
from qss.engine.system.columns import Entry, Fact, Flow, NodeIndex, Result, Running
from qss.engine.system.device import Device
from qss.engine.system.elements import Array, Elements, Parameters, admittance
from qss.engine.system.estimate import add_weight
from qss.engine.system.grid import Grid
from qss.engine.system.nodes import Admittance, Node, add_admittance, change_admittance
from qss.engine.system.status import Lane, Run
from qss.engine.system.wiring import Wiring

_ROOT_3 = 3**0.5


class Branch(Table):
    start = NodeIndex("The node of `from_bus`.")
    end = NodeIndex("The node of `to_bus`.")
    from_bus = Index("Its row in `Bus`.")
    to_bus = Index("Its row in `Bus`.")
    adjuster = Index("What moves its ratio.")
    shifter = Index("What moves its phase shift.")
    correction = Index("Its row in `Correction`.")
    from_from = Entry(start, start)
    from_to = Entry(start, end)
    to_from = Entry(end, start)
    to_to = Entry(end, end)

    on = Running()
    series = Parameter("The series admittance; 0 for a coupler.", COMPLEX)
    charging = Parameter("The admittance to earth at each end of that.", COMPLEX)
    ratio = Parameter("On the from side.")
    turn = Parameter("The phase shift, as a phasor of size 1.", COMPLEX)
    shift = Parameter("The same in radians.")
    corrects_by_shift = Parameter("Whether its table of corrections goes by that, and not by its ratio.", FLAG)
    ratio_to = Parameter("On the to side.")
    at_from = Parameter("An admittance to earth right at `from_bus`.", COMPLEX)
    at_to = Parameter("The same at `to_bus`.", COMPLEX)
    rating_mva = Parameter("NaN if it has none.")
    rates_current = Parameter("Whether that is a rating of its current, at 1 pu.", FLAG)
    is_coupler = Fact("Whether it has no impedance.")
    is_short = Fact("Whether it is a line with next to none.")
    may_tie = Fact("Whether the regulators of its ends may then act as one.")

    from_row = Work("Y_ff and Y_ft, noted at a base point.", BLOCK)
    to_row = Work("Y_tf and Y_tt, likewise.", BLOCK)
    base_from_row, base_to_row, base_on = Baseline(from_row), Baseline(to_row), Baseline(on)

    p_from_mw = Flow("Into the branch at `from_bus`.")
    q_from_mvar = Flow("The same of reactive power.")
    p_to_mw = Flow("Into the branch at `to_bus`.")
    q_to_mvar = Flow("The same of reactive power.")
    loss_mw = Result("The sum of both ends' active power.")
    i_from_ka = Flow("The current at `from_bus`.")
    i_to_ka = Flow("The current at `to_bus`.")
    loading_percent = Flow("The larger apparent power or current of the two ends, against the rating.")


def branch_parameters(branches: Elements, z: Array, charging: Any) -> Parameters:
    series, is_coupler = admittance(z)
    return {
        Branch.series: series,
        Branch.charging: charging + (branches["g_pu"] + 1j * branches["b_pu"]) / 2,
        Branch.at_from: branches["g_from_pu"] + 1j * branches["b_from_pu"],
        Branch.at_to: branches["g_to_pu"] + 1j * branches["b_to_pu"],
        Branch.rating_mva: branches.value("rated_mva", branches["emergency_mva"]),
        Branch.rates_current: branches["rating_of"] == "current",
        Branch.is_coupler: is_coupler,
    }


def wire_ends(wiring: Wiring, name: str) -> None:
    references = wiring.case.references
    wiring.fill(name, {Branch.start: wiring.node_at(name, "from_bus"), Branch.end: wiring.node_at(name, "to_bus")})
    wiring.fill(name, {Branch.from_bus: references[name, "from_bus"], Branch.to_bus: references[name, "to_bus"]})


@helper
def present_turn(ws: Ws, k: int) -> Lanes:
    branch = Branch(ws)
    if branch.shifter[k] >= 0 and Run(ws).adjust:
        return branch.turn[k] * rotation(Adjuster(ws).moved[branch.shifter[k]])
    return branch.turn[k]


@helper
def two_port(ws: Ws, k: int, shunts: float) -> Lanes:
    """Y_ff, Y_ft, Y_tf and Y_tt. `shunts` is 1, or 0 to leave out what goes to earth."""
    branch = Branch(ws)
    on, series, ratio = one_if(branch.on[k]), branch.series[k], adjusted(ws, branch.adjuster[k], branch.ratio[k])
    if branch.correction[k] >= 0:
        shift_deg = DEGREES * adjusted(ws, branch.shifter[k], branch.shift[k])
        factor = correction_factor(ws, branch.correction[k], where(branch.corrects_by_shift[k], shift_deg, ratio))
        series = series * conj(factor) / squared(factor)
    start, end, turn = on / ratio, on / branch.ratio_to[k], present_turn(ws, k)
    own, mutual = series + branch.charging[k] * shunts, series * -(start * end)
    return (
        own * (start * start) + branch.at_from[k] * (shunts * on),
        mutual * turn,
        mutual * conj(turn),
        own * (end * end) + branch.at_to[k] * (shunts * on),
    )


@helper
def _admittance(ws: Ws) -> None:
    branch, y = Branch(ws), Admittance(ws).value
    for k in range(len(branch)):
        from_from, from_to, to_from, to_to = two_port(ws, k, 1.0)
        y[branch.from_from[k]] += from_from
        y[branch.from_to[k]] += from_to
        y[branch.to_from[k]] += to_from
        y[branch.to_to[k]] += to_to


@helper
def _across(ws: Ws, k: int) -> Lanes:
    """A phasor whose angle is that across its impedance."""
    return Node(ws).u[Branch(ws).start[k]] * conj(Node(ws).u[Branch(ws).end[k]] * present_turn(ws, k))


@helper
def _note_base(ws: Ws) -> None:
    branch = Branch(ws)
    for k in range(len(branch)):
        from_from, from_to, to_from, to_to = two_port(ws, k, 1.0)
        branch.from_row[k], branch.to_row[k] = (from_from, from_to), (to_from, to_to)
        across = _across(ws, k)
        Lane(ws).least_cos = smaller(Lane(ws).least_cos, where(branch.on[k], across.real / size(across), 1.0))


@helper
def _take_out(ws: Ws) -> None:
    branch = Branch(ws)
    for k in range(len(branch)):
        if branch.base_on[k] and any_lane(~branch.on[k]):
            change = -one_if(~branch.on[k])
            (from_from, from_to), (to_from, to_to) = branch.base_from_row[k], branch.base_to_row[k]
            change_admittance(ws, branch.start[k], branch.from_from[k], from_from * change)
            change_admittance(ws, branch.start[k], branch.from_to[k], from_to * change)
            change_admittance(ws, branch.end[k], branch.to_from[k], to_from * change)
            change_admittance(ws, branch.end[k], branch.to_to[k], to_to * change)


@helper
def _short_circuit(ws: Ws, with_shunts: int) -> None:
    branch, slot = Branch(ws), Admittance(ws).slot
    for k in range(len(branch)):
        from_from, from_to, to_from, to_to = two_port(ws, k, 1.0 if with_shunts else 0.0)
        add_admittance(ws, slot[branch.from_from[k]], from_from)
        add_admittance(ws, slot[branch.from_to[k]], from_to)
        add_admittance(ws, slot[branch.to_from[k]], to_from)
        add_admittance(ws, slot[branch.to_to[k]], to_to)


@helper
def _estimate_ties(ws: Ws) -> None:
    """θ_from − θ_to = shift + P·|z|, and ln V_from − ln V_to = ln(ratio/ratio_to)."""
    branch, rhs, slot = Branch(ws), Node(ws).rhs, Admittance(ws).slot
    for k in range(len(branch)):
        y = size(branch.series[k]) * one_if(branch.on[k])
        is_capacitive = branch.series[k].imag > 0.0
        weight = cplx(where(is_capacitive, -y, y), y)
        ratio = adjusted(ws, branch.adjuster[k], branch.ratio[k]) / branch.ratio_to[k]
        pull = cplx(weight.real * phase(present_turn(ws, k)), 2.0 * y * (ratio - 1.0) / (ratio + 1.0))
        rhs[branch.start[k]] += pull
        rhs[branch.end[k]] -= pull
        add_weight(ws, slot[branch.from_from[k]], weight)
        add_weight(ws, slot[branch.to_to[k]], weight)
        add_weight(ws, slot[branch.from_to[k]], -weight)
        add_weight(ws, slot[branch.to_from[k]], -weight)


@helper
def _mark_far_side(ws: Ws) -> None:
    branch, far_side = Branch(ws), Lane(ws).lower_branch
    for k in range(len(branch)):
        is_past = _across(ws, k).real < 0.0
        if any_lane(is_past):
            far_side |= is_past & branch.on[k]
    Lane(ws).lower_branch = far_side


@helper
def _currents(ws: Ws, k: int) -> Lanes:
    """Into both ends."""
    branch = Branch(ws)
    u_from, u_to = Node(ws).u[branch.start[k]], Node(ws).u[branch.end[k]]
    if Run(ws).shares_admittance:
        on, of_from, of_to = one_if(branch.on[k]), branch.base_from_row[k], branch.base_to_row[k]
        return (u_from * of_from[0] + u_to * of_from[1]) * on, (u_from * of_to[0] + u_to * of_to[1]) * on
    from_from, from_to, to_from, to_to = two_port(ws, k, 1.0)
    return from_from * u_from + from_to * u_to, to_from * u_from + to_to * u_to


@helper
def end_powers(ws: Ws, k: int) -> Lanes:
    """Into both ends."""
    branch, u, (i_from, i_to) = Branch(ws), Node(ws).u, _currents(ws, k)
    return u[branch.start[k]] * conj(i_from), u[branch.end[k]] * conj(i_to)


@helper
def _loading_percent(ws: Ws, k: int, i_from: Lanes, i_to: Lanes) -> Lanes:
    branch, v = Branch(ws), Node(ws).v
    v_from = where(branch.rates_current[k], 1.0, v[branch.start[k]])
    v_to = where(branch.rates_current[k], 1.0, v[branch.end[k]])
    most = sqrt(larger(squared(i_from * v_from), squared(i_to * v_to)))
    return 100.0 * Run(ws).base_mva * most / branch.rating_mva[k]


@stage
def flows(ws: Ws) -> None:
    branch, u, kv, base_mva = Branch(ws), Node(ws).u, Bus(ws).kv, Run(ws).base_mva
    for k in range(len(branch)):
        u_from, u_to = u[branch.start[k]], u[branch.end[k]]
        i_from, i_to = _currents(ws, k)
        s_from, s_to = u_from * conj(i_from) * base_mva + 0j, u_to * conj(i_to) * base_mva + 0j
        branch.p_from_mw[k], branch.q_from_mvar[k] = s_from.real, s_from.imag
        branch.p_to_mw[k], branch.q_to_mvar[k] = s_to.real, s_to.imag
        branch.loss_mw[k] = s_from.real + s_to.real
        branch.i_from_ka[k] = size(i_from) * base_mva / (_ROOT_3 * kv[branch.from_bus[k]])
        branch.i_to_ka[k] = size(i_to) * base_mva / (_ROOT_3 * kv[branch.to_bus[k]])


@stage
def loadings(ws: Ws) -> None:
    """Apart from `flows`, since a screening wants no more of most branches."""
    for k in range(len(Branch(ws))):
        i_from, i_to = _currents(ws, k)
        Branch(ws).loading_percent[k] = _loading_percent(ws, k, i_from, i_to)


def widest_angle(grid: Grid, bus_phasors: Phasors) -> tuple[str, float] | None:
    """The running branch with the largest angle across its impedance, and that angle in degrees."""
    if not (on := grid.topology.flags[Branch.on]).any():
        return None
    start, end = (bus_phasors[buses] for buses in grid.case.ends(AC))
    across_deg = np.where(on, np.abs(np.angle(start * np.conj(end * grid.parameter(Branch.turn)), deg=True)), 0.0)
    return grid.case.paths(Branch, np.array([across_deg.argmax()]))[0], float(across_deg.max())


DEVICE = Device(
    table=Branch,
    estimate_ties=_estimate_ties,
    admittance=_admittance,
    note_base=_note_base,
    take_out=_take_out,
    mark_far_side=_mark_far_side,
    short_circuit=_short_circuit,
)

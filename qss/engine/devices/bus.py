"""AC buses, and the balance of power at their nodes.

With S_ik = U_i·conj(Y_ik·U_k), node i sends S_i = Σ S_ik into the network, and
    ∂S_i/∂θ_k = −j·S_ik + [i = k]·j·S_i        ∂S_i/∂ln V_k = S_ik + [i = k]·S_i
"""

from collections.abc import Iterator

from qss.engine.jit import (
    COMPLEX,
    FLAG,
    Lanes,
    OneRow,
    Parameter,
    Setting,
    Table,
    Work,
    Ws,
    conj,
    cplx,
    helper,
    one_if,
    spread,
    stage,
    where,
)
from qss.engine.jit.arithmetic import DEGREES, NAN, phase, times_j
from qss.engine.jit.view import group_count, row_group
from qss.engine.sparse.matrix import Matrix
from qss.engine.system.case_data import CaseData
from qss.engine.system.columns import NodeIndex, Result
from qss.engine.system.device import Device, Suspect
from qss.engine.system.nodes import AcNode, Admittance, Node
from qss.engine.system.status import Run
from qss.engine.system.wiring import Wiring

_LARGEST_KV = 2000


class Bus(Table):
    node = NodeIndex("Buses that couplers join share one.")
    kv = Parameter("Nominal voltage; NaN if unknown.")

    v_pu = Result("The voltage; NaN where it is dead.")
    angle_deg = Result("Its angle.")
    p_mw = Result("The net injection, which flows into its branches.")
    q_mvar = Result("The same of reactive power.")
    v_kv = Result("The voltage, line to line.")


class Scheduled(Node):
    """The power at an AC node that depends on no other unknown. Devices add theirs when they prepare or configure."""

    injection = Work("Constant power into the node.", COMPLEX)
    by_current = Work("Power drawn at 1 pu that varies as V.", COMPLEX)
    by_impedance = Work("Power drawn at 1 pu that varies as V².", COMPLEX)


class VoltageDependence(OneRow):
    present = Setting("Whether `by_current` and `by_impedance` are in use.", FLAG)


def _wire(wiring: Wiring) -> None:
    wiring.fill("bus", {Bus.node: wiring.nodes_of["bus"]})


def _suspects(case: CaseData) -> Iterator[Suspect]:
    yield Suspect("kv", case.tables["bus"]["kv"] > _LARGEST_KV, "looks like volts")


@helper
def _depends_on_voltage(ws: Ws) -> bool:
    return VoltageDependence(ws).present or Run(ws).prop > 0.0


@helper
def _prepare(ws: Ws) -> None:
    node = Scheduled(ws)
    for i in range(len(node)):
        node.injection[i] = 0j
    if _depends_on_voltage(ws):
        for i in range(len(node)):
            prop = cplx(0.0, Run(ws).prop * one_if(node.live[i]))
            node.injection[i], node.by_current[i], node.by_impedance[i] = prop, prop, 0j


@helper
def _estimate_power(ws: Ws) -> None:
    node = Scheduled(ws)
    for i in range(len(node)):
        node.rhs[i] = node.injection[i].real
        if VoltageDependence(ws).present:
            node.rhs[i] -= node.by_current[i].real + node.by_impedance[i].real


@helper
def _current(ws: Ws, row: int, y: Lanes) -> Lanes:
    """What an AC node sends into the network."""
    ac, u, neighbour = AcNode(ws), Node(ws).u, Admittance(ws).node
    by_g = by_b = spread(ws, 0j)
    for entry in range(ac.first[row], ac.first[row + 1]):
        by_g += u[neighbour[entry]] * y[entry].real
        by_b += u[neighbour[entry]] * y[entry].imag
    return by_g + times_j(by_b)


@helper
def _balance(ws: Ws, is_shared: bool, may_differ: bool) -> None:
    ac, node, y, voltage_dependent = AcNode(ws), Scheduled(ws), Admittance(ws), _depends_on_voltage(ws)
    for row in range(len(ac)):
        i = ac.node[row]
        as_base = is_shared and not (may_differ and y.differs[i] > 0)
        current = _current(ws, row, y.base_value) if as_base else _current(ws, row, y.value)
        mismatch = node.injection[i] - node.u[i] * conj(current)
        if voltage_dependent:
            mismatch -= (node.by_current[i] + node.by_impedance[i] * node.v[i]) * node.v[i]
        node.rhs[i] = mismatch


@helper
def _equations(ws: Ws) -> None:
    """Start the AC nodes' mismatch. Each call becomes a loop of its own."""
    if not Run(ws).shares_admittance:
        _balance(ws, False, False)
    elif Run(ws).has_taken_out:
        _balance(ws, True, True)
    else:
        _balance(ws, True, False)


@helper
def _start_blocks(ws: Ws, row: int, voltage_dependent: bool) -> None:
    """Those between one AC node and the others. A dead node gets the identity."""
    ac, node, y, block = AcNode(ws), Scheduled(ws), Admittance(ws), Matrix(ws).block
    i = ac.node[row]
    here = node.u[i]
    turned, sent = times_j(here), spread(ws, 0j)
    for entry in range(ac.first[row], ac.first[row + 1]):
        current = y.value[entry] * node.u[y.node[entry]]
        s = here * current.real - turned * current.imag
        block[y.slot[entry]] = (cplx(s.imag, -s.real), s)
        sent += s
    by_angle, by_size = block[node.diagonal[i]]
    if voltage_dependent:
        by_size += (node.by_current[i] + node.by_impedance[i] * (2.0 * node.v[i])) * node.v[i]
    dead = one_if(~node.live[i])
    by_angle += cplx(dead - sent.imag, sent.real)
    block[node.diagonal[i]] = (by_angle, by_size + cplx(sent.real, sent.imag + dead))


@helper
def _derivatives(ws: Ws) -> None:
    voltage_dependent = _depends_on_voltage(ws)
    for row in range(len(AcNode(ws))):
        _start_blocks(ws, row, voltage_dependent)


@helper
def _row_derivatives(ws: Ws, i: int) -> None:
    if AcNode(ws).of_node[i] >= 0:
        _start_blocks(ws, AcNode(ws).of_node[i], _depends_on_voltage(ws))


@stage
def voltages(ws: Ws) -> None:
    bus, node = Bus(ws), Node(ws)
    for k in range(len(bus)):
        bus.v_pu[k] = where(node.live[bus.node[k]], node.v[bus.node[k]], NAN)


@stage
def angles(ws: Ws) -> None:
    bus, node = Bus(ws), Node(ws)
    for group in range(group_count(bus)):
        rows = row_group(bus, group)
        nodes = bus.node[rows]
        bus.angle_deg[rows] = where(node.live[nodes], DEGREES * phase(node.u[nodes]), NAN)


@helper
def _open_books(ws: Ws) -> None:
    bus, node = Bus(ws), Node(ws)
    for k in range(len(bus)):
        bus.p_mw[k], bus.q_mvar[k] = 0.0, 0.0
        bus.v_kv[k] = where(node.live[bus.node[k]], node.v[bus.node[k]] * bus.kv[k], NAN)


@helper
def in_mva(ws: Ws, s: Lanes) -> Lanes:
    """A power as its MW and its Mvar. Adding 0 turns −0 into 0."""
    return s.real * Run(ws).base_mva + 0.0, s.imag * Run(ws).base_mva + 0.0


@helper
def book_injection(ws: Ws, bus: int, p_mw: Lanes, q_mvar: Lanes) -> None:
    Bus(ws).p_mw[bus] += p_mw
    Bus(ws).q_mvar[bus] += q_mvar


DEVICE = Device(
    name="bus",
    table=Bus,
    per_unit=lambda buses: {Bus.kv: buses["kv"]},
    wire=_wire,
    node_names=(("p_pu", "angle_rad"), ("q_pu", "v_pu")),
    estimate_power=_estimate_power,
    prepare=_prepare,
    equations=_equations,
    derivatives=_derivatives,
    row_derivatives=_row_derivatives,
    book_power=_open_books,
    direct_results={Bus.v_pu: voltages, Bus.angle_deg: angles},
    suspects=_suspects,
)

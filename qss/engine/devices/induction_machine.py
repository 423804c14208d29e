"""Induction motors and generators: a constant power, and the reactive power that their circuit then takes.

With σ = slip / rotor resistance, the circuit's admittance is Y = (a + b·σ)/(c + d·σ). The power for V² at 1 is
    g = N(σ)/|c + d·σ|²,   N = Re((a + b·σ)·conj(c + d·σ)) at the terminals, or σ·(1 − r·σ) at the shaft.
That is a quadratic in σ, whose smaller root is the stable slip. With Δ its discriminant, dσ/dg = |c + d·σ|²/√Δ.
At Δ = 0 the machine pulls out. Beyond, it is kept as that impedance, so that the solver gets there and can say so.
"""

import numpy as np

from qss.engine.devices.area import load_scale
from qss.engine.devices.bus import book_injection, in_mva
from qss.engine.jit import (
    COMPLEX,
    Index,
    Lanes,
    Parameter,
    Table,
    Work,
    Ws,
    conj,
    helper,
    larger,
    one_if,
    smaller,
    sqrt,
    stage_for,
    where,
)
from qss.engine.jit.arithmetic import NAN, squared
from qss.engine.system.case_data import CaseData, Floats
from qss.engine.system.columns import Injection, NodeIndex, Result, Running, Stamp
from qss.engine.system.device import Device
from qss.engine.system.elements import Array, Elements, Parameters
from qss.engine.system.nodes import Node
from qss.engine.system.status import NO_LIMIT, SOLVED, STALLED, Lane
from qss.engine.system.wiring import Wiring

_NEAR_PULL_OUT = 0.9999  # of the largest power; the slip's derivative has a pole at 1


class InductionMachine(Table):
    node = NodeIndex("Its AC node.")
    bus = Index("Its row in `Bus`.")

    on = Running()
    p = Injection("Its power, where it is metered.")
    scale = Parameter("From an admittance on its own base to one on the case's.")
    a = Parameter("Of its admittance.", COMPLEX)
    b = Parameter("Of its admittance.", COMPLEX)
    c = Parameter("Of its admittance.", COMPLEX)
    d = Parameter("Of its admittance.", COMPLEX)
    n0 = Parameter("N at σ = 0.")
    n1 = Parameter("Its coefficient of σ.")
    n2 = Parameter("That of σ².")
    least_g = Parameter("Where it pulls out as a generator.")
    most_g = Parameter("Where it does as a motor.")
    rotor_r = Parameter("Its rotor's resistance.")

    node_node = Stamp(node, node)
    fault = Work("STALLED, or 0.")

    p_mw = Result("Consumed.")
    q_mvar = Result("Consumed.")
    slip_percent = Result("Negative for a generator.")


def _per_unit(machines: Elements) -> Parameters:
    stator, r, x = (
        machines["stator_r_pu"] + 1j * machines["stator_x_pu"],
        machines["rotor_r_pu"],
        machines["rotor_x_pu"],
    )
    a = -1j / machines["magnetising_x_pu"]
    b = 1 + 1j * x * a
    c, d = 1 + stator * a, stator * b + 1j * x
    at_shaft = machines["p_side"] == "shaft"
    at_terminals = (a * np.conj(c)).real, (a * np.conj(d) + b * np.conj(c)).real, (b * np.conj(d)).real
    n0, n1, n2 = (np.where(at_shaft, *both) for both in zip((np.zeros(1), np.ones(1), -r), at_terminals, strict=True))
    least_g, most_g = _pull_out((n0, n1, n2), (np.abs(c) ** 2, 2 * (c * np.conj(d)).real, np.abs(d) ** 2))
    to_rated = np.nan_to_num(machines.kv("bus") / machines["rated_kv"], nan=1.0)
    unit = InductionMachine
    return {
        unit.p: machines["p_mw"] / machines.base_mva * np.where(machines["p_mw"] > 0, load_scale(machines), 1.0),
        unit.scale: machines["rated_mva"] / machines.base_mva * to_rated**2,
        unit.a: a,
        unit.b: b,
        unit.c: c,
        unit.d: d,
        unit.n0: n0,
        unit.n1: n1,
        unit.n2: n2,
        unit.least_g: least_g,
        unit.most_g: most_g,
        unit.rotor_r: r,
    }


def _pull_out(above: tuple[Array, ...], below: tuple[Array, ...]) -> tuple[Array, Array]:
    """The least and the most of a ratio of two quadratics."""
    (n0, n1, n2), (d0, d1, d2) = above, below
    square, linear, constant = d1**2 - 4 * d0 * d2, 2 * (n2 * d0 + n0 * d2) - n1 * d1, n1**2 - 4 * n0 * n2
    root = np.sqrt(linear**2 - square * constant)
    least, most = (np.clip(_NEAR_PULL_OUT * (side - linear) / square, -NO_LIMIT, NO_LIMIT) for side in (root, -root))
    return least, most


def _wire(wiring: Wiring) -> None:
    node, bus = wiring.node_at("induction_machine", "bus"), wiring.case.references["induction_machine", "bus"]
    wiring.fill("induction_machine", {InductionMachine.node: node, InductionMachine.bus: bus})


@helper
def _operating_point(ws: Ws, k: int) -> Lanes:
    """The power drawn, its derivative by ln V, σ, and whether it has pulled out."""
    unit, v = InductionMachine(ws), Node(ws).v[InductionMachine(ws).node[k]]
    a, b, c, d, size = unit.a[k], unit.b[k], unit.c[k], unit.d[k], unit.scale[k] * v * v
    wanted = unit.p[k] / size
    g = larger(smaller(wanted, unit.most_g[k]), unit.least_g[k])
    constant, linear = unit.n0[k] - g * squared(c), unit.n1[k] - 2.0 * g * (c * conj(d)).real
    root = sqrt(linear * linear - 4.0 * constant * (unit.n2[k] - g * squared(d)))
    sigma = -2.0 * constant / (linear + root)
    below = c + d * sigma
    inverse = conj(below) * (1.0 / squared(below))
    s = conj((a + b * sigma) * inverse) * size
    by_g = conj((b * c - a * d) * inverse * inverse) * (size * squared(below) / root)
    on = unit.on[k]
    return where(on, s, 0j), where(on, s * 2.0 - by_g * where(g == wanted, 2.0 * g, 0.0), 0j), sigma, on & (g != wanted)


@stage_for(InductionMachine)
def _equations(ws: Ws) -> None:
    unit = InductionMachine(ws)
    for k in range(len(unit)):
        s, by_v, _, _ = _operating_point(ws, k)
        Node(ws).rhs[unit.node[k]] -= s
        unit.node_node[k] = (0j, by_v)


@stage_for(InductionMachine)
def _estimate_power(ws: Ws) -> None:
    unit = InductionMachine(ws)
    for k in range(len(unit)):
        Node(ws).rhs[unit.node[k], 0] -= unit.p[k] * one_if(unit.on[k])


@stage_for(InductionMachine)
def _check_range(ws: Ws) -> None:
    unit, lane = InductionMachine(ws), Lane(ws)
    for k in range(len(unit)):
        stalls = _operating_point(ws, k)[3]
        unit.fault[k] = where(stalls, STALLED, 0.0)
        lane.status = where(lane.converged & (lane.status == SOLVED) & stalls, STALLED, lane.status)


@stage_for(InductionMachine)
def _book_power(ws: Ws) -> None:
    unit = InductionMachine(ws)
    for k in range(len(unit)):
        s, _, sigma, _ = _operating_point(ws, k)
        unit.p_mw[k], unit.q_mvar[k] = in_mva(ws, s)
        unit.slip_percent[k] = where(unit.on[k], 100.0 * sigma * unit.rotor_r[k], NAN)
        book_injection(ws, unit.bus[k], -unit.p_mw[k], -unit.q_mvar[k])


def _demand_mw(case: CaseData) -> Floats:
    machines = Elements(case, "induction_machine")
    return np.maximum(machines["p_mw"] * load_scale(machines), 0.0)


DEVICE = Device(
    name="induction_machine",
    table=InductionMachine,
    per_unit=_per_unit,
    rests_on=lambda case: ("area",),
    wire=_wire,
    demand_mw=_demand_mw,
    estimate_power=_estimate_power,
    equations=_equations,
    check_range=_check_range,
    fault=InductionMachine.fault,
    faults={STALLED: "it pulls out, since the voltage is too low for its power; lower that, or add reactive support"},
    book_power=_book_power,
)

"""Machines and plants: a given P, and a given Q or a share in holding a voltage. A slack also holds its angle.

At a frozen point with `machines="subtransient"`, each is instead a constant EMF behind X″, and a grid-following one
keeps its P and Q. That leaves out an island in which nothing is an EMF, since it has no voltage to follow.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from qss.engine.devices.active_range import stated_range_mw
from qss.engine.devices.bus import Scheduled, book_injection, in_mva
from qss.engine.devices.emf import emf_injection
from qss.engine.devices.voltage_control.tables import (
    FREE,
    HeldBus,
    HeldNode,
    Regulator,
    free_weight,
    given_q,
    regulator_parameters,
    unshared_q,
)
from qss.engine.devices.voltage_control.wiring import add_regulators
from qss.engine.jit import (
    COMPLEX,
    FLAG,
    Column,
    Index,
    Lanes,
    Parameter,
    State,
    Table,
    Work,
    Ws,
    any_lane,
    conj,
    cplx,
    helper,
    one_if,
    spread,
    stage_for,
    where,
)
from qss.engine.jit.arithmetic import by_sign
from qss.engine.sparse import graph
from qss.engine.sparse.matrix import Matrix
from qss.engine.system.case_data import NO_FLAGS, Mask, Rules
from qss.engine.system.columns import Injection, NodeIndex, Result, Running, Stamp
from qss.engine.system.device import Device, StateOf, suspect_voltage
from qss.engine.system.elements import Array, Elements, Parameters, stated_rating, turn
from qss.engine.system.grid import Grid, Topology
from qss.engine.system.nodes import Node, add_admittance
from qss.engine.system.offers import Supply
from qss.engine.system.status import NO_LIMIT, Run
from qss.engine.system.wiring import Wiring
from qss.model.schema import ASSUMED_X_PU, is_all_nines, is_placeholder

MODES = ("q", "voltage", "slack", "q_max_limit", "q_min_limit", "off")
_HOLDS_Q, _HOLDS_VOLTAGE, _IS_SLACK, _AT_Q_MAX, _AT_Q_MIN, _OFF = range(len(MODES))
_NOTICEABLE_MW = 1e-3


class Generator(Table):
    node = NodeIndex("Its AC node.")
    bus = Index("Its row in `Bus`.")
    regulator = Index("Its row in `Regulator`.")
    held = Index("Its own node's row in `HeldBus`.")

    on = Running()
    is_slack = Parameter("Whether it holds its bus's angle, as given or since its island has no other.", FLAG)
    is_unbounded = Parameter("Whether it is a slack whose reactive limits do not apply.", FLAG)
    p = Injection("Its order of active power.")
    slack_share = Parameter("Its weight in a distributed slack.")
    reserve_weight = Parameter("Its weight in making up what a lone slack cannot.")
    room_up = Parameter("How far its active power may rise from its order; below 0 if that is past its range.")
    room_down = Parameter("How far it may fall.")
    turn = Parameter("The angle that a slack holds, as a phasor of size 1.", COMPLEX)
    rating = Parameter("Slacks on one bus share by it.")
    follows = Parameter("Whether it is grid-following.", FLAG)
    y = Parameter("1/(R + jX″); 0 if it is grid-following.", COMPLEX)
    plant_rating = Parameter("As stated, for judging it as a plant; 0 if none is.")

    emf = State("Behind X″, once frozen.", COMPLEX)
    s = Work("What it injects at the settled point.", COMPLEX)

    p_mw = Result("Injected.")
    q_mvar = Result("Injected.")
    mode = Result("What it holds.", labels=MODES)


class OnControlNode(Table):
    """The generators whose Q follows the unknown of a control node."""

    regulator = Index("Its row in `Regulator`.")
    node = NodeIndex("Its AC node.")
    control = NodeIndex("That control node.")
    node_control = Stamp(node, control)


def fault_rating_mva(machines: Elements) -> Array:
    """What X″ stands on. A large round figure may be meant, for the rest of a grid; 9999 is not."""
    return np.where(
        is_all_nines(machines["rated_mva"]), machines.base_mva, machines.value("rated_mva", machines.base_mva)
    )


def _per_unit(machines: Elements) -> Parameters:
    regulates = machines["control"] == "voltage"
    rating = machines.value("rated_mva", machines.base_mva) / machines.base_mva
    x = machines.value("x_subtransient_pu", ASSUMED_X_PU) + machines["x_step_up_pu"]
    follows = machines["kind"] == "grid_following"
    least_mw, most_mw = stated_range_mw(machines)
    is_reserve = (machines["kind"] == "synchronous") & np.isfinite(most_mw)
    return regulator_parameters(machines, regulates, np.where(regulates, 0.0, machines["q_mvar"])) | {
        Generator.reserve_weight: np.where(is_reserve, np.fmax(machines["p_max_mw"], 0.0), 0.0) / machines.base_mva,
        Generator.room_up: np.fmin((most_mw - machines["p_mw"]) / machines.base_mva, NO_LIMIT),
        Generator.room_down: np.fmin((machines["p_mw"] - least_mw) / machines.base_mva, NO_LIMIT),
        Generator.p: machines["p_mw"] / machines.base_mva,
        Generator.turn: turn(machines["angle_deg"]),
        Generator.rating: rating,
        Generator.follows: follows,
        Generator.y: ~follows
        * fault_rating_mva(machines)
        / machines.base_mva
        / (machines["r_subtransient_pu"] + 1j * x),
        Generator.plant_rating: np.nan_to_num(stated_rating(machines, "p_max_mw", "rated_mva")),
        Generator.slack_share: machines["slack_share"],
    }


def _wire(wiring: Wiring) -> None:
    columns = {
        Generator.node: wiring.node_at("generator", "bus"),
        Generator.bus: wiring.case.references["generator", "bus"],
        Generator.regulator: add_regulators(wiring, "generator", has_own_node=False),
    }
    wiring.fill("generator", columns)


def _connect(wiring: Wiring) -> None:
    index = wiring.index
    node, regulator = index[Generator.node], index[Generator.regulator]
    index[Generator.held] = wiring.by_node[HeldNode.held][node]
    control = index[HeldBus.own][index[Regulator.held][regulator]]
    columns = {OnControlNode.regulator: regulator, OnControlNode.node: node, OnControlNode.control: control}
    wiring.add_table(OnControlNode, {column: values[control >= 0] for column, values in columns.items()})


def _supply(grid: Grid) -> Supply:
    """An island without a reference takes the voltage-holding generator with the most power."""
    machines = grid.case.tables["generator"]
    feeds_faults = ~grid.parameters["generator"][Generator.follows]
    can_hold = grid.parameters["generator"][Regulator.regulates] & (feeds_faults | (grid.case.rules is Rules.AS_GIVEN))
    rank = np.where(can_hold, machines["p_mw"], np.nan)
    return Supply(machines["slack"], machines["angle_deg"], feeds_faults, promotion_rank=rank)


def _flags(grid: Grid, topology: Topology) -> Mapping[Column, Mask]:
    is_slack = grid.case.tables["generator"]["slack"] | (promoted := topology.promoted["generator"])
    is_bounded = promoted & _takes_over(grid, topology) if promoted.any() else promoted
    return {Generator.is_slack: is_slack, Generator.is_unbounded: is_slack & ~is_bounded}


def _takes_over(grid: Grid, topology: Topology) -> Mask:
    """Those that would be slacks through an outage. One that is cut off with nothing to serve just idles."""
    machines, count = grid.case.tables["generator"], len(topology.island)
    island = topology.island[grid.index[Generator.node]]
    if grid.case.rules is not Rules.AS_GIVEN:
        return topology.serves[island]
    shares = topology.running["generator"] & (machines["slack_share"] > 0) & machines["slack"].any()
    return graph.any_in(island, shares, count)[island]


def unbounded_slacks(grid: Grid) -> Mask:
    """The running slacks whose reactive limits do not apply."""
    flags = grid.topology.flags
    return flags[Generator.on] & flags[Generator.is_unbounded] if grid.case.count("generator") else NO_FLAGS


@helper
def _are_emfs(ws: Ws) -> bool:
    return Run(ws).frozen and Run(ws).subtransient


@helper
def is_as_in_power_flow(ws: Ws, k: int) -> Lanes:
    return ~Node(ws).fed[Generator(ws).node[k]] if _are_emfs(ws) else spread(ws, True)


@stage_for(Generator)
def _prepare(ws: Ws) -> None:
    machine, regulator, held = Generator(ws), Regulator(ws), HeldBus(ws)
    for k in range(len(machine)):
        r, h, regulates = machine.regulator[k], machine.held[k], is_as_in_power_flow(ws, k)
        active = regulator.regulates[r] & regulator.connected[r] & regulates & ~regulator.keeps_q[r]
        limited = active & ~machine.is_unbounded[k] & Run(ws).limits
        regulator.has_no_range[r] = active & ~machine.is_unbounded[k] & (regulator.q_min[r] >= regulator.q_max[r])
        regulator.active[r] = active
        regulator.low[r] = where(limited, regulator.q_min[r], -NO_LIMIT)
        regulator.high[r] = where(limited, regulator.q_max[r], NO_LIMIT)
        regulator.limit[r] = where(limited, regulator.limit[r], FREE)
        holds_angle = machine.on[k] & machine.is_slack[k] & regulates
        if any_lane(holds_angle):
            held.slack_weight[h] += where(holds_angle, machine.rating[k], 0.0)
            held.turn[h] = where(holds_angle, machine.turn[k], held.turn[h])


@stage_for(Generator)
def _configure(ws: Ws) -> None:
    machine, regulator = Generator(ws), Regulator(ws)
    for k in range(len(machine)):
        r = machine.regulator[k]
        # On a control node its share moves with every step, so `_equations` adds that part.
        share_moves = (HeldBus(ws).own[regulator.held[r]] >= 0) & (regulator.limit[r] == FREE)
        s = cplx(machine.p[k], where(share_moves, unshared_q(ws, r), given_q(ws, r)))
        if _are_emfs(ws):
            s = where(is_as_in_power_flow(ws, k), s, where(machine.follows[k], machine.s[k], 0j))
        Scheduled(ws).injection[machine.node[k]] += s * one_if(machine.on[k])


@helper
def _as_emf(ws: Ws, k: int) -> Lanes:
    machine = Generator(ws)
    return emf_injection(ws, machine.node[k], machine.y[k] * one_if(machine.on[k]), machine.emf[k])


@stage_for(Generator)
def _equations(ws: Ws) -> None:
    machine, follower, rhs = Generator(ws), OnControlNode(ws), Node(ws).rhs
    for k in range(len(machine) if _are_emfs(ws) else 0):
        rhs[machine.node[k]] += _as_emf(ws, k)[0]
    for k in range(len(follower)):
        r = follower.regulator[k]
        weight = free_weight(ws, r)
        rhs[follower.node[k], 1] += weight * HeldBus(ws).q_per_weight[Regulator(ws).held[r]]
        follower.node_control[k] = (cplx(0.0, -weight), 0j)


@stage_for(Generator)
def _derivatives(ws: Ws) -> None:
    """These are no stamps, which every Newton step of every grid would have to add."""
    machine, block = Generator(ws), Matrix(ws).block
    for k in range(len(machine) if _are_emfs(ws) else 0):
        slot, own = Node(ws).diagonal[machine.node[k]], _as_emf(ws, k)[1]
        block[slot] = (block[slot][0] + own[0], block[slot][1] + own[1])


@stage_for(Generator)
def _settle(ws: Ws) -> None:
    """Slacks take the active power that their bus lacks."""
    machine, held = Generator(ws), HeldBus(ws)
    for k in range(len(machine)):
        h = machine.held[k]
        takes_surplus = machine.is_slack[k] & held.holds_angle[h] & ~held.anchored[h]
        extra = where(takes_surplus, -held.surplus[h].real * machine.rating[k] / held.slack_weight[h], 0.0)
        machine.s[k] = cplx(machine.p[k] + extra, given_q(ws, machine.regulator[k])) * one_if(machine.on[k])


@helper
def _freeze(ws: Ws) -> None:
    machine = Generator(ws)
    for k in range(len(machine) if _are_emfs(ws) else 0):
        u = Node(ws).u[machine.node[k]]
        machine.emf[k] = where(machine.follows[k], u, u + conj(machine.s[k] / u) / machine.y[k])


@helper
def _short_circuit(ws: Ws, with_shunts: int) -> None:
    machine = Generator(ws)
    for k in range(len(machine)):
        add_admittance(ws, Node(ws).diagonal[machine.node[k]], machine.y[k] * one_if(machine.on[k]))


@stage_for(Generator)
def _report(ws: Ws) -> None:
    machine, regulator = Generator(ws), Regulator(ws)
    for k in range(len(machine)):
        r = machine.regulator[k]
        machine.p_mw[k], machine.q_mvar[k] = in_mva(ws, machine.s[k])
        when_free = where(machine.is_slack[k], _IS_SLACK, where(regulator.active[r], _HOLDS_VOLTAGE, _HOLDS_Q))
        machine.mode[k] = where(machine.on[k], by_sign(regulator.limit[r], _AT_Q_MIN, when_free, _AT_Q_MAX), _OFF)


@helper
def _book_power(ws: Ws) -> None:
    machine = Generator(ws)
    _report(ws)
    for k in range(len(machine)):
        book_injection(ws, machine.bus[k], machine.p_mw[k], machine.q_mvar[k])


class _Slack(NamedTuple):
    row: int
    held: int
    mw_per_surplus: float  # its part of what its bus lacks
    p_mw: float
    least_mw: float
    most_mw: float


def _slacks(grid: Grid) -> list[_Slack]:
    flags, machines = grid.topology.flags, grid.case.tables["generator"]
    rows = np.flatnonzero(flags[Generator.is_slack] & flags[Generator.on])
    held, rating = grid.index[Generator.held][rows], grid.parameters["generator"][Generator.rating][rows]
    part = -grid.case.base_mva * rating / np.bincount(held, rating)[held]
    figures = (rows, held, part, *(machines[name][rows] for name in ("p_mw", "p_min_mw", "p_max_mw")))
    return list(map(_Slack, *(column.tolist() for column in figures)))


def _point_cautions(grid: Grid, state: StateOf) -> Iterator[str]:
    """A lone slack gives what its island lacks, whatever its range."""
    for row, held, part, p_mw, least, most in grid.remember(_Slack, lambda: _slacks(grid)):
        extra_mw = part * float(state(HeldBus.surplus)[2 * held])
        above = p_mw + extra_mw > most + _NOTICEABLE_MW and not is_placeholder(most)
        below = p_mw + extra_mw < least - _NOTICEABLE_MW and not is_placeholder(-least)
        if (above or below) and abs(extra_mw) > _NOTICEABLE_MW and not state(HeldBus.anchored)[held]:
            side = f"above its p_max_mw of {most:g}" if above else f"below its p_min_mw of {least:g}"
            yield (
                f"{grid.case.tables['generator'].label(row)}: as the slack it gives {p_mw + extra_mw:,.1f} MW, {side}; "
                "change the dispatch, or give several generators a slack_share"
            )


DEVICE = Device(
    name="generator",
    table=Generator,
    also_in=(Regulator,),
    per_unit=_per_unit,
    omitted_at_zero=("slack_share",),
    wire=_wire,
    connect=_connect,
    supply=_supply,
    switching_fields=("slack", "control", "kind"),
    flags=_flags,
    prepare=_prepare,
    configure=_configure,
    equations=_equations,
    derivatives=_derivatives,
    settle=_settle,
    freeze=_freeze,
    short_circuit=_short_circuit,
    report=_report,
    book_power=_book_power,
    point_cautions=_point_cautions,
    suspects=lambda case: [suspect_voltage("v_pu", case.tables["generator"]["v_pu"])],
)

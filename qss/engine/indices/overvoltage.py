"""The temporary overvoltage when converters are blocked and their filters stay: by Xiao's eq. 6, and by solving."""

from collections.abc import Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from qss.engine.devices import bus
from qss.engine.devices.converter import Converter, ConverterPair, station_total
from qss.engine.indices.blocking import note_slacks, solve_blocked
from qss.engine.indices.converters import converters_of
from qss.engine.indices.definition import Definition
from qss.engine.indices.hmiescr import Hmiescr, strengths
from qss.engine.indices.impedances import if_running
from qss.engine.indices.interaction import Interaction
from qss.engine.indices.plan import Output, freeze_point, results
from qss.engine.indices.steps import ALL, FROZEN, JACOBIAN, TURN_FLAGS, Step, chosen
from qss.engine.jit import COMPLEX, Work, Ws, stage, where
from qss.engine.jit.arithmetic import NAN, size, times_j
from qss.engine.network.network import Network
from qss.engine.network.workspace import build_admittance
from qss.engine.solver.continuation import restore_point, save_point
from qss.engine.solver.solution import Solution
from qss.engine.sparse.graph import Ints
from qss.engine.sparse.pivoted import pivoting
from qss.engine.system.case_data import AC, NO_ROWS, Floats, Mask
from qss.engine.system.columns import Result, Running
from qss.engine.system.grid import Topology
from qss.engine.system.nodes import Node
from qss.engine.system.status import SOLVED, Lane


class Overvoltage(Hmiescr):
    rise = Work("Of its bus's phasor when it alone is blocked, by the formula.", COMPLEX)
    tov_formula_pu = Result("At its bus once its station is blocked, from the powers and its HMIESCR.")
    tov_solved_pu = Result("The same by solving the frozen system without the station.")


@stage
def _formula(ws: Ws, only: int) -> None:
    converter = Overvoltage(ws)
    for c in chosen(len(converter), only):
        v = Node(ws).v[converter.node[c]]
        converter.rise[c] = times_j(converter.s[c]) * (v / converter.strength[c])
        of_station = times_j(station_total(ws, converter.s, c)) * (v / converter.strength[c])
        converter.tov_formula_pu[c] = size(of_station + v)


@stage
def _note_voltage(ws: Ws, c: int) -> None:
    converter, node = Overvoltage(ws), Node(ws)
    i = converter.node[c]
    converter.tov_solved_pu[c] = where((Lane(ws).status == SOLVED) & node.live[i], node.v[i], NAN)


@stage
def _only_if_it_ran(ws: Ws, c: int) -> None:
    Overvoltage(ws).tov_solved_pu[c] = if_running(ws, c, Overvoltage(ws).tov_solved_pu[c])


def _own_flags(network: Network) -> Ints:
    """For each converter, the cell of the flag by which its own device runs it."""
    devices = [network.devices[name] for name in network.case.stack(Converter) if name in network.devices]
    flags = [next(item for item in vars(device.table).values() if isinstance(item, Running)) for device in devices]
    return np.concatenate([NO_ROWS, *(np.r_[network.pattern.layout.span(flag)] for flag in flags)])


def _blocking_flags(rows: Sequence[int] | Ints, network: Network, watched: Ints | None = None) -> Ints:
    """The flags to turn over, to block some converters and what falls with them.

    Given the buses that are `watched`, other islands that are left to their generators go dead.
    """
    converters, chosen_rows = converters_of(network), np.array(rows)
    if not converters.falls_with_others[chosen_rows].any():
        return _own_flags(network)[chosen_rows[converters.running[chosen_rows]]]
    out = {
        name: chosen_rows[converters.tables[chosen_rows] == name] - network.case.first_row(name, Converter)
        for name in network.case.stack(Converter)
    }
    topology = network.topology_without(out)
    if watched is not None and len(stranded := _stranded_generators(network, topology, watched)):
        topology = network.topology_without(out | {"generator": stranded})
    return network.cells_that_differ(topology)


def _stranded_generators(network: Network, topology: Topology, watched: Ints) -> Ints:
    """Those left to hold an island that no converter reaches. Their fate has no bearing on the `watched` buses."""
    if "generator" not in topology.promoted:
        return NO_ROWS
    island, buses = topology.island[network.bus_groups], network.case.references["generator", AC]
    left = island[buses[topology.promoted["generator"] & ~network.topology.promoted["generator"]]]
    reached = island[np.append(watched, converters_of(network).buses[topology.flags[Converter.on]])]
    return np.flatnonzero(np.isin(island[buses], np.setdiff1d(left, reached)))


def _station_flags(row: int, network: Network) -> Ints:
    converters = converters_of(network)
    return _blocking_flags(converters.poles([row]), network, converters.buses[[row]])


@cache
def _by_formula(row: int) -> Step:
    return Step((_formula.given(row),), needs=(FROZEN, strengths(row)))


@cache
def _by_solving(row: int) -> Step:
    switch = (TURN_FLAGS, build_admittance.given())  # an island that dies with its link takes its branches along
    blocked = (note_slacks.given(), *switch, solve_blocked.given(), _note_voltage.given(row), *switch)
    calls = (save_point.given(), *blocked, restore_point.given(), _only_if_it_ran.given(row))
    return Step(calls, needs=(FROZEN,), spoils=(JACOBIAN,), flags=partial(_station_flags, row), solves=1)


INDICES = (
    Definition(Overvoltage.tov_formula_pu, _by_formula, "overvoltage on blocking, formula", high_is_bad=True),
    Definition(
        Overvoltage.tov_solved_pu, _by_solving, "overvoltage on blocking, solved", row_by_row=True, high_is_bad=True
    ),
)


class Blocking(NamedTuple):
    """Some converters blocked together."""

    solved: bool
    stopped: Mask  # converters: those, and the others of their links
    bus_v_pu: Floats
    lost_island: bool = False  # one that was left to its generators has no solution, and is taken as dead


def block(solution: Solution, rows: Sequence[int], subtransient: bool) -> Blocking:
    cells = _blocking_flags(rows, solution.network)
    if (blocking := _solve_with(solution, cells, subtransient)).solved:
        return blocking
    if np.array_equal(more := _blocking_flags(rows, solution.network, NO_ROWS), cells):
        return blocking
    return _solve_with(solution, more, subtransient)._replace(lost_island=True)


def _solve_with(solution: Solution, cells: Ints, subtransient: bool) -> Blocking:
    network = solution.network
    with solution.opened(subtransient) as ws, pivoting(ws, solution.pivoted):
        freeze_point(ws, solution, subtransient)
        note_slacks(ws)
        ws.network, ws.cell[cells, 0] = None, 1.0 - network.values[cells]
        build_admittance(ws)
        solve_blocked(ws)
        bus.voltages(ws)
        stopped = converters_of(network).running & (ws.cell[_own_flags(network), 0] == 0)
        return Blocking(Lane(ws).status == SOLVED, stopped, bus.Bus(ws).v_pu.copy())


class _Rises(NamedTuple):
    """The vector factors, then the real and imaginary part of each converter's rise."""

    name: str = "rises"

    def locate(self, network: Network) -> Output:
        span = network.pattern.layout.span
        return Output(np.r_[span(Interaction.vector), span(Overvoltage.rise)], (_by_formula(ALL),))


def rises_by_formula(solution: Solution, stopped: Mask, subtransient: bool) -> np.ndarray:
    """At each converter: the sum of the stopped ones' phasor rises, each weighted by the vector factor."""
    (values,) = results(solution, [_Rises()], subtransient)
    factors, rises = np.split(values, [solution.network.pattern.layout.rows(ConverterPair)])
    return factors.reshape(len(stopped), -1)[:, stopped] @ rises.view(complex)[stopped]

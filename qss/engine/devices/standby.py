"""The machines that make up a blocked converter's power where a lone slack's range ends.

They share as in `slack_sharing`, but their total is no unknown: that would make the factors of every case with a
converter denser, for the sake of one index. It is set between solves instead; see `indices.blocking`.
"""

from collections.abc import Mapping

import numpy as np

from qss.engine.devices.active_range import common_level
from qss.engine.devices.bus import Scheduled
from qss.engine.devices.converter import Converter
from qss.engine.devices.generator import Generator
from qss.engine.devices.voltage_control.tables import HeldBus
from qss.engine.jit import (
    FLAG,
    Column,
    Index,
    Lanes,
    Parameter,
    State,
    Table,
    Work,
    Ws,
    helper,
    larger,
    smaller,
    spread,
    stage_for,
    where,
)
from qss.engine.sparse import graph
from qss.engine.system.case_data import AC, Mask
from qss.engine.system.columns import NodeIndex
from qss.engine.system.device import Device
from qss.engine.system.grid import Grid, Topology
from qss.engine.system.status import Run
from qss.engine.system.wiring import Wiring


class Standby(Table):
    """An AC system with converters and generators, all its branches taken as closed."""

    first_member = Index("Where its rows of `Member` start, and the last one's end.")
    first_inlet = Index("The same of `Inlet`.")
    handed = State("The active power that the reserves add in all; 0 but in a blocking.")
    before = Work("What the slack gave above its order before the blocking.")
    last_handed = Work("`handed` in the round before.")
    last_gap = Work("How far that was from what it should be.")


class Member(Table):
    """A generator in such a system."""

    generator = Index("Its row in `Generator`.")
    standby = Index("Its system's row in `Standby`.")
    takes_part = Parameter("Whether it runs, and is in the island of the system's first slack.", FLAG)
    weight = Work("As a reserve.")
    room = Work("How far it can go in the direction that is needed.")


class Inlet(Table):
    node = NodeIndex("An AC node of such a system that has a converter.")


def _connect(wiring: Wiring) -> None:
    if not wiring.case.count("generator") or not wiring.rows.get(Converter):
        return
    system = graph.components(wiring.nodes, *(wiring.nodes_of[AC][ends] for ends in wiring.case.ends(AC)))
    inlets, of_machine = np.unique(wiring.index[Converter.node]), system[wiring.index[Generator.node]]
    if not len(systems := np.intersect1d(system[inlets], of_machine)):
        return
    members, of_member = _by_system(of_machine, systems)
    rows, of_inlet = _by_system(system[inlets], systems)
    offsets = {Standby.first_member: of_member, Standby.first_inlet: of_inlet}
    wiring.add_table(Member, {Member.generator: members, Member.standby: of_member})
    wiring.add_table(Inlet, {Inlet.node: inlets[rows]})
    wiring.index |= {column: graph.offsets(labels, len(systems)) for column, labels in offsets.items()}
    wiring.rows[Standby] = len(systems)


def _by_system(labels: graph.Ints, systems: graph.Ints) -> tuple[graph.Ints, graph.Ints]:
    """The rows that are in one of the `systems`, in their order, and which that is."""
    rows = np.argsort(labels, kind="stable")
    rows = rows[np.isin(labels[rows], systems)]
    return rows, np.searchsorted(systems, labels[rows])


def _flags(grid: Grid, topology: Topology) -> Mapping[Column, Mask]:
    rows, standby = grid.index[Member.generator], grid.index[Member.standby]
    running, island = topology.running["generator"][rows], topology.island[grid.index[Generator.node][rows]]
    slack = graph.first_of(standby, len(rows), running & topology.flags[Generator.is_slack][rows])[standby]
    return {Member.takes_part: running & (slack >= 0) & (island == island[slack])}


@helper
def _members(ws: Ws, s: int) -> range:
    return range(Standby(ws).first_member[s], Standby(ws).first_member[s + 1])


@helper
def slack_power(ws: Ws, s: int) -> Lanes:
    """What a lone slack gives above its order, how far it may go up and down, and whether there is one."""
    member, machine, held = Member(ws), Generator(ws), HeldBus(ws)
    extra = up = down = spread(ws, 0.0)
    is_lone = spread(ws, False)
    for k in _members(ws, s):
        g = member.generator[k]
        h = machine.held[g]
        counts = member.takes_part[k] & machine.is_slack[g] & held.holds_angle[h] & ~held.anchored[h] & Run(ws).limits
        extra += where(counts, -held.surplus[h].real * machine.rating[g] / held.slack_weight[h], 0.0)
        up, down = up + where(counts, machine.room_up[g], 0.0), down + where(counts, machine.room_down[g], 0.0)
        is_lone |= counts
    return extra, up, down, is_lone


@helper
def ready_reserves(ws: Ws, s: int, is_rise: Lanes) -> Lanes:
    """Fill in their weights and rooms. Returns the room of all."""
    member, machine, total = Member(ws), Generator(ws), spread(ws, 0.0)
    for k in _members(ws, s):
        g = member.generator[k]
        member.weight[k] = where(member.takes_part[k] & ~machine.is_slack[g], machine.reserve_weight[g], 0.0)
        room = larger(where(is_rise, machine.room_up[g], machine.room_down[g]), 0.0)
        member.room[k] = where(member.weight[k] > 0.0, room, 0.0)
        total += member.room[k]
    return total


@stage_for(Standby)
def _configure(ws: Ws) -> None:
    standby, member = Standby(ws), Member(ws)
    for s in range(len(standby) if Run(ws).frozen else 0):
        handed, first, last = standby.handed[s], standby.first_member[s], standby.first_member[s + 1]
        ready_reserves(ws, s, handed > 0.0)
        level = common_level(ws, member.weight, member.room, first, last, abs(handed))[0]
        for k in range(first, last):
            added = where(handed > 0.0, 1.0, -1.0) * smaller(member.weight[k] * level, member.room[k])
            Scheduled(ws).injection[Generator(ws).node[member.generator[k]], 0] += added


DEVICE = Device(table=Standby, connect=_connect, flags=_flags, configure=_configure)

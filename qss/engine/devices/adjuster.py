"""What `adjust=True` moves until a measured value is within its band: transformer taps, switched shunts, LCC taps.

Each moves one step a round. A continuous one halves its stride when it turns back; a stepped one that
has turned back twice hunts across a band narrower than its step, and stays where it is.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from qss.engine.jit import (
    FLAG,
    Index,
    Lanes,
    Parameter,
    Shared,
    State,
    Table,
    Work,
    Ws,
    helper,
    larger,
    one_if,
    smaller,
    spread,
    stage_for,
    where,
)
from qss.engine.sparse.graph import Ints
from qss.engine.system.case_data import Mask
from qss.engine.system.columns import NodeIndex
from qss.engine.system.device import Device, StateOf
from qss.engine.system.grid import Grid
from qss.engine.system.nodes import Node
from qss.engine.system.status import NO_LIMIT, SOLVED, Lane, Run
from qss.engine.system.wiring import Wiring
from qss.model.errors import listing

_BAND_TOLERANCE = 1e-6
_STRIDES_IN_RANGE = 16.0  # for one without steps
_MOST_REVERSALS_STEPPED, _MOST_REVERSALS_CONTINUOUS = 2.0, 14.0


class Band(Table):
    """The settings of every element that could be adjusted."""

    low = Parameter("The bottom of the band.")
    high = Parameter("Its top.")
    least = Parameter("The lowest value of the tap or shunt.")
    most = Parameter("Its highest.")
    step = Parameter("Its step; 0 is continuous.")
    start = Parameter("Its value in the case.")
    sense = Parameter("1 if raising it raises what is measured, else −1.")


class Adjuster(Table):
    """The elements that are adjusted."""

    band = Index("Its row in `Band`.")
    node = NodeIndex("The AC node that it regulates.")
    first_level = Index("Where its values start in `level`, and the last one's end. One with even steps has none.")
    level = Shared("The values that switched shunts can take.")
    value = State("The tap or shunt.")
    stride = State("How far it moves in a round.")
    heading = State("Which way it last wanted to move: 1, −1, or 0 before the first time.")
    reversals = State("How often it has turned back.")
    unmet = State("Whether it ended outside its band.", FLAG)
    measured = Work("What it regulates. Its device measures that.")
    acts = Work("Whether it can move that now.", FLAG)


def add_adjusters(
    wiring: Wiring, name: str, chosen: Mask, regulated: Ints, levels: Sequence[Any] | None = None
) -> Ints:
    """Have some elements of a table adjusted. Returns each element's row in `Adjuster`, or -1."""
    rows, index, earlier = np.flatnonzero(chosen), wiring.index, wiring.rows.get(Adjuster, 0)
    if len(rows):
        own_levels = [()] * len(rows) if levels is None else [levels[row] or () for row in rows.tolist()]
        counts = [*np.diff(index[Adjuster.first_level]), *map(len, own_levels)]
        columns = {
            Adjuster.band: np.append(index[Adjuster.band], wiring.case.rows_in(name, Band)[rows]),
            Adjuster.node: np.append(index[Adjuster.node], regulated[rows]),
            Adjuster.first_level: np.cumsum([0, *counts]),
        }
        wiring.add_table(Adjuster, columns)
        wiring.shared[Adjuster.level] = np.concatenate([wiring.shared.get(Adjuster.level, ()), *own_levels])
    return np.where(chosen, earlier + np.cumsum(chosen) - 1, -1)


@helper
def adjusted(ws: Ws, adjuster: int, stored: Lanes) -> Lanes:
    """A tap or a shunt: where `adjust=True` has moved it, or as stored."""
    return Adjuster(ws).value[adjuster] if adjuster >= 0 and Run(ws).adjust else stored


@helper
def measure_voltage(ws: Ws, a: int, running: Lanes) -> None:
    adjuster, node = Adjuster(ws), Node(ws)
    adjuster.measured[a], adjuster.acts[a] = node.v[adjuster.node[a]], running & node.live[adjuster.node[a]]


@stage_for(Adjuster)
def _start(ws: Ws) -> None:
    adjuster, band = Adjuster(ws), Band(ws)
    for a in range(len(adjuster)):
        row = adjuster.band[a]
        adjuster.value[a] = where(Lane(ws).starting, band.start[row], adjuster.value[a])
        continuous_stride = (band.most[row] - band.least[row]) / _STRIDES_IN_RANGE
        adjuster.stride[a] = where(band.step[row] > 0.0, band.step[row], continuous_stride)
        adjuster.heading[a], adjuster.reversals[a], adjuster.unmet[a] = 0.0, 0.0, False


@helper
def _wanted_heading(ws: Ws, a: int) -> Lanes:
    """1 or −1 where the value should rise or fall, 0 within the band."""
    adjuster, band, row = Adjuster(ws), Band(ws), Adjuster(ws).band[a]
    too_low = adjuster.measured[a] < band.low[row] - _BAND_TOLERANCE
    too_high = adjuster.measured[a] > band.high[row] + _BAND_TOLERANCE
    return where(adjuster.acts[a], where(too_low, 1.0, -one_if(too_high)) * band.sense[row], 0.0)


@helper
def _next_value(ws: Ws, a: int, heading: Lanes) -> Lanes:
    adjuster, band, row, value = Adjuster(ws), Band(ws), Adjuster(ws).band[a], Adjuster(ws).value[a]
    if adjuster.first_level[a] == adjuster.first_level[a + 1]:
        # A stored value outside the range may move in, but no further out.
        moved = value + heading * adjuster.stride[a]
        return larger(smaller(moved, larger(band.most[row], value)), smaller(band.least[row], value))
    gap = spread(ws, NO_LIMIT)
    for at in range(adjuster.first_level[a], adjuster.first_level[a + 1]):
        ahead = heading * (adjuster.level[at] - value)
        gap = where(ahead > 1e-9, smaller(gap, ahead), gap)
    return where(gap < NO_LIMIT, value + heading * gap, value)


@helper
def _move(ws: Ws) -> None:
    adjuster, lane = Adjuster(ws), Lane(ws)
    for a in range(len(adjuster)):
        heading = where(lane.status == SOLVED, _wanted_heading(ws, a), 0.0)
        has_levels = adjuster.first_level[a] < adjuster.first_level[a + 1]
        stepped = (Band(ws).step[adjuster.band[a]] > 0.0) | has_levels
        outside, turns_back = heading != 0.0, heading * adjuster.heading[a] < 0.0
        adjuster.unmet[a] = outside
        adjuster.reversals[a] += one_if(turns_back)
        adjuster.heading[a] = where(outside, heading, adjuster.heading[a])
        adjuster.stride[a] *= where(turns_back & ~stepped, 0.5, 1.0)
        hunts = adjuster.reversals[a] > where(stepped, _MOST_REVERSALS_STEPPED, _MOST_REVERSALS_CONTINUOUS)
        value = where(outside & ~hunts, _next_value(ws, a, heading), adjuster.value[a])
        lane.starting |= value != adjuster.value[a]
        adjuster.value[a] = value


def _point_cautions(grid: Grid, state: StateOf) -> Iterator[str]:
    if not (unmet := state(Adjuster.unmet) > 0).any():
        return
    for name in grid.case.stack(Band):
        chosen = np.isin(grid.case.rows_in(name, Band), grid.index[Adjuster.band][unmet])
        if chosen.any():
            names = listing(grid.case.tables[name].ids[chosen])
            yield f"{name} {names}: the band cannot be met, for the end of the range or the size of a step"


DEVICE = Device(table=Adjuster, start=_start, move=_move, point_cautions=_point_cautions)

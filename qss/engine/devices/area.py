"""Areas: the scale of their loads, and the power that they export, which `adjust=True` holds.

The export is all that leaves over AC branches, series FACTS devices and DC networks. A branch counts with the mean of
its two ends, so that the exports add up to nothing. A DC network that reaches another area counts at its converters.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from qss.engine.devices.active_range import common_level
from qss.engine.devices.adjuster.tables import MEASURED, Adjuster, Band, adjusted
from qss.engine.devices.adjuster.wiring import add_adjusters
from qss.engine.devices.branch import end_powers
from qss.engine.devices.bus import Bus, Scheduled
from qss.engine.devices.generator import Generator, is_as_in_power_flow
from qss.engine.devices.lcc.tables import Lcc
from qss.engine.devices.series_facts import powers
from qss.engine.devices.vsc.tables import Vsc
from qss.engine.jit import (
    FLAG,
    Column,
    Index,
    Lanes,
    Parameter,
    Table,
    Work,
    Ws,
    helper,
    larger,
    one_if,
    smaller,
    spread,
    stage,
    stage_for,
    where,
)
from qss.engine.jit.arithmetic import NAN
from qss.engine.sparse import graph
from qss.engine.sparse.graph import Ints
from qss.engine.system.case_data import AC, BRANCHES, DC, ENDS, NO_ROWS, CaseData, Mask
from qss.engine.system.columns import Result, Running
from qss.engine.system.device import Device
from qss.engine.system.elements import Array, Elements, Parameters
from qss.engine.system.grid import Grid, Topology
from qss.engine.system.status import NO_LIMIT, Run
from qss.engine.system.wiring import Wiring
from qss.model.errors import listing

_BRANCH, _FACTS, _LCC, _VSC, _COUPLER = range(5)  # `Border.kind`


class Area(Table):
    adjuster = Index("What moves its slack.")
    first_border = Index("Where its rows of `Border` start, and the last one's end.")
    first_mover = Index("The same of `Mover`.")

    on = Running()
    can_move = Parameter("Whether its slack's power reaches another area, and is not just taken up within.", FLAG)

    up = Work("How far its slack can rise.")
    down = Work("How far it can fall.")

    export_mw = Result("The net power over its borders.")


class Border(Table):
    """A place where power leaves an area."""

    kind = Index("_BRANCH, _FACTS, _LCC, _VSC; or _COUPLER, whose flow the equations do not know.")
    row = Index("In the table of that kind.")
    sign = Index("1 if the area has its `from_bus`, else −1.")


class Mover(Table):
    """A generator on an area's slack bus."""

    generator = Index("Its row in `Generator`.")
    weight = Work("Its part in a move.")
    room = Work("How far it can go that way.")
    added = Work("What it gives beyond its order.")


def _rows_of(case: CaseData, names: Array) -> Ints:
    return np.asarray(pd.Index(case.tables["area"].ids).get_indexer(names), dtype=np.int64)


def load_scale(loads: Elements) -> Any:
    """The factor on some loads or motors."""
    case = loads.case
    scales = Elements(case, "area", np.arange(case.count("area")), loads.varied)
    if (scale := np.where(scales["in_service"], scales["load_scale"], 1.0)).ndim == 1 and (scale == 1).all():
        return 1.0
    area = _rows_of(case, np.where(loads.given("area"), loads["area"], case.tables[AC]["area"][loads.referenced(AC)]))
    return np.where(area >= 0, scale[..., area], 1.0)


def _per_unit(areas: Elements) -> Parameters:
    low, high = ((areas["export_mw"] + side * areas["export_tolerance_mw"]) / areas.base_mva for side in (-1, 1))
    fixed: Parameters = {Band.least: -NO_LIMIT, Band.most: NO_LIMIT, Band.step: 0.0, Band.on_step: 0.0, Band.start: 0.0}
    return {Band.low: low, Band.high: high, Band.sense: 1.0, **fixed}


def _wire(wiring: Wiring) -> None:
    node = wiring.node_at("area", "slack_bus")
    wiring.fill("area", {Area.adjuster: add_adjusters(wiring, "area", MEASURED, node, node)})


def _connect(wiring: Wiring) -> None:
    case, count = wiring.case, wiring.case.count("area")
    area, kind, row, sign = _borders(case, _rows_of(case, case.tables[AC]["area"]))
    kind = np.where((kind == _BRANCH) & np.isin(row, np.flatnonzero(_couplers(wiring.grid))), _COUPLER, kind)
    order = np.argsort(area, kind="stable")
    wiring.add_table(Border, {Border.kind: kind[order], Border.row: row[order], Border.sign: sign[order]})
    of_mover, movers = np.nonzero(case.references["area", "slack_bus"][:, None] == case.references["generator", AC])
    wiring.add_table(Mover, {Mover.generator: movers})
    wiring.index[Area.first_border], wiring.index[Area.first_mover] = (
        graph.offsets(of, count) for of in (area, of_mover)
    )


def _couplers(grid: Grid) -> Mask:
    return np.concatenate([grid.closed_couplers[name] for name in BRANCHES[AC]])


def _is_measurable(grid: Grid) -> Mask:
    of_border = np.repeat(np.arange(count := grid.case.count("area")), np.diff(grid.index[Area.first_border]))
    return ~graph.any_in(of_border, grid.index[Border.kind] == _COUPLER, count)


def _borders(case: CaseData, of_bus: Ints) -> tuple[Ints, ...]:
    """The area, the kind, the row and the sign of each."""
    parts = []
    for kind, (start, end) in (
        (_BRANCH, case.ends(AC)),
        (_FACTS, [case.references["series_facts", at] for at in ENDS]),
    ):
        rows = np.flatnonzero(of_bus[start] != of_bus[end])
        parts += [np.broadcast_arrays(of_bus[buses[rows]], kind, rows, sign) for buses, sign in ((start, 1), (end, -1))]
    kinds = {_LCC: "lcc", _VSC: "vsc"}
    area = {kind: of_bus[case.references[name, AC]] for kind, name in kinds.items()}
    network = {kind: graph.follow(case.dc_network, case.references[name, DC]) for kind, name in kinds.items()}
    pairs = np.unique([np.concatenate([*part.values()]) for part in (network, area)], axis=1)
    for kind in kinds:
        stays_within = (network[kind] >= 0) & (np.count_nonzero(network[kind][:, None] == pairs[0], axis=1) == 1)
        parts.append(np.broadcast_arrays(area[kind][~stays_within], kind, np.flatnonzero(~stays_within), 1))
    columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
    return tuple(column[columns[0] >= 0] for column in columns)


def _has_own_slack(case: CaseData) -> Mask:
    slack_bus = case.references["area", "slack_bus"]
    return np.asarray((slack_bus >= 0) & (case.tables[AC]["area"][slack_bus] == case.tables["area"].ids))


def _cautions(grid: Grid) -> Iterator[str]:
    areas = grid.case.tables["area"]
    if (astray := areas.given("slack_bus") & areas["in_service"] & ~_has_own_slack(grid.case)).any():
        yield f"area {listing(areas.ids[astray])}: its slack_bus is not in it, so export_mw is never held"
    if (unknown := areas.given("slack_bus") & areas["in_service"] & ~_is_measurable(grid)).any():
        remedy = "so its export is NaN and is never held; give that branch an x_pu of 1e-4"
        yield f"area {listing(areas.ids[unknown])}: a branch without impedance crosses its border, {remedy}"


def _flags(grid: Grid, topology: Topology) -> Mapping[Column, Mask]:
    """It cannot where all that takes up power in its island lies in the area itself."""
    case, slack_bus = grid.case, grid.case.references["area", "slack_bus"]
    if not (slack_bus >= 0).any():
        return {Area.can_move: slack_bus >= 0}
    island, takers = topology.island[grid.index[Bus.node]], []
    for name, supply in grid.supplies.items():
        takes = topology.running[name] & (supply.is_reference | topology.promoted[name])
        if name == "generator" and (shares := topology.running[name] & (case.tables[name]["slack_share"] > 0)).any():
            takes = takes | shares
        takers.append(case.references[name, AC][takes])
    buses = np.concatenate([NO_ROWS, *takers])
    is_outside = case.tables[AC]["area"][buses] != case.tables["area"].ids[:, None]
    reaches = (is_outside & (island[buses] == island[slack_bus, None])).any(axis=1)
    return {Area.can_move: _has_own_slack(case) & _is_measurable(grid) & reaches}


@helper
def _export(ws: Ws, k: int) -> Lanes:
    area, border, total = Area(ws), Border(ws), spread(ws, 0.0)
    for at in range(area.first_border[k], area.first_border[k + 1]):
        row, kind = border.row[at], border.kind[at]
        if kind == _BRANCH:
            s_from, s_to = end_powers(ws, row)
            total += (s_from.real - s_to.real) * (0.5 * border.sign[at])
        elif kind == _FACTS:
            total += powers(ws, row)[0].real * (1.0 * border.sign[at])
        elif kind == _LCC:
            total -= Lcc(ws).s[row].real
        elif kind == _VSC:
            total -= Vsc(ws).s[row].real * one_if(Vsc(ws).on[row])
        else:
            total += NAN
    return total


@stage_for(Area)
def _prepare(ws: Ws) -> None:
    """Its generators move by their ratings, and together no further than their ranges."""
    area, mover, machine, adjuster = Area(ws), Mover(ws), Generator(ws), Adjuster(ws)
    for k in range(len(area) if Run(ws).adjust else 0):
        a, first, last = area.adjuster[k], area.first_mover[k], area.first_mover[k + 1]
        if a < 0:
            continue
        moved, up, down = adjusted(ws, a, spread(ws, 0.0)), spread(ws, 0.0), spread(ws, 0.0)
        for at in range(first, last):
            g = mover.generator[at]
            moves = machine.on[g] & ~machine.is_slack[g]
            least_room = 0.0 if Run(ws).limits else NO_LIMIT
            room_up = where(moves, larger(machine.room_up[g], least_room), 0.0)
            room_down = where(moves, larger(machine.room_down[g], least_room), 0.0)
            mover.weight[at], mover.room[at] = machine.rating[g] * one_if(moves), where(moved > 0.0, room_up, room_down)
            up, down = up + room_up, down + room_down
        level = common_level(ws, mover.weight, mover.room, first, last, abs(moved))[0]
        for at in range(first, last):
            mover.added[at] = where(moved > 0.0, 1.0, -1.0) * smaller(mover.weight[at] * level, mover.room[at])
        adjuster.acts[a] = area.on[k] & area.can_move[k] & (up + down > 0.0)
        area.up[k], area.down[k] = up, down


@stage_for(Area)
def _configure(ws: Ws) -> None:
    area, mover, adjuster = Area(ws), Mover(ws), Adjuster(ws)
    for k in range(len(area) if Run(ws).adjust else 0):
        if area.adjuster[k] >= 0:
            adjuster.least[area.adjuster[k]], adjuster.most[area.adjuster[k]] = -area.down[k], area.up[k]
    for at in range(len(mover) if Run(ws).adjust else 0):
        g = mover.generator[at]
        Scheduled(ws).injection[Generator(ws).node[g], 0] += mover.added[at] * one_if(is_as_in_power_flow(ws, g))


@stage_for(Area)
def _measure(ws: Ws) -> None:
    area = Area(ws)
    for k in range(len(area)):
        if area.adjuster[k] >= 0:
            Adjuster(ws).measured[area.adjuster[k]] = where(area.can_move[k], _export(ws, k), 0.0)


@stage_for(Area)
def _settle(ws: Ws) -> None:
    mover = Mover(ws)
    for at in range(len(mover) if Run(ws).adjust else 0):
        Generator(ws).s[mover.generator[at], 0] += mover.added[at]


@stage
def _report(ws: Ws) -> None:
    for k in range(len(Area(ws))):
        Area(ws).export_mw[k] = _export(ws, k) * Run(ws).base_mva


DEVICE = Device(
    name="area",
    table=Area,
    also_in=(Band,),
    per_unit=_per_unit,
    shape=lambda grid: [grid.case.tables[AC]["area"], grid.case.tables["area"].ids],
    wire=_wire,
    connect=_connect,
    flags=_flags,
    prepare=_prepare,
    configure=_configure,
    measure=_measure,
    settle=_settle,
    report=_report,
    cautions=_cautions,
)

"""Switched shunts that follow another device: they keep its reactive power within a part of its range."""

import numpy as np

from qss.engine.devices.adjuster.tables import Adjuster, Band, has_levels
from qss.engine.devices.generator import Generator
from qss.engine.devices.shunt import Shunt, shunt_admittance
from qss.engine.devices.voltage_control.tables import HeldBus, Regulator, free_weight, given_q
from qss.engine.devices.vsc.tables import Vsc
from qss.engine.jit import Index, Lanes, Table, Ws, helper, larger, one_if, smaller, spread, stage_for, where
from qss.engine.sparse import graph
from qss.engine.system.case_data import AC
from qss.engine.system.device import Device
from qss.engine.system.status import NO_LIMIT
from qss.engine.system.wiring import Wiring
from qss.model.schema import FOLLOWED

_GENERATOR, _VSC, _SHUNT = range(len(FOLLOWED))  # `Followed.kind`


class Follower(Table):
    shunt = Index("Its row in `Shunt`.")
    first_followed = Index("Where its rows of `Followed` start, and the last one's end.")


class Followed(Table):
    kind = Index("_GENERATOR, _VSC or _SHUNT.")
    row = Index("In the table of that kind.")


def _connect(wiring: Wiring) -> None:
    named = np.array([wiring.case.references["shunt", field] for field in FOLLOWED])
    if not len(shunts := np.flatnonzero((named >= 0).any(axis=0))):
        return
    of_machine, kinds = wiring.case.references["generator", AC], named[:, shunts].argmax(axis=0)
    rows = [
        np.flatnonzero(of_machine == row) if kind == _GENERATOR else [row]
        for kind, row in zip(kinds, named[kinds, shunts], strict=True)
    ]
    owner = np.repeat(np.arange(len(shunts)), [*map(len, rows)])
    wiring.add_table(Follower, {Follower.shunt: shunts, Follower.first_followed: graph.offsets(owner, len(shunts))})
    wiring.add_table(Followed, {Followed.kind: kinds[owner], Followed.row: np.concatenate(rows).astype(np.int64)})


@helper
def _of_shunt(ws: Ws, k: int) -> Lanes:
    adjuster, a = Adjuster(ws), Shunt(ws).adjuster[k]
    low = high = b = shunt_admittance(ws, k).imag
    if a >= 0 and has_levels(ws, a):
        for at in range(adjuster.first_level[a], adjuster.first_level[a + 1]):
            low, high = smaller(low, adjuster.level[at]), larger(high, adjuster.level[at])
    elif a >= 0:
        low, high = Band(ws).least[adjuster.band[a]], Band(ws).most[adjuster.band[a]]
    return b, low, high, Shunt(ws).on[k]


@helper
def _output(ws: Ws, at: int) -> Lanes:
    """Of one that is followed: its value, the ends of its range, and whether it runs."""
    regulator, kind, row = Regulator(ws), Followed(ws).kind[at], Followed(ws).row[at]
    if kind == _SHUNT:
        return _of_shunt(ws, row)
    if kind == _VSC:
        r, rating = Vsc(ws).regulator[row], Vsc(ws).rating[row]
        low, high = larger(regulator.q_min[r], -rating), smaller(regulator.q_max[r], rating)
        return Vsc(ws).s[row].imag, low, high, Vsc(ws).on[row]
    r, held = Generator(ws).regulator[row], HeldBus(ws)
    h = regulator.held[r]
    # Until the point is settled, what those on a held bus give is still in that bus's balance.
    lacking = where(held.holds_v[h] & (held.free_weight[h] > 0.0), -held.surplus[h].imag / held.free_weight[h], 0.0)
    return (
        given_q(ws, r) + free_weight(ws, r) * where(held.anchored[h], 0.0, lacking),
        regulator.q_min[r],
        regulator.q_max[r],
        Generator(ws).on[row],
    )


@stage_for(Follower)
def _measure(ws: Ws) -> None:
    follower, adjuster = Follower(ws), Adjuster(ws)
    for k in range(len(follower)):
        above_low = span = spread(ws, 0.0)
        for at in range(follower.first_followed[k], follower.first_followed[k + 1]):
            value, low, high, runs = _output(ws, at)
            above_low, span = above_low + (value - low) * one_if(runs), span + (high - low) * one_if(runs)
        a, has_range = Shunt(ws).adjuster[follower.shunt[k]], (span > 0.0) & (span < 0.5 * NO_LIMIT)
        adjuster.measured[a] = where(has_range, above_low / span, 0.0)
        adjuster.acts[a] &= has_range


DEVICE = Device(table=Follower, connect=_connect, measure=_measure)

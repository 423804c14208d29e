"""The switch from an order of power to one of current, at a low DC voltage. It acts under `adjust=True`.

Once the voltage has been seen below the level, the current stays, also if that brings the voltage back. Where power
has no solution at all, the current is a guess, which stands only if the voltage is then below the level.
"""

from collections.abc import Iterator

from qss.engine.devices.lcc.tables import FELL, GUESSED, KEEPS_POWER, Lcc
from qss.engine.jit import Ws, stage_for, where
from qss.engine.system.device import StateOf
from qss.engine.system.grid import Grid
from qss.engine.system.nodes import Node
from qss.engine.system.status import SOLVED, Lane, Run
from qss.model.errors import listing


@stage_for(Lcc)
def start(ws: Ws) -> None:
    lcc = Lcc(ws)
    for k in range(0 if Run(ws).cold and Run(ws).adjust else len(lcc)):
        lcc.fallback[k] = where(Lane(ws).starting, KEEPS_POWER, lcc.fallback[k])


@stage_for(Lcc)
def move(ws: Ws) -> None:
    lcc, lane = Lcc(ws), Lane(ws)
    for k in range(len(lcc)):
        vd = lcc.vd[k] if lcc.inverter_dc[k] < 0 else Node(ws).v[lcc.inverter_dc[k]]
        before = lcc.last_fallback[k] = lcc.fallback[k]
        is_low = lcc.on[k] & (vd < lcc.vd_switch[k]) & (lcc.vd_switch[k] > 0.0)
        after = where(is_low, where(before == GUESSED, GUESSED, FELL), where(before == FELL, FELL, KEEPS_POWER))
        lcc.fallback[k] = where(lane.status == SOLVED, after, before)
        lane.starting |= lcc.fallback[k] != before


@stage_for(Lcc)
def move_back(ws: Ws) -> None:
    lcc = Lcc(ws)
    for k in range(len(lcc)):
        lcc.fallback[k] = where(Lane(ws).starting, lcc.last_fallback[k], lcc.fallback[k])


@stage_for(Lcc)
def give_way(ws: Ws) -> None:
    lcc, lane = Lcc(ws), Lane(ws)
    for k in range(len(lcc)):
        guesses = (lane.status != SOLVED) & lcc.on[k] & (lcc.vd_switch[k] > 0.0)
        lcc.fallback[k] = where(guesses, GUESSED, lcc.fallback[k])
        lane.starting |= guesses


def point_cautions(grid: Grid, state: StateOf) -> Iterator[str]:
    if (fallen := state(Lcc.fallback) != KEEPS_POWER).any():
        names = listing(grid.case.tables["lcc"].ids[fallen])
        yield f"lcc {names}: the DC voltage fell below vd_switch_kv, so it holds a current and not its order of power"

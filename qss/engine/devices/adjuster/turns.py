"""The controls of one bus take turns: a source, generators and VSCs, then taps, then shunts.

One whose band misses what those before it hold takes that into its band. It then rests while they hold the voltage,
and joins in only once they have run out and the voltage has left both.
"""

from qss.engine.devices.adjuster.tables import TAP, Adjuster, Band
from qss.engine.devices.voltage_control.tables import HeldBus
from qss.engine.jit import Lanes, Ws, helper, larger, smaller, spread, stage_for, where
from qss.engine.system.status import NO_LIMIT, Run


@helper
def _band_before(ws: Ws, a: int) -> Lanes:
    adjuster, held = Adjuster(ws), HeldBus(ws)
    earlier, h = adjuster.earlier[a], adjuster.held[a]
    if earlier >= 0:
        return adjuster.common_low[earlier], adjuster.common_high[earlier]
    v_set = held.v_set[h] if h >= 0 else spread(ws, 0.0)
    return where(v_set > 0.0, v_set, -NO_LIMIT), where(v_set > 0.0, v_set, NO_LIMIT)


@helper
def _find_middles(ws: Ws) -> None:
    adjuster = Adjuster(ws)
    for a in range(len(adjuster) if Run(ws).adjust else 0):
        adjuster.middle[a] = 0.5 * (adjuster.common_low[a] + adjuster.common_high[a])
    for a in range(len(adjuster) - 1 if Run(ws).adjust else -1, -1, -1):
        if adjuster.earlier[a] >= 0:
            adjuster.middle[adjuster.earlier[a]] = adjuster.middle[a]


@stage_for(Adjuster)
def configure(ws: Ws) -> None:
    adjuster, band = Adjuster(ws), Band(ws)
    for a in range(len(adjuster) if Run(ws).adjust else 0):
        row, earlier, (low_before, high_before) = adjuster.band[a], adjuster.earlier[a], _band_before(ws, a)
        low = adjuster.low[a] = where(band.low[row] > high_before, low_before, band.low[row])
        high = adjuster.high[a] = where(band.high[row] < low_before, high_before, band.high[row])
        adjuster.least[a], adjuster.most[a] = band.least[row], band.most[row]
        acts = adjuster.acts[a] = adjuster.acts[a] & adjuster.connected[a]
        adjuster.common_low[a] = where(acts, larger(low, low_before), low_before)
        adjuster.common_high[a] = where(acts, smaller(high, high_before), high_before)
        adjuster.follows_tap[a] = False
        if earlier >= 0:
            is_tap = adjuster.kind[earlier] == TAP
            adjuster.follows_tap[a] = adjuster.follows_tap[earlier] | (adjuster.acts[earlier] & is_tap)
    _find_middles(ws)

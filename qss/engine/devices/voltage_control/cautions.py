"""Set-points that do not count, or cannot be met."""

from collections.abc import Iterator

import numpy as np

from qss.engine.devices.bus import Bus
from qss.engine.devices.voltage_control.tables import FREE, Anchor, HeldBus, Regulator
from qss.engine.sparse import graph
from qss.engine.system.case_data import AC, BRANCHES, Mask
from qss.engine.system.device import StateOf
from qss.engine.system.grid import Grid
from qss.model.errors import listing

_SAME_PU = 1e-9
_NO_LIMIT_MVAR = 2000.0


def active_regulators(grid: Grid) -> Mask:
    return grid.parameter(Regulator.regulates) & grid.topology.flags[Regulator.connected]


def _has_range(grid: Grid) -> Mask:
    return grid.parameter(Regulator.q_min) < grid.parameter(Regulator.q_max)


def cautions(grid: Grid) -> Iterator[str]:
    case, index, flags, active = grid.case, grid.index, grid.topology.flags, active_regulators(grid)
    if (cut_off := grid.parameter(Regulator.regulates) & flags[Regulator.on] & ~active).any():
        names = listing(case.paths(Regulator, cut_off))
        yield f"{names}: regulated_bus is dead or in another island, so the voltage is not regulated"

    # Later assignments win, so each is made in rising precedence.
    counts = np.zeros(len(index[HeldBus.node]), dtype=complex)
    active &= _has_range(grid)
    v_set, regulators = grid.parameter(Regulator.v_set), index[HeldBus.regulator][active[index[HeldBus.regulator]]]
    counts[index[Regulator.held][regulators]] = v_set[regulators]
    is_ideal, setpoint = grid.parameter(Anchor.is_ideal), grid.parameter(Anchor.setpoint)
    anchors = np.flatnonzero(flags[Anchor.on] & (is_ideal | grid.parameter(Anchor.chooses_emf)))
    anchors = anchors[np.argsort(is_ideal[anchors], kind="stable")]
    counts[index[Anchor.held][anchors]] = setpoint[anchors]

    lost_anchors = anchors[np.abs(counts[index[Anchor.held][anchors]] - setpoint[anchors]) > _SAME_PU]
    lost_regulators = active & (np.abs(np.abs(counts[index[Regulator.held]]) - v_set) > _SAME_PU)
    if len(lost_anchors) or lost_regulators.any():
        names = listing([*case.paths(Anchor, lost_anchors), *case.paths(Regulator, lost_regulators)])
        yield (
            f"{names}: the set-point is ignored, since another device holds that bus, or one tied to it, at a "
            "different one; a source comes first, then the last generator, then the last VSC"
        )


def _cut_off(grid: Grid, chosen: Mask, holding: Mask) -> Mask:
    """Those of some regulators that reach their bus only through one that sources or `holding` regulators hold."""
    case, index, topology = grid.case, grid.index, grid.topology
    node, regulated = index[Regulator.node], index[Regulator.regulated]
    if not (chosen := chosen & (regulated != node)).any():
        return chosen
    anchoring = topology.flags[Anchor.on] & (grid.parameter(Anchor.is_ideal) | grid.parameter(Anchor.chooses_emf))
    is_held = np.zeros(count := len(topology.island), dtype=bool)
    is_held[regulated[holding]] = is_held[index[Anchor.node][anchoring]] = True
    closed = np.concatenate([topology.running[name] for name in BRANCHES[AC]])
    one, other = (index[Bus.node][buses[closed]] for buses in case.ends(AC))
    is_open = ~is_held[one] & ~is_held[other]
    region = graph.components(count, one[is_open], other[is_open])
    borders = np.concatenate([region[one] * count + other, region[other] * count + one])
    return chosen & (is_held[node] | ~np.isin(region[node] * count + regulated, borders))


def point_cautions(grid: Grid, state: StateOf) -> Iterator[str]:
    if not len(remote := grid.index[HeldBus.remote]) or (state(Regulator.limit)[remote] == FREE).all():
        return
    active, is_limited = active_regulators(grid), state(Regulator.limit) != FREE
    is_limited &= active & _has_range(grid)
    is_free = active & (state(Regulator.limit) == FREE)
    all_limited = ~np.isin(grid.index[Regulator.held], grid.index[Regulator.held][is_free])
    if (cut_off := _cut_off(grid, is_limited & all_limited, is_free)).any():
        yield (
            f"{listing(grid.case.paths(Regulator, cut_off))}: cannot move the voltage of regulated_bus, which lies "
            "behind a bus that another device holds, and so ends at a reactive limit"
        )


def powerless(grid: Grid, limits: bool) -> list[str]:
    """Remote regulators that lie behind a held bus, and have no limit near enough to stop at."""
    active, q_min, q_max = active_regulators(grid), grid.parameter(Regulator.q_min), grid.parameter(Regulator.q_max)
    unbounded = active & ((q_max > q_min + _NO_LIMIT_MVAR / grid.case.base_mva) | (not limits))
    return grid.case.paths(Regulator, _cut_off(grid, unbounded, active))

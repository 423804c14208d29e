"""Set-points that do not count."""

from collections.abc import Iterator

import numpy as np

from qss.engine.devices.voltage_control.tables import Anchor, HeldBus, Regulator
from qss.engine.system.case_data import Mask
from qss.engine.system.grid import Grid
from qss.model.errors import listing

_SAME_PU = 1e-9


def _active(grid: Grid) -> Mask:
    return grid.parameter(Regulator.regulates) & grid.topology.flags[Regulator.connected]


def cautions(grid: Grid) -> Iterator[str]:
    case, index, flags, active = grid.case, grid.index, grid.topology.flags, _active(grid)
    if (cut_off := grid.parameter(Regulator.regulates) & flags[Regulator.on] & ~active).any():
        names = listing(case.paths(Regulator, cut_off))
        yield f"{names}: regulated_bus is dead or in another island, so the voltage is not regulated"

    # Later assignments win, so each is made in rising precedence.
    counts = np.zeros(len(index[HeldBus.node]), dtype=complex)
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
            f"{names}: the set-point is ignored, since another device holds that bus at a different one; "
            "a source comes first, then the last generator, then the last VSC"
        )


def powerless(grid: Grid) -> list[str]:
    """Those that regulate a remote bus from one whose voltage something else holds."""
    active, node, regulated = _active(grid), grid.index[Regulator.node], grid.index[Regulator.regulated]
    held = np.concatenate([regulated[active], grid.index[Anchor.node][grid.topology.flags[Anchor.on]]])
    return grid.case.paths(Regulator, active & (regulated != node) & np.isin(node, held))

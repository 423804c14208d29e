"""Which lines are *ties*: so short that the regulators of their ends act as one."""

from collections.abc import Mapping

import numpy as np

from qss.engine.sparse import graph
from qss.engine.system.case_data import AC, BRANCHES, Mask
from qss.engine.system.device import Device
from qss.engine.system.grid import Grid
from qss.model.schema import SWITCH_PU, TIE_CONTRAST


def find_ties(grid: Grid, devices: Mapping[str, Device]) -> dict[str, Mask]:
    """By table, in service or not: the switches, and the short lines that are far shorter than all beside them."""
    case, short, strength = grid.case, {}, {}
    for name in BRANCHES[AC]:
        short[name], strength[name] = np.zeros(case.count(name), dtype=bool), np.zeros(0)
        if name in devices:
            values, may_tie, series = grid.parameters[name], devices[name].may_tie, devices[name].stiffness
            assert series
            short[name], strength[name] = values[may_tie] if may_tie else short[name], values[series]
    if not any(rows.any() for rows in short.values()):
        return short
    (start, end), is_short_row = case.ends(AC), np.concatenate(list(short.values()))
    y = np.abs(np.concatenate(list(strength.values())))
    cluster, beside = graph.components(case.count(AC), start[is_short_row], end[is_short_row]), np.zeros(case.count(AC))
    for buses in (start, end):
        np.maximum.at(beside, cluster[buses[~is_short_row]], y[~is_short_row])
    is_switch = y * (SWITCH_PU * (1 + 1e-9)) * case.base_mva / 100 >= 1
    stands_out = (beside[cluster[start]] > 0) & (y >= TIE_CONTRAST * beside[cluster[start]])
    is_tie = is_short_row & (is_switch | stands_out)
    return dict(zip(short, np.split(is_tie, np.cumsum([*map(len, short.values())])[:-1]), strict=True))

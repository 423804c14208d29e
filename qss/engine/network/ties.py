"""Which lines are *ties*: so short that the regulators of their ends act as one."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from qss.engine.sparse import graph
from qss.engine.system.case_data import AC, BRANCHES, Mask
from qss.engine.system.device import Device
from qss.engine.system.grid import Grid
from qss.model.schema import SWITCH_PU, TIE_CONTRAST


class Ties(NamedTuple):
    """By table of AC branches, in service or not."""

    ties: dict[str, Mask]  # the switches, and the short lines that are far shorter than all beside them
    deciding: dict[str, Mask]  # those whose impedance decides whether a short line is one


def find_ties(grid: Grid, devices: Mapping[str, Device]) -> Ties:
    case, short, strength = grid.case, {}, {}
    for name in BRANCHES[AC]:
        short[name], strength[name] = np.zeros(case.count(name), dtype=bool), np.zeros(0)
        if name in devices:
            values, may_tie, series = grid.parameters[name], devices[name].may_tie, devices[name].stiffness
            assert series
            short[name], strength[name] = values[may_tie] if may_tie else short[name], values[series]
    if not any(rows.any() for rows in short.values()):
        return Ties(short, short)
    (start, end), is_short = case.ends(AC), np.concatenate(list(short.values()))
    y = np.abs(np.concatenate(list(strength.values())))
    cluster, beside = graph.components(case.count(AC), start[is_short], end[is_short]), np.zeros(case.count(AC))
    for buses in (start, end):
        np.maximum.at(beside, cluster[buses[~is_short]], y[~is_short])
    is_switch = (y == 0) | (y * (SWITCH_PU * (1 + 1e-9)) * case.base_mva / 100 >= 1)
    stands_out = (beside[cluster[start]] > 0) & (y >= TIE_CONTRAST * beside[cluster[start]])
    in_question = graph.any_in(cluster[start], is_short & ~is_switch, case.count(AC))

    def by_table(chosen: Mask) -> dict[str, Mask]:
        return dict(zip(short, np.split(chosen, np.cumsum([*map(len, short.values())])[:-1]), strict=True))

    deciding = (is_short & (y > 0)) | in_question[cluster[start]] | in_question[cluster[end]]
    return Ties(by_table(is_short & (y > 0) & (is_switch | stands_out)), by_table(deciding))

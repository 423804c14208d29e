"""What a user must be told about a case that does solve: what was assumed, left out or looks mistaken."""

from collections.abc import Iterator

import numpy as np

from qss.engine.network.pattern import Pattern
from qss.engine.system.case_data import AC
from qss.engine.system.grid import Grid
from qss.model.errors import listing

_SUSPECTS_SHOWN = 3


def about_case(grid: Grid, pattern: Pattern) -> Iterator[str]:
    yield from _about_topology(grid, pattern)
    for device in pattern.devices:
        yield from device.cautions(grid) if device.cautions else ()
    if suspects := unit_suspects(grid, pattern, after_failure=False):
        yield f"this may be a unit mistake: {first_suspicions(suspects)}"


def unit_suspects(grid: Grid, pattern: Pattern, after_failure: bool) -> dict[str, str]:
    """By path: elements whose figures are far from any real one's, each with the likely mistake."""
    return dict(item for device in pattern.devices for item in device.suspicions(grid.case, after_failure))


def first_suspicions(suspects: dict[str, str]) -> str:
    return "; ".join(list(suspects.values())[:_SUSPECTS_SHOWN])


def _about_topology(grid: Grid, pattern: Pattern) -> Iterator[str]:
    case, topology = grid.case, grid.topology
    if (dead := case.tables[AC]["in_service"] & ~topology.is_live(pattern.nodes_of[AC])).any():
        lost_mw = 0.0
        for device in pattern.devices:
            if device.demand_mw and (device.name, AC) in case.references:
                cut_off = case.tables[device.name]["in_service"] & dead[case.references[device.name, AC]]
                lost_mw += device.demand_mw(case)[cut_off].sum()
        lost = f"; {lost_mw:g} MW of load there is not served" if lost_mw else ""
        names = listing(case.tables[AC].ids[dead])
        yield f"bus {names}: in an island with no source, so dead, with NaN for a voltage{lost}"
    if topology.blocked.any():
        names = listing(np.concatenate([case.tables[name].ids for name in grid.terminals.names])[topology.blocked])
        yield f"converter {names}: blocked, at 0 MW, because its link has lost an end or its voltage control"
    for name, promoted in topology.promoted.items():
        if promoted.any():
            yield f"{name} {listing(case.tables[name].ids[promoted])}: made the slack of an island that had none"

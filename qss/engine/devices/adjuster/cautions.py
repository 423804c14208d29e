"""Bands that are not met."""

from collections.abc import Iterator
from itertools import groupby

from qss.engine.devices.adjuster.tables import CANNOT_REACH, GIVES_WAY, Adjuster
from qss.engine.devices.adjuster.wiring import paths
from qss.engine.system.device import StateOf
from qss.engine.system.grid import Grid
from qss.model.errors import listing

_REASONS = {
    CANNOT_REACH: "the band cannot be met, for the end of the range or the size of a step",
    GIVES_WAY: "left outside its band, so as not to fight a generator or another control that regulates the same bus",
}


def point_cautions(grid: Grid, state: StateOf) -> Iterator[str]:
    for outcome, reason in _REASONS.items():
        if (chosen := state(Adjuster.outcome) == outcome).any():
            elements = [path.split(".", 1) for path in paths(grid, chosen)]
            for table, members in groupby(elements, key=lambda element: element[0]):
                yield f"{table} {listing([name for _, name in members])}: {reason}"

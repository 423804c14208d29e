"""Which outages the report screens. A large grid has too many, and most are far from every converter."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from qss.engine import BRANCHES, converters_of, network_of
from qss.model.case import references_of, tables_of
from qss.report.page.blocks import plural
from qss.studies.point import Point, table_of
from qss.studies.screen import Screening, screen
from qss.studies.screened import DEFAULT_INDICES

# Outages × buses. MIESCR and overvoltage need a solve for each converter, so they are the first to go.
_WORK_WITH_ALL_INDICES, _MOST_WORK = 1_000_000, 8_000_000
_BUSIEST, _MOST_SUSPECTS = 200, 200
_MOST_PLANT_ROWS = 1_000_000  # outages × plants
_AC, _DC = ("line", "transformer", "generator"), ("lcc", "vsc", "dc_line")


def screen_what_matters(
    point: Point, plants: Sequence[str] = (), suspects: Sequence[str] = (), **options: Any
) -> tuple[Screening | None, str]:
    """The screening, if there is anything to take out, and the choice in words.

    `plants` are those to measure, the weakest first. `suspects` are outages known to weaken them or a converter.
    """
    network, buses = network_of(point.case), len(tables_of(point.case)["bus"])
    ac, dc = ([path for name in names for path in _paths(point, name, network.running(name))] for names in (_AC, _DC))
    chosen, total, has_converters = ac + dc, len(ac) + len(dc), converters_of(network).running.any()
    if not ac and len(dc) == 1:  # a lone converter's outage is its blocking, which the strength study has
        return None, ""
    if total * buses <= _MOST_WORK:
        choice = "Each line, transformer, generator, converter and DC line is taken out in turn: "
        choice += f"{plural(total, 'outage')}."
    else:
        if has_converters:
            chosen, place = dc + _near_converters(point, 2), "within two branches of"
            if len(chosen) * buses > _MOST_WORK:
                chosen, place = dc + _near_converters(point, 1), "at or next to"
            which = f"each converter and DC line, and each branch and generator {place} a converter's bus"
        else:
            chosen, which = _busiest(point, _BUSIEST), "the branches and generators with the most power"
        others = set(ac).difference(chosen)
        if more := [path for path in suspects if path in others][:_MOST_SUSPECTS]:
            chosen += more
            which += f", and {len(more):,} more that each leave a converter or plant its least short-circuit power"
        choice = (
            f"Of {total:,} single outages, {len(chosen):,} are screened: {which}. "
            "The others were not studied; qss screen covers them all."
        )
    indices: tuple[str, ...] = DEFAULT_INDICES if has_converters else ()
    if has_converters and len(chosen) * buses > _WORK_WITH_ALL_INDICES:
        indices = ("escr", "psi")
        choice += " On a grid of this size, MIESCR and overvoltage are not screened."
    if plants:
        converters, count = converters_of(network), max(_MOST_PLANT_ROWS // max(len(chosen), 1), 1)
        indices += ("scrif",)
        options["converters"] = [*itertools.compress(converters.paths, converters.running), *plants[:count]]
        if count < len(plants):
            choice += f" Of {len(plants):,} plants, only the {count:,} weakest are measured after each."
    return screen(point.case, chosen, indices=indices, **options) if chosen else None, choice


def _paths(point: Point, table: str, chosen: Any) -> list[str]:
    return [f"{table}.{name}" for name in tables_of(point.case)[table].ids[chosen]]


def _near_converters(point: Point, reach: int) -> list[str]:
    network, references = network_of(point.case), references_of(point.case)
    group, converters = network.bus_groups, converters_of(network)
    ends = {name: [group[references[name, side]] for side in ("from_bus", "to_bus")] for name in BRANCHES["bus"]}
    reached = np.zeros(group.max() + 1, dtype=bool)
    reached[group[converters.buses[converters.running]]] = True
    for _ in range(reach):
        chosen = {name: network.running(name) & (reached[start] | reached[end]) for name, (start, end) in ends.items()}
        for name, (start, end) in ends.items():
            reached[start[chosen[name]]] = reached[end[chosen[name]]] = True
    chosen["generator"] = network.running("generator") & reached[group[references["generator", "bus"]]]
    return [path for table, rows in chosen.items() for path in _paths(point, table, rows)]


def _busiest(point: Point, count: int) -> list[str]:
    powers = {"line": "p_from_mw", "transformer": "p_from_mw", "generator": "p_mw"}
    flows = [table_of(point, table)[name].astype(float).abs().add_prefix(f"{table}.") for table, name in powers.items()]
    return list(pd.concat(flows).nlargest(count).index)

"""Which outages the report screens. A large grid has too many, and most are far from every converter."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qss.engine import BRANCHES, Change, converters_of, network_of
from qss.model.case import references_of, tables_of
from qss.model.outages import Outage
from qss.report.page.blocks import plural
from qss.studies.outage_list import Outages, list_outages, name_of
from qss.studies.point import Point, table_of
from qss.studies.screen import Screening, screen
from qss.studies.screened import DEFAULT_INDICES

# Outages × buses. MIESCR and overvoltage need a solve for each converter, so they are the first to go.
_WORK_WITH_ALL_INDICES, _MOST_WORK = 1_000_000, 8_000_000
_BUSIEST, _MOST_SUSPECTS = 200, 200
_MOST_PLANT_ROWS = 1_000_000  # outages × plants
_DC = ("lcc", "vsc", "dc_line")


class Choice(NamedTuple):
    """A screening, its outages in words, and what the choice of them leaves unchecked."""

    screening: Screening
    words: str
    gaps: list[str]


def screen_what_matters(
    point: Point, plants: Sequence[str] = (), suspects: Sequence[str] = (), outages: Outages = None, **options: Any
) -> Choice:
    """`plants` are those to measure, the weakest first. `suspects` are outages known to weaken them or a converter."""
    network, buses = network_of(point.case), len(tables_of(point.case)["bus"])
    every, has_converters = list_outages(point.case, outages), converters_of(network).running.any()
    count, gaps = len(every), []
    if outages is not None:
        choice = f"The outages are those of the list that was given: {count:,}."
    elif count * buses <= _MOST_WORK:
        choice = "Each line, transformer, generator, converter, station and DC line is taken out in turn: "
        choice += f"{plural(count, 'outage')}."
    else:
        outages, which = _some(point, every, suspects)
        count = len(outages)
        choice = f"Of {len(every):,} single outages, {count:,} are screened: {which}."
        gaps += [f"{len(every) - count:,} of the {len(every):,} single outages, which qss screen covers"] * (
            count < len(every)
        )
    indices: tuple[str, ...] = DEFAULT_INDICES if has_converters else ()
    if has_converters and count * buses > _WORK_WITH_ALL_INDICES:
        indices = ("escr", "psi")
        gaps.append("MIESCR and overvoltage on blocking after an outage, for the size of the grid")
    if plants or has_converters:
        converters, most = converters_of(network), max(_MOST_PLANT_ROWS // max(count, 1), 1)
        indices += ("scrif",)
        options["converters"] = [*itertools.compress(converters.paths, converters.running), *plants[:most]]
        if most < len(plants):
            gaps.append(f"SCRIF after an outage at the {len(plants) - most:,} strongest plants")
    return Choice(screen(point.case, outages, indices=indices, **options), choice, gaps)


def _some(point: Point, every: dict[str, Change], suspects: Sequence[str]) -> tuple[list[Outage], str]:
    """Of all single outages, those that matter most; and which they are, in words."""
    network, buses = network_of(point.case), len(tables_of(point.case)["bus"])
    units = [Outage(name, tuple(name_of(point.case, [part]) for part in change.out)) for name, change in every.items()]

    def taking_out(paths: Sequence[str]) -> list[Outage]:
        wanted = set(paths)
        return [unit for unit in units if not wanted.isdisjoint(unit.elements)]

    if converters_of(network).running.any():
        dc = [path for name in _DC for path in _paths(point, name, network.running(name))]
        chosen, place = dc + _near_converters(point, 2), "within two branches of"
        if len(chosen) * buses > _MOST_WORK:
            chosen, place = dc + _near_converters(point, 1), "at or next to"
        which = f"each converter and DC line, and each branch and generator {place} a converter's bus"
    else:
        chosen, which = _busiest(point, _BUSIEST), "the branches and generators with the most power"
    others = {path for unit in units for path in unit.elements}.difference(chosen)
    more = [path for name in suspects for path in name.split(" + ") if path in others][:_MOST_SUSPECTS]
    if more:
        which += f", and {len(more):,} more that each leave a converter or plant its least short-circuit power"
    return taking_out(chosen + more), which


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

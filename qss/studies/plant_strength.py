"""How strong the grid is at each inverter-based plant, and the verdict."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from qss.engine import PLANT_INDICES, ColumnOf, Solution, converters_of, plants_of, results
from qss.model.case import tables_of
from qss.model.errors import CaseError, listing, warn
from qss.studies.common import SCRIF_VERY_WEAK, SCRIF_WEAK, assumptions, finite_number, labelled
from qss.studies.point import Point, as_point

_ABOVE_RATING = 1 + 1e-6


def plant_strength(point: Point, *, weak: float = SCRIF_WEAK, very_weak: float = SCRIF_VERY_WEAK) -> pd.DataFrame:
    """Tell how strong the grid is at each grid-following plant, with a verdict.

    Args:
        point: The solved case, from `solve`.
        weak: The SCRIF below which the grid is weak. The default is 3.
        very_weak: The SCRIF below which it is very weak. The default is 1.5.

    Returns:
        A table with a row for each plant, by id, and these columns.

        - `bus` is its connection bus, and `rated_mw` its rating.
        - `sc_mva` is the short-circuit power there, and `scr` is its ratio to the plants on that busbar.
        - `scrif` is the ratio that also counts the plants and converters nearby.
        - `verdict` is "strong", "weak", "very weak", "off", or "unknown" where SCRIF cannot be worked out.
        - `reason` says why.

    Raises:
        CaseError: If `point` is not a solved point, or `very_weak` is negative or above `weak`.
    """
    solution, case = as_point(point)._solution, point.case
    if not 0 <= finite_number("very_weak", very_weak) <= finite_number("weak", weak):
        raise CaseError(f"very_weak is {very_weak:g} and weak is {weak:g}; expected 0 ≤ very_weak ≤ weak")
    plants, buses = plants_of(solution.network), tables_of(case)["bus"].ids
    columns = plant_columns(solution)
    notes = (
        *assumptions(solution.network, "regulating", reactances=True),
        *rating_notes(solution),
    )
    if not len(plants):
        warn('the case has no plant; mark wind, solar and battery generators with kind = "grid_following"')
    figures = pd.DataFrame(columns).assign(runs=plants.running, connected=plants.connected)
    converters = converters_of(solution.network)
    unrated = [
        *np.array(plants.paths, dtype=object)[plants.running & np.isnan(columns["rated_mw"])],
        *np.array(converters.paths, dtype=object)[converters.running & np.isnan(converters.rated_mw)],
    ]
    verdicts = [_verdict(plant, weak, very_weak, unrated) for plant in figures.itertuples()]
    table = pd.DataFrame(verdicts, pd.Index(plants.ids, name="plant", dtype=object), ["verdict", "reason"])
    table = table.assign(bus=buses[plants.connection_buses], **columns)[["bus", *columns, "verdict", "reason"]]
    if (unknown := table["verdict"] == "unknown").any():
        warn(f"plant {listing(table.index[unknown])}: SCRIF is NaN for want of a rating; see the column `reason`")
    return labelled(table, "plant_strength", "subtransient", notes, weak=weak, very_weak=very_weak)


def plant_columns(solution: Solution, names: Iterable[str] = PLANT_INDICES) -> dict[str, Any]:
    """Some of the plants' indices, for all plants."""
    plants = plants_of(solution.network)
    requests = [ColumnOf(table, name) for table in dict.fromkeys(plants.tables) for name in names]
    columns = {name: np.full(len(plants), np.nan) for name in names}
    for request, values in zip(requests, results(solution, requests), strict=True):
        own = plants.tables == request.table
        columns[request.name][own] = values[plants.rows[own]]
    return columns


def rating_notes(solution: Solution) -> tuple[str, ...]:
    """Warn of what counts in SCRIF with something other than a stated rating, or does not count."""
    network = solution.network
    plants, converters = plants_of(network), converters_of(network)
    by_output = plants.running & (plant_columns(solution, ["rated_mw"])["rated_mw"] > plants.stated_mw * _ABOVE_RATING)
    loads = network.case.tables["load"]
    injecting = network.running("load") & (loads["kind"] == "load") & (loads["p_mw"] < 0)
    doubts = (
        (
            "plant",
            np.array(plants.ids, dtype=object)[by_output & (plants.stated_mw == 0)],
            "no rating is given, so its output stands in, and SCR is too high unless that is all it can give; "
            "give p_max_mw",
        ),
        (
            "plant",
            np.array(plants.ids, dtype=object)[by_output & (plants.stated_mw > 0)],
            "its output is above its rating, and so counts instead; check p_max_mw",
        ),
        (
            "converter",
            np.array(converters.ids, dtype=object)[converters.running & np.isnan(converters.rated_mw)],
            "its rating is missing or a placeholder, so its own ratios are NaN, and its power stands in for it in "
            "the SCRIF of others; give rated_mva",
        ),
        (
            "load",
            loads.ids[injecting],
            f"these inject {-loads['p_mw'][injecting].sum():,.0f} MW but count as no plants, so SCRIF is too high if "
            'they are wind or solar; then set load.kind = "grid_following"',
        ),
    )
    notes = tuple(f"{noun} {listing(ids)}: {doubt}" for noun, ids, doubt in doubts if len(ids))
    for note in notes:
        warn(note)
    return notes


def _verdict(plant: Any, weak: float, very_weak: float, unrated: list[str]) -> tuple[str, str]:
    if not plant.runs:
        return "off", "it is not running"
    if np.isnan(plant.rated_mw):
        return "unknown", "it has no rating, or only a placeholder, and no output; give p_max_mw"
    if not plant.connected:
        return "very weak", "it is cut off from its connection_bus"
    if plant.sc_mva == 0:
        return "very weak", "no synchronous machine, source or grid-forming inverter is in its island"
    if np.isnan(plant.scrif):
        return (
            "unknown",
            f"a plant or a converter near it has no rating and no output; give the rating of {listing(unrated)}",
        )
    if np.isinf(plant.scrif):
        return "unknown", "an ideal source holds its bus, so Ssc is infinite; give the source an impedance"
    verdict = by_scrif(plant.scrif, weak, very_weak)
    place = {"very weak": f"below {very_weak:g}", "weak": f"between {very_weak:g} and {weak:g}"}
    return verdict, f"SCRIF {plant.scrif:.2f} is {place.get(verdict, f'at least {weak:g}')}"


def by_scrif(scrif: float, weak: float = SCRIF_WEAK, very_weak: float = SCRIF_VERY_WEAK) -> str:
    if not np.isfinite(scrif):
        return "unknown"
    return "very weak" if scrif < very_weak else "weak" if scrif < weak else "strong"

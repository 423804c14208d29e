"""What the terminal, the plots and the page all say of inverter-based plants."""

import numpy as np
import pandas as pd

from qss.engine import converters_of, network_of, plants_of
from qss.model.case import Case
from qss.model.errors import Error, listing
from qss.studies.common import infeed_names
from qss.studies.point import Point
from qss.studies.screen import Screening
from qss.studies.short_circuit import GroupStrength, group_strength

VERDICTS = ["very weak", "weak", "unknown", "strong", "off"]  # the gravest first
HOW_TO_MARK = (
    "mark wind, solar and battery generators with --inverters IDS, or give generators or injecting loads "
    'kind = "grid_following" in the case or with --set'
)
_CLEARLY_LOWER = 1 - 1e-4
_LEADING, _LEADING_SHARE = 3, 0.1


def screened_names(case: Case) -> pd.Series:
    """For each plant, its name in a screening or a group, where a converter may have taken its id."""
    network = network_of(case)
    return pd.Series(infeed_names(network)[len(converters_of(network)) :], plants_of(network).ids, dtype=object)


def weakest_first(plants: pd.DataFrame) -> pd.DataFrame:
    return plants.iloc[np.lexsort([plants["scrif"], plants["verdict"].map(VERDICTS.index)])]


def counts(plants: pd.DataFrame) -> dict[str, int]:
    return {verdict: int((plants["verdict"] == verdict).sum()) for verdict in VERDICTS}


def tally(plants: pd.DataFrame) -> str:
    return ", ".join(f"{count:,} {verdict}" for verdict, count in counts(plants).items() if count)


def levels(plants: pd.DataFrame) -> str:
    return (
        f"A plant is weak at SCRIF below {plants.attrs['weak']:g}, and very weak below {plants.attrs['very_weak']:g}."
    )


def exceptions(plants: pd.DataFrame) -> list[str]:
    """A sentence for each verdict that no SCRIF explains, so that no cut table can hide one."""
    odd = plants[(plants["verdict"] == "unknown") | ((plants["verdict"] == "very weak") & ~(plants["scrif"] > 0))]
    return [
        f"Plant {listing(rows.index)}: {verdict}, as {reason}."
        for (verdict, reason), rows in odd.groupby(["verdict", "reason"], sort=False)
    ]


def whole_group(point: Point) -> GroupStrength | str:
    """All running plants and converters as one group; else why not, or nothing if there is no group to speak of."""
    network = network_of(point.case)
    plants = plants_of(network).running.sum()
    if not plants or plants + converters_of(network).running.sum() < 2:
        return ""
    try:
        return group_strength(point)
    except Error as error:
        return str(error).partition("; ")[0]  # the remedy is about naming a group


def about_whole_group(group: GroupStrength | str) -> list[str]:
    """Only gSCR: WSCR and CSCR take a group as electrically close, which the plants of a whole grid are not."""
    if isinstance(group, str):
        return [f"There is no gSCR of the whole grid: {group}."] if group else []
    if np.isnan(group.gscr):
        return ["The gSCR of the whole grid is unknown, as a plant has no rating."]
    shares = group.table["participation"]
    leading = shares[shares >= _LEADING_SHARE * shares.max()].nlargest(_LEADING).index
    return [f"The gSCR of the whole grid is {group.gscr:.2f}; its weakest mode is led by {listing(leading)}."]


def is_cut_off(rows: pd.DataFrame) -> pd.Series:
    """Which rows of a screening are plants that a split parts from all that feeds a fault. No grid is left to judge."""
    return (rows["status"] == "split") & (rows["scrif"] == 0)


def after_outages(found: Screening) -> pd.DataFrame:
    """A row for each plant of a screening of plants, the weakest first, and before them those that are unknown.

    `worst_scrif` is the least after any outage that solves and leaves the plant connected, and NaN if one has none.
    `cut_off_by` counts the outages that part it from the grid, and `cut_off_outage` is the first of them.
    """
    table, intact = found.table, found.intact["scrif"]
    is_off = table["status"] == "off"
    is_own = pd.Series(False, table.index)
    is_own[is_off] = np.array(
        [
            not {name, f"generator.{name}", f"load.{name}"}.isdisjoint(outage.split(" + "))
            for outage, name in table.loc[is_off, ["outage", "converter"]].itertuples(index=False)
        ],
        dtype=bool,
    )
    is_lost = (is_cut_off(table) | (is_off & ~is_own)) & (table["converter"].map(intact) != 0)
    lost, kept = table[is_lost], table[~is_lost & ~is_off & (table["status"] != "no_solution")]
    worst = kept.loc[kept["scrif"].fillna(-1.0).groupby(kept["converter"]).idxmin()].set_index("converter")
    worst = worst[(worst["scrif"].fillna(-1.0) < intact[worst.index] * _CLEARLY_LOWER)]
    frame = pd.DataFrame({"scrif": intact, "worst_scrif": intact, "worst_outage": ""})
    frame.loc[worst.index, "worst_scrif"], frame.loc[worst.index, "worst_outage"] = worst["scrif"], worst["outage"]
    frame["min_v_pu"] = np.fmin(kept.groupby("converter")["v_pu"].min().reindex(frame.index), found.intact["v_pu"])
    frame["cut_off_by"] = lost["converter"].value_counts().reindex(frame.index, fill_value=0)
    frame["cut_off_outage"] = lost.groupby("converter")["outage"].first().reindex(frame.index, fill_value="")
    return frame.sort_values("worst_scrif", kind="stable", na_position="first").rename_axis("plant")


def about_outages(after: pd.DataFrame, levels: list[float], v_pu: float) -> list[str]:
    """What outages do to the plants, against some levels of SCRIF and a least voltage."""
    lines = []
    for level in dict.fromkeys(levels):
        below = after["scrif"] < level
        falling = after.index[~below & (after["worst_scrif"] < level)]
        more = f"{len(falling):,} more after an outage: {listing(falling, 3)}" if len(falling) else ""
        lines.append(
            f"SCRIF is below {level:g} at {below.sum():,} of {len(after):,} plants in the intact grid, "
            f"and at {more or 'no more after any outage that solves and leaves them connected'}."
        )
    for chosen, words in (
        (after["worst_scrif"].isna(), "SCRIF is unknown, intact or after an outage, at"),
        (after["min_v_pu"] < v_pu, f"The voltage is below {v_pu:g} pu, intact or after an outage, at"),
        (after["cut_off_by"] > 0, "One outage can cut off"),
    ):
        if count := int(chosen.sum()):
            lines.append(f"{words} {count:,} plant{'s' * (count > 1)}: {listing(after.index[chosen], 3)}.")
    return lines

"""Summaries of the grid's strength: at converters and plants, and at every bus."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from qss.engine import INDICES
from qss.model.case import Case
from qss.model.errors import listing
from qss.report import plants as of_plants
from qss.report.buses import bus_names, located
from qss.report.poles import GRAVEST_FIRST, strength_by_station
from qss.report.scrif import doubts
from qss.report.summaries import (
    MOST_ROWS,
    SHORT_ROWS,
    Block,
    Excerpt,
    Items,
    Stack,
    Summary,
    Table,
    counted,
    filled,
    fixed,
    of_result,
    title,
)

if TYPE_CHECKING:
    from qss.studies.short_circuit import GroupStrength

_SIDE_BY_SIDE = 4  # stations whose indices fit as columns
_MOST_VERDICTS = 5
_MAIN_INDICES = ["verdict", "scrif_verdict", "psi", "scrif", "scr", "escr", "miescr", "tov_solved_pu"]
_PLACE = ["kv", "bus", "bus_name"]
_PLANT_COLUMNS = ["verdict", "scrif", "scr", "sc_mva", "rated_mw", *_PLACE]
_WEAKEST_STATE_COLUMNS = ["bus_name", "kv", "sc_mva", "sc_n1_mva", "worst_outage"]
_MEANINGS = {
    "v_pu": "bus voltage",
    "p_mw": "power into the AC grid",
    "scrif_verdict": "the grid, by SCRIF alone",
    **{name: index.caption for name, index in INDICES.items()},
}


def strength(
    case: Case,
    converters: pd.DataFrame | None,
    plants: pd.DataFrame | None,
    group: "GroupStrength | str",
    *,
    is_named: bool,
    everything: bool,
) -> Summary:
    """At least one of the tables is given. `group` is of all that runs, unless it `is_named` by the user."""
    blocks = _verdicts(case, "strength", converters, plants)
    if converters is not None:
        blocks += _converter_indices(located(case, strength_by_station(converters)), everything)
    if plants is not None:
        blocks.append(_plant_indices(case, plants))
    if isinstance(group, str) or not is_named:
        blocks += of_plants.about_whole_group(group)
    else:
        blocks += _named_group(group)
    summary = _summary(case, blocks, converters, plants)
    if not isinstance(group, str):
        summary.tables["group"] = group.table
        summary.figures |= {name: getattr(group, name) for name in (("wscr", "cscr", "gscr") if is_named else ["gscr"])}
    return summary


def report(case: Case, converters: pd.DataFrame, plants: pd.DataFrame | None) -> Summary:
    """The verdicts with which the report opens."""
    blocks = _verdicts(case, "verdicts", converters if len(converters) else None, plants)
    if plants is None and converters.empty:
        blocks.append(f"The case has no converter and no plant to judge; {of_plants.HOW_TO_MARK}.")
    return _summary(case, blocks, converters, plants)


def _summary(case: Case, blocks: list[Block], converters: pd.DataFrame | None, plants: pd.DataFrame | None) -> Summary:
    given = {name: frame for name, frame in (("strength", converters), ("plants", plants)) if frame is not None}
    tables: dict[str, Table] = dict(given)
    summary = of_result(converters if plants is None or len(given.get("strength", ())) else plants, blocks, tables)
    summary.drawn = Stack(given.values())
    if converters is not None:  # at the end, where they move no column that a script reads by its position
        tables["strength"] = located(case, converters)[[*converters.columns, "bus_name", "kv"]]
    if plants is not None:
        tables["plants"] = located(case, of_plants.weakest_first(plants))
        summary.assumptions = tuple(dict.fromkeys([*summary.assumptions, *plants.attrs["assumptions"]]))
        summary.figures |= {name: plants.attrs[name] for name in ("weak", "very_weak")}
        summary.figures["plant_verdicts"] = of_plants.counts(plants)
    return summary


def _verdicts(case: Case, subject: str, converters: pd.DataFrame | None, plants: pd.DataFrame | None) -> list[Block]:
    blocks: list[Block] = [title(case, subject, None if converters is None else converters.attrs["machines"])]
    if converters is not None:
        stations = strength_by_station(converters)
        blocks.append(Items([*_converter_verdicts(stations), *doubts(stations)]))
    if plants is not None:
        lines = [f"{counted(len(plants), 'plant')}: {of_plants.tally(plants)}.", of_plants.levels(plants)]
        if (plants["scrif"] > 0).any() and subject == "verdicts":  # no table follows
            scrif = plants["scrif"][plants["scrif"] > 0]
            lines.append(f"The lowest SCRIF is {scrif.min():.2f}, at plant {scrif.idxmin()}.")
        blocks.append(Items([*lines, *of_plants.exceptions(plants)]))
    return blocks


def _converter_verdicts(stations: pd.DataFrame) -> list[str]:
    """The verdict on each station that has one, the gravest first."""
    judged = _gravest_first(stations[stations["verdict"] != ""])
    lines = [
        f"{name}: {row.verdict}. {row.reason[0].upper()}{row.reason[1:]}."
        for name, row in judged.head(_MOST_VERDICTS).iterrows()
    ]
    if len(rest := judged.iloc[_MOST_VERDICTS:]):
        counts = ", ".join(f"{count} {verdict}" for verdict, count in rest["verdict"].value_counts(sort=False).items())
        lines.append(f"{len(rest)} more: {counts}. For every reason: qss strength with --json or --out.")
    return lines or ["Verdicts on power stability are given for LCCs, and this case has none."]


def _gravest_first(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.iloc[np.lexsort([frame["escr"], frame["psi"], frame["verdict"].map(GRAVEST_FIRST.index)])]


def _converter_indices(stations: pd.DataFrame, everything: bool) -> list[Block]:
    if len(stations) <= _SIDE_BY_SIDE:
        indices = filled(stations.drop(columns=["verdict", "escr_verdict", "reason"]))
        if "kv" in indices:
            indices = indices.assign(kv=indices["kv"].map(lambda kv: "-" if np.isnan(kv) else f"{kv:g}"))
        turned = indices.T.rename_axis(index="index", columns=None)
        if len(stations) < _SIDE_BY_SIDE:
            meanings = [_MEANINGS.get(name, "") for name in turned.index]
            turned.insert(len(stations), "meaning", meanings, allow_duplicates=True)
        return [Excerpt("", turned)]
    if everything:
        return [Excerpt("", filled(stations.drop(columns="reason")))]
    main = filled(_gravest_first(stations)[[*_MAIN_INDICES, *_PLACE]])
    decimals = dict.fromkeys(["scr", "escr", "miescr", "scrif"], 2) | _kv_decimals(main)
    return [
        Excerpt("", main, which="the weakest", decimals=decimals),
        "These are the main indices; --all shows the others too.",
    ]


def _plant_indices(case: Case, plants: pd.DataFrame) -> Excerpt:
    ranked = located(case, of_plants.weakest_first(plants))[_PLANT_COLUMNS]
    ranked = ranked.drop(columns=[name for name in ("kv", "bus_name") if name not in filled(ranked)])
    decimals = {"scrif": 2, "scr": 2, "sc_mva": int(ranked["sc_mva"].max() < 100)} | _kv_decimals(ranked)
    return Excerpt("Plants, at their connection buses", ranked, which="the weakest", decimals=decimals)


def _kv_decimals(frame: pd.DataFrame) -> dict[str, int]:
    """As few as show every voltage level."""
    if "kv" not in frame:
        return {}
    return {"kv": next((digits for digits in (0, 1) if frame["kv"].round(digits).equals(frame["kv"])), 2)}


def _named_group(group: "GroupStrength") -> list[Block]:
    ratios = (("WSCR", group.wscr), ("CSCR", group.cscr), ("gSCR", group.gscr))
    members = group.table.sort_values("participation", ascending=False, kind="stable").rename_axis("member")
    return [
        Excerpt("The group", members, which="those that lead its weakest mode"),
        ", ".join(f"{name} {'unknown' if np.isnan(value) else fixed(value, 2)}" for name, value in ratios)
        + ". WSCR and CSCR take the members as electrically close. All three leave out every other plant and "
        "converter, which SCRIF counts.",
    ]


def strength_map(case: Case, frame: pd.DataFrame) -> Summary:
    has_outages = "sc_n1_mva" in frame
    is_cut_short = has_outages and len(frame) > MOST_ROWS
    by = ["sc_n1_mva", "sc_mva"] if has_outages else ["sc_mva"]
    named = frame.assign(bus_name=bus_names(case))
    shown = named[["bus_name", *frame.columns]]
    shown = filled(shown.sort_values(by, kind="stable") if len(frame) > MOST_ROWS else shown)
    blocks: list[Block] = [title(case, "strength of every bus", frame.attrs["machines"])]
    blocks += (
        _weakest_state(shown)
        if "sc_n1_mva" in shown
        else [Excerpt("", shown, which="the weakest", decimals=_kv_decimals(shown))]
    )
    blocks.append(
        f"max_infeed_mw{' (see --all)' * is_cut_short} is the largest LCC that has an ESCR of "
        f"{frame.attrs['escr']:g} there{' in the intact grid' * has_outages}, "
        f"with {frame.attrs['filter_ratio']:g} Mvar of filters for each MW."
    )
    return of_result(frame, blocks, {"strength_map": named})


def _weakest_state(frame: pd.DataFrame) -> list[Block]:
    """A real grid has hundreds of radial buses, which would fill a cut table with zeros."""
    is_cut_off: Any = frame["sc_n1_mva"] == 0
    leading = [name for name in _WEAKEST_STATE_COLUMNS if name in frame]
    frame = frame[[*leading, *frame.columns.drop(leading)]]
    short = frame.loc[~is_cut_off, leading].head(SHORT_ROWS)
    text = "sc_n1_mva is the least short-circuit power after the loss of any one branch, machine or source."
    if is_cut_off.any():
        text += (
            f" It is 0 at {counted(is_cut_off.sum(), 'bus', 'buses')}, which one outage parts from every machine and "
            f"source: {listing(frame.index[is_cut_off], 3)}."
        )
    which = "the weakest of those that no outage cuts off"
    if short.empty:
        short, which = frame[leading].head(SHORT_ROWS), "the weakest"
    return [Excerpt("", frame, short, which, _kv_decimals(frame)), text]

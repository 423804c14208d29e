"""Summaries of the grid's strength: at converters and plants, and at every bus."""

from collections.abc import Collection
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from qss.engine import INDICES, network_of, star_points
from qss.model.case import Case
from qss.model.errors import listing
from qss.report import plants as of_plants
from qss.report.buses import bus_names, has_places, label, located, machine_terminals, place
from qss.report.findings import amount
from qss.report.narrowing import Narrowing
from qss.report.poles import GRAVEST_FIRST, strength_by_station
from qss.report.scrif import doubts
from qss.report.summaries import (
    MOST_ROWS,
    SHORT_ROWS,
    Answer,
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
_PREDICATES = {  # of one, and of several
    "unstable": ("is unstable", "are unstable"),
    "low margin": ("has a low margin", "have a low margin"),
    "unknown": ("cannot be judged", "cannot be judged"),
    "high margin": ("has a high margin", "have a high margin"),
    "off": ("is off", "are off"),
}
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
    is_narrowed: bool,
) -> Summary:
    """At least one of the tables is given. `group` is of all that runs, unless it `is_named` by the user."""
    blocks = _verdicts(case, "strength", converters, plants)
    if converters is not None:
        blocks += _converter_indices(located(case, strength_by_station(converters)), everything, is_narrowed)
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
    """The title, the answer, and then the reason for each LCC's verdict."""
    heading = title(case, subject, None if converters is None else converters.attrs["machines"])
    answer, details = [], []
    if converters is not None:
        stations = strength_by_station(converters)
        answer += [_about_stations(case, stations), *doubts(stations)]
        details += _converter_verdicts(stations) if (stations["verdict"] != "").sum() > 1 else []
    if plants is not None:
        answer += [_about_plants(case, plants), *of_plants.exceptions(plants)]
        details.append(of_plants.levels(plants))
    nothing = f"The case has no converter and no plant to judge; {of_plants.HOW_TO_MARK}."
    return [heading, Answer(answer or [nothing]), *[Items(details)] * bool(details)]


def _at_bus(case: Case, bus: str) -> str:
    where = place(case, "bus", bus)
    return f" ({where})" * (bool(where) and has_places(case))


def _about_stations(case: Case, stations: pd.DataFrame) -> str:
    judged = _gravest_first(stations[stations["verdict"] != ""])
    if judged.empty:
        scrif = stations["scrif"].dropna()
        lowest = f" The lowest SCRIF at a VSC is {scrif.min():.2f}." if len(scrif) else ""
        return f"Verdicts on power stability are given for LCCs, and this case has none.{lowest}"
    first = judged.iloc[0]
    name = f"{first.name}{_at_bus(case, first['bus'])}"
    if len(judged) == 1:
        return _with_reason(name, first)
    figures = " and ".join(
        f"{index.upper()} {amount(first[index], index)}" for index in ("psi", "escr") if not np.isnan(first[index])
    )
    figures = f", with {figures}" * bool(figures)
    counts = judged["verdict"].value_counts(sort=False)
    tally = ", ".join(f"{count:,} {_PREDICATES[verdict][count > 1]}" for verdict, count in counts.items())
    text = f"Of {len(judged):,} LCC stations, {tally}."
    if len(counts) == 1:
        text = f"{'Both' if len(judged) == 2 else f'All {len(judged):,}'} LCC stations {tally.partition(' ')[2]}."
    return text if first["verdict"] == "off" else f"{text} The worst is {name}{figures}."


def _about_plants(case: Case, plants: pd.DataFrame) -> str:
    text, judged = f"{counted(len(plants), 'plant')}: {of_plants.tally(plants)}.", plants[plants["scrif"] > 0]
    if judged.empty:
        return text
    lowest = judged.iloc[judged["scrif"].argmin()]
    return f"{text} The lowest SCRIF is {lowest['scrif']:.2f}, at plant {lowest.name}{_at_bus(case, lowest['bus'])}."


def _with_reason(name: str, station: pd.Series) -> str:
    return f"{name}: {station.verdict}. {station.reason[0].upper()}{station.reason[1:]}."


def _converter_verdicts(stations: pd.DataFrame) -> list[str]:
    """The verdict on each station that has one, the gravest first."""
    judged = _gravest_first(stations[stations["verdict"] != ""])
    lines = [_with_reason(name, row) for name, row in judged.head(_MOST_VERDICTS).iterrows()]
    if len(rest := judged.iloc[_MOST_VERDICTS:]):
        counts = ", ".join(f"{count} {verdict}" for verdict, count in rest["verdict"].value_counts(sort=False).items())
        lines.append(f"{len(rest)} more: {counts}. For every reason: qss strength with --json or --out.")
    return lines


def _gravest_first(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.iloc[np.lexsort([frame["escr"], frame["psi"], frame["verdict"].map(GRAVEST_FIRST.index)])]


def _converter_indices(stations: pd.DataFrame, everything: bool, is_narrowed: bool) -> list[Block]:
    if len(stations) <= _SIDE_BY_SIDE and not is_narrowed:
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
    decimals = dict.fromkeys(["scr", "escr", "miescr", "scrif"], 2)
    return [
        Excerpt("", main, which="the weakest", decimals=decimals),
        "These are the main indices; --all shows the others too.",
    ]


def _plant_indices(case: Case, plants: pd.DataFrame) -> Excerpt:
    ranked = located(case, of_plants.weakest_first(plants))[_PLANT_COLUMNS]
    ranked = ranked.drop(columns=[name for name in ("kv", "bus_name") if name not in filled(ranked)])
    decimals = {"scrif": 2, "scr": 2, "sc_mva": int(ranked["sc_mva"].max() < 100)}
    return Excerpt("Plants, at their connection buses", ranked, which="the weakest", decimals=decimals)


def _named_group(group: "GroupStrength") -> list[Block]:
    ratios = (("WSCR", group.wscr), ("CSCR", group.cscr), ("gSCR", group.gscr))
    members = group.table.sort_values("participation", ascending=False, kind="stable").rename_axis("member")
    return [
        Excerpt("The group", members, which="those that lead its weakest mode"),
        ", ".join(f"{name} {'unknown' if np.isnan(value) else fixed(value, 2)}" for name, value in ratios)
        + ". WSCR and CSCR take the members as electrically close. All three leave out every other plant and "
        "converter, which SCRIF counts.",
    ]


def strength_map(case: Case, frame: pd.DataFrame, narrowing: Narrowing, asked: Collection[str]) -> Summary:
    """`asked` holds "terminals" and "stars" where those buses are to be listed too."""
    named = frame.assign(bus_name=bus_names(case))
    is_terminal, is_star = machine_terminals(case), star_points(network_of(case))
    is_wanted = narrowing.keeps(f"bus.{bus}" for bus in frame.index)
    terminals, stars = is_terminal & ("terminals" not in asked), is_star & ("stars" not in asked)
    is_site = ~is_terminal & ~is_star
    answer = [_about_map(case, frame[is_site if is_site.any() else ~is_site], "In the whole grid" if narrowing else "")]
    if narrowing and (is_listed := is_wanted & ~terminals & ~stars).any():
        answer.insert(0, _about_map(case, frame[is_listed], "Of the buses asked for"))
    blocks: list[Block] = [title(case, "strength of every bus", frame.attrs["machines"]), Answer(answer)]

    has_outages, is_long = "sc_n1_mva" in frame, len(frame) > MOST_ROWS
    shown = named.loc[~terminals & ~stars | ~is_wanted, ["bus_name", *frame.columns]]  # narrowing counts its own
    by = ["sc_n1_mva", "sc_mva"] if has_outages else ["sc_mva"]
    shown = filled(shown.sort_values(by, kind="stable") if is_long else shown)
    blocks += _weakest_state(shown) if "sc_n1_mva" in shown else [Excerpt("", shown, which="the weakest")]
    counts = {"machine terminal": (terminals & is_wanted).sum(), "transformer star point": (stars & is_wanted).sum()}
    if left_out := " and ".join(counted(count, noun) for noun, count in counts.items() if count):
        blocks.append(f"Not listed: {left_out}. --all lists them, and files keep every bus.")
    blocks.append(
        f"max_infeed_mw{' (see --all)' * (has_outages and is_long)} is the largest LCC that has an ESCR of "
        f"{frame.attrs['escr']:g} there{' in the intact grid' * has_outages}, "
        f"with {frame.attrs['filter_ratio']:g} Mvar of filters for each MW."
    )
    return of_result(frame, blocks, {"strength_map": named})


def _about_map(case: Case, buses: pd.DataFrame, among: str) -> str:
    """The two ends of the range. With outages, a bus is as strong as its weakest state."""
    has_outages = "sc_n1_mva" in buses
    by = ["sc_n1_mva", "sc_mva"] if has_outages else ["sc_mva"]
    live = buses.dropna(subset=by).sort_values(by, kind="stable")

    def figures(row: pd.Series) -> str:
        if np.isinf(row["sc_mva"]):
            return "an ideal source"
        text = f"{row['sc_mva']:,.0f} MVA{' intact' * has_outages}, enough for an LCC of {row['max_infeed_mw']:,.0f} MW"
        return text + f", but {row['sc_n1_mva']:,.0f} MVA after its worst outage" if has_outages else text

    unknown = f" {counted(len(buses) - len(live), 'dead bus has', 'dead buses have')} no figure." * (
        len(live) < len(buses)
    )
    if live.empty:
        return unknown.strip()
    weakest, strongest = (label(case, "bus", bus) for bus in live.index[[0, -1]])
    if len(live) == 1:
        return f"Bus {weakest} has {figures(live.iloc[0])}.{unknown}"
    return (
        f"{f'{among}, the strongest' if among else 'The strongest bus'} is {strongest}, with {figures(live.iloc[-1])}. "
        f"The weakest is {weakest}, with {figures(live.iloc[0])}.{unknown}"
    )


def _weakest_state(frame: pd.DataFrame) -> list[Block]:
    """A real grid has hundreds of radial buses, which would fill a cut table with zeros."""
    is_cut_off: Any = frame["sc_n1_mva"] == 0
    leading = [name for name in _WEAKEST_STATE_COLUMNS if name in frame]
    frame = frame[[*leading, *frame.columns.drop(leading)]]
    text = "sc_n1_mva is the least short-circuit power after the loss of any one branch, machine or source."
    if is_cut_off.any():
        text += (
            f" It is 0 at {counted(is_cut_off.sum(), 'bus', 'buses')}, which one outage parts from every machine and "
            f"source: {listing(frame.index[is_cut_off], 3)}."
        )

    def short(rows: pd.DataFrame) -> pd.DataFrame:
        meshed = rows[rows["sc_n1_mva"] != 0]
        return (meshed if len(meshed) else rows)[leading].head(SHORT_ROWS)

    which = "the weakest" + " of those that no outage cuts off" * (not is_cut_off.all())
    return [Excerpt("", frame, short, which), text]

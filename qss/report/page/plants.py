"""The plants in a report: their part of the verdict, and their section."""

from collections.abc import Iterator
from functools import partial

import pandas as pd

from qss.model.errors import listing
from qss.report import plants as of_plants
from qss.report.buses import label, located
from qss.report.page.blocks import (
    BUS_HEADS,
    FAILS,
    UNPROVEN,
    Block,
    Grade,
    Text,
    picture,
    plural,
    table,
    unanswered,
    where_solved,
)
from qss.report.page.studies import NoAnswer, Studies
from qss.report.plots import rankings

_LEAST_ROWS, _MOST_WEAK, _MOST_AFTER_OUTAGES = 20, 30, 10


def grade(found: Studies) -> Grade:
    if isinstance(found.plants, NoAnswer):
        return UNPROVEN
    words = [word for word, count in (of_plants.counts(found.plants) | _worsened(found)).items() if count]
    if any("weak" in word or "below" in word for word in words):
        return FAILS
    if any("unknown" in word for word in words):
        return UNPROVEN
    return where_solved(found.whole_screening) if "strong" in words else Grade("off", "plain")


def summary(found: Studies) -> str:
    if isinstance(found.plants, NoAnswer):
        return "They could not be judged."
    sentences = [f"{plural(len(found.plants), 'plant')} on the intact grid: {_tally(found.plants)}."]
    if len(new := found.plants[found.plants.index.isin(found.new_plants)]):
        sentences.append(f"Of these, the project adds {_tally(new)}.")
    if after := "; ".join(f"{count:,} {words}" for words, count in _worsened(found).items() if count):
        sentences.append(f"After an outage: {after}.")
    return " ".join(sentences)


def _tally(plants: pd.DataFrame) -> str:
    return of_plants.tally(plants).replace(", ", "; ")


def _worsened(found: Studies) -> dict[str, int]:
    if (after := found.plants_after) is None:
        return {}
    weak, very_weak = found.levels["weak"], found.levels["very_weak"]
    intact, worst = after["scrif"], after["worst_scrif"]
    return {
        "more very weak": ((intact >= very_weak) & (worst < very_weak)).sum(),
        "more weak": ((intact >= weak) & worst.between(very_weak, weak, "left")).sum(),
        "more unknown": (intact.notna() & worst.isna()).sum(),
        f"below {found.thresholds['v_pu']:g} pu": (after["min_v_pu"] < found.thresholds["v_pu"]).sum(),
    }


def section(found: Studies) -> Iterator[Block]:
    if isinstance(plants := found.plants, NoAnswer):
        yield unanswered("The plants' strength", plants.reason)
    if not isinstance(plants, pd.DataFrame):
        return
    yield Text(
        f"{of_plants.levels(plants)} That calls for a study of its controls; it is no proof that they fail. "
        + " ".join(
            [*of_plants.exceptions(plants[plants["verdict"] != "unknown"]), *of_plants.about_whole_group(found.group)]
        )
    )
    yield from _intact(found, plants)
    yield from _after_outages(found)


def _intact(found: Studies, plants: pd.DataFrame) -> Iterator[Block]:
    ranked = located(found.case, of_plants.weakest_first(plants)).reset_index()
    if len(unknown := ranked[ranked["verdict"] == "unknown"]):
        heads = {"plant": ("Plant", None), **BUS_HEADS, "reason": ("Why", None)}
        yield table("Plants whose strength is unknown", unknown, heads)
    if (judged := ranked[~ranked["verdict"].isin(["unknown", "off"])]).empty:
        return
    yield picture(found.case, plants, "SCRIF and SCR of the weakest plants")
    heads = {
        "plant": ("Plant", None),
        **BUS_HEADS,
        "rated_mw": ("Rating (MW)", 1 if judged["rated_mw"].max() >= 10 else 3),
        "sc_mva": ("Ssc (MVA)", 0),
        "scr": ("SCR", 2),
        "scrif": ("SCRIF", 2),
        "verdict": ("Verdict", None),
    }
    if len(new := judged[judged["plant"].isin(found.new_plants)]):
        yield table("The project's plants", new, heads, {"scrif": new["verdict"] != "strong"})
        judged = judged.drop(new.index)
    shown = judged.head(min(max((judged["verdict"] != "strong").sum(), _LEAST_ROWS), _MOST_WEAK))
    caption = "The weakest first" if len(shown) == len(judged) else f"The {len(shown)} weakest of {len(judged):,}"
    if len(shown):
        yield table(
            caption + " (the grid's own)" * bool(len(new)), shown, heads, {"scrif": shown["verdict"] != "strong"}
        )
    if len(rest := judged.iloc[len(shown) :]):
        yield Text(f"The others: {of_plants.tally(rest)}. qss strength --all lists every plant.")
    if len(off := plants.index[plants["verdict"] == "off"]):
        yield Text(f"Not running, and so in no figure here: {listing(off)}. With them the grid would be weaker.")


def _after_outages(found: Studies) -> Iterator[Block]:
    if (after := found.plants_after) is None or found.plant_screening is None:
        return
    weak, least_pu = found.levels["weak"], found.thresholds["v_pu"]
    yield Text("After outages", "heading")
    yield Text(" ".join(["The figures are of the worse state.", *of_plants.about_outages(after, [], least_pu)]))
    if after["scrif"].notna().any():
        draw = partial(rankings.screening, index="scrif", most=_MOST_AFTER_OUTAGES, with_unsolved=False)
        yield picture(found.case, found.plant_screening, "The plants' SCRIF after each outage", draw=draw)
    heads = {
        "plant": ("Plant", None),
        "bus": ("Bus", None),
        "scrif": ("SCRIF, intact", 2),
        "worst_scrif": ("SCRIF, worst", 2),
        "worst_outage": ("Worst outage", None),
        "min_v_pu": ("Lowest V (pu)", 3),
        "cut_off_outage": ("Cut off by", None),
    }
    more = (after["cut_off_by"] - 1).map(lambda count: f" and {count} more" * (count > 0))
    buses = found.plants["bus"].rename(index=of_plants.screened_names(found.case))
    after = after.assign(
        bus=[label(found.case, "bus", bus) for bus in buses[after.index]],
        worst_outage=after["worst_outage"].map(found.outage_label),
        cut_off_outage=after["cut_off_outage"] + more,
    )
    is_the_projects = after.index.isin(of_plants.screened_names(found.case)[found.new_plants])
    falls = (after["scrif"] >= weak) & ~(after["worst_scrif"] >= weak) & ~is_the_projects
    others = after[~falls & ~is_the_projects]
    for caption, rows in (
        ("The project's plants", after[is_the_projects]),
        ("Plants that are strong only in the intact grid", after[falls]),
        (f"The {'other ' * (len(others) < len(after))}plants' worst outages that leave them connected", others),
    ):
        if len(shown := rows.head(_MOST_AFTER_OUTAGES).reset_index()):
            flags = {name: ~(shown[name] >= weak) for name in ("scrif", "worst_scrif")}
            some = f": the {len(shown)} weakest of {len(rows):,}" * (len(shown) < len(rows))
            yield table(caption + some, shown, heads, flags | {"min_v_pu": shown["min_v_pu"] < least_pu})

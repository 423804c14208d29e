"""The plants in a report: their card among the verdicts, their section, and their part in the outages."""

from collections.abc import Iterator
from functools import partial

import pandas as pd

from qss.model.errors import listing
from qss.report import plants as of_plants
from qss.report.buses import located
from qss.report.page.blocks import BUS_HEADS, Block, Card, Text, number, picture, plural, table, unanswered
from qss.report.page.studies import NoAnswer, Studies
from qss.report.plots import rankings

_TONES = {"very weak": "bad", "weak": "caution", "unknown": "caution", "strong": "good", "off": "plain"}
_LEAST_ROWS, _MOST_WEAK, _MOST_AFTER_OUTAGES = 20, 200, 20


def summary(found: Studies) -> str:
    if isinstance(found.plants, NoAnswer):
        return "The plants could not be judged."
    return (
        f"{plural(len(found.plants), 'plant')} on the intact grid: {of_plants.tally(found.plants).replace(', ', '; ')}."
    )


def outcomes(found: Studies) -> dict[str, int]:
    """How many plants outages affect in each way that a summary must tell."""
    if (after := found.plants_after) is None:
        return {}
    return {
        **{f"{verdict} after an outage": count for verdict, count in _worsened(found, after).items() if count},
        **({"cut off by an outage": count} if (count := (after["cut_off_by"] > 0).sum()) else {}),
    }


def _worsened(found: Studies, after: pd.DataFrame) -> dict[str, int]:
    weak, very_weak = found.levels["weak"], found.levels["very_weak"]
    intact, worst = after["scrif"], after["worst_scrif"]
    return {
        "more very weak": ((intact >= very_weak) & (worst < very_weak)).sum(),
        "more weak": ((intact >= weak) & worst.between(very_weak, weak, "left")).sum(),
        "more unknown": (intact.notna() & worst.isna()).sum(),
        f"below {found.thresholds['v_pu']:g} pu": (after["min_v_pu"] < found.thresholds["v_pu"]).sum(),
    }


def card(found: Studies) -> Card:
    if isinstance(plants := found.plants, NoAnswer):
        return Card("Plants", "", [("unknown", "caution")], [f"There is no answer: {plants.reason}."], [])
    badges = [(f"{count:,} {word}", _TONES[word]) for word, count in of_plants.counts(plants).items() if count]
    badges += [
        (f"{count:,} {words}", "bad" if "very weak" in words else "caution") for words, count in outcomes(found).items()
    ]
    sentences = [of_plants.levels(plants)]
    if len(judged := plants[plants["scrif"] > 0]):
        row = judged.loc[judged["scrif"].idxmin()]
        sentences.append(f"The lowest SCRIF is {number(row['scrif'], 2)}, at plant {row.name} on bus {row['bus']}.")
    sentences += [*of_plants.exceptions(plants), *of_plants.about_whole_group(found.group)]
    if (after := found.plants_after) is not None and (after["worst_outage"] != "").any():
        row = after[after["worst_outage"] != ""].iloc[0]
        sentences.append(
            f"Without {row['worst_outage']}, plant {row.name} has "
            f"{'no known SCRIF' if pd.isna(row['worst_scrif']) else 'SCRIF ' + number(row['worst_scrif'], 2)}."
        )
    running_mw = plants["rated_mw"][plants["verdict"] != "off"].sum()
    return Card("Plants", f"inverter-based, {number(running_mw, 0)} MW running", badges, sentences, [])


def section(found: Studies) -> Iterator[Block]:
    if isinstance(plants := found.plants, NoAnswer):
        yield unanswered("The plants' strength", plants.reason)
    if not isinstance(plants, pd.DataFrame):
        return
    yield Text(
        "A grid-following plant adds nothing to the short-circuit power Ssc. SCR is Ssc at its connection bus over "
        "the rating of the plants there. SCRIF also counts every other plant and converter, each by how near it is. "
        f"{of_plants.levels(plants)} That calls for a study of its controls; it is no proof that they fail."
    )
    ranked = located(found.case, of_plants.weakest_first(plants)).reset_index()
    if len(unknown := ranked[ranked["verdict"] == "unknown"]):
        heads = {"plant": ("Plant", None), **BUS_HEADS, "reason": ("Why", None)}
        yield table("Plants whose strength is unknown", unknown, heads)
    if (judged := ranked[~ranked["verdict"].isin(["unknown", "off"])]).empty:
        return
    yield picture(plants, "SCRIF and SCR of the weakest plants")
    shown = judged.head(min(max((judged["verdict"] != "strong").sum(), _LEAST_ROWS), _MOST_WEAK))
    heads = {
        "plant": ("Plant", None),
        **BUS_HEADS,
        "rated_mw": ("Rating (MW)", 1 if shown["rated_mw"].max() >= 10 else 3),
        "sc_mva": ("Ssc (MVA)", 0),
        "scr": ("SCR", 2),
        "scrif": ("SCRIF", 2),
        "verdict": ("Verdict", None),
    }
    caption = "The weakest first" if len(shown) == len(judged) else f"The {len(shown)} weakest of {len(judged):,}"
    yield table(caption, shown, heads, {"scrif": shown["verdict"] != "strong"})
    if len(rest := judged.iloc[len(shown) :]):
        yield Text(f"The others: {of_plants.tally(rest)}. qss strength --all lists every plant.")
    if len(off := plants.index[plants["verdict"] == "off"]):
        yield Text(f"Not running, and so in no figure here: {listing(off)}. With them the grid would be weaker.")


def outages(found: Studies) -> Iterator[Block]:
    if (after := found.plants_after) is None or found.plant_screening is None:
        return
    weak, least_pu = found.levels["weak"], found.thresholds["v_pu"]
    yield Text(" ".join(of_plants.about_outages(after, [weak, found.levels["very_weak"]], least_pu)))
    if after["scrif"].notna().any():
        draw = partial(rankings.screening, index="scrif", most=_MOST_AFTER_OUTAGES)
        yield picture(found.plant_screening, "The plants' SCRIF after each outage", draw=draw)
    heads = {
        "plant": ("Plant", None),
        "scrif": ("SCRIF, intact", 2),
        "worst_scrif": ("SCRIF, worst", 2),
        "worst_outage": ("Worst outage", None),
        "min_v_pu": ("Lowest V (pu)", 3),
        "cut_off_outage": ("Cut off by", None),
    }
    more = (after["cut_off_by"] - 1).map(lambda count: f" and {count} more" * (count > 0))
    after = after.assign(cut_off_outage=after["cut_off_outage"] + more)
    is_new = (after["scrif"] >= weak) & ~(after["worst_scrif"] >= weak)
    for caption, rows in (
        ("Plants that are strong only in the intact grid", after[is_new]),
        (f"The {'other ' * bool(is_new.any())}plants' worst outages that leave them connected", after[~is_new]),
    ):
        if len(shown := rows.head(_MOST_AFTER_OUTAGES).reset_index()):
            flags = {name: ~(shown[name] >= weak) for name in ("scrif", "worst_scrif")}
            some = f": the {len(shown)} weakest of {len(rows):,}" * (len(shown) < len(rows))
            yield table(caption + some, shown, heads, flags | {"min_v_pu": shown["min_v_pu"] < least_pu})

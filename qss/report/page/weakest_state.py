"""The report's section on the least short-circuit power that one outage leaves at converters and plants."""

import itertools
from collections.abc import Iterator

import numpy as np
import pandas as pd

from qss.model.errors import listing
from qss.report.buses import located
from qss.report.page.blocks import BUS_HEADS, Block, Table, Text, plural, table, unanswered
from qss.report.page.studies import NoAnswer, Studies
from qss.studies.screen import Screening

_MOST_PLANTS = 10
_HEADS = {
    **BUS_HEADS,
    "sc_n1_mva": ("Least Ssc (MVA)", 0),
    "scr_n1": ("Least SCR", 2),
    "worst_outage": ("After the loss of", None),
}


def section(found: Studies) -> Iterator[Block]:
    if isinstance(found.weakest, NoAnswer):
        yield unanswered("The search for the weakest state", found.weakest.reason)
    if not isinstance(found.weakest, pd.DataFrame):
        return
    yield Text(
        "The least short-circuit power after the loss of any one branch, synchronous machine or source, anywhere in "
        "the grid. A bus that the outage parts from all of them is cut off. SCRIF is lower than SCR, so an SCR "
        "that is below the limit of SCRIF is marked."
    )
    if isinstance(found.strength, pd.DataFrame) and len(stations := _after_outage(found, found.strength)):
        yield _table(found, "Converters", stations, "converter")
    if isinstance(found.plants, pd.DataFrame) and len(plants := _after_outage(found, found.plants)):
        cut_off = plants.index[plants["sc_n1_mva"] == 0]
        if len(plants) <= _MOST_PLANTS:
            yield _table(found, "Plants", plants, "plant")
            return
        if len(kept := plants.drop(cut_off)):
            shown = kept.head(_MOST_PLANTS)
            caption = f"Plants that no outage cuts off: the {len(shown)} weakest of {len(kept):,}"
            yield _table(found, caption, shown, "plant")
        if len(cut_off):
            yield Text(
                f"The least Ssc is 0 at {plural(len(cut_off), 'plant')}, which one outage cuts off, as that of a "
                f"plant's own step-up transformer does: {listing(cut_off)}. Set connection_bus to judge such a plant "
                "where it meets the grid."
            )


def gaps(found: Studies) -> list[str]:
    """The outages that leave a converter or plant too weak, and that the screening did not have."""
    frames = [frame for frame in (found.strength, found.plants) if isinstance(frame, pd.DataFrame)]
    if not (frames and isinstance(found.weakest, pd.DataFrame) and isinstance(found.screening, Screening)):
        return []
    screened = {"", *found.screening.outages.index, *found.screening.outages["elements"]}
    missed = dict.fromkeys(
        row.worst_outage
        for frame in frames
        for row in _after_outage(found, frame).itertuples()
        if 0 < row.scr_n1 < found.levels["weak"] and row.worst_outage not in screened
    )
    return [f"the loss of {listing(missed, 3)}, which leaves a weak grid at a converter or plant"] * bool(missed)


def _after_outage(found: Studies, frame: pd.DataFrame) -> pd.DataFrame:
    """Those that run, by their least SCR; those without one first."""
    rows = frame.loc[frame["verdict"] != "off", ["bus", "sc_mva", "scr"]]
    rows = rows.join(found.weakest[["sc_n1_mva", "worst_outage"]], on="bus")
    rows["sc_n1_mva"] = np.minimum(rows["sc_n1_mva"], rows["sc_mva"])
    share = (rows["sc_n1_mva"] / rows["sc_mva"]).mask(rows["sc_n1_mva"] == rows["sc_mva"], 1.0)
    rows["scr_n1"] = (rows["scr"] * share).mask(rows["sc_n1_mva"] == 0, 0.0)
    return located(found.case, rows.sort_values("scr_n1", kind="stable", na_position="first"))


def _table(found: Studies, caption: str, rows: pd.DataFrame, noun: str) -> Table:
    heads = {noun: (noun.capitalize(), None), **_HEADS}
    # SCRIF is never above SCR, so an SCR below that level already means a weak grid.
    flags = {"scr_n1": ~(rows["scr_n1"] >= found.levels["weak"]) & (rows["sc_n1_mva"] != 0)}
    rows = rows.assign(worst_outage=rows["worst_outage"].map(found.outage_label))
    made = table(caption, rows.rename_axis(noun).reset_index(), heads, flags)
    if (head := (_HEADS["scr_n1"][0], "n")) in made.heads:
        for cells in itertools.compress(made.rows, rows["sc_n1_mva"] == 0):
            cells[made.heads.index(head)] = ("cut off", "n")
    return made

"""The summary of the papers' figures beside ours."""

import pandas as pd

from qss.report.summaries import SHORT_ROWS, Answer, Block, Excerpt, Heading, Items, Summary


def reproduced(table: pd.DataFrame) -> Summary:
    counts = [
        f"{case}: {agree.sum()} of {len(agree)} agree within their tolerance."
        for case, agree in table.groupby("case", sort=False)["agree"]
    ]
    columns = ["published", "ours"] if table["agree"].all() else ["published", "ours", "agree"]
    shown = table.set_index(["case", "quantity"])[columns]
    furthest = (-table["difference"].abs() / table["tolerance"]).fillna(-float("inf")).argsort()[:SHORT_ROWS]
    blocks: list[Block] = [
        Heading("Published values and those of qss"),
        Answer([f"{table['agree'].sum():,} of {len(table):,} published values agree with those of qss."]),
        Items(counts),
        Excerpt("", shown, lambda rows: rows.iloc[furthest], "furthest off for their tolerance"),
        "PAPER_comparison.csv gives each value's place in the paper, its settings and its tolerance.",
    ]
    return Summary(blocks, {"comparison": table})

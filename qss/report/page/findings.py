"""The section after the verdict: all that is past a limit, in the intact grid and after the outages."""

from collections.abc import Iterator

import pandas as pd

from qss.report import findings, states
from qss.report.buses import path_label, with_places
from qss.report.page.blocks import Block, Outline, Text, plural, table, unanswered
from qss.report.page.studies import NoAnswer, Studies
from qss.studies.screen import Screening

_MOST_CAUSES, _MOST_EXISTING, _MOST_SKIPPED, _MOST_UNSOLVED = 16, 8, 50, 20


def section(found: Studies) -> Iterator[Block]:
    if isinstance(whole := found.whole_screening, NoAnswer):
        yield unanswered("The search for findings", whole.reason)
        return
    if skipped := findings.skipped_group(whole, _MOST_SKIPPED):
        yield Outline(skipped, "caution")
    if whole.existing is None and len(whole.findings):
        yield Text(
            "To tell what a project causes from what the grid had, give the grid without it as --against.", "quiet"
        )
    title = "Worst first" if whole.existing is None else "Caused by the project, worst first"
    yield from _causes(found, whole, whole.findings, title, _MOST_CAUSES, "bad")
    if whole.existing is not None:
        yield from _causes(found, whole, whole.existing, "In the grid without the project too", _MOST_EXISTING, "plain")


def _causes(found: Studies, whole: Screening, rows: pd.DataFrame, title: str, most: int, tone: str) -> Iterator[Block]:
    shown, left_out = findings.leading(rows, most)
    if len(shown):
        yield Text(title, "heading")
        groups = findings.groups(found.case, shown, whole.two_states)
        yield Outline([(heading, [with_places(found.case, text) for text in texts]) for heading, texts in groups], tone)
    if left_out:
        yield Text(
            f"The worst of each kind are shown. qss screen --all also lists the {plural(left_out, 'other cause')}."
        )


def unsolved(found: Studies, whole: Screening) -> Iterator[Block]:
    """Each outage once, in its worse state, but for those that the findings have told of."""
    shown = [(whole.findings, _MOST_CAUSES), *[(whole.existing, _MOST_EXISTING)] * (whole.existing is not None)]
    told = [
        name for rows, most in shown for name in findings.leading(rows, most)[0].query("quantity == 'status'")["outage"]
    ]
    rows = states.unsolved(whole).reset_index()
    in_both = rows["outage"].duplicated(keep=False)
    rows = rows.assign(state=rows["state"].mask(in_both, "both")).drop_duplicates("outage")
    if (rows := rows[~rows["outage"].isin(told)]).empty:
        return
    heads = {
        "outage": ("Outage", None),
        **({"state": ("State", None)} if whole.two_states else {}),
        "reason": ("Reason", None),
        "served_percent": ("Load that solves (%)", 1),
        "gives_way": ("Gives way at", None),
        "whose": ("Caused by", None),
    }
    some = f": the worst {_MOST_UNSOLVED} of {len(rows):,}" * (len(rows) > _MOST_UNSOLVED)
    rows = rows.head(_MOST_UNSOLVED)
    if whole.existing is not None:
        is_new = rows["outage"].isin(whole.findings.query("quantity == 'status'")["outage"])
        rows = rows.assign(whose=is_new.map({True: "the project", False: "the grid"}))
    rows = rows.assign(
        outage=rows["outage"].map(found.outage_label),
        reason=rows["reason"].str.replace("_", " "),
        gives_way=[path_label(found.case, path) for path in rows["gives_way"]],
    )
    yield table(f"{'Further outages' if told else 'Outages'} without a stable solution{some}", rows, heads)

"""The section with which a report opens: all that is past a limit, in the intact grid and after the outages."""

from collections.abc import Iterator

import pandas as pd

from qss.report import findings, states
from qss.report.page.blocks import Block, Outline, Text, plural, table, unanswered
from qss.report.page.studies import NoAnswer, Studies
from qss.studies.screen import Screening

_MOST_CAUSES, _MOST_EXISTING, _MOST_SKIPPED, _MOST_UNSOLVED = 30, 12, 50, 40


def section(found: Studies) -> Iterator[Block]:
    if isinstance(whole := found.whole_screening, NoAnswer):
        yield unanswered("The search for findings", whole.reason)
        return
    first, *others = findings.verdict(whole, by_kind=True)
    yield Text(first, "summary")
    yield from map(Text, others)
    if gaps := findings.not_checked(whole, found.gaps):
        yield Outline([findings.Group("Not checked", [f"{gap[0].upper()}{gap[1:]}." for gap in gaps])], "caution")
    if whole.two_states:
        yield Text(states.EXPLANATION)
    yield Outline(findings.skipped_group(whole, _MOST_SKIPPED), "bad")
    title = "Worst first" if whole.existing is None else "Caused by the project, worst first"
    yield from _causes(found, whole, whole.findings, title, _MOST_CAUSES, "bad")
    if whole.existing is not None:
        yield from _causes(found, whole, whole.existing, "In the grid without the project too", _MOST_EXISTING, "plain")


def _causes(found: Studies, whole: Screening, rows: pd.DataFrame, title: str, most: int, tone: str) -> Iterator[Block]:
    shown, left_out = findings.leading(rows, most)
    if len(shown):
        yield Text(title, "heading")
        yield Outline(findings.groups(found.case, shown, whole.two_states), tone)
    if left_out:
        yield Text(
            f"The worst of each kind are shown. qss screen --all also lists the {plural(left_out, 'other cause')}."
        )


def unsolved(whole: Screening) -> Iterator[Block]:
    """Each outage by itself, where the findings give only the worst that gives way at one place."""
    if (rows := states.unsolved(whole).reset_index()).empty:
        return
    heads = {
        "outage": ("Outage", None),
        **({"state": ("State", None)} if whole.two_states else {}),
        "reason": ("Reason", None),
        "served_percent": ("Solves (%)", 1),
        "gives_way": ("Gives way at", None),
    }
    some = f": the worst {_MOST_UNSOLVED} of {len(rows):,}" * (len(rows) > _MOST_UNSOLVED)
    shown = rows.assign(reason=rows["reason"].str.replace("_", " ")).head(_MOST_UNSOLVED)
    yield table(f"Outages without a stable solution{some}", shown, heads)

"""The one verdict with which a report opens. It is that of its worst part, and no pass while anything is in doubt."""

import dataclasses
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import pandas as pd

from qss.report import findings
from qss.report.page import plants, weakest_state
from qss.report.page.blocks import FAILS, HOLDS, UNPROVEN, Card, Grade, Section, Text, plural, worst_of
from qss.report.page.studies import Studies
from qss.report.poles import station_names
from qss.studies.screen import Screening

_STATES = {"frozen": "First seconds after an outage (frozen)", "settled": "Minutes after an outage (settled)"}
_WORDS = {"bad": "Does not hold", "caution": "Not proven", "good": "Holds"}
_THE_GRIDS_OWN = Grade("past a limit without the project too", "bad")


class Part(NamedTuple):
    name: str
    anchor: str
    grade: Grade
    text: str


class Verdict(NamedTuple):
    """`gaps` is what was not checked or has no answer."""

    grade: Grade
    answer: str
    parts: list[Part]
    gaps: list[str]


def overall(found: Studies, cards: list[Card], sections: Sequence[Section], has_warnings: bool) -> Verdict:
    """`has_warnings` is about those that can change the answer."""
    parts = [*_of_findings(found), *_of_converters(found, cards)]
    if found.plants is not None:
        parts.append(Part("Plants", "plants", plants.grade(found), plants.summary(found)))
    gaps = _gaps(found, sections)
    tone = worst_of([HOLDS, *(part.grade for part in parts), *[UNPROVEN] * (bool(gaps) or has_warnings)]).tone
    tone = "good" if tone == "plain" else tone  # a part that is off
    return Verdict(Grade(_WORDS[tone], tone), _answer(found, parts, tone), parts, gaps)


def _gaps(found: Studies, sections: Sequence[Section]) -> list[str]:
    whole = found.whole_screening
    gaps = findings.not_checked(whole, found.gaps) if isinstance(whole, Screening) else list(found.gaps)
    gaps += ["any outage, since there is none to screen"] * (isinstance(whole, Screening) and whole.outages.empty)
    gaps += weakest_state.gaps(found)
    if isinstance(whole, Screening) and (skipped := len(findings.not_run(whole))):
        gaps.insert(0, f"{plural(skipped, 'outage')} of the list, which could not be run")
    for section in sections:
        if any(isinstance(block, Text) and block.kind == "unanswered" for block in section.blocks):
            gaps.append(f"what has no answer under “{section.title}”")
    return [f"{gap[0].upper()}{gap[1:]}." for gap in gaps]


def _is_measured(rows: pd.DataFrame) -> pd.Series:
    """The others are findings only in that they could not be run or computed."""
    has_failed = (rows["quantity"] == "status") & ~rows["detail"].astype(str).str.startswith("not run: ")
    return has_failed | rows["value"].notna()


def _of_findings(found: Studies) -> Iterator[Part]:
    if not isinstance(whole := found.whole_screening, Screening):
        yield Part("Limits and outages", "findings", UNPROVEN, "They could not be screened.")
        return
    yield (intact := _part(whole, "Intact grid", "outage == ''"))
    if whole.outages.empty:
        return
    skipped = list(findings.not_run(whole).index)
    parts = [
        _part(whole, name, f"outage != '' and state == '{state}'", skipped)
        for state, name in (_STATES if whole.two_states else {"settled": "After an outage"}).items()
    ]
    if len(parts) > 1 and parts[0].text == parts[1].text and parts[0].grade == parts[1].grade:
        parts = [parts[0]._replace(name="After an outage, in each state")]
    for part in parts:
        if part.grade == HOLDS and intact.grade != HOLDS:  # what the intact grid has is not listed again
            part = part._replace(grade=Grade("no worse", "plain"), text="No outage adds a finding.")
        yield part


def _part(whole: Screening, name: str, where: str, skipped: Sequence[str] = ()) -> Part:
    own = whole.findings[~whole.findings["outage"].isin(skipped)].query(where)
    existing = None if whole.existing is None else whole.existing.query(where)
    sentences, grades = [], [HOLDS]
    for rows, grade, opening in (
        (own, FAILS, "" if existing is None else "The project causes or worsens "),
        (existing, _THE_GRIDS_OWN, "The grid already had "),
    ):
        if rows is not None and len(rows):
            grades.append(grade if _is_measured(rows).any() else UNPROVEN)
            first, *kinds = findings.verdict(dataclasses.replace(whole, findings=rows, existing=None), by_kind=True)
            sentences += [opening + first.replace(" in the intact grid", ""), *kinds * (rows is own)]
    if not sentences:
        return Part(name, "", HOLDS, "No finding.")
    if own.empty:
        sentences.insert(0, "The project causes no finding.")
    return Part(name, "findings", worst_of(grades), " ".join(sentences))


def _of_converters(found: Studies, cards: list[Card]) -> Iterator[Part]:
    if cards:
        noun = "converter" if station_names(found.case).is_unique else "converter station"
        counts = "; ".join(f"{count} {word}" for word, count in Counter(card.grade.word for card in cards).items())
        yield Part("Converters", "converters", cards[0].grade, f"{plural(len(cards), noun)}: {counts}.")


def _answer(found: Studies, parts: list[Part], tone: str) -> str:
    if not isinstance(whole := found.whole_screening, Screening):
        return (
            "The outages could not be screened" + ", and even the intact grid is past a limit" * (tone == "bad") + "."
        )
    total = plural(len(whole.outages), "outage")
    if tone != "bad":
        after = f" or after the {total} screened{', in either state' * whole.two_states}" * bool(len(whole.outages))
        doubt = " But what follows could change that." * (tone == "caution")
        return f"Nothing was found past a limit, in the intact grid{after}.{doubt}"
    own = whole.findings[_is_measured(whole.findings)]
    is_the_grids = whole.existing is not None and _is_measured(whole.existing).any()
    if len(own):
        outages = own["outage"][own["outage"] != ""]
        places = ["with everything in service"] * (len(outages) < len(own))
        places += [f"after {outages.nunique():,} of {total}"] * bool(len(outages))
        subject = (
            "The grid is past a limit"
            if whole.existing is None
            else "The project takes the grid past a limit, or further past one,"
        )
        worst = f" The worst is the loss of {found.outage_label(outages.iloc[0])}." if len(outages) else ""
        return f"{subject} {' and '.join(places)}.{worst}"
    if is_the_grids:
        known = "" if whole.findings.empty else " that could be computed"
        return f"The project causes no finding{known}, but the grid is past a limit with or without it."
    failing = " and ".join(part.name.lower() for part in parts if part.grade.tone == "bad")
    return f"A figure is past its limit at the {failing}."

"""A report's warnings: those that can change its verdict stand beside it, and the rest are at the end."""

from collections.abc import Iterable
from typing import NamedTuple

from qss.report import cautions
from qss.report.account import is_account
from qss.report.buses import with_places
from qss.report.cautions import Topic
from qss.report.page.blocks import plural
from qss.report.page.studies import Studies
from qss.studies.screen import Screening


class Warnings(NamedTuple):
    """`beside` has each pressing subject, its first warning in brief, and how many more it has.

    `further` has every warning that does not stand there in full. `others` counts those that change nothing.
    """

    beside: list[tuple[str, str, int]]
    others: str
    further: list[Topic]


def arranged(found: Studies, notes: Iterable[str], of_curves: Iterable[str]) -> Warnings:
    has_indices = found.strength is not None or found.plants is not None
    rests_on = cautions.basis(strength=has_indices, outages=True, adjust=found.adjust)
    whole = found.whole_screening
    told = whole.unchecked if isinstance(whole, Screening) else ()  # as not checked
    notes = [note for note in dict.fromkeys(notes) if not is_account(note) and note not in told]
    pressing, others = cautions.ranked(notes, rests_on)
    of_curves = [note for note in of_curves if not is_account(note) and note not in notes]
    others += [Topic("At some point of a curve or surface", of_curves)] * bool(of_curves)
    briefs = [cautions.brief(topic.warnings[0]) for topic in pressing]
    further = [
        Topic(subject, [with_places(found.case, text) for text in texts if text not in briefs])
        for subject, texts in (*pressing, *others)
    ]
    return Warnings(
        [
            (topic.subject, with_places(found.case, brief), len(topic.warnings) - 1)
            for topic, brief in zip(pressing, briefs, strict=True)
        ],
        plural(cautions.count(others), "other warning" if pressing else "warning") if others else "",
        [topic for topic in further if topic.warnings],
    )

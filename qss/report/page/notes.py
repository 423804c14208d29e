"""A report's warnings: those that can change its verdict stand beside it, and the rest are at the end."""

from collections.abc import Iterable
from typing import NamedTuple

import pandas as pd

from qss.report import cautions
from qss.report.account import is_account
from qss.report.buses import with_places
from qss.report.cautions import Topic
from qss.report.page.blocks import plural
from qss.report.page.studies import Studies
from qss.studies.psi_curve import PsiCurve
from qss.studies.screen import Screening


class Warnings(NamedTuple):
    """`beside` has each pressing subject, its first warning in brief, and how many more it has.

    `further` has every warning that does not stand there in full. `others` counts those that change nothing.
    """

    beside: list[tuple[str, str, int]]
    others: str
    further: list[Topic]


def _of_curves_alone(found: Studies) -> set[str]:
    """No verdict rests on those curves."""
    if not isinstance(found.strength, pd.DataFrame):
        return set()
    curves = [curve for curve in found.psi_curves.values() if isinstance(curve, PsiCurve)]
    return {note for curve in curves for note in curve.assumptions}.difference(found.strength.attrs["assumptions"])


def arranged(found: Studies, notes: Iterable[str]) -> Warnings:
    has_indices = found.strength is not None or found.plants is not None
    rests_on = cautions.basis(strength=has_indices, outages=True, adjust=found.adjust)
    whole = found.whole_screening
    told = whole.unchecked if isinstance(whole, Screening) else ()  # as not checked
    notes = [note for note in dict.fromkeys(notes) if not is_account(note) and note not in told]
    of_curves = [note for note in notes if note in _of_curves_alone(found)]
    pressing, others = cautions.ranked((note for note in notes if note not in of_curves), rests_on)
    others += [Topic("PSI against ESCR", of_curves)] * bool(of_curves)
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

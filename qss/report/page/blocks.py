"""What a page is made of: cards with verdicts, and sections of text, tables and pictures."""

import base64
import io
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import matplotlib.style
import numpy as np
import pandas as pd

from qss.model.case import Case
from qss.report import states
from qss.report.plots import Drawing, figure_of
from qss.report.summaries import filled
from qss.studies.screen import Screening

# The browser sets the text, so ids in any script show; the salt makes the same report come out the same.
_SVG = {"svg.fonttype": "none", "svg.hashsalt": "qss"}
TONES = ("bad", "caution", "plain", "good")  # worst first
_HIGHEST_RATIO = 100  # beyond it, a short-circuit ratio tells only that the infeed is small
BUS_HEADS = {"bus": ("Bus", None), "bus_name": ("Bus name", None), "kv": ("kV", 1)}

Cell = tuple[str, str]  # its text and its CSS class


class Text(NamedTuple):
    text: str
    kind: str = "text"  # or "quiet", "heading" or "unanswered"


class Table(NamedTuple):
    caption: str
    heads: list[Cell]
    rows: list[list[Cell]]
    kind: str = "table"


class Picture(NamedTuple):
    address: str
    description: str
    width_in: float
    kind: str = "picture"


class Outline(NamedTuple):
    """Headings, each with its sentences."""

    groups: Sequence[tuple[str, list[str]]]
    tone: str
    kind: str = "outline"


class Grade(NamedTuple):
    word: str
    tone: str

    @property
    def rank(self) -> int:
        return TONES.index(self.tone)


FAILS, UNPROVEN, HOLDS = Grade("past a limit", "bad"), Grade("not proven", "caution"), Grade("within limits", "good")


class Card(NamedTuple):
    """A converter station. Its grade is the worst of all that it says."""

    name: str
    grade: Grade
    about: str
    sentences: list[str]
    figures: Table | None = None
    kind: str = "card"


Block = Text | Table | Picture | Outline | Card


class Section(NamedTuple):
    anchor: str
    title: str
    blocks: list[Block]


def worst_of(grades: Iterable[Grade]) -> Grade:
    return min(grades, key=lambda grade: grade.rank)


def where_solved(screening: object) -> Grade:
    """The best grade that a converter or plant can have: an outage without a stable solution leaves it no figures."""
    if not isinstance(screening, Screening):
        return UNPROVEN
    has_failed = len(states.unsolved(screening)) > 0
    return Grade("within limits where the grid solves", "plain") if has_failed else HOLDS


def unanswered(subject: str, reason: str) -> Text:
    return Text(f"{subject} has no answer: {reason}.", "unanswered")


def number(value: float, digits: int) -> str:
    if np.isnan(value):
        return "–"
    return f"{value:z,.{digits}f}".replace("inf", "∞").replace("-", "−")


def figure_cell(name: str, value: float, digits: int, is_past: bool) -> Cell:
    if name == "kv" and value > 0:
        return f"{value:g}", "n"
    is_far_off = "scr" in name and _HIGHEST_RATIO < value < np.inf
    return f"over {_HIGHEST_RATIO}" if is_far_off else number(value, digits), "n past" if is_past else "n"


def plural(count: int, word: str) -> str:
    return f"{count:,} {word}" + ("" if count == 1 else "es" if word.endswith(("s", "ch")) else "s")


def table(caption: str, frame: pd.DataFrame, columns: Mapping[str, tuple[str, int | None]], flags: Any = None) -> Table:
    """`columns` gives each one's head and decimals, None for text. `flags` marks cells past a threshold."""
    said = filled(frame[[name for name in columns if name in frame]])
    columns = {name: look for name, look in columns.items() if name in said}
    heads = [(head, "" if digits is None else "n") for head, digits in columns.values()]
    cells = [
        [
            (str(value), "") if digits is None else figure_cell(name, value, digits, past)
            for value, past in zip(frame[name], (flags or {}).get(name, [False] * len(frame)), strict=True)
        ]
        for name, (_, digits) in columns.items()
    ]
    return Table(caption, heads, [list(row) for row in zip(*cells, strict=True)])


def picture(case: Case, result: Any, description: str, draw: Drawing | None = None) -> Picture:
    svg = io.BytesIO()
    with matplotlib.style.context(["default", _SVG]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = figure_of(result, draw, case)
        figure.savefig(svg, format="svg", dpi=150, metadata={"Date": None})
    return Picture(
        f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}",
        description,
        figure.get_figwidth(),
    )

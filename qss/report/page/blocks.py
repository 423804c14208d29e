"""What a page is made of: cards with verdicts, and sections of text, tables and pictures."""

import base64
import io
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import matplotlib.style
import numpy as np
import pandas as pd

from qss.report.plots import Drawing, figure_of
from qss.report.summaries import filled

# The browser sets the text, so ids in any script show; the salt makes the same report come out the same.
_SVG = {"svg.fonttype": "none", "svg.hashsalt": "qss"}
TONES = ("bad", "caution", "good", "plain")  # worst first
BUS_HEADS = {"bus": ("Bus", None), "bus_name": ("Bus name", None), "kv": ("kV", 1)}


class Text(NamedTuple):
    text: str
    kind: str = "text"  # or "summary", "heading" or "unanswered"


class Table(NamedTuple):
    """A cell is its text and its CSS class."""

    caption: str
    heads: list[tuple[str, str]]
    rows: list[list[tuple[str, str]]]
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


Block = Text | Table | Picture | Outline


class Section(NamedTuple):
    anchor: str
    title: str
    blocks: list[Block]


class Check(NamedTuple):
    name: str
    value: str
    threshold: str
    met: bool


class Card(NamedTuple):
    """`badges` are words, each with its tone; the first is the verdict."""

    name: str
    about: str
    badges: list[tuple[str, str]]
    sentences: list[str]
    checks: list[Check]

    @property
    def tone(self) -> str:
        return min((tone for _, tone in self.badges), key=TONES.index)


def unanswered(subject: str, reason: str) -> Text:
    return Text(f"{subject} has no answer: {reason}.", "unanswered")


def number(value: float, digits: int) -> str:
    if np.isnan(value):
        return "–"
    if digits > 1 and abs(value) >= 1000:  # such a ratio would only widen its column
        digits = 0
    return f"{value:z,.{digits}f}".replace("inf", "∞").replace("-", "−")


def plural(count: int, word: str) -> str:
    return f"{count:,} {word}" + ("" if count == 1 else "es" if word.endswith(("s", "ch")) else "s")


def table(caption: str, frame: pd.DataFrame, columns: Mapping[str, tuple[str, int | None]], flags: Any = None) -> Table:
    """`columns` gives each one's head and decimals, None for text. `flags` marks cells past a threshold."""
    said = filled(frame[[name for name in columns if name in frame]])
    columns = {name: look for name, look in columns.items() if name in said}
    heads = [(head, "" if digits is None else "n") for head, digits in columns.values()]
    cells = [
        [
            (str(value), "") if digits is None else (number(value, digits), "n past" if past else "n")
            for value, past in zip(frame[name], (flags or {}).get(name, [False] * len(frame)), strict=True)
        ]
        for name, (_, digits) in columns.items()
    ]
    return Table(caption, heads, [list(row) for row in zip(*cells, strict=True)])


def picture(result: Any, description: str, draw: Drawing | None = None) -> Picture:
    svg = io.BytesIO()
    with matplotlib.style.context(["default", _SVG]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = figure_of(result, draw)
        figure.savefig(svg, format="svg", dpi=150, metadata={"Date": None})
    return Picture(
        f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}",
        description,
        figure.get_figwidth(),
    )

"""What a command has to say, apart from how it is shown: `terminal` prints a summary, `export` saves it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from qss.model.case import Case, tables_of
from qss.studies.common import single_values
from qss.studies.screen import Screening

MOST_ROWS, SHORT_ROWS = (
    30,
    20,
)  # in the terminal: the longest table shown whole, and what a longer one is cut to


class LongTable(NamedTuple):
    """A table that is made only when wanted, and in parts, as it may exceed memory."""

    rows: int
    parts: Callable[[], Iterator[pd.DataFrame]]


Table: TypeAlias = pd.DataFrame | LongTable


class Heading(NamedTuple):
    text: str


class Answer(NamedTuple):
    """What a summary opens with, after its title: a sentence or two, and what the study itself leaves open."""

    lines: list[str]
    doubts: Sequence[str] = ()


class Items(NamedTuple):
    """Sentences, one below the other."""

    lines: list[str]


class Outline(NamedTuple):
    """Headings, each with its sentences."""

    groups: Sequence[tuple[str, list[str]]]


class Excerpt(NamedTuple):
    """A table as people read it. A named index holds the rows' labels.

    `short` makes what stands in for a long table, and `which` says what rows that holds; by default the first.
    A label or column that is named for a table of the case, or `converter`, `plant`, `element` or `outage`, says what
    the rows are about, so that they can be named and narrowed.
    """

    caption: str
    table: Table
    short: Callable[[Any], pd.DataFrame] | None = None
    which: str = "the first"
    decimals: int | Mapping[str, int] | None = None  # by default, what suits each column's unit and size
    hidden: int = 0  # the rows that narrowing has taken out


class Stack(list[Any]):
    """Results whose plots share a picture, one above the other."""


class Screened(NamedTuple):
    """A screening as its plot shows it: the findings of the `whole`, and then a ranking for each of some parts."""

    whole: Screening
    ranked: list[Screening]
    gaps: Sequence[str] = ()  # what was not checked, besides what the screening itself knows of


Block = Heading | Answer | Items | Outline | Excerpt | str


@dataclass
class Summary:
    """`blocks` are for reading. `figures` and `tables`, the main one first, are the whole result."""

    blocks: list[Block]
    tables: dict[str, Table]
    figures: dict[str, Any] = field(default_factory=dict)
    machines: str = "regulating"
    assumptions: tuple[str, ...] = ()
    drawn: Any = None  # what a plot shows
    leading: tuple[str, ...] = ()  # the tables that JSON gives first; elsewhere scripts rely on the order
    front: Callable[[], pd.DataFrame] | None = None  # the sheet that a workbook opens at

    @property
    def answer(self) -> Answer:
        return next(block for block in self.blocks if isinstance(block, Answer))


def of_result(result: Any, blocks: list[Block], tables: dict[str, Table]) -> Summary:
    """The summary of a study's result: a `Result`, or a labelled DataFrame."""
    figures = dict(result.attrs) if isinstance(result, pd.DataFrame) else single_values(result)
    assumptions = result.attrs["assumptions"] if isinstance(result, pd.DataFrame) else result.assumptions
    machines = figures["machines"]
    figures = {name: value for name, value in figures.items() if name not in ("study", "machines", "assumptions")}
    return Summary(blocks, tables, figures, machines, tuple(assumptions), result)


def title(case: Case, subject: str, machines: str | None = None) -> Heading:
    """How generators respond is said only where the case has some."""
    basis = f" (machines {machines})" if machines and len(tables_of(case)["generator"]) else ""
    return Heading(f"{case.name or 'Case'}: {subject}{basis}")


def parts(table: Table) -> Iterator[pd.DataFrame]:
    return table.parts() if isinstance(table, LongTable) else iter([table])


def row_count(table: Table) -> int:
    return table.rows if isinstance(table, LongTable) else len(table)


def spaced(count: int, most: int = 11) -> Any:
    """Evenly spaced positions, with both ends."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(np.int64))


def sampled(caption: str, frame: pd.DataFrame) -> Excerpt:
    return Excerpt(caption, frame, lambda rows: rows.iloc[spaced(len(rows))], "evenly spaced")


def with_labels(frame: pd.DataFrame, name: str) -> pd.DataFrame:
    """With a name in text for each level of its index, so that files and the terminal show the labels."""
    own = frame.index.names
    spare = [name] if len(own) == 1 else [f"{name}_{level}" for level in range(len(own))]
    return frame.rename_axis(
        [other if given in (None, "") else str(given) for given, other in zip(own, spare, strict=True)]
    )


def filled(frame: pd.DataFrame) -> pd.DataFrame:
    """Without the columns that say nothing."""
    return frame.loc[:, (frame.notna() & (frame != "")).any()]


def fixed(value: float, decimals: int = 3) -> str:
    """A number for reading: a dash for none, and no sign on a zero."""
    if np.isnan(value):
        return "-"
    return f"{value:.3e}" if 1e9 <= abs(value) < np.inf else f"{value:z.{decimals}f}"


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"

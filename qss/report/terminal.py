"""Summaries as text within 80 columns. Whatever an id holds, the terminal gets only visible characters."""

import re
import textwrap
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, TextIO

import numpy as np
import pandas as pd

from qss.report.characters import cell_width, readable
from qss.report.summaries import (
    MOST_ROWS,
    SHORT_ROWS,
    Answer,
    Block,
    Excerpt,
    Heading,
    Items,
    Outline,
    counted,
    fixed,
    parts,
    row_count,
)
from qss.studies.row_times import label_text

WIDTH = 80
_GAP = "  "
_MOST_COLUMNS, _SHORT_COLUMNS = 14, 4
_WIDEST_TEXT, _WIDEST_HEAD = 50, 16
_COUNTS = ("weak", "past", "unknown", "no_solution", "off")  # of a year; they may be NaN, or quarter hours
_HEAD_BREAKS = re.compile(r"(?<=[._ ])")

Line = tuple[str, str]  # the text, and its style in a terminal


class _Column(NamedTuple):
    head: list[str]
    cells: list[str]
    numeric: bool
    width: int


def show(blocks: list[Block], stream: TextIO, everything: bool = False) -> None:
    """Print blocks; `everything` lifts the limits on rows and columns."""
    lines = _lines(blocks, stream.encoding or "utf-8", everything)
    if not stream.isatty():
        stream.writelines(f"{text}\n" for text, _ in lines)
        return
    from rich.console import Console
    from rich.text import Text

    console = Console(file=stream, soft_wrap=True)
    for text, style in lines:
        console.print(Text(text, style))


def _lines(blocks: list[Block], encoding: str, everything: bool) -> Iterator[Line]:
    for at, block in enumerate(blocks):
        if at:
            yield "", ""
        if isinstance(block, Excerpt):
            yield from _excerpt(block, encoding, everything)
        elif isinstance(block, Heading):
            yield from _wrapped(block.text, encoding, "bold")
        elif isinstance(block, Answer | Items):
            for text in block.lines:
                yield from _wrapped(text, encoding, indent="  ")
        elif isinstance(block, Outline):
            for heading, sentences in block.groups:
                yield from _wrapped(heading, encoding, "bold", indent="    ")
                for text in sentences:
                    yield from _wrapped(f"  - {text}", encoding, indent="    ")
        else:
            yield from _wrapped(block, encoding)


def _wrapped(text: str, encoding: str, style: str = "", indent: str = "") -> list[Line]:
    text = readable(text, encoding)
    for width in (WIDTH, WIDTH // 2):  # East Asian characters take two cells each
        lines = textwrap.wrap(text, width, subsequent_indent=indent, break_on_hyphens=False)
        if all(cell_width(line) <= WIDTH for line in lines):
            break
    return [(line, style) for line in lines]


def _excerpt(excerpt: Excerpt, encoding: str, everything: bool) -> Iterator[Line]:
    rows, left_out = row_count(excerpt.table), []
    if everything or rows <= MOST_ROWS:
        frame = pd.concat(parts(excerpt.table))
    else:
        frame = next(parts(excerpt.table)).head(SHORT_ROWS) if excerpt.short is None else excerpt.short(excerpt.table)
        left_out.append(f"{len(frame):,} of {rows:,} rows, {excerpt.which}")
    if not everything and frame.shape[1] > _MOST_COLUMNS:
        left_out.append(f"{_SHORT_COLUMNS} of {frame.shape[1]:,} columns")
        frame = frame.iloc[:, :_SHORT_COLUMNS]
    yield from _wrapped(excerpt.caption, encoding, "bold")
    yield from _table(frame, encoding, excerpt.decimals) if rows else [("(no rows)", "")]
    if left_out:
        yield from _wrapped(f"({'; '.join(left_out)}; see the rest with --all or --out)", encoding, "dim")
    if excerpt.hidden:
        yield f"(narrowing hides {counted(excerpt.hidden, 'row')})", "dim"


def _table(frame: pd.DataFrame, encoding: str, decimals: int | Mapping[str, int] | None) -> Iterator[Line]:
    """Columns that do not fit go on in further panels, each with the rows' labels."""
    named = [(at, name) for at, name in enumerate(frame.index.names) if name is not None]
    labels = [(name, _as_array(frame.index.get_level_values(at))) for at, name in named]
    widest = _WIDEST_TEXT
    keys = [_column(name, values, encoding, widest, label=True) for name, values in labels]
    while _span(keys) > WIDTH - 2 * len(_GAP) - _WIDEST_HEAD and widest > 8:
        widest -= 2
        keys = [_column(name, values, encoding, widest, label=True) for name, values in labels]
    widest = max(min(_WIDEST_TEXT, WIDTH - _span(keys) - len(_GAP)), 8)
    panels = [list(keys)]
    for name, values in frame.items():
        digits = decimals.get(name) if isinstance(decimals, Mapping) else decimals
        column = _column(name, _as_array(values), encoding, widest, digits)
        if _span([*panels[-1], column]) > WIDTH and len(panels[-1]) > len(keys):
            panels.append(list(keys))
        panels[-1].append(column)
    for at, panel in enumerate(panels):
        if at:
            yield "", ""
        depth = max(len(column.head) for column in panel)
        for cells in zip(*([""] * (depth - len(column.head)) + column.head for column in panel), strict=True):
            yield _row(panel, cells), "bold"
        yield _row(panel, ["-" * column.width for column in panel]), "dim"
        for cells in zip(*(column.cells for column in panel), strict=True):
            yield _row(panel, cells), ""


def _as_array(values: pd.Index | pd.Series) -> Any:
    """As objects where NumPy would turn times into nanoseconds, or whole numbers with a gap into fractions."""
    is_plain = isinstance(values.dtype, np.dtype) and values.dtype.kind not in "Mm"
    return values.to_numpy(None if is_plain else object)


def _span(columns: list[_Column]) -> int:
    return sum(column.width for column in columns) + len(_GAP) * (len(columns) - 1)


def _row(panel: list[_Column], cells: Any) -> str:
    padded = []
    for column, cell in zip(panel, cells, strict=True):
        space = " " * (column.width - cell_width(cell))
        padded.append(space + cell if column.numeric else cell + space)
    return _GAP.join(padded).rstrip()


def _column(
    name: object, values: Any, encoding: str, widest: int, decimals: int | None = None, label: bool = False
) -> _Column:
    if values.dtype.kind == "f" and name == "kv":
        cells = ["-" if np.isnan(kv) else f"{kv:g}" for kv in values.tolist()]
    elif values.dtype.kind == "f":
        decimals = _decimals(str(name), values) if decimals is None else decimals
        cells = [f"{value:z.7g}" if label else fixed(value, decimals) for value in values.tolist()]
    else:
        cells = [_cut(readable(_cell(value), encoding), widest) for value in values.tolist()]
    numeric = values.dtype.kind in "fiu" or any(isinstance(value, float) and value == value for value in values)
    width = max(map(cell_width, cells), default=0)
    head = [""]
    for word in _HEAD_BREAKS.split(readable(str(name), encoding)):
        if head[-1] and cell_width(head[-1] + word) > min(widest, max(width, _WIDEST_HEAD + 8 * label)):
            head.append("")
        head[-1] += word
    head = [_cut(line.rstrip(), widest) for line in head]
    return _Column(head, cells, numeric, max(width, *map(cell_width, head)))


def _cell(value: object) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float):
        return fixed(value, 1 if abs(value) >= 1000 else 4)
    return "-" if value is None or value is pd.NA else label_text(value)


def _decimals(name: str, values: Any) -> int:
    """One count for a whole column, so that the points line up."""
    largest = np.abs(values[np.isfinite(values)]).max(initial=0.0)
    if name in _COUNTS:
        return 2 if (values % 1 > 0).any() else 0
    if name.endswith(("_deg", "_percent")):
        return 2
    if name.endswith("dv_dq"):
        return 5
    if name.endswith(("_mw", "_mvar", "_mva", "_kv")):
        return 1 if largest >= 1000 else 2 if largest >= 1 or largest < 5e-7 else 4
    if name.endswith(("scr", "scrif", "psi")):  # a huge ratio must not round a small one up to its threshold
        return 2 if largest >= 100 else 4
    return 1 if largest >= 1000 else 2 if largest >= 100 else 4


def _cut(text: str, widest: int) -> str:
    """Long ids often differ only at their ends, so the middle goes."""
    keep, cut = widest - 3, text
    while cell_width(cut) > widest:
        cut = f"{text[: keep - keep // 2]}...{text[len(text) - keep // 2 :]}"
        keep -= 1
    return cut

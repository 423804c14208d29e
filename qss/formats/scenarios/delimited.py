"""The cells of a text file, split at the separator that its header shows."""

import csv
import re
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path

from qss.formats.scenarios.header import ROWS_SEARCHED, path_score
from qss.formats.scenarios.sheet import CELL_END, WORDING, Sheet, check_size
from qss.formats.text import read_bytes, text_of_bytes
from qss.model.case import Case
from qss.model.errors import CaseError
from qss.model.headers import Headers

# A single column shows no separator. It gets the first, so that a comma in it is part of a number.
_SEPARATORS = ";\t,|"
_SEP_LINE = re.compile(r'(?i)"?sep=([^"\w])"?[,;\t ]*')
_MAY_HOLD_PATH = re.compile(r"[^\W\d] ?\.")
_CONTENT = re.compile(rf"[^\s{CELL_END}\ufeff\u200b]")
_WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_LINES_TRIED = 20


def read_delimited(path: Path, case: Case) -> Sheet:
    notes: list[str] = []
    lines = _lines(path, notes)
    if stated := _SEP_LINE.fullmatch(lines[0]):
        lines[0] = ""
    separator = stated[1] if stated else _separator(lines, Headers(case))
    check_size(path, len(lines), sum(line.count(separator) + 1 for line in lines))
    sheet = Sheet(str(path), separator, notes=notes)
    numbered = enumerate(lines, 1)
    for number, line in numbered:
        if '"' in line or separator == " ":
            try:
                row = CELL_END.join(_quoted_cells(line, (later for _, later in numbered), separator))
            except csv.Error:
                raise CaseError(
                    f"{path}: line {number}: a quote is not closed; close it, or save the table again as CSV"
                ) from None
        else:
            row = line.replace(separator, CELL_END)
        if _CONTENT.search(row):
            sheet.add(number, row)
    return sheet


def _lines(path: Path, notes: list[str]) -> list[str]:
    data = read_bytes(path, WORDING)
    if data.startswith(_WORKBOOK_STARTS):
        raise CaseError(f"{path}: this is a workbook or an archive, not text; save the table as .xlsx or CSV")
    text = text_of_bytes(data, path, notes, WORDING).rstrip("\n")
    check_size(path, text.count("\n"), 0)
    return text.split("\n")


def _separator(lines: list[str], headers: Headers) -> str:
    """The one that lays bare the most paths in a line."""
    head = islice(filter(str.strip, lines), ROWS_SEARCHED)
    tried = list(islice(filter(_MAY_HOLD_PATH.search, head), _LINES_TRIED))

    def score(separator: str) -> tuple[int, ...]:
        return max((path_score(_split(line, separator), headers) for line in tried), default=(0,))

    scores = {separator: score(separator) for separator in _SEPARATORS}
    best = max(scores, key=scores.__getitem__)
    # Headers hold spaces for many reasons, so those separate only where nothing else gives a path.
    return " " if not scores[best][0] and not any(best in line for line in tried) and score(" ")[0] else best


def _split(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:  # one cell is huge
        return []


def _quoted_cells(line: str, later: Iterator[str], separator: str) -> list[str]:
    """One row, which takes further lines from `later` while a quote is open."""

    def source() -> Iterator[str]:
        yield from (f"{text}\n" for text in chain([line], later))
        raise csv.Error

    cells = next(csv.reader(source(), delimiter=separator, skipinitialspace=True), [])
    # A second stray quote closes the first, and the rows between them could pass for a remark.
    drawn_in = (part for cell in cells if "\n" in cell for part in cell.split("\n")[1:])
    if any(part.count(separator) >= max(len(cells) - 1, 1) for part in drawn_in):
        raise csv.Error
    return cells

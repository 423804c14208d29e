"""Tables as they are written out: their rows, and their numbers in bulk."""

import re

import numpy as np
from numpy.typing import NDArray

from qss.formats.matpower.scanner import Fault, Token

_COMMENT = re.compile(r"[%#].*")
_TEXT = re.compile(r"""'([^'\n]*(?:''[^'\n]*)*)'|"([^"\n]*)"|[%#].*|\.\.\..*|([^\s,;])""")
_CELL_TEXT = re.compile(r"""([%#].*|\.\.\..*)|(?<![\w)\]}.'])'[^'\n]*(?:''[^'\n]*)*'|"[^"\n]*["]""")
_TIGHT_COMMA = re.compile(r",(?<=[0-9],)[0-9]")
_BLANK_BETWEEN = re.compile(r"[0-9]\s+[-+.0-9]")
_EMPTY_VALUE = re.compile(r",\s*,")


def split_rows(table: Token) -> tuple[list[str], list[int]]:
    """The rows of a [] table, without comments, and the line of each."""
    body = table.text[1:-1]
    for mark in "%#":
        if mark in body:
            body = _COMMENT.sub("", body)
    texts = body.split("\n")
    if "..." in body:
        _join_continued(texts)
    rows = [text.rstrip("; \t") for text in texts]
    lines = [line for line, row in enumerate(rows, table.line) if row and not row.isspace()]
    rows = [rows[line - table.line] for line in lines]
    if ";" in "".join(rows):
        parts = [(part, line) for row, line in zip(rows, lines, strict=True) for part in row.split(";")]
        rows, lines = [part for part, _ in parts if part.strip()], [at for part, at in parts if part.strip()]
    if "," in body:
        _check_commas(rows, lines)
    return rows, lines


def _join_continued(texts: list[str]) -> None:
    """Move each run of lines that end in ... onto its first."""
    pieces: list[str] = []
    for at, text in enumerate(texts):
        piece, continued, _ = text.partition("...")
        pieces.append(piece)
        texts[at] = ""
        if not continued or at == len(texts) - 1:
            texts[at + 1 - len(pieces)] = " ".join(pieces)
            pieces = []


def _check_commas(rows: list[str], lines: list[int]) -> None:
    """MATLAB would read 1,05 as two values, and shift every later column."""
    for row, line in zip(rows, lines, strict=True):
        if _TIGHT_COMMA.search(row) and _BLANK_BETWEEN.search(row) and "(" not in row:
            raise Fault(line, "a number seems to have a decimal comma; write a point, and no separator in 1000")
        if _EMPTY_VALUE.search(row):
            raise Fault(line, "there is no value between two commas")


def plain_numbers(rows: list[str]) -> NDArray[np.float64] | None:
    """The rows as a matrix, if they hold nothing but numbers, equally many each."""
    if any("," in row for row in rows):
        rows = [row.replace(",", " ") for row in rows]
        if any(row.isspace() for row in rows):
            return None
    try:
        return np.loadtxt(rows, comments=None, ndmin=2)
    except ValueError:
        return None


def texts(table: Token) -> list[str] | None:
    """The strings of a {} list, if it holds nothing else."""
    found = []
    for match in _TEXT.finditer(table.text, 1, len(table.text) - 1):
        if match.lastindex == 3:
            return None
        if match.lastindex:
            found.append(match[match.lastindex].replace("''", "'"))
    return found


def without_texts(table: Token) -> Token:
    """The table with NaN for each string, as PowerModels allows a column of names among the numbers."""
    return table._replace(text=_CELL_TEXT.sub(lambda match: match[1] or "NaN", table.text))

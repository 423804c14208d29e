"""What a spreadsheet does to a RAW file, undone where that is certain, and named where it is not."""

import re
from collections.abc import Mapping

from qss.model.errors import CaseError

_QUOTED_LINE = re.compile(r'(?m)^"((?:[^"\n]|"")*+)"[,\t]*+$')
# Quotes that no clean file has. The first form is a CSV cell, in which every quote is doubled.
_QUOTED_TWICE = re.compile(
    r"""(?<![^\s,])(?:" *+(""[^"\n]*+""[^"\n]*+)"|" *+('[^'"\n]*+') *+"|'{2}('[^'\n]*+')'{2})(?![^\s,/])"""
)
# Among blanks, these could be two empty names, so they count only between commas.
_DOUBLED_CELL = re.compile(r"""(?m)(?<![^,\n]) *+(['"])(\1[^'",\n]*+\1)\1(?= *+(?:[,/]|$))""")
_DOUBLED_MARKS = ('""', "''", "'\"", "' \"")
_DECIMAL_COMMA = re.compile(r"(?m)(?<![^\t\n]) *+-?\d++,\d++(?:[eE][-+]?\d++)? *+(?:\t|$)")
_CELL = re.compile(r"""(?:^|,)(\s*+(?:'[^']*+'|"[^"]*+")?+[^,]*+)""")
_OPENING_QUOTE = re.compile(r"""(?:^|,)\s*+(?:"|'(?!,|$))""")
_ONE_FIELD = re.compile(r"""'[^']*+'|"[^"]*+"|[^\s/'"]*+""")
_NUMBER_OR_NOTHING = re.compile(r"\s*+[-+.\d]*+(?:[eEdD][-+]?\d++)?\s*+(?:/.*)?")
_COMMENT = re.compile(r"\s/.*")


def restored(text: str, origin: str, notes: list[str]) -> str:
    """The text with commas between its fields and single pairs of quotes. Every line keeps its number."""
    start = len(text) - len(text.lstrip())
    first_line = text[start:].partition("\n")[0]
    if _QUOTED_LINE.match(first_line):
        text = _QUOTED_LINE.sub(lambda line: line[1].replace('""', '"'), text)
        notes.append("whole lines are in quotes, as a spreadsheet saves them; those quotes are dropped")
    elif "\t" in first_line:
        text = _from_tabs(text, origin, is_padded=first_line.endswith("\t"))
    if re.search(r"''\w", text) and "'" not in text.replace("''", ""):
        single = text.replace("''", "'")
    elif any(mark in text for mark in _DOUBLED_MARKS):
        single = _DOUBLED_CELL.sub(r"\2", _QUOTED_TWICE.sub(_inner_quotes, text))
    else:
        return text
    if single != text:
        notes.append("names are in doubled quotes, as a spreadsheet saves them; the outer ones are dropped")
    return single


def _inner_quotes(cell: re.Match[str]) -> str:
    return cell[1].replace('""', '"') if cell[1] else cell[2] or cell[3]


def _from_tabs(text: str, origin: str, is_padded: bool) -> str:
    """A sheet pads its rows to one length. There every tab ends a cell, and elsewhere tabs are mere blanks."""
    if comma := _DECIMAL_COMMA.search(text):
        line = text.count("\n", 0, comma.start()) + 1
        if len(_DECIMAL_COMMA.findall(text)) > len(re.findall(r"\t *+-?\d++\.\d", text)):
            problem = f"{comma[0].strip()[:40]!r} has a decimal comma, expected a point"
            raise CaseError(f"{origin}: line {line}: {problem}; save the file with decimal points")
    is_sheet = is_padded and len({line.count("\t") for line in text.split("\n") if "\t" in line}) == 1
    return text.replace("\t", ",") if is_sheet else text


def requoted(line: str, texts: Mapping[int, bool], last: int) -> str:
    """A line of fields between commas, with quotes around the text that lost one or both of them.

    `texts` are the places of its text fields, and say which of them may be long enough to hold a blank.
    `last` is the place of its last field.
    """
    line = line.rstrip(", \t")
    cells = _CELL.findall(line) if _OPENING_QUOTE.search(line) else line.split(",")
    for at, cell in enumerate(cells):
        text, following = cell.strip(), cells[at + 1] if at + 1 < len(cells) else None
        if _ONE_FIELD.fullmatch(text):
            continue
        if (at not in texts and at <= last) or (text[0] in "'\"“‘„" and text != "'"):
            break
        is_followed = following is not None and (at + 1 in texts or _NUMBER_OR_NOTHING.fullmatch(following))
        if text.endswith("'"):  # a spreadsheet takes a leading apostrophe as its own mark for text
            text = text[:-1]
        elif texts.get(at) and at == last:
            text = _COMMENT.sub("", text)
        elif not (texts.get(at) and is_followed):
            break
        cells[at] = "'" + text.replace("'", "''") + "'"
    return ",".join(cells)

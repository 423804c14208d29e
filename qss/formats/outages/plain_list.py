"""A CSV list of paths: an outage a row, or several rows under one name."""

import csv
import io
import re
import unicodedata
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from qss.formats.outages.draft import Draft
from qss.formats.outages.elements import Elements
from qss.formats.outages.log import Fault, Log, Place
from qss.model.errors import CaseError, listing, suggest
from qss.model.schema import TABLES

_NAME_HEADER = re.compile(r"(outage|contingency)s?(name|label|id)?|name|label")
_ELEMENT_HEADER = re.compile(r"(element|path|elementpath)s?\d*")
_PATH = re.compile(rf"({'|'.join(TABLES)})\.\S", re.IGNORECASE)
_LIKE_PATH = re.compile(r"[A-Za-z_]+\.[^\s.]+$")  # a path whose table may be mistyped
_JOINT = re.compile(rf"\s\+\s|\n|[+,;](?=\s*+{_PATH.pattern.replace('(', '(?:')})", re.IGNORECASE)
_ROWS_SNIFFED = 200
_FAULTS_WITH_HINTS = 20  # a hint costs a pass over a table

Row = tuple[int, list[str]]  # its line, and its cells


class _Columns(NamedTuple):
    name: int | None
    elements: list[int]


def read_plain_list(path: Path, text: str, elements: Elements, log: Log) -> None:
    rows = _rows(path, text)
    start = next((at for at, (_, cells) in enumerate(rows) if _is_header(cells) or any(map(_PATH.match, cells))), None)
    if start is None:
        remedy = "list paths such as line.1-2-1, alone or under the headers `name` and `element`"
        raise CaseError(f"{path}: the file has neither a column `element` nor a path; {remedy}")
    reader = _Reader(str(path), elements, log)
    if _is_header(rows[start][1]):
        reader.read_table(rows[start], rows[start + 1 :])
    elif start and any(_NAME_HEADER.fullmatch(_key(cell)) for cell in rows[start - 1][1]):
        reader.read_table(rows[start - 1], rows[start:])
    else:
        reader.read_bare(rows[:start], rows[start:])
    for draft in reader.drafts.values():
        draft.finish()


def _key(cell: str) -> str:
    return re.sub(r"[\W_]", "", cell.lower())


def _may_be_path(cell: str) -> bool:
    return bool(_PATH.match(cell) or _LIKE_PATH.match(cell))


def _is_header(cells: list[str]) -> bool:
    return any(_ELEMENT_HEADER.fullmatch(_key(cell)) for cell in cells) and not any(map(_PATH.match, cells))


def _rows(path: Path, text: str) -> list[Row]:
    """Those with any text, split at the separator that lays bare the most headers and paths."""
    head = list(islice(filter(str.strip, io.StringIO(text)), _ROWS_SNIFFED))

    def score(separator: str) -> tuple[int, int]:
        split = [[cell.strip("\"' \t\n") for cell in line.split(separator)] for line in head]
        headers = [cells for cells in split if _is_header(cells)]
        paths = sum(bool(_PATH.match(cell)) for cells in split for cell in cells)
        return len(headers[0]) if headers else 0, paths + sum(line.rstrip("\n").endswith(separator) for line in head)

    separator = max(",;\t|", key=score)
    reader = csv.reader(io.StringIO(f"{text}\n\n"), delimiter=separator, skipinitialspace=True)
    last_line = text.count("\n") + 2  # the empty one just added, which only an open quote draws into a row
    rows, line = [], 1
    try:
        for cells in reader:
            cells = [cell.replace("\xa0", " ").replace("\u200b", "").replace("\ufeff", "").strip() for cell in cells]
            if (cells and reader.line_num == last_line) or any(_has_rows(cell, separator) for cell in cells):
                raise csv.Error("a quote is not closed")
            is_comment = bool(cells) and cells[0].startswith("#") and not any(map(_may_be_path, cells[1:]))
            if any(cells) and (not is_comment or _is_header(cells)):
                rows.append((line, cells))
            line = reader.line_num + 1
    except csv.Error as error:
        raise CaseError(f"{path}: line {line}: {error}; check the quotes, or save the list again as CSV") from None
    return rows


def _has_rows(cell: str, separator: str) -> bool:
    """Whether an open quote has drawn later rows into a cell, where they could pass for a remark."""
    later_rows = [line.split(separator) for line in cell.split("\n")[1:] if separator in line]
    return any(_PATH.match(part.strip()) for row in later_rows for part in row)


class _Reader:
    def __init__(self, file: str, elements: Elements, log: Log) -> None:
        self.drafts: dict[str | int, Draft] = {}  # by name, or else by line
        self._file, self._elements, self._log = file, elements, log
        self._hints = _FAULTS_WITH_HINTS

    def read_bare(self, above: list[Row], rows: list[Row]) -> None:
        for line, cells in above:
            if any(map(_may_be_path, cells)):  # a mistyped path is no title
                self._add(self._unnamed(line, cells), line, cells)
            elif not cells[0].startswith("sep="):
                self._log.note(Place(self._file, line), " ".join(cells).strip(), "the row is taken as a title")
        for line, cells in rows:
            self._add(self._unnamed(line, cells), line, cells)

    def read_table(self, header: Row, rows: list[Row]) -> None:
        titles = header[1]
        columns = self._columns(header, rows)
        named: Draft | None = None
        for line, cells in rows:
            if cells == titles:
                continue
            cells = cells + [""] * (len(titles) - len(cells))
            listed = [cells[at] for at in columns.elements]
            place = Place(self._file, line)
            if name := "" if columns.name is None else " ".join(cells[columns.name].split()):
                draft = named = self._named(place, name)
            elif named is not None and any(listed):
                # Merged cells are saved like this, and so is an outage whose name was forgotten.
                named.faults.append((place, "the row has no name; repeat the name above it, or give it its own"))
                continue
            else:
                draft = self._unnamed(line, listed)
            self._add(draft, line, listed)
            for at, cell in enumerate(cells):
                is_unread = at != columns.name and at not in columns.elements
                has_title = at < len(titles) and titles[at]
                if is_unread and (_PATH.match(cell) if has_title else _may_be_path(cell)):
                    draft.faults.append((place, f"{cell!r:.60} is in no `element` column; join paths with ' + '"))

    def _columns(self, header: Row, rows: list[Row]) -> _Columns:
        line, titles = header
        keys = [_key(title) for title in titles]
        listed = [at for at, key in enumerate(keys) if _ELEMENT_HEADER.fullmatch(key)]
        names = [at for at, key in enumerate(keys) if _NAME_HEADER.fullmatch(key)]
        # Beside `outage`, a column `name` is that of the element.
        names.sort(key=lambda at: keys[at] in ("name", "label"))
        if not listed:  # under another header, the paths show which columns hold them
            listed = sorted({at for _, cells in rows for at, cell in enumerate(cells) if _PATH.match(cell)})
            listed = [at for at in listed if at < len(titles)]
            names = [at for at in names if at not in listed]
        if unused := [title for at, title in enumerate(titles) if title and at not in listed + names[:1]]:
            self._log.remarks.append(f"{self._file}: line {line}: these columns are ignored: {listing(unused)}")
        return _Columns(names[0] if names else None, listed)

    def _named(self, place: Place, name: str) -> Draft:
        """A slip in typing a name must not split its outage in two."""
        key = unicodedata.normalize("NFKC", name).casefold().rstrip(".")
        if key not in self.drafts:
            self.drafts[key] = Draft(name, place, self._elements, self._log)
        elif self.drafts[key].name != name:
            self._log.note(place, name, "an earlier name is spelled almost the same; the rows are one outage")
        return self.drafts[key]

    def _unnamed(self, line: int, cells: list[str]) -> Draft:
        name = " + ".join(part for cell in cells for part in self._parts(cell))
        self.drafts[line] = Draft(name, Place(self._file, line), self._elements, self._log)
        return self.drafts[line]

    def _parts(self, cell: str) -> list[str]:
        table, _, element_id = cell.partition(".")
        if table in TABLES and element_id in self._elements.tables[table].row_of:  # an id may hold a joint
            return [cell]
        return [part.strip() for part in _JOINT.split(cell) if part.strip()]

    def _add(self, draft: Draft, line: int, cells: list[str]) -> None:
        place = Place(self._file, line)
        if not (parts := [part for cell in cells for part in self._parts(cell)]):
            draft.faults.append((place, "the row names no element; add a path such as line.1-2-1"))
        for part in parts:
            with draft.reading(place):
                draft.take_out(self._elements.with_group(self._path(part)))

    def _path(self, text: str) -> str:
        name, dot, element_id = text.partition(".")
        if (name := name.lower()) == "station":
            raise Fault(f"{text!r:.60}: a list cannot name a station; join the paths of its poles with ' + '")
        if not dot or name not in TABLES:
            remedy = "write table.id, such as line.1-2-1, and put names under a header `name`"
            raise Fault(f"{text!r:.60} is not the path of an element; {remedy}")
        table = self._elements.tables[name]
        if element_id not in table.row_of:
            self._hints -= 1
            hint = f"; {suggest(element_id, table.ids)}" if self._hints >= 0 else ""
            raise Fault(f"the case has no {name} {element_id!r:.60}{hint}")
        return f"{name}.{element_id}"

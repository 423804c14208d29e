"""Which generators --inverters names, on the command line or in a file."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from qss.formats.text import read_text
from qss.model.case import Case, references_of, tables_of
from qss.model.errors import CaseError, suggest, warn
from qss.model.table import is_pattern, matching

_AT_BUS = "bus:"
_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")
_SUGGESTIONS = 20  # each searches all ids
_CELL = re.compile(r"""[ ]*(?:"((?:[^"]|"")*)"[ ]*|'([^']*)'[ ]*|([^,;\t]*))(?:[,;\t]|$)""")
_ID_HEADER = re.compile(r"(?i)((gen|generator|machine|unit|plant|inverter)s?|bus(?=[ _]*name))?[ _]*(id|name)?s?")
_BUS_HEADER = re.compile(r"(?i)bus(es|[ _]*(id|i|no\.?|num|number))?")


class Inverters:
    """`rows` are the generators that some arguments of --inverters name, and `files` the lists that were read."""

    def __init__(self, case: Case, arguments: Iterable[str]) -> None:
        self._generators, self._buses = tables_of(case)["generator"], tables_of(case)["bus"]
        self._bus_rows = references_of(case)["generator", "bus"]
        self._names = [self._generators["name"], self._generators["fuel"], self._buses["name"][self._bus_rows]]
        self._faults: list[str] = []
        self.files: list[Path] = []
        found: set[int] = set()
        for argument in arguments:
            for where, word in self._words(argument):
                if not (rows := self._named(word)):
                    self._faults.append(f"{where}: {self._complaint(word)}")
                found.update(rows)
        if self._faults:
            raise CaseError(*self._faults)
        self.rows = sorted(found)

    def _words(self, argument: str) -> list[tuple[str, str]]:
        """Each with where it stands."""
        path, where = Path(os.path.expanduser(argument)), "--inverters"
        if argument in self._generators.row_of:
            return [(where, argument)]
        if os.path.isfile(path) or (path.suffix.lower() in _SUFFIXES and not self._named(argument)):
            self.files.append(path)
            return self._listed(path)
        if not (words := [word.strip() for word in argument.split(",") if word.strip()]):
            raise CaseError("--inverters names nothing; give generator ids, patterns such as '*-W?', or a file")
        return [(where, word) for word in words]

    def _named(self, word: str) -> list[int]:
        """By id; failing that, by name, fuel or bus's name. A bare number is never a bus, as it may be an id too."""
        word = word if word in self._generators.row_of else re.sub(r"^((?:bus:)?\d+)\.0$", r"\1", word)
        if rows := self._generators.matches(word):
            return rows
        if word.lower().startswith(_AT_BUS):
            return np.flatnonzero(np.isin(self._bus_rows, self._buses.matches(word[len(_AT_BUS) :].strip()))).tolist()
        if word.isdigit():
            return []
        return [row for names in self._names for row in matching(word, names, any_case=True)]

    def _complaint(self, word: str) -> str:
        if word.lower().startswith(_AT_BUS):
            return f"there is no generator at bus {word[len(_AT_BUS) :]!r}; correct it, or leave it out"
        if word in self._buses.row_of and self._named(_AT_BUS + word):
            remedy = f"for those at that bus, write {_AT_BUS}{word}, or head the file's column with bus"
        elif len(self._faults) < _SUGGESTIONS:
            remedy = suggest(word, self._generators.ids)
        else:
            remedy = "correct it"
        return f"no generator has {word!r} as its id, name, fuel or bus's name; {remedy}"

    def _listed(self, path: Path) -> list[tuple[str, str]]:
        if path.suffix.lower() == ".xlsx":
            raise CaseError(f"--inverters {path}: this takes a text or CSV file; save the sheet as CSV")
        notes: list[str] = []
        ids, lines = self._generators.row_of, {}
        for number, line in enumerate(read_text(path, notes).split("\n"), 1):
            if line.strip() in ids:
                lines[number] = [line.strip()]
            elif any(cells := _cells(line)) and (cells[0] in ids or not re.match(r"\s*(#|sep=.$)", line)):
                lines[number] = cells
        for note in notes:
            warn(f"{path}: {note}")
        column, prefix = 0, ""
        if lines and (head := lines[first := min(lines)])[0] not in ids:
            if not head[0] and "id" in head:  # pandas writes its row numbers in front
                column = head.index("id")
            if _BUS_HEADER.fullmatch(head[0]):
                prefix = _AT_BUS
                del lines[first]
            elif _ID_HEADER.fullmatch(head[0]):
                del lines[first]
            elif len(lines) > 1 and self._may_be_header(head[0]):
                warn(f"{path}: line {first}: {head[0]!r} names no generator, and is taken as a header")
                del lines[first]
        if len(lines) == 1 and (others := lines[min(lines)][column + 1 :]) and all(cell in ids for cell in others):
            warn(f"{path}: only the first column is read; if its one line lists several generators, give each a line")
        words = {number: cells[column] for number, cells in lines.items() if any(cells[column : column + 1])}
        if not words:
            raise CaseError(f"--inverters {path}: the file lists nothing; give a generator's id on each line")
        return [(f"--inverters {path}: line {number}", prefix + word) for number, word in words.items()]

    def _may_be_header(self, word: str) -> bool:
        """A mistyped id must not pass for one."""
        like_an_id = is_pattern(word) or re.search(r"\d", word) or suggest(word, self._generators.ids).endswith("?")
        return not like_an_id and not self._named(word)


def _cells(line: str) -> list[str]:
    found = (quoted.replace('""', '"') or single or bare for quoted, single, bare in _CELL.findall(line))
    cells = [cell.strip() for cell in found]
    while len(cells) > 1 and not cells[-1]:
        cells.pop()
    return cells

"""Every record and field of the RAW text that a case was read from, those that qss does not use included."""

import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

from qss.formats.raw.spreadsheet import requoted, restored
from qss.formats.raw.tokens import Cursor, split_fields, unquote
from qss.formats.raw_writer.document import MULTI_TERMINAL_PARTS, Document, Record
from qss.formats.raw_writer.layouts import SUBSTATION_PARTS, Field, fields_of, lines_of, sections

_SECTION_END = re.compile(r"0+(?:[\s,/]|$)")
_DATA_END = re.compile(r"[Qq][\s,]*+(?:/|$)|$")
_FORTRAN_EXPONENT = str.maketrans("dD", "ee")
_POINTS_PER_LINE = 6
SYSTEM_POSITIONS = {"solver": ("method",), "rating": ("irate", "name", "desc")}  # the values that have no keyword


def parse_raw(text: str, version: int) -> Document:
    """Raises CaseError where the text does not fit the version."""
    return _Parser(text, version).parse()


def _value(field: Field, word: str) -> Any:
    """None for what is blank, or no number. The reader has refused that wherever it would matter."""
    if field.kind is str:
        return unquote(word) or None
    try:
        number = float(unquote(word).translate(_FORTRAN_EXPONENT))
    except ValueError:
        return None
    return field.kind(number) if math.isfinite(number) else None


def _record(fields: Sequence[Field], words: Sequence[str]) -> Record:
    values = ((field.name, _value(field, word)) for field, word in zip(fields, words, strict=False) if word)
    return {name: value for name, value in values if value is not None}


def _any_value(word: str) -> Any:
    if re.fullmatch(r"[-+]?\d{1,18}", word):
        return int(word)
    return float(word) if re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d\d?)?", word) else unquote(word)


class _Parser:
    def __init__(self, text: str, version: int) -> None:
        self._cursor, self._version, self._document = Cursor(restored(text, "", []), ""), version, Document()

    def parse(self) -> Document:
        cursor, header = self._cursor, self._document.header
        header |= self._line("caseid")
        header |= {"rev": self._version, "title1": cursor.title(), "title2": cursor.title()}
        if self._version >= 34:
            self._system_data()
        readers = {
            "impcor": self._correction,
            "ntermdc": self._multi_terminal,
            "gne": self._gne,
            "sub": self._substation,
        }
        for section in sections(self._version):
            for words in self._until_end(section):
                if section in readers:
                    readers[section](words)
                else:
                    self._plain(section, words)
        return self._document

    def _words(self, fields: Sequence[Field] = ()) -> list[str]:
        """The next line. With its fields known, names that have lost their quotes stay whole."""
        texts = {at: field.width > 2 for at, field in enumerate(fields) if field.kind is str}
        line = self._cursor.peek()
        if texts and "," in line and (mended := requoted(line, texts, len(fields) - 1)) != line.rstrip(", \t"):
            self._cursor.text()
            return split_fields(mended) or [""]
        return self._cursor.fields("more of the record")

    def _line(self, section: str) -> Record:
        fields = lines_of(section, self._version)[0]
        return _record(fields, self._words(fields))

    def _until_end(self, section: str) -> Iterator[list[str]]:
        while not _DATA_END.match(line := self._cursor.peek()):
            if _SECTION_END.match(line):
                self._cursor.text()
                return
            yield self._words(lines_of(section, self._version)[0])

    def _system_data(self) -> None:
        cursor = self._cursor
        while (line := cursor.peek())[:1].isalpha() and not _DATA_END.match(line):
            keyword, *words = re.findall(r""""[^"]*"|'[^']*'|[^\s,]+""", re.sub(r"\s*=\s*", "=", cursor.text()))
            positions, record = iter(SYSTEM_POSITIONS.get(keyword.lower(), ())), {}
            for word in words:
                if word.startswith("/"):
                    break
                name, has_name, value = word.partition("=")
                if has_name and name.isalnum() and value:
                    record[name.lower()] = _any_value(value)
                elif position := next(positions, None):
                    record[position] = _any_value(word)
            self._document.system.append((keyword.lower(), record))
        if _SECTION_END.match(line):
            cursor.text()

    def _plain(self, section: str, words: list[str]) -> None:
        first, *others = lines_of(section, self._version)
        record = _record(first, words)
        for line in others[:-1] if section == "transformer" and not record.get("kbus") else others:
            record |= _record(line, self._words(line))
        self._document.append(section, record)

    def _correction(self, words: list[str]) -> None:
        number, *point = lines_of("impcor", self._version)[0]
        table, words, width = _record([number], words), words[1:], 3 if self._version >= 34 else 2
        while True:
            for start in range(0, len(words), width):
                record = table | _record(point, words[start : start + width])
                if not (record.get("refact") or record.get("imfact")):
                    return
                self._document.append("impcor", record)
            if width == 2 or len(words) < width * _POINTS_PER_LINE or re.match(r"0\s*(/|$)", self._cursor.peek()):
                return
            words = self._words()

    def _multi_terminal(self, words: list[str]) -> None:
        link = _record(lines_of("ntermdc", self._version)[0], words)
        self._document.append("ntermdc", link)
        for part, count in MULTI_TERMINAL_PARTS.items():
            for _ in range(link.get(count, 0)):
                self._document.append(part, self._line(part) | {"name": link.get("name", "")})

    def _gne(self, words: list[str]) -> None:
        fields = fields_of("gne")
        device = _record([fields["name"], fields["model"], fields["nterm"]], words)
        buses = [Field(f"bus{n + 1}", int) for n in range(min(device.get("nterm", 1), len(words)))]
        counts = [fields["nreal"], fields["nintg"], fields["nchar"]]
        device |= _record([*buses, *counts], words[3:])
        device |= _record(lines_of("gne", self._version)[1], words[3 + len(buses) + len(counts) :] or self._words())
        for prefix, kind in (("real", float), ("intg", int), ("char", str)):
            count = device.get(f"n{prefix}", 0)
            for start in range(0, count, 10):
                names = [Field(f"{prefix}{n + 1}", kind) for n in range(start, min(start + 10, count))]
                device |= _record(names, self._words())
        self._document.append("gne", device)

    def _substation(self, words: list[str]) -> None:
        station = _record(lines_of("sub", self._version)[0], words)
        self._document.append("sub", station)
        for part in SUBSTATION_PARTS:
            fields = lines_of(part, self._version)[0]
            for line in self._until_end(part):
                # A terminal has as many further buses as its equipment has, and then that one's id.
                present = (*fields[: max(len(line) - 1, 3)][:5], fields[-1]) if part == "subterm" else fields
                self._document.append(part, _record(present, line) | {"isub": station.get("isub", 0)})

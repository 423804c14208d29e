"""A document as the text of a RAW file."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from qss.formats.raw_writer.document import MULTI_TERMINAL_PARTS, Document, Record
from qss.formats.raw_writer.layouts import SUBSTATION_PARTS, TITLES, Field, lines_of, sections
from qss.formats.raw_writer.raw_source import SYSTEM_POSITIONS

_POINTS_PER_LINE, _GNE_VALUES_PER_LINE = 6, 10
_PARENT_FIELD = (
    {"impcor": "itable"} | dict.fromkeys(MULTI_TERMINAL_PARTS, "name") | dict.fromkeys(SUBSTATION_PARTS, "isub")
)


def raw_text(document: Document, version: int) -> str:
    return "\n".join(_Lines(document, version)) + "\n"


def _word(value: Any) -> str:
    if isinstance(value, str):
        return f'"{value}"' if "'" in value else f"'{value or ' '}'"
    return "" if value is None else f"{value + 0:.15g}"  # all digits but those that a change of units leaves


def _joined(values: Iterable[Any]) -> str:
    return ", ".join(map(_word, values)).rstrip(", ")


def _line(fields: Sequence[Field], record: Record) -> str:
    return _joined([record.get(field.name, field.default) for field in fields])


class _Lines:
    def __init__(self, document: Document, version: int) -> None:
        self._document, self._version = document, version
        self._parts: dict[tuple[str, Any], list[Record]] = defaultdict(list)
        for section, parent in _PARENT_FIELD.items():
            for record in document[section].values():
                self._parts[section, record.get(parent)].append(record)

    def __iter__(self) -> Iterator[str]:
        header, titles = self._document.header, [TITLES[name] for name in sections(self._version)]
        yield self._first_line("caseid", header | {"rev": self._version}) + " / written by qss"
        yield from (header.get("title1", ""), header.get("title2", ""))
        if self._version >= 34:
            yield from (_system_line(*entry) for entry in self._document.system)
            yield "0 / END OF SYSTEM-WIDE DATA, BEGIN BUS DATA"
        for section, title, following in zip(sections(self._version), titles, [*titles[1:], None], strict=True):
            yield from self._section(section)
            yield f"0 / END OF {title} DATA" + (f", BEGIN {following} DATA" if following else "")
        yield "Q"

    def _first_line(self, section: str, record: Record) -> str:
        return _line(lines_of(section, self._version)[0], record)

    def _section(self, section: str) -> Iterator[str]:
        if section == "impcor":
            for (part, number), points in self._parts.items():
                yield from self._correction(number, points) if part == section else ()
            return
        nested = {"ntermdc": self._multi_terminal, "gne": _gne, "sub": self._substation}.get(section)
        lines = lines_of(section, self._version)
        for record in self._document[section].values():
            if nested:
                yield from nested(record)
            elif section == "transformer" and not record.get("kbus"):
                yield from (_line(line, record) for line in (lines[0], lines[1][:3], lines[2], lines[3][:2]))
            else:
                yield from (_line(line, record) for line in lines)

    def _correction(self, number: int, points: list[Record]) -> Iterator[str]:
        if self._version < 34:
            yield _joined([number, *(point.get(name, 0) for point in points for name in ("tap", "refact"))])
            return
        triples = [_joined(point.get(name, 0) for name in ("tap", "refact", "imfact")) for point in [*points, {}]]
        for start in range(0, len(triples), _POINTS_PER_LINE):
            # A further line that began with a bare 0 would pass for the end of the section.
            line = ", ".join(triples[start : start + _POINTS_PER_LINE])
            yield f"{number}, {line}" if not start else f"0.0{line[1:]}" if line.startswith("0,") else line

    def _multi_terminal(self, link: Record) -> Iterator[str]:
        yield self._first_line("ntermdc", link)
        for part in MULTI_TERMINAL_PARTS:
            yield from (self._first_line(part, record) for record in self._parts.get((part, link.get("name")), []))

    def _substation(self, station: Record) -> Iterator[str]:
        yield self._first_line("sub", station)
        for part, title in SUBSTATION_PARTS.items():
            fields = lines_of(part, self._version)[0]
            for record in self._parts.get((part, station.get("isub")), []):
                unused = [name for name in ("jbus", "kbus") if not record.get(name)]
                yield _line([field for field in fields if field.name not in unused], record)
            yield f"0 / END OF SUBSTATION {title} DATA"


def _system_line(keyword: str, record: Record) -> str:
    positions, words = SYSTEM_POSITIONS.get(keyword, ()), [keyword.upper()]
    for name, value in record.items():
        is_bare = isinstance(value, str) and value.isalnum() and keyword != "rating"
        word = value if is_bare else f'"{value}"' if isinstance(value, str) else _word(value)
        words.append(word if name in positions else f"{name.upper()}={word}")
    return ", ".join(words)


def _gne(device: Record) -> Iterator[str]:
    def numbered(prefix: str) -> list[Any]:
        return [value for name, value in device.items() if name.rstrip("0123456789") == prefix]

    values = [numbered(prefix) for prefix in ("real", "intg", "char")]
    buses = numbered("bus")
    yield _joined([device.get("name", ""), device.get("model", ""), len(buses), *buses, *map(len, values)])
    yield _joined([device.get("stat", 1), device.get("owner", 1), device.get("nmet")])
    for group in values:
        for start in range(0, len(group), _GNE_VALUES_PER_LINE):
            yield _joined(group[start : start + _GNE_VALUES_PER_LINE])

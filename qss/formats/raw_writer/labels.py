"""What PSS/E knows elements by: numbers for buses, areas and zones, short ids, and names for DC lines."""

import re
import string
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from itertools import chain, count, product

from qss.formats.raw_writer.document import Document
from qss.formats.raw_writer.names import fitted
from qss.formats.raw_writer.notes import Notes
from qss.model.errors import CaseError

_NUMBER = re.compile(r"[1-9][0-9]{0,8}")
_SHORT_ID = re.compile(r"[!#-&(-~]{1,2}")  # printable ASCII but for quotes
_SHORT_IDS = [
    *map(str, range(1, 100)),
    *map("".join, product(string.ascii_uppercase, string.digits + string.ascii_uppercase)),
]
_LINK_NAME_WIDTH = 12
_LINK_SECTIONS = ("twotermdc", "vscdc", "ntermdc", "facts")


class Numbers:
    """An id that is a number which PSS/E takes stays that. The others get the next free ones, as they are asked for."""

    def __init__(self, kind: str, ids: Iterable[str], most: int, reserved: Iterable[int] = ()) -> None:
        self._kind, self._most, reserved = kind, most, set(reserved)
        numeric = {text: int(text) for text in ids if _NUMBER.fullmatch(text)}
        self._numbers = {text: number for text, number in numeric.items() if number <= most or number in reserved}
        taken = {*self._numbers.values(), *reserved}
        top = min(max(taken, default=0), most)
        self._free = (number for number in chain(range(top + 1, most + 1), range(1, top)) if number not in taken)

    def __getitem__(self, text: str) -> int:
        if text not in self._numbers:
            if (number := next(self._free, None)) is None:
                raise CaseError(f"{self._kind} {text!r}: PSS/E has only {self._most:,} numbers for these; use TOML")
            self._numbers[text] = number
        return self._numbers[text]


def short_ids(elements: Iterable[tuple[Hashable, str, str]]) -> list[str]:
    """Ids of up to two letters for (place, id, prefix), unique at each place.

    An element keeps what follows the prefix in its id, as the "2" of "151-152-2". The others are numbered.
    """
    elements = list(elements)
    taken: dict[Hashable, set[str]] = defaultdict(set)
    kept: list[str | None] = []
    for place, element_id, prefix in elements:
        rest = element_id[len(prefix) :] if element_id.startswith(prefix) else ""
        kept.append(rest if _SHORT_ID.fullmatch(rest) and rest.upper() not in taken[place] else None)
        if kept[-1]:
            taken[place].add(rest.upper())
    unused: dict[Hashable, Iterator[str]] = defaultdict(lambda: iter(_SHORT_IDS))

    def fresh(place: Hashable, element_id: str) -> str:
        for short in unused[place]:
            if short not in taken[place]:
                return short
        raise CaseError(
            f"{element_id!r}: PSS/E has no ids for over {len(_SHORT_IDS):,} elements in one place; merge some"
        )

    return [short or fresh(place, element_id) for short, (place, element_id, _) in zip(kept, elements, strict=True)]


class LinkNames:
    """The names of DC lines and FACTS devices, which must differ from each other."""

    def __init__(self, source: Document, encoding: str, notes: Notes) -> None:
        self._source, self._encoding, self._notes = source, encoding, notes
        self._taken = {link.get("name", "").upper() for section in _LINK_SECTIONS for link in source[section].values()}
        self._given: set[tuple[str, str]] = set()
        self._counter = count(2)

    def take(self, section: str, wanted: str) -> tuple[str, str]:
        """The key of the record, and its name."""
        key = wanted
        while (section, key) in self._given:
            key += "+"
        self._given.add((section, key))
        if key in self._source[section]:
            return key, self._source[section][key].get("name", "")
        name = stem = fitted(wanted, _LINK_NAME_WIDTH, self._encoding) or "DC"
        while name.upper() in self._taken:
            suffix = f"~{next(self._counter)}"
            name = stem[: _LINK_NAME_WIDTH - len(suffix)] + suffix
        self._taken.add(name.upper())
        if name != wanted:
            self._notes.add("link", f"{wanted[:60]} → {name}", "PSS/E needs a name of its own, of up to 12 characters")
        return key, name

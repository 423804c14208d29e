"""What a file could not hold as it was. Elements with the same message share one warning."""

from collections import defaultdict
from typing import Any, NamedTuple

from qss.model.errors import listing


class _Note(NamedTuple):
    table: str
    element: str
    message: str
    value: Any


class Notes:
    def __init__(self) -> None:
        self._notes: dict[_Note, None] = {}  # a set that keeps its order

    def add(self, table: str, element: object, message: str, value: Any = None) -> None:
        """`value` is what was lost, by which `extend` tells two notes apart."""
        self._notes[_Note(table, str(element), message, value)] = None

    def about_file(self, message: str) -> None:
        self.add("", "", message)

    def extend(self, others: "Notes", but_for: "Notes | None" = None) -> None:
        self._notes |= {note: None for note in others._notes if but_for is None or note not in but_for._notes}

    def messages(self) -> list[str]:
        elements: dict[tuple[str, str], dict[str, None]] = defaultdict(dict)
        for note in self._notes:
            elements[note.table, note.message][note.element] = None
        return [
            f"{table} {listing(names)}: {message}" if table else message for (table, message), names in elements.items()
        ]

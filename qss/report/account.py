"""The one assumption that is shown beside the figures: how many MVA were taken to feed a fault."""

from collections.abc import Iterable

_OPENING = "short-circuit power: "


def is_account(note: str) -> bool:
    return note.startswith(_OPENING)


def account(assumptions: Iterable[str]) -> list[str]:
    """As a sentence, where the result rests on it."""
    return [f"In the short-circuit power, {note.removeprefix(_OPENING)}." for note in assumptions if is_account(note)]

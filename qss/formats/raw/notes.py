"""Warnings about records. Those with the same message share one."""

from collections import defaultdict

_PLACES_SHOWN = 6


class Notes:
    def __init__(self) -> None:
        self._places: dict[str, list[tuple[int, str]]] = defaultdict(list)

    def add(self, line: int, name: object, message: str) -> None:
        self._places[message].append((line, str(name)))

    def texts(self) -> list[str]:
        texts = []
        for message, places in self._places.items():
            shown = ", ".join(f"line {line} ({name!r})" for line, name in places[:_PLACES_SHOWN])
            more = f" and {len(places) - _PLACES_SHOWN} more" if len(places) > _PLACES_SHOWN else ""
            texts.append(f"{shown}{more}: {message}")
        return texts

"""Which buses and elements a printed list keeps, when it is narrowed by area, zone, kV, name or bus."""

import fnmatch
import re
from collections.abc import Iterable, Sequence

import numpy as np

from qss.model.case import Case, references_of, tables_of
from qss.model.errors import CaseError, listing, suggest
from qss.model.schema import TABLES
from qss.report.buses import bus_names, bus_row, buses_of


class Narrowing:
    """A row must meet every kind of condition that is given, and any one of each kind.

    A branch needs only one end that does. What is on no AC bus goes by its name alone, and what is no element stays.
    """

    def __init__(
        self,
        case: Case,
        *,
        areas: Sequence[str] = (),
        zones: Sequence[str] = (),
        kv: Sequence[tuple[float, float]] = (),
        names: Sequence[str] = (),
        buses: Sequence[str] = (),
    ) -> None:
        self._case, self._is_given = case, any(map(len, (areas, zones, kv, names, buses)))
        self._names = [_pattern(name) for name in names]
        self._kept: dict[str, np.ndarray] = {}
        table = tables_of(case)["bus"]
        self._buses = np.ones(len(table), dtype=bool)
        for field, words in (("area", areas), ("zone", zones)):
            if words:
                self._buses &= np.any([table[field] == _region(case, field, word) for word in words], axis=0)
        if kv:
            self._buses &= np.any([(table["kv"] >= low) & (table["kv"] <= high) for low, high in kv], axis=0)
        if buses:
            self._buses &= np.isin(np.arange(len(table)), [bus_row(case, word) for word in buses])

    def __bool__(self) -> bool:
        return self._is_given

    def keeps(self, paths: Iterable[str]) -> np.ndarray:
        """For each of some paths, such as "line.1-2-1". An outage of several elements needs only one of them."""
        return np.array([not self or any(map(self._keeps, path.split(" + "))) for path in paths], dtype=bool)

    def _keeps(self, path: str) -> bool:
        table, _, element = path.partition(".")
        if table not in TABLES or (row := tables_of(self._case)[table].row_of.get(element)) is None:
            return True
        if table not in self._kept:
            self._kept[table] = self._rows_of(table)
        return bool(self._kept[table][row])

    def _rows_of(self, table: str) -> np.ndarray:
        case, elements = self._case, tables_of(self._case)[table]
        is_named = self._fit(elements.ids) | self._fit(elements["name"])
        if not (ends := buses_of(case, table)):
            return is_named
        if "connection_bus" in elements.spec.fields:  # where a plant is listed
            judged_at = references_of(case)[table, "connection_bus"]
            ends.append(np.where(judged_at >= 0, judged_at, ends[0]))
        bus_is_named = self._fit(bus_names(case))
        return np.any([self._buses[rows] & (is_named | bus_is_named[rows]) for rows in ends], axis=0)

    def _fit(self, texts: np.ndarray) -> np.ndarray:
        if not self._names:
            return np.ones(len(texts), dtype=bool)
        words = ((text or "").strip() for text in texts)
        return np.array([bool(word) and any(name.match(word) for name in self._names) for word in words], dtype=bool)


def _pattern(name: str) -> re.Pattern[str]:
    """A word without * or ? may stand anywhere in a name."""
    whole = name.strip() if "*" in name or "?" in name else f"*{name.strip()}*"
    return re.compile(fnmatch.translate(whole.replace("[", "[[]")), re.IGNORECASE)


def _region(case: Case, field: str, word: str) -> str:
    """The area or zone as the buses give it. An area may also go by its name."""
    known = list(dict.fromkeys(filter(None, tables_of(case)["bus"][field])))
    if word in known:
        return word
    names = {region: region for region in known}
    if field == "area":
        areas = tables_of(case)["area"]
        names |= {
            area: name.strip() for area, name in zip(areas.ids, areas["name"], strict=True) if name and area in names
        }
    fitting = [
        region for region, name in names.items() if word.strip().casefold() in (name.casefold(), region.casefold())
    ]
    if len(fitting) > 1:
        raise CaseError(f"{word!r} is the name of {field} {listing(fitting)}; give one of those")
    if not fitting:
        raise CaseError(f"no bus is in {field} {word!r}; {suggest(word, dict.fromkeys([*known, *names.values()]))}")
    return fitting[0]

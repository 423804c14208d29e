"""People know a bus by its name and its voltage level, which results do not carry."""

import re

import numpy as np
import pandas as pd

from qss.model.case import Case, references_of, tables_of
from qss.model.schema import TABLES

_ENDS = ("bus", "from_bus", "to_bus")
_HIGHEST_TERMINAL_KV = 36  # which takes in the 33 and 34.5 kV of wind and solar plants
_TABLES_OF_NOUNS = {"converter": ("lcc", "vsc"), "plant": ("generator", "load")}
_QUOTED_ID = r"'([^']*)'"
_QUOTED_ELEMENTS = re.compile(rf"\b({'|'.join([*TABLES, *_TABLES_OF_NOUNS])}) ('[^']*'(?:, '[^']*')*)")


def located(case: Case, frame: pd.DataFrame) -> pd.DataFrame:
    """With the name and the kV of each row's `bus`, right after that column."""
    buses, frame = tables_of(case)["bus"], frame.copy()
    rows = buses.index("bus").get_indexer(frame["bus"])
    after = frame.columns.get_loc("bus") + 1
    frame.insert(after, "bus_name", bus_names(case)[rows])
    frame.insert(after + 1, "kv", buses["kv"][rows])
    return frame


def bus_names(case: Case) -> np.ndarray:
    """Of every bus, and "" for one without."""
    return np.array([name or "" for name in tables_of(case)["bus"]["name"]], dtype=object)


def buses_of(case: Case, table: str) -> list[np.ndarray]:
    """The row of each element's AC bus, or of both ends of a branch. Nothing for a table that is on no AC bus."""
    if table == "bus":
        return [np.arange(len(tables_of(case)["bus"]))]
    references, fields = references_of(case), TABLES[table].fields
    return [references[table, name] for name in _ENDS if name in fields and fields[name].target == "bus"]


def place(case: Case, table: str, element: str) -> str:
    """Where an element is, as "NUC-A, 21.6 kV" or "MID500 to MID230, 500/230 kV"; "" if the case does not say."""
    if table not in TABLES or (row := tables_of(case)[table].row_of.get(element)) is None:
        return ""
    elements, buses = tables_of(case)[table], tables_of(case)["bus"]
    ends = [rows[row] for rows in buses_of(case, table)]
    names = [(buses["name"][end] or "").strip() for end in ends]
    name = (elements["name"][row] or "").strip() if "name" in elements.spec.fields else ""
    if name in ("", element) and any(names):
        name = " to ".join(given or buses.ids[end] for given, end in zip(names, ends, strict=True))
    levels = "/".join(dict.fromkeys(f"{kv:g}" for kv in buses["kv"][ends] if kv > 0))
    return ", ".join([name] * (name not in ("", element)) + [f"{levels} kV"] * bool(levels))


def label(case: Case, table: str, element: str) -> str:
    """An id with its place, as "101 (NUC-A, 21.6 kV)"."""
    where = place(case, table, element)
    return f"{element} ({where})" if where else element


def path_label(case: Case, path: str) -> str:
    """The same for a path, as "bus.101 (NUC-A, 21.6 kV)". Text that is no element's path stays as it is."""
    table, _, element = path.partition(".")
    where = place(case, table, element)
    return f"{path} ({where})" if where else path


def with_places(case: Case, message: str) -> str:
    """A message of the library, with the place of each bus that it quotes, and of the first of other elements."""

    def placed(match: re.Match[str]) -> str:
        tables = _TABLES_OF_NOUNS.get(match[1], (match[1],))

        def one(quoted: re.Match[str]) -> str:
            where = next(filter(None, (place(case, table, quoted[1]) for table in tables)), "")
            return f"{quoted[0]} ({where})" if where else quoted[0]

        return f"{match[1]} {re.sub(_QUOTED_ID, one, match[2], count=0 if match[1] == 'bus' else 1)}"

    return _QUOTED_ELEMENTS.sub(placed, message)


def machine_terminals(case: Case) -> np.ndarray:
    """Which buses are a generator's own: at medium voltage, joined to the grid by transformers alone."""
    buses = tables_of(case)["bus"]

    def has(table: str) -> np.ndarray:
        return np.isin(np.arange(len(buses)), np.concatenate(buses_of(case, table)))

    is_of_the_grid = has("line") | has("lcc") | has("vsc") | has("source")
    return has("generator") & has("transformer") & ~is_of_the_grid & (buses["kv"] <= _HIGHEST_TERMINAL_KV)

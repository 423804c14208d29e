"""People know a bus by its name and its voltage level, which results do not carry."""

import re

import numpy as np
import pandas as pd

from qss.model.case import Case, references_of, tables_of
from qss.model.errors import CaseError, suggest
from qss.model.schema import TABLES

_ENDS = ("bus", "from_bus", "to_bus")
_HIGHEST_TERMINAL_KV = 36  # which takes in the 33 and 34.5 kV of wind and solar plants
_TABLES_OF_NOUNS = {"converter": ("lcc", "vsc"), "plant": ("generator", "load")}
_MOST_NAMESAKES = 20
_LONGEST_BRANCH_NAME = 24  # longer ones, often made by a program, tell less than the names of the ends
_QUOTED_ID = re.compile(r"'([^']*)'")
_QUOTED_ELEMENTS = re.compile(rf"\b((?i:{'|'.join([*TABLES, *_TABLES_OF_NOUNS])})) ('[^']*'(?:, '[^']*')*)")
_PATH = re.compile(rf"(?<![\w./\\-])({'|'.join(TABLES)})\.([^\s',;:]*[^\s',;:.)])'?")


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


def bus_row(case: Case, word: str) -> int:
    """The bus with this id, or else the one with this name, in any letter case."""
    buses = tables_of(case)["bus"]
    if word in buses.row_of:
        return buses.row_of[word]
    names = [name.strip() for name in bus_names(case)]
    rows = [row for row, name in enumerate(names) if name and name.casefold() == word.strip().casefold()]
    if not rows:
        raise CaseError(f"there is no bus {word!r}; {suggest(word, [*buses.ids, *filter(None, names)])}")
    if len(rows) > 1:
        shown = ", ".join(label(case, "bus", buses.ids[row]) for row in rows[:_MOST_NAMESAKES])
        more = f" and {len(rows) - _MOST_NAMESAKES:,} more" * (len(rows) > _MOST_NAMESAKES)
        raise CaseError(f"{word!r} is the name of {len(rows):,} buses: {shown}{more}; give the id of one")
    return rows[0]


def name_and_kv(case: Case, table: str, element: str) -> tuple[str, str]:
    """An element's own name, or else those of its buses; and their kV. Each is "" where the case does not say."""
    if table not in TABLES or (row := tables_of(case)[table].row_of.get(element)) is None:
        return "", ""
    buses = tables_of(case)["bus"]
    ends = [row] if table == "bus" else [rows[row] for rows in buses_of(case, table)]
    names = [(buses["name"][end] or "").strip() for end in ends]
    name = (tables_of(case)[table]["name"][row] or "").strip()
    if any(names) and (name in ("", element) or (len(ends) > 1 and len(name) > _LONGEST_BRANCH_NAME)):
        name = " to ".join(given or buses.ids[end] for given, end in zip(names, ends, strict=True))
    return name * (name != element), "/".join(dict.fromkeys(f"{kv:g}" for kv in buses["kv"][ends] if kv > 0))


def place(case: Case, table: str, element: str) -> str:
    """Where an element is, as "NUC-A, 21.6 kV" or "MID500 to MID230, 500/230 kV"; "" if the case does not say."""
    name, kv = name_and_kv(case, table, element)
    name = f"named {name}" if name.isdigit() else name  # or it would read as another id
    return ", ".join(filter(None, (name, kv and f"{kv} kV")))


def label(case: Case, table: str, element: str) -> str:
    """An id with its place, as "101 (NUC-A, 21.6 kV)"."""
    where = place(case, table, element)
    return f"{element} ({where})" if where else element


def path_label(case: Case, path: str) -> str:
    """The same for a path, as "bus.101 (NUC-A, 21.6 kV)". Text that is no element's path stays as it is."""
    table, _, element = path.partition(".")
    where = place(case, table, element)
    return f"{path} ({where})" if where else path


def has_places(case: Case) -> bool:
    """Whether names and kV tell anything. In a small case with one voltage level and no names they are clutter."""
    buses = tables_of(case)["bus"]
    return bool(buses.given("name").any() or np.ptp(buses["kv"][buses.given("kv")].tolist() or [0]))


def with_places(case: Case, message: str) -> str:
    """With the place of each path and quoted bus. Of a list of other elements, only the first, if it has a name."""
    if not has_places(case):
        return message

    def after(text: str, where: str, rest: str) -> str:
        return text if not where or rest.startswith(f" ({where}") else f"{text} ({where})"

    def of_path(match: re.Match[str]) -> str:
        return after(match[0], place(case, match[1], match[2]), match.string[match.end() :])

    def of_list(match: re.Match[str]) -> str:
        noun, rest = match[1].lower(), match.string[match.end() :]

        def of_id(quoted: re.Match[str]) -> str:
            tables = _TABLES_OF_NOUNS.get(noun, [noun])
            telling = (table for table in tables if table == "bus" or name_and_kv(case, table, quoted[1])[0])
            return after(quoted[0], place(case, next(telling, ""), quoted[1]), rest)

        return f"{match[1]} {_QUOTED_ID.sub(of_id, match[2], count=int(noun != 'bus'))}"

    return _QUOTED_ELEMENTS.sub(of_list, _PATH.sub(of_path, message))


def machine_terminals(case: Case) -> np.ndarray:
    """Which buses are a generator's own: at medium voltage, joined to the grid by transformers alone."""
    buses = tables_of(case)["bus"]

    def has(table: str) -> np.ndarray:
        return np.isin(np.arange(len(buses)), np.concatenate(buses_of(case, table)))

    is_of_the_grid = has("line") | has("lcc") | has("vsc") | has("source")
    return has("generator") & has("transformer") & ~is_of_the_grid & (buses["kv"] <= _HIGHEST_TERMINAL_KV)

"""From the words of a command line to paths and values, typed by the fields' declarations."""

import math
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from qss.model.case import Case, parse_path, parse_target, tables_of
from qss.model.errors import CaseError
from qss.model.fields import Field
from qss.model.schema import TABLES
from qss.report.buses import bus_names, bus_row

_FLAGS = {
    "true": True,
    "yes": True,
    "on": True,
    "1": True,
    "false": False,
    "no": False,
    "off": False,
    "0": False,
}
_MOST_VALUES = 100_000_000  # on one axis, which is held in memory


def bus(case: Case, word: str) -> str:
    """The id of the bus with this id or name."""
    return tables_of(case)["bus"].ids[bus_row(case, word)]


def _id_if_named(case: Case, word: str) -> str:
    """A word that is no bus's name stays, for the library to take as an id or a pattern, or to refuse."""
    wanted = word.strip().casefold()
    return bus(case, word) if wanted and any(name.strip().casefold() == wanted for name in bus_names(case)) else word


def by_id(case: Case, path: str) -> str:
    """With the id in the place of the name in "bus.NAME.field"."""
    table, _, rest = path.partition(".")
    name, _, field = rest.rpartition(".")
    return f"bus.{_id_if_named(case, name)}.{field}" if table == "bus" and name else path


def condition(case: Case, text: str) -> str:
    """The same in "bus.NAME.v_pu < 0.9"."""
    match = re.fullmatch(r"\s*(bus\..*\.\w+)(\s*[<>=]+[^<>=]*)", text)
    return by_id(case, match[1]) + match[2] if match else text


def assignment(case: Case, flag: str, text: str) -> tuple[str, Field, str]:
    """Path, field and the rest of "table.id.field=rest". Both the id and the rest may hold "="."""
    cuts = [at for at, letter in enumerate(text) if letter == "="]
    if not cuts:
        raise CaseError(f"{flag} {text}: there is no value; write {flag} table.id.field=VALUE")
    fields = TABLES[table].fields if (table := text.partition(".")[0].strip()) in TABLES else {}
    cuts = [at for at in cuts if text[:at].rstrip().rpartition(".")[2] in fields] or cuts[-1:]
    faults = []
    for at in sorted(cuts, key=lambda at: text.count(".", 0, at) < 2):  # one element before a whole column
        try:
            path = by_id(case, text[:at].strip())
            return path, parse_target(case, path)[2], text[at + 1 :]
        except CaseError as fault:
            faults.append(fault)
    raise CaseError(f"{flag}: {faults[0]}")


def number(text: str, where: str) -> float:
    try:
        value = float(text)
    except ValueError:
        advice = " with a decimal point, not a comma" if re.search(r"\d,\d", text) else ""
        raise CaseError(f"{where}: {text!r} is not a number; write one{advice}, such as 0.5") from None
    if not math.isfinite(value):
        raise CaseError(f"{where}: {text!r} is not a finite number")
    return value


def _value(field: Field, text: str, where: str) -> Any:
    word = text.strip().lower()
    if word == "none":
        return None
    if field.kind == "number":
        return number(text, where)
    if field.kind == "numbers":
        return [number(item, where) for item in text.strip("[] ").split(",")]
    if field.kind == "flag" and word not in _FLAGS:
        raise CaseError(f"{where}: {text!r} is neither true nor false")
    return _FLAGS[word] if field.kind == "flag" else text


def changes(case: Case, texts: Iterable[str], flag: str = "--set") -> dict[str, Any]:
    """What --set asks for, in order, with every fault reported together."""
    values: dict[str, Any] = {}
    faults: list[str] = []
    for text in texts:
        try:
            path, field, rest = assignment(case, flag, text)
            values.pop(path, None)
            value = _value(field, rest, f"{flag} {path}")
            is_a_bus = field.kind == "reference" and field.target == "bus" and value is not None
            values[path] = _id_if_named(case, value) if is_a_bus else value
        except CaseError as error:
            faults += error.faults
    if faults:
        raise CaseError(*faults)
    return values


def series(case: Case, flag: str, text: str) -> tuple[str, Any]:
    """A path and its values, from PATH=START:STOP:COUNT or PATH=A,B,C."""
    path, field, rest = assignment(case, flag, text)
    where = f"{flag} {path}"
    if field.kind != "number" or ":" not in rest:
        return path, [_value(field, item, where) for item in rest.split(",")]
    if rest.count(":") != 2:
        raise CaseError(f"{where}: {rest!r} is not a range; write START:STOP:COUNT, such as 0.2:1:100")
    start, stop, count = (number(item, where) for item in rest.split(":"))
    if not (count.is_integer() and 1 + (start != stop) <= count <= _MOST_VALUES):
        raise CaseError(
            f"{where}: the last of START:STOP:COUNT is the number of values, from 2 to {_MOST_VALUES:,}, not {count:g}"
        )
    return path, np.linspace(start, stop, int(count))


def axes(case: Case, texts: Iterable[str]) -> dict[str, Any]:
    """What the --vary options ask for."""
    vary: dict[str, Any] = {}
    for path, values in (series(case, "--vary", text) for text in texts):
        if path in vary:
            raise CaseError(f"--vary {path} is given twice; keep one")
        table, row, field = parse_path(case, path)
        if row is None:
            raise CaseError(f"--vary {path}: name one element, as in {table}.ID.{field.name}")
        vary[path] = values
    return vary


def span(case: Case, text: str) -> str | dict[str, tuple[float, float]]:
    """A path alone, or with its range from PATH=START:STOP."""
    if "=" not in text or text.rpartition(".")[2].isidentifier():
        table, row, field = parse_path(case, text)
        if row is not None and field.kind == "number" and not tables_of(case)[table].given(field.name)[row]:
            raise CaseError(f"--vary {text}: it is unset, so give its range: --vary {text}=START:STOP")
        return text
    path, _, rest = assignment(case, "--vary", text)
    if rest.count(":") != 1:
        raise CaseError(f"--vary {path}: {rest!r} is not a range; write START:STOP, such as 0.2:1")
    start, stop = (number(item, f"--vary {path}") for item in rest.split(":"))
    return {path: (start, stop)}


def levels(texts: Iterable[str]) -> dict[str, float]:
    found = {}
    for text in texts:
        name, equals, level = text.partition("=")
        if not equals:
            raise CaseError(f"--threshold {text}: there is no level; write INDEX=LEVEL, such as escr=2.5")
        found[name.strip()] = number(level, f"--threshold {name}")
    return found


def paths(case: Case, text: str, separator: str) -> list[str]:
    """Paths joined by a separator, which counts only before a path and outside the case's ids."""
    masked = text
    for table in tables_of(case).values() if separator in text else ():
        for name in (name for name in table.ids if separator in name):
            masked = masked.replace(f".{name}", "." + "_" * len(name))
    starts = "|".join((*TABLES, "interaction", "hpvif", "station"))
    joints = re.finditer(rf"\s*{re.escape(separator)}\s*(?=(?:{starts})\.)", masked)
    edges = [0, *(edge for joint in joints for edge in joint.span()), len(text)]
    return [text[start:end] for start, end in zip(edges[::2], edges[1::2], strict=True)]


def outage(case: Case, text: str) -> str | tuple[str, ...]:
    """A table's name, or one or more elements joined by "+"."""
    if text in (*TABLES, "station"):
        return text
    named = paths(case, text, "+")
    return tuple(f"bus.{_id_if_named(case, path[4:])}" if path.startswith("bus.") else path for path in named)

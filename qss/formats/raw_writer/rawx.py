"""A document from RAWX, and as RAWX: JSON, in which each table names its fields."""

import json
import math
from collections.abc import Iterator, Sequence
from typing import Any

from qss.formats.raw_writer.document import MULTI_TERMINAL_PARTS, Document, Record
from qss.formats.raw_writer.layouts import NEWEST, SUBSTATION_PARTS, Field, fields_of, sections

_SYSTEM_TABLES = ("general", "gauss", "newton", "adjust", "tysl", "solver", "rating")
_PARTS = {"ntermdc": tuple(MULTI_TERMINAL_PARTS), "sub": tuple(SUBSTATION_PARTS)}
_TABLES = [table for section in sections(NEWEST) for table in (section, *_PARTS.get(section, ()))]
_PARENT = {
    part: [fields_of(parent)[key]] for parent, key in (("ntermdc", "name"), ("sub", "isub")) for part in _PARTS[parent]
}
_THIRD_WINDING_ONLY = {name for name in fields_of("transformer") if name.startswith(("wdg2", "wdg3"))} | {
    *("r2_3", "x2_3", "sbase2_3", "r3_1", "x3_1", "sbase3_1", "vmstar", "anstar", "windv3", "nomv3"),
    *(name + n for name in ("ang", "cod", "cont", "node", "rma", "rmi", "vma", "vmi", "ntp", "tab") for n in "23"),
    *(name + n for name in ("cr", "cx", "cnxa") for n in "23"),
}
_SCALE_OF_DAMAGED_CODES = 1e7  # PSS/E 35.4 writes 1e-07 for a status of 1, and 1.01e-05 for bus 101


def parse_rawx(text: str) -> Document:
    """Raises ValueError where the text is not as PSS/E writes it."""
    document = Document()
    try:
        document.other_groups = {name.lower(): group for name, group in json.loads(text, strict=False).items()}
        for name, table in document.other_groups.pop("network").items():
            _add_table(document, name.lower(), table)
    except (AttributeError, KeyError, TypeError, OverflowError) as error:
        raise ValueError("not laid out as RAWX") from error
    document.header["rev"] = NEWEST
    return document


def _add_table(document: Document, name: str, table: Any) -> None:
    if name not in (*_TABLES, *_SYSTEM_TABLES, "caseid"):
        document.other_tables[name] = table
        return
    known, data = {field.name: field for field in _PARENT.get(name, ())} | fields_of(name), table["data"]
    names = [field.strip().lower() for field in table["fields"]]
    for row in [data] if data and not isinstance(data[0], list) else data:
        pairs = zip(names, row, strict=False)
        record = {field: _value(known.get(field), value) for field, value in pairs if value not in (None, "")}
        if name in _SYSTEM_TABLES:
            document.system.append((name, record))
        elif name == "caseid":
            document.header.update(record)
        else:
            if name == "twotermdc":
                record["met"] = "R" if record.get("met", "").upper() == "R" else "I"
            document.append(name, record)


def _value(field: Field | None, value: Any) -> Any:
    if not isinstance(value, str | int | float):
        raise ValueError("a field holds a list")
    if field is None:
        return value
    if field.kind is str:
        return str(value).strip()
    if not math.isfinite(number := float(value)):
        raise ValueError("a number is not finite")
    if field.kind is not int:
        return number
    return round(number * _SCALE_OF_DAMAGED_CODES if abs(number) < 0.1 else number)


def rawx_text(document: Document, only_ascii: bool = False) -> str:
    def dumps(value: Any) -> str:
        return json.dumps(value, ensure_ascii=only_ascii)

    def table(name: str, fields: Sequence[str], rows: list[list[Any]]) -> str:
        is_one_row = name == "caseid" or (name in _SYSTEM_TABLES and name != "rating")
        data = dumps(rows[-1]) if is_one_row else "[" + ",".join(f"\n        {dumps(row)}" for row in rows) + "]"
        return f'    "{name}": {{\n      "fields": {dumps(fields)},\n      "data": {data}\n    }}'

    tables = [table(*entry) for entry in _tables(document)]
    tables += [f"    {dumps(name)}: {dumps(value)}" for name, value in document.other_tables.items()]
    others = {"general": {"version": f"{NEWEST}.0"}} | document.other_groups
    groups = [f"  {dumps(name)}: {dumps(value)}" for name, value in others.items()]
    groups.insert(1, '  "network": {\n' + ",\n".join(tables) + "\n  }")
    return "{\n" + ",\n".join(groups) + "\n}\n"


def _tables(document: Document) -> Iterator[tuple[str, list[str], list[list[Any]]]]:
    yield "caseid", *_rows("caseid", [document.header | {"rev": NEWEST}])
    for name in _SYSTEM_TABLES:
        if records := [record for keyword, record in document.system if keyword == name]:
            yield name, *_rows(name, records)
    for name in _TABLES:
        if records := list(document[name].values()):
            yield name, *_rows(name, records)


def _rows(table: str, records: list[Record]) -> tuple[list[str], list[list[Any]]]:
    defaults = {field.name: field.default for field in (*_PARENT.get(table, ()), *fields_of(table).values())}
    defaults |= {name: None for record in records for name in record if name not in defaults}
    rows = []
    for record in records:
        values = defaults | record
        if table == "transformer" and not record.get("kbus"):
            values |= dict.fromkeys(_THIRD_WINDING_ONLY)
        rows.append([_plain(value) for value in values.values()])
    return list(defaults), rows


def _plain(value: Any) -> Any:
    if not isinstance(value, float):
        return value
    return int(value) if value.is_integer() and abs(value) < 1e15 else float(f"{value:.15g}")

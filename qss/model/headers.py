"""From a column's header, as a person typed it, to the value of the case that it names."""

import re
import unicodedata
from collections import defaultdict
from typing import NamedTuple

from qss.model.case import Case, tables_of
from qss.model.errors import listing, suggest
from qss.model.fields import Field
from qss.model.schema import TABLES
from qss.model.table import Table, id_text, is_pattern

_HINTS = 20  # a hint costs a pass over a table
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\ufeff"))
_UNIT = re.compile(r"([^(\[]*)[(\[]([^()\[\]]*)[)\]]\s*")
_PATH_FORM = "write table.id.field, such as load.town.p_mw"


class Column(NamedTuple):
    """What one column sets. `row` is None where it sets every element of the table."""

    path: str
    table: str
    row: int | None
    field: Field


def header_text(header: object) -> str:
    """The levels of a MultiIndex are the parts of a path."""
    return ".".join(map(id_text, header)) if isinstance(header, tuple) else id_text(header)


def _folded(text: str) -> str:
    words = unicodedata.normalize("NFKC", text).translate(_INVISIBLE).casefold().split()
    return " ".join(words).replace(" .", ".").replace(". ", ".")


def as_name(text: str) -> str:
    """A table's or a field's name as the schema would write it: "In Service" is in_service."""
    return "_".join(_folded(text).replace("_", " ").replace("-", " ").split())


def is_unit_of(field: Field, unit: str) -> bool:
    """Whether a unit that a person wrote agrees with the field's."""
    written = as_name(unit).replace(".", "")
    if not field.unit:
        return written in ("", "1", "pu", "factor", "bool", "0/1", "1/0", "true/false", "on/off", "yes/no")
    return written == as_name(field.unit) or f"_{field.name}".endswith(f"_{written}")


def can_vary(field: Field) -> bool:
    return field.kind == "number" or field.name == "in_service"


class Headers:
    """Reads the headers of one table. ValueError says what is wrong with one, and the remedy."""

    def __init__(self, case: Case) -> None:
        self._tables = tables_of(case)
        self._rows_by_folded_id: dict[str, dict[str, list[int]]] = {}
        self._hints = _HINTS

    def column(self, header: str) -> Column:
        first, _, rest = header.partition(".")
        element_id, has_id, last = rest.rpartition(".")
        if not last.strip():
            raise ValueError(f"this is not a path; {_PATH_FORM}")
        if (name := first if first in TABLES else as_name(first)) not in TABLES:
            raise ValueError(f"there is no table {first.strip()!r:.60}; {suggest(name, TABLES)}")
        table = self._tables[name]
        field = self._field(table, element_id, last)
        if has_id:
            row = self._row(table, element_id)
            return Column(f"{name}.{table.ids[row]}.{field.name}", name, row, field)
        if not len(table):
            raise ValueError(f"the case has no {name}; remove the column")
        return Column(f"{name}.{field.name}", name, None, field)

    def is_path(self, header: str) -> bool:
        try:
            self.column(header)
        except ValueError:
            return False
        return True

    def _field(self, table: Table, element_id: str, text: str) -> Field:
        fields, with_unit = table.spec.fields, _UNIT.fullmatch(text)
        name = text if text in fields else as_name(with_unit[1] if with_unit else text)
        if name not in fields:
            raise ValueError(self._no_field(table, element_id, text.strip()))
        field = fields[name]
        if not can_vary(field):
            raise ValueError(
                f"{name} cannot vary, since only numbers and in_service can; "
                "remove the column, and set it in the case or with with_values"
            )
        if with_unit and not is_unit_of(field, with_unit[2]):
            expected = f"is in {field.unit}" if field.unit else "has no unit"
            raise ValueError(f"{name} {expected}, but the header says {with_unit[2]!r:.20}; convert the values")
        return field

    def _no_field(self, table: Table, element_id: str, text: str) -> str:
        name, fields = table.spec.name, table.spec.fields
        if text.isdecimal() and as_name(element_id.rpartition(".")[2]) in fields:
            return "pandas numbers a header like this when a file has it twice; keep one of the columns"
        varying = [field.name for field in fields.values() if can_vary(field)]
        if not element_id and text in table.row_of:
            return f"the path lacks its field; add one of {listing(varying)}"
        return f"{name} has no field {text!r:.60}; {suggest(text, varying)}"

    def _row(self, table: Table, text: str) -> int:
        for exact in (text, text.strip()):
            if exact in table.row_of:
                return table.row_of[exact]
        name, text = table.spec.name, text.strip()
        rows = self._by_folded_id(table).get(_folded(text), [])
        if len(rows) == 1:
            return rows[0]
        if rows:
            raise ValueError(f"{text!r:.60} fits the {name} ids {listing(table.ids[rows])}; write the id exactly")
        self._hints -= 1
        if is_pattern(text):
            remedy = f"patterns do not apply here, so name one {name}, or leave the id out to set every one"
        else:
            remedy = suggest(text, table.ids) if self._hints >= 0 else "check the id"
        raise ValueError(f"there is no {name} {text!r:.60}; {remedy}")

    def _by_folded_id(self, table: Table) -> dict[str, list[int]]:
        if table.spec.name not in self._rows_by_folded_id:
            rows = self._rows_by_folded_id[table.spec.name] = defaultdict(list)
            for row, element_id in enumerate(table.ids):
                rows[_folded(element_id)].append(row)
        return self._rows_by_folded_id[table.spec.name]

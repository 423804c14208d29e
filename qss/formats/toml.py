"""The native case format, read and written, and the `base` overlay."""

import os
import re
import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import tomli_w

from qss.formats.text import read_text
from qss.model.case import Case, case_from_dict, tables_of
from qss.model.errors import CaseError, warn
from qss.model.files import whole_file
from qss.model.schema import TABLES
from qss.model.table import Table, as_text, id_text, is_pattern, lower_keys

_FORTRAN_EXPONENT = re.compile(r"(?m)^([ \t]*\w+[ \t]*=[ \t]*[-+]?\d+(?:\.\d+)?)[dD]([-+]?\d+[ \t]*(?:#.*)?)$")
_CAPITAL_FLAG = re.compile(r"(?mi)^([ \t]*\w+[ \t]*=[ \t]*)(true|false)\b")
_CAUSES = (
    (r"=\s*[-+]?\d+,\d", "a number has a decimal comma; write a point, and no thousands separator"),
    (r"[“”‘’„]", 'the quotes are typographic; use straight ones (")'),
    (r"[\u00a0\u200b\u202f\ufeff]", "the line holds an invisible or no-break space; retype it"),
    (r"=\s*[−–]", "the minus sign is typographic; use a hyphen (-)"),
    (r"=\s*[-+]?(\.\d|\d+\.(\D|$))", "a number needs a digit on both sides of its point"),
    (r'=\s*"[^"]*\\', "a backslash in quotes starts an escape; use / in paths, or 'single quotes'"),
    (r"=\s*[A-Za-z]", "text needs quotes"),
)


def read_toml(path: Path, read_base: Callable[[Path, str | None, str | None], Case]) -> Case:
    """`read_base` takes the base's path, format and encoding."""
    notes: list[str] = []
    faults: list[str] = []
    data = lower_keys(_parse(read_text(path, notes, prefers_utf8=True), path), f"{path}: ", faults)
    if faults:
        raise CaseError(*faults)
    notes = [f"{path}: {note}" for note in notes]
    for note in notes:
        warn(note)
    options = {key: data.pop(key, None) for key in ("base_format", "base_encoding")}
    for key, value in options.items():
        if value is not None and not (isinstance(value, str) and "base" in data):
            raise CaseError(
                f"{path}: {key} is {value!r:.60}, expected a name in quotes, beside base; mend or remove it"
            )
    if (base_name := data.pop("base", None)) is not None:
        if not isinstance(base_name, str):
            raise CaseError(f"{path}: base is {base_name!r:.60}, expected a file's path in quotes")
        base = read_base(path.parent / base_name, *options.values())
        data, notes = _overlay(base, data, path), [*base.notes, *notes]
    return case_from_dict({"name": path.stem} | data, str(path), notes)


def _parse(text: str, path: Path) -> dict[str, Any]:
    try:
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            # Forms that TOML forbids but that can mean only one thing.
            text = _FORTRAN_EXPONENT.sub(r"\1e\2", text)
            return tomllib.loads(_CAPITAL_FLAG.sub(lambda match: match[1] + match[2].lower(), text))
    except RecursionError:
        raise CaseError(f"{path}: brackets are nested too deeply for a case file") from None
    except ValueError as error:
        lines = text.split("\n")
        place = re.search(r" \(at line (\d+), column \d+\)", str(error))
        number = int(place[1]) if place else len(lines)
        line = lines[number - 1].strip(" \t")[:120]
        reason = str(error).split(" (at ")[0]
        cause = next((cause for pattern, cause in _CAUSES if re.search(pattern, line)), reason)
        raise CaseError(f"{path}: line {number}: not valid TOML: {cause}: {line!r}") from None


def _overlay(case: Case, changes: dict[str, Any], path: Path) -> dict[str, Any]:
    """Add the file's elements to the base's; one whose id names elements of the base changes those."""
    base = case.to_dict()
    if changes.get("base_mva", base["base_mva"]) != base["base_mva"]:
        raise CaseError(
            f"{path}: base_mva is {changes['base_mva']!r:.40}, but the base's pu values stand on "
            f"{base['base_mva']:g} MVA; remove base_mva"
        )
    faults: list[str] = []
    own = {
        name: [lower_keys(record, f"{path}: {name}: ", faults) for record in records]
        for name in TABLES
        if isinstance(records := changes.get(name), list) and all(isinstance(item, Mapping) for item in records)
    }
    referred = {
        (field.target, id_text(record[key]))
        for name, records in own.items()
        for key, field in TABLES[name].fields.items()
        for record in records
        if field.target and key in record
    }
    merged = {key: value for key, value in base.items() if key != "name"} | changes
    for name, records in own.items():
        merged[name], table, changed = base.get(name, []), tables_of(case)[name], set[str]()
        for record in records:
            try:
                _apply(record, _rows_named(table, record, referred, changed), merged[name])
            except CaseError as error:
                faults += [f"{path}: {fault}" for fault in error.faults]
    if faults:
        raise CaseError(*faults)
    return merged


def _rows_named(table: Table, record: dict[str, Any], referred: set[tuple[str, str]], changed: set[str]) -> list[int]:
    """The base's elements that a record changes: none if it is new, or faulty in a way that validation reports."""
    if isinstance(ids := record.get("id"), list):
        if not ids:
            raise CaseError(f"{table.spec.name}: id is an empty list; name the elements to change")
        return [row for item in ids for row in table.rows_like(item)]
    try:
        text = as_text(ids)
    except ValueError:
        return []
    if text in table.row_of:
        is_repeated = text in changed
        changed.add(text)
        return [] if is_repeated else [table.row_of[text]]
    # A new element's own id may hold * or ? too. It shows by being connected.
    places = {key for key, field in table.spec.fields.items() if field.required and field.target}
    is_new = (places and places <= record.keys()) or (table.spec.name, text) in referred
    return table.rows_like(text) if is_pattern(text) and not is_new else []


def _apply(record: dict[str, Any], rows: list[int], elements: list[dict[str, Any]]) -> None:
    if not rows:
        elements.append(record)
        return
    unset = record.pop("unset", [])
    entries = {str(name).lower(): None for name in (unset if isinstance(unset, list) else [unset])} | record
    for row in rows:
        elements[row] |= entries | {"id": elements[row]["id"]}


def toml_text(case: Case) -> str:
    data = case.to_dict()
    parts = [tomli_w.dumps({key: value for key, value in data.items() if key not in TABLES})]
    parts += [f"[[{name}]]\n{tomli_w.dumps(record)}" for name in TABLES for record in data.get(name, ())]
    return "\n".join(parts)


def write_toml(case: Case, path: str | os.PathLike[str]) -> None:
    with whole_file(path) as draft:
        draft.write_text(toml_text(case), encoding="utf-8", errors="replace")

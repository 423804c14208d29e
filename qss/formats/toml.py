"""The native case format, read and written, and the `base` overlay."""

import os
import re
import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import tomli_w

from qss.formats.text import read_text
from qss.model.case import Case, case_from_dict
from qss.model.errors import CaseError, warn
from qss.model.files import whole_file
from qss.model.schema import TABLES
from qss.model.table import as_text, lower_keys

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


def read_toml(path: Path, read_base: Callable[[Path], Case]) -> Case:
    notes: list[str] = []
    faults: list[str] = []
    data = lower_keys(_parse(read_text(path, notes), path), f"{path}: ", faults)
    if faults:
        raise CaseError(*faults)
    notes = [f"{path}: {note}" for note in notes]
    for note in notes:
        warn(note)
    if (base_name := data.pop("base", None)) is not None:
        if not isinstance(base_name, str):
            raise CaseError(f"{path}: base is {base_name!r:.60}, expected a file's path in quotes")
        base = read_base(path.parent / base_name)
        data, notes = _overlay(base.to_dict(), data, path), [*base.notes, *notes]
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


def _overlay(base: dict[str, Any], changes: dict[str, Any], path: Path) -> dict[str, Any]:
    """Add the file's elements to the base's; one with the id of a base element changes that element."""
    if changes.get("base_mva", base["base_mva"]) != base["base_mva"]:
        raise CaseError(
            f"{path}: base_mva is {changes['base_mva']!r:.40}, but the base's pu values stand on "
            f"{base['base_mva']:g} MVA; remove base_mva"
        )
    merged = {key: value for key, value in base.items() if key != "name"} | changes
    for name in TABLES:
        records = changes.get(name)
        if name in base and isinstance(records, list) and all(isinstance(item, Mapping) for item in records):
            merged[name] = _merge(base[name], records, f"{path}: {name}: ")
    return merged


def _merge(base: list[dict[str, Any]], records: list[dict[str, Any]], where: str) -> list[dict[str, Any]]:
    untouched = {record["id"]: record for record in base}
    faults: list[str] = []
    for record in records:
        entries = lower_keys(record, where, faults)
        try:
            old = untouched.pop(as_text(entries["id"]))
        except (KeyError, ValueError):
            base.append(entries)  # new, or faulty in a way that validation reports
        else:
            unset = entries.pop("unset", [])
            for name in unset if isinstance(unset, list) else [unset]:
                entries.setdefault(str(name).lower(), None)
            old.update(entries)
    if faults:
        raise CaseError(*faults)
    return base


def toml_text(case: Case) -> str:
    data = case.to_dict()
    parts = [tomli_w.dumps({key: value for key, value in data.items() if key not in TABLES})]
    parts += [f"[[{name}]]\n{tomli_w.dumps(record)}" for name in TABLES for record in data.get(name, ())]
    return "\n".join(parts)


def write_toml(case: Case, path: str | os.PathLike[str]) -> None:
    if Path(path).suffix.lower() != ".toml":
        raise CaseError(f"cannot write {path}: qss writes cases as TOML; end the name with .toml")
    with whole_file(path) as draft:
        draft.write_text(toml_text(case), encoding="utf-8", errors="replace")

"""Changing a source's records only where the case differs from what was read.

The case and the source as read are both exported. A field on which the two agree keeps the source's value, whatever
the reader made of it, and so does every field and record that no export has.
"""

import math
from collections.abc import Iterable
from typing import Any

from qss.formats.raw_writer.document import MULTI_TERMINAL_PARTS, Document, Record

_MULTI_TERMINAL = ("ntermdc", *MULTI_TERMINAL_PARTS)
_PLACES = ("ibus", "jbus", "kbus", "ib")  # an element that has moved is read under another id, so `overrule` misses it
_DERIVED = ("caseid", "area", "zone", "msline")  # whose number of records says nothing of the grid's equipment


def _numbered(names: str, ends: Iterable[object]) -> list[str]:
    return [" ".join(f"{name}{end}" for name in names.split()) for end in ends]


# Fields that have their meaning only together.
_TOGETHER = {
    "bus": ["nvhi nvlo"],
    "generator": ["qt qb", "pt pb", "zr zx rt xt gtap"],
    "transformer": [
        "cm mag1 mag2",
        "cw windv1 windv2 windv3",
        *_numbered("cod cont rma rmi vma vmi ntp", "123"),
    ],
    "swshunt": ["modsw swreg vswhi vswlo rmidnt", " ".join(["adjm", *_numbered("s n b", range(1, 9))])],
    "twotermdc": ["mdc setvl", *_numbered("anmx anmn", "ri"), *_numbered("ebas tr", "ri")],
    "vscdc": [*_numbered("type dcset", "12"), *_numbered("mode acset", "12"), *_numbered("maxq minq", "12")],
    "indmach": ["dc ra xa xm r1 x1 r2 x2 x3"],
}


def _same(one: Any, other: Any) -> bool:
    if one == other:
        return True
    if isinstance(one, tuple) and isinstance(other, tuple):
        return len(one) == len(other) and all(map(_same, one, other))
    are_numbers = isinstance(one, int | float) and isinstance(other, int | float)
    return are_numbers and math.isclose(one, other, rel_tol=1e-11, abs_tol=1e-12)


def _differences(old: Record, new: Record) -> set[str]:
    return set() if old == new else {field for field, value in new.items() if not _same(old.get(field), value)}


def _with_companions(section: str, fields: set[str]) -> set[str]:
    groups = map(str.split, _TOGETHER.get(section, ()))
    return fields.union(*(group for group in groups if not fields.isdisjoint(group)))


def apply_changes(source: Document, as_read: Document, wanted: Document) -> bool:
    """Returns whether anything changed."""
    has_changed = False
    is_rewired = _is_rewired(source, as_read, wanted)
    for section in dict.fromkeys([*wanted.sections(), *as_read.sections()]):
        records, old, new = source[section], as_read[section], wanted[section]
        if is_rewired and section in _MULTI_TERMINAL:
            records.clear()
            old = {}
        for key in old.keys() - new.keys():
            records.pop(key, None)
            has_changed = True
        for key, record in new.items():
            if key not in old:
                records[key], has_changed = records.get(key, {}) | record, True
            elif changed := _differences(old[key], record):
                is_whole = key not in records or not changed.isdisjoint(_PLACES)
                fields = record if is_whole else _with_companions(section, changed) & record.keys()
                records[key] = records.get(key, {}) | {field: record[field] for field in fields}
                has_changed = True
    return has_changed


def _is_rewired(source: Document, as_read: Document, wanted: Document) -> bool:
    """Whether a multi-terminal line of the source has changed in more than the figures of its records."""
    names = {link["name"] for link in as_read["ntermdc"].values()}
    for section in _MULTI_TERMINAL:
        old, new = as_read[section], wanted[section]
        if old.keys() != {key for key, record in new.items() if record["name"] in names}:
            return True
        if any(key not in source[section] and _differences(record, new[key]) for key, record in old.items()):
            return True
    return False


def overrule(merged: Document, as_read: Document, wanted: Document) -> None:
    """Where a field of the source gave a change another meaning, as WMOD does to QT, the whole record is replaced."""
    for section in wanted.sections():
        for key, record in wanted[section].items():
            if key in merged[section] and key in as_read[section] and _differences(as_read[section][key], record):
                merged[section][key] |= record


def has_same_equipment(one: Document, other: Document) -> bool:
    sections = {*one.sections(), *other.sections()}.difference(_DERIVED)
    return all(len(one[section]) == len(other[section]) for section in sections)

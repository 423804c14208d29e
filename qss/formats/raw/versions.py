"""Which version a RAW file has: the one that its header states, or else the one that its records fit."""

import re
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

from qss.formats.raw.flaws import Flaws
from qss.formats.raw.layouts import VERSIONS, Record
from qss.formats.raw.tokens import Cursor
from qss.model.errors import CaseError

_IN_COMMENT = re.compile(r"PSS\S{0,4}E[- ]?(\d\d)\b", re.IGNORECASE)
_MOST_COMMON_FIRST = (33, 32, 31, 30, 29, 35, 34, 36)


class Reading(NamedTuple):
    version: int
    records: dict[str, list[Record]]
    flaws: Flaws


def best_reading(
    cursor: Cursor, header: Record, comment: str, read_as: Callable[[int], Reading], notes: list[str]
) -> Reading:
    """`read_as` reads all that follows the titles, and leaves the cursor at the line that it refuses."""
    named = _IN_COMMENT.search(comment)
    version = int(header["REV"] or (named[1] if named else 0))
    if not version:
        reading = _worked_out(cursor, header, read_as)
        notes.append(f"line {header.line}: no version is given; read as {reading.version}, which its records fit")
        return reading
    if version not in VERSIONS:
        problem = f"the version is {version}, expected {VERSIONS[0]} to {VERSIONS[-1]}"
        raise cursor.fault(problem, "export the case in one of these", header.line)
    reading = read_as(version)
    if reading.flaws.suspects:
        others, _ = _readings(cursor, (other for other in _MOST_COMMON_FIRST if other != version), read_as)
        for other in others:
            if not other.flaws.suspects and not _agree(reading.records, other.records):
                line = reading.flaws.suspects[0].line
                problem = f"the version is {version}, but line {line} and the other records fit {other.version}"
                raise cursor.fault(problem, "correct the wrong version", header.line)
    return reading


def _worked_out(cursor: Cursor, header: Record, read_as: Callable[[int], Reading]) -> Reading:
    readings, errors = _readings(cursor, _MOST_COMMON_FIRST, read_as)
    if not readings:
        _, version, error = max(errors, key=lambda attempt: attempt[0])
        raise CaseError(f"{error} (line {header.line} gives no version, and {version} fits furthest)")
    fewest = min(len(reading.flaws.suspects) for reading in readings)
    best, *rivals = (reading for reading in readings if len(reading.flaws.suspects) == fewest)
    for rival in rivals:
        if not _agree(best.records, rival.records):
            problem = f"REV is missing, expected the version, since the records fit {best.version} and {rival.version}"
            raise cursor.fault(problem, "add it as third field, as in 0, 100, 33", header.line)
    return best


def _readings(
    cursor: Cursor, versions: Iterable[int], read_as: Callable[[int], Reading]
) -> tuple[list[Reading], list[tuple[int, int, CaseError]]]:
    """Those that succeed; and of the others the line reached, the version and the error."""
    readings, errors = [], []
    for version in versions:
        try:
            readings.append(read_as(version))
        except CaseError as error:
            errors.append((cursor.number, version, error))
    return readings, errors


def _agree(one: Mapping[str, list[Record]], other: Mapping[str, list[Record]]) -> bool:
    return all(_same(one.get(section, []), other.get(section, [])) for section in {*one, *other})


def _same(lines: list[Record], others: list[Record]) -> bool:
    return len(lines) == len(others) and all(
        all(line[field] == other[field] for field in line.keys() & other.keys()) and _same(line.parts, other.parts)
        for line, other in zip(lines, others, strict=True)
    )

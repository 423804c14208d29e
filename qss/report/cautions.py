"""Warnings by subject, the gravest first, and which of them can change which kind of answer.

A warning is known by its words. One that is not known, or has been reworded, counts as able to change every answer.
"""

import re
from collections.abc import Iterable
from enum import Flag, auto
from typing import NamedTuple


class Basis(Flag):
    """What an answer rests on."""

    FLOW = auto()  # the operating point, as every answer does
    STRENGTH = auto()  # short-circuit power, ratings, and the indices
    OUTAGES = auto()  # the limits that hold after an outage
    ADJUSTING = auto()  # taps, switched shunts and area interchange that regulate


EVERYTHING = ~Basis(0)


class Topic(NamedTuple):
    """The warnings on one subject, in their own words."""

    subject: str
    warnings: list[str]


class Ranked(NamedTuple):
    """Every warning is in one of the two: it can change the answer, or it cannot."""

    pressing: list[Topic]
    others: list[Topic]


class _Kind(NamedTuple):
    subject: str
    changes: Basis
    words: str  # a regular expression


# The gravest first. Only words that are sure to mean no more than their subject may have less than EVERYTHING.
_KINDS = (
    _Kind(
        "The solution",
        EVERYTHING,
        "lower branch of the P-V|nearly singular|is singular|and this is another|another operating point"
        "|as the slack it gives|share the slack have run out|made the slack of|may be a unit mistake",
    ),
    _Kind("Parts that are off", EVERYTHING, "island with no source|buses have no source|blocked, at 0 MW"),
    _Kind("Parts left out", EVERYTHING, "is left out|are left out|left out,|not modelled|does not model"),
    _Kind(
        "Converter ratings",
        Basis.STRENGTH,
        "RAW holds no converter rating|XC suits a converter of|carries more than its rated_mw"
        "|its rating is missing or a placeholder, so its own ratios",
    ),
    _Kind(
        "Machines or inverters",
        Basis.STRENGTH,
        r"^short-circuit power: |\(DGENP\) is netted off|but count as no plants|counts as a synchronous condenser"
        "|its fuel is that of an inverter",
    ),
    _Kind("Machine data", EVERYTHING, "X″ (=|stands on|is taken|is below)|beyond any machine's"),
    _Kind("Plant ratings", Basis.STRENGTH, "so its output stands in|its output is above its rating"),
    _Kind("Converter stations", Basis.STRENGTH, "a short branch away"),
    _Kind("Other", EVERYTHING, "(?!)"),  # the place of those that are not known
    _Kind(
        "Controls",
        EVERYTHING,
        "the largest angle is below the least|(PWF|DCPF) is ignored|VTMN and VTMX|no reactive range"
        "|the set-point is ignored|regulated_bus|the tap is at the end of its range",
    ),
    _Kind("Branch ratings", Basis.OUTAGES, "it still counts after an outage"),
    _Kind(
        "Taps, shunts and interchange",
        Basis.ADJUSTING,
        "(stays at BINIT|; the (tap|shift) stays as stored|is ignored when taps are adjusted)$|so PDES is not held",
    ),
    # The magnetising branch is where the file puts it, and no figure rests on the letters of a name.
    _Kind("How the file was read", Basis(0), "MAG2 is capacitive|so read as Windows-1252|it is valid UTF-8 too"),
)
_UNKNOWN = next(kind for kind in _KINDS if kind.subject == "Other")
_QUOTED = re.compile(r"""(?<!\w)('[^']*'|"[^"]*")""")
_RECORDS = re.compile(
    r"(?:.*?: )??(?P<places>(?:line \d+ \('[^']*'\)(?:, )?)+)(?: and (?P<more>[\d,]+) more)?: (?P<message>.*)", re.S
)
_PLACE = re.compile(r"line (\d+) \(('[^']*')\)")


def basis(*, strength: bool = False, outages: bool = False, adjust: bool = False) -> Basis:
    """That of an answer which has indices, takes in outages, or lets taps and shunts regulate."""
    found = Basis.FLOW
    for part, is_used in ((Basis.STRENGTH, strength), (Basis.OUTAGES, outages), (Basis.ADJUSTING, adjust)):
        if is_used:
            found |= part
    return found


def ranked(warnings: Iterable[str], rests_on: Basis = EVERYTHING) -> Ranked:
    """Each different warning once, under its subject."""
    by_kind: dict[_Kind, list[str]] = {kind: [] for kind in _KINDS}
    for text in dict.fromkeys(warnings):
        by_kind[_kind_of(text)].append(text)
    found = Ranked([], [])
    for kind, texts in by_kind.items():
        if texts:
            (found.pressing if kind.changes & rests_on else found.others).append(Topic(kind.subject, texts))
    return found


def _kind_of(text: str) -> _Kind:
    own_words = _QUOTED.sub("''", text)  # an id must not pass for the warning's words
    return next((kind for kind in _KINDS if re.search(kind.words, own_words)), _UNKNOWN)


def count(topics: Iterable[Topic]) -> int:
    return sum(len(topic.warnings) for topic in topics)


def brief(text: str) -> str:
    """A warning about a file's records, with its point first, and then only the first record. Others stay whole."""
    if not (match := _RECORDS.fullmatch(text)):
        return text
    (line, name), *rest = _PLACE.findall(match["places"])
    more = len(rest) + int((match["more"] or "0").replace(",", ""))
    return f"{match['message']} ({name} on line {line}{f', and {more:,} more' * bool(more)})"

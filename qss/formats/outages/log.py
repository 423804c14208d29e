"""What the files of one outage list have given so far: outages, faults and notes."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from qss.formats.text import read_text
from qss.model.errors import CaseError, warn
from qss.model.outages import Outage

_SHOWN = 6


class Fault(Exception):
    """One line cannot be read or applied. Whoever catches this knows the line."""


class Place(NamedTuple):
    file: str
    line: int

    def __str__(self) -> str:
        return f"{self.file}: line {self.line}"


class Log:
    def __init__(self) -> None:
        self.outages: list[Outage] = []
        self.skipped: dict[str, str] = {}
        self.faults: list[str] = []
        self.remarks: list[str] = []  # notes on a whole file
        self._notes: dict[tuple[str, str], list[tuple[int, str]]] = defaultdict(list)
        self._names: Counter[str] = Counter()

    def read(self, path: Path) -> str:
        guesses: list[str] = []
        text = read_text(path, guesses)
        self.remarks += [f"{path}: {guess}" for guess in guesses]
        return text

    def note(self, place: Place, subject: str, message: str) -> None:
        """The lines of a file that have the same message share one warning."""
        self._notes[place.file, message].append((place.line, subject))

    def fault(self, place: Place, message: str) -> None:
        self.faults.append(f"{place}: {message}")

    @contextmanager
    def catching(self, place: Place) -> Iterator[None]:
        try:
            yield
        except Fault as fault:
            self.fault(place, str(fault))

    def add(self, place: Place, outage: Outage) -> None:
        name = self._distinct(place, outage.name)
        self.outages.append(outage if name == outage.name else replace(outage, name=name))

    def skip(self, place: Place, name: str, faults: Sequence[tuple[Place, str]]) -> None:
        """Leave a whole outage out. One without a name is known by its line."""
        label = f"outage {name!r:.80}: " if name else ""
        self.faults += [f"{at}: {label}{message}" for at, message in faults]
        reason = "; ".join(f"{at}: {message}" for at, message in faults)
        self.skipped[self._distinct(place, name or f"line {place.line}")] = reason

    def _distinct(self, place: Place, name: str) -> str:
        self._names[name] += 1
        if self._names[name] == 1:
            return name
        while (numbered := f"{name}#{self._names[name]}") in self._names:
            self._names[name] += 1
        self._names[numbered] = 1
        self.note(place, numbered, "an earlier outage has the same name; both are kept, and this one is numbered")
        return numbered

    def report(self, path: Path, strict: bool) -> None:
        """Warn of the notes, and raise or warn of the faults."""
        for remark in self.remarks:
            warn(remark)
        for (file, message), places in self._notes.items():
            shown = ", ".join(f"line {line} ({subject!r:.80})" for line, subject in places[:_SHOWN])
            more = f" and {len(places) - _SHOWN:,} more" if len(places) > _SHOWN else ""
            warn(f"{file}: {shown}{more}: {message}")
        if not self.faults:
            return
        count = f"{path}: {len(self.faults):,} fault{'s' * (len(self.faults) > 1)}"
        if strict:
            remedy = "mend the lines below, or pass strict=False to leave out the outages and limits that they touch"
            raise CaseError(f"{count}; {remedy}", *self.faults)
        total = len(self.skipped) + len(self.outages)
        left_out = f"{len(self.skipped):,} of {total:,} outages are left out, and listed in `skipped`"
        effect = left_out if self.skipped else "what these lines ask for is left out"
        warn(str(CaseError(f"{count}; {effect}", *self.faults)))

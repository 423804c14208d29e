"""One outage while its lines are being read. Each line acts on what those before it have left."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from qss.formats.outages.elements import Elements
from qss.formats.outages.log import Fault, Log, Place
from qss.model.limits import MAX_MAGNITUDE
from qss.model.outages import Outage


class Draft:
    def __init__(self, name: str, place: Place, elements: Elements, log: Log) -> None:
        self.name, self.elements = name, elements
        self.faults: list[tuple[Place, str]] = []
        self._start = self._place = place
        self._log = log
        self._out: dict[str, None] = {}  # a set that keeps its order
        self._values: dict[str, Any] = {}
        self._arrived: dict[tuple[str, str], list[str]] = {}  # by kind and bus: the devices that were moved there

    @contextmanager
    def reading(self, place: Place) -> Iterator[None]:
        self._place = place
        try:
            yield
        except Fault as fault:
            self.faults.append((place, str(fault)))

    def note(self, subject: str, message: str) -> None:
        self._log.note(self._place, subject, message)

    def note_if_dead(self, bus: str) -> None:
        if not self.get(f"bus.{bus}", "in_service"):
            self.note(f"bus.{bus}", "the bus is out of service, so what is put in or changed there carries nothing")

    def get(self, path: str, field: str) -> Any:
        key = f"{path}.{field}"
        return self._values[key] if key in self._values else self.elements.value(path, field)

    def set(self, path: str, field: str, value: Any) -> None:
        if isinstance(value, float):
            if not abs(value) <= MAX_MAGNITUDE:
                raise Fault(f"this takes {field} of {path} to {value:g}; check the amount")
            value = float(value) + 0.0  # neither a NumPy number nor −0
        if value == self.elements.value(path, field):
            self._values.pop(f"{path}.{field}", None)
        else:
            self._values[f"{path}.{field}"] = value

    def take_out(self, paths: Sequence[str]) -> None:
        closed = [self._values.pop(f"{path}.in_service", False) for path in paths]
        if not any(closed) and not any(map(self.elements.is_running, paths)):
            self.note(paths[0], "the element is out of service already, so taking it out changes nothing")
        self._out |= dict.fromkeys(paths)

    def put_in(self, paths: Sequence[str]) -> None:
        if all(map(self.is_in, paths)):
            self.note(paths[0], "the element is in service already, so putting it in changes nothing")
        for path in paths:
            self._out.pop(path, None)
            self.set(path, "in_service", True)

    def is_in(self, path: str) -> bool:
        return path not in self._out and bool(self.get(path, "in_service"))

    def relocate(self, kind: str, path: str, bus: str) -> None:
        self.set(path, "bus", bus)
        self._arrived.setdefault((kind, bus), []).append(path)

    def running_at(self, kind: str, bus: str) -> list[str]:
        """Those of a bus that this outage disconnects still count: its load may be moved elsewhere."""
        known = dict.fromkeys([*self.elements.devices(kind, bus), *self._arrived.get((kind, bus), ())])
        return [path for path in known if self.is_in(path) and self.get(path, "bus") == bus]

    def finish(self) -> None:
        if self.faults:
            self._log.skip(self._start, self.name, self.faults)
        else:
            self._log.add(self._start, Outage(self.name, tuple(self._out), self._values))

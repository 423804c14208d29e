"""Outages with names, as a contingency file gives them, and the limits that go with such a list."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, overload


@dataclass(frozen=True)
class Outage:
    """An outage with a name of its own, for `screen`.

    Attributes:
        name: What the results call it.
        elements: The paths of exactly those elements that go out, such as "line.tie".
        values: Other changes that come with it, by path, as `Case.with_values` takes them.
    """

    name: str
    elements: tuple[str, ...] = ()
    values: Mapping[str, Any] = field(default_factory=dict, hash=False)


class Interface(NamedTuple):
    """The active power through some branches together, in either direction, must stay within `rated_mw`."""

    name: str
    ends: tuple[tuple[str, str], ...]  # each branch's path, and where the power into it is taken: "from" or "to"
    rated_mw: float


@dataclass(frozen=True)
class OutageList(Sequence[Outage]):
    """What `read_outages` gives, for `screen`: a sequence of outages, with the limits of a monitoring file.

    Attributes:
        outages: The outages that can be run.
        interfaces: Groups of branches whose active power together must stay within a rating in MW.
        v_range_pu: The lowest and the highest voltage by bus id, in the place of the bus's own.
        v_step_pu: The largest drop and the largest rise of the voltage, by bus id.
        skipped: Why an outage of the file cannot be run, by its name.
    """

    outages: tuple[Outage, ...]
    interfaces: tuple[Interface, ...] = ()
    v_range_pu: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # in the place of the bus's own
    v_step_pu: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # the largest drop, and rise
    skipped: Mapping[str, str] = field(default_factory=dict)  # by name: why an outage of the file cannot be run

    def __len__(self) -> int:
        return len(self.outages)

    @overload
    def __getitem__(self, at: int) -> Outage: ...
    @overload
    def __getitem__(self, at: slice) -> "OutageList": ...
    def __getitem__(self, at: int | slice) -> "Outage | OutageList":
        return replace(self, outages=self.outages[at], skipped={}) if isinstance(at, slice) else self.outages[at]

"""What a row of the table is, and how two sides are timed against each other."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

_BURST_S = 0.05  # a short call repeats for this long in each round


class Side(NamedTuple):
    """`run(prepare())` is called, and only `run` is timed. It does `units` of work, such as points."""

    name: str
    run: Callable[[Any], Any]
    units: float = 1
    prepare: Callable[[], Any] = lambda: None


class Race(NamedTuple):
    """`ours` against the fastest of `others` for which `gap` of the two results is within `tolerance`."""

    ours: Side
    others: list[Side]
    gap: Callable[[Any, Any], float] | None = None
    tolerance: float = 1e-6
    note: str = ""

    def agrees(self, gap):
        return gap is None or gap <= self.tolerance


class Figure(NamedTuple):
    """A measured row: `value` is held against the row's goals."""

    ours: str
    other: str
    value: float
    gap: float | None = None
    note: str = ""


class Row(NamedTuple):
    """`measure(effort)` gives a Race to be timed, or a Figure.

    `kind` is "faster" (their time over ours, at least the goal), or "cost", "seconds" or "steps" (at most the goal).
    """

    work: str
    measure: Callable[["Effort"], Race | Figure]
    kind: str = "faster"
    must: float | None = None
    aim: float | None = None


class Effort(NamedTuple):
    rounds: int = 5
    quick: bool = False  # a tenth of the long workloads


class Disagreement(Exception):
    """The two sides did not do the same work."""


def best_times(sides, rounds):
    """Each side's least time for one unit. The sides take turns, so that a busy spell hits all alike."""
    best = [float("inf")] * len(sides)
    for _ in range(rounds):
        for at, side in enumerate(sides):
            until = time.perf_counter() + _BURST_S
            while True:
                given, started = side.prepare(), time.perf_counter()
                result = side.run(given)
                ended = time.perf_counter()
                del result  # after the clock stops
                best[at] = min(best[at], (ended - started) / side.units)
                if ended > until:
                    break
    return best


def check(race):
    """Run every side once, which also warms it. Returns each other side's gap; raises if none agrees."""
    ours, gaps = race.ours.run(race.ours.prepare()), {}
    for side in race.others:
        theirs = side.run(side.prepare())
        gaps[side.name] = race.gap(ours, theirs) if race.gap else None
    if not any(map(race.agrees, gaps.values())):
        raise Disagreement(", ".join(f"{name} differs by {gap:.1e}" for name, gap in gaps.items()))
    return gaps


def run_race(race, kind, rounds):
    """A side that disagrees is timed and shown too, but sets no ratio."""
    gaps = check(race)
    ours, *theirs = best_times([race.ours, *race.others], rounds)
    times = dict(zip(gaps, theirs, strict=True))
    best = min((name for name in gaps if race.agrees(gaps[name])), key=times.get)
    notes = [
        f"{name}: {duration(times[name])}" + ("" if race.agrees(gap) else f", but differs by {gap:.0e}")
        for name, gap in gaps.items()
        if name != best
    ]
    ratio = times[best] / ours if kind == "faster" else ours / times[best]
    note = "; ".join(filter(None, [race.note, *notes]))
    return Figure(duration(ours), f"{duration(times[best])} {best}", ratio, gaps[best], note)


def duration(seconds):
    for unit, size in (("s", 1), ("ms", 1e-3), ("µs", 1e-6)):
        if seconds >= size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds * 1e9:.0f} ns"

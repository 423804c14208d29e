"""The lines within a CONTINGENCY block."""

from qss.formats.outages import changes
from qss.formats.outages.draft import Draft
from qss.formats.outages.elements import Branch, Elements
from qss.formats.outages.log import Fault
from qss.formats.outages.statements import Statement

_DEVICES = {"MACHINE": "generator", "UNIT": "generator", "LOAD": "load", "SHUNT": "shunt", "SWSHUNT": "switched shunt"}
_CHANGED = {"LOAD": "load", "GENERATION": "generator", "SHUNT": "shunt"}
_SIGNS = {"INCREASE": 1, "RAISE": 1, "CHANGE": 1, "ALTER": 1, "MODIFY": 1, "DECREASE": -1, "REDUCE": -1}
_CIRCUIT = "CIRCUIT CKT"


def apply(line: Statement, draft: Draft) -> None:
    if line.has("DISPATCH"):
        raise Fault(f"{line.text!r:.100}: DISPATCH is not supported; remove it with its block, and set slack_share")
    if line.accept("DISCONNECT OPEN TRIP REMOVE"):
        draft.take_out(_switched(line, draft, closing=False))
    elif line.accept("CLOSE ADD"):
        draft.put_in(_switched(line, draft, closing=True))
    elif line.accept("BLOCK"):
        kind = line.expect("TWOTERMDC VSCDC MULTITERMDC")
        draft.take_out(draft.elements.link(kind, line.word("the name of a DC line")))
    elif verb := line.accept(" ".join(["SET", *_SIGNS])):
        _change(line, draft, verb)
    elif line.accept("MOVE"):
        _move(line, draft)
    else:
        raise line.unexpected("an action: DISCONNECT, OPEN, TRIP, CLOSE, REMOVE, ADD, BLOCK, SET, INCREASE, ...")
    line.finish()


def named_branch(line: Statement, elements: Elements) -> tuple[Branch, str]:
    """The branch of "FROM BUS i TO BUS j CKT c" or of a list's bare "i j c", and the bus that comes first."""
    line.accept("FROM AT")
    buses = [_bus(line, elements)]
    worded = line.accept("TO")
    buses.append(_bus(line, elements))
    if line.accept("TO") or (not worded and line.left > 1 and not line.sees(_CIRCUIT)):
        buses.append(_bus(line, elements))
    has_circuit = line.accept(_CIRCUIT) or (not worded and line.left)
    circuit = line.word("a circuit id") if has_circuit else "1"
    line.finish()
    return elements.branch(buses, circuit or "1"), buses[0]


def _bus(line: Statement, elements: Elements) -> str:
    line.accept("BUS")
    return elements.bus(line.word("a bus number"))


def _switched(line: Statement, draft: Draft, closing: bool) -> list[str]:
    elements = draft.elements
    what = line.expect(" ".join(["BRANCH LINE THREEWINDING BUS", *_DEVICES]))
    if what == "BUS":
        return [f"bus.{_bus(line, elements)}"]
    if what in _DEVICES:
        return [_device(line, draft, _DEVICES[what], closing)]
    branch, first = named_branch(line, elements)
    paths = list(branch.paths)
    if what == "THREEWINDING":
        if len(branch.ends) != 3:
            raise Fault(f"{line.text!r:.100}: THREEWINDING takes three buses, with that of the winding first")
        paths = [branch.ends[first][0]]
    if closing:
        star = elements.stars.get(paths[0])
        for bus in dict.fromkeys(elements.value(path, end) for path in paths for end in ("from_bus", "to_bus")):
            if bus != star:
                draft.note_if_dead(bus)
        if star:
            paths.append(f"bus.{star}")  # it is out with a unit that is out
    return paths


def _device(line: Statement, draft: Draft, kind: str, closing: bool) -> str:
    given = "" if line.sees("FROM TO AT") else line.word("an id")
    line.expect("FROM TO AT")
    bus = _bus(line, draft.elements)
    path = draft.elements.device(kind, bus, given or "1")
    if draft.get(path, "bus") != bus:
        raise Fault(f"an earlier line moved {path} away from bus {bus}; remove one of the two lines")
    if closing:
        draft.note_if_dead(bus)
    elif not given and set(draft.running_at(kind, bus)) - {path}:
        draft.note(path, "no id is given, so the device with id 1 goes out and the others at its bus stay in")
    return path


def _change(line: Statement, draft: Draft, verb: str) -> None:
    bus = _bus(line, draft.elements)
    part, kind = _subject(line)
    line.expect("TO" if verb == "SET" else "BY")
    amount = line.number("an amount")
    quantity = _quantity(kind, _unit(line), part)
    changes.change(draft, quantity, bus, amount * _SIGNS.get(verb, 1), absolute=verb == "SET")


def _move(line: Statement, draft: Draft) -> None:
    amount, unit = line.number("an amount"), _unit(line)
    part, kind = _subject(line)
    line.expect("FROM")
    start = _bus(line, draft.elements)
    line.expect("TO")
    changes.move(draft, _quantity(kind, unit, part), start, _bus(line, draft.elements), amount)


def _subject(line: Statement) -> tuple[str, str]:
    return line.accept("ACTIVE REACTIVE"), _CHANGED[line.expect(" ".join(_CHANGED))]


def _unit(line: Statement) -> str:
    return "PERCENT" if line.accept("%") else line.expect("MW MVAR PERCENT")


def _quantity(kind: str, unit: str, part: str) -> changes.Quantity:
    if (part, unit) in (("ACTIVE", "MVAR"), ("REACTIVE", "MW")):
        raise Fault(f"{part} power is not measured in {unit}; mend one of the two words")
    return changes.Quantity(kind, unit, part)

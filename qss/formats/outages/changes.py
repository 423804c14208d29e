"""Changes of the load, generation or shunt at a bus, turned into new values for its devices."""

from typing import NamedTuple

from qss.formats.outages.draft import Draft
from qss.formats.outages.log import Fault

_ACTIVE = {"load": ("p_mw", "p_current_mw", "p_impedance_mw"), "generator": ("p_mw",), "shunt": ("p_mw",)}
_REACTIVE = {"load": ("q_mvar", "q_current_mvar", "q_impedance_mvar"), "generator": ("q_mvar",), "shunt": ("q_mvar",)}
_NOTHING = 1e-9  # MW or Mvar


class Quantity(NamedTuple):
    """What a line changes. `unit` is MW, MVAR or PERCENT; `part` is ACTIVE, REACTIVE or ""."""

    kind: str
    unit: str
    part: str

    @property
    def is_reactive(self) -> bool:
        return self.unit == "MVAR" or self.part == "REACTIVE"

    @property
    def measured(self) -> tuple[str, ...]:
        """The fields whose sum the amount refers to."""
        reactive = self.is_reactive or (self.kind == "shunt" and self.unit == "PERCENT" and not self.part)
        return (_REACTIVE if reactive else _ACTIVE)[self.kind]

    @property
    def scaled(self) -> tuple[str, ...]:
        """The fields that follow. A load keeps its power factor, unless the line names one part of it."""
        whole = self.kind == "load" or (self.kind == "shunt" and self.unit == "PERCENT")
        both = whole and not self.part and not self.is_reactive
        return _ACTIVE[self.kind] + _REACTIVE[self.kind] if both else self.measured


def change(draft: Draft, quantity: Quantity, bus: str, amount: float, *, absolute: bool) -> None:
    """Change the quantity by `amount`, or set it to that."""
    devices = _devices(draft, quantity, bus)
    if not devices:
        needs_one = quantity.unit != "PERCENT" and amount != 0
        if needs_one or not draft.elements.devices(quantity.kind, bus):
            raise _lacks(quantity, bus)
        draft.note(f"bus.{bus}", f"no {quantity.kind} is in service at the bus, so the change does nothing")
        return
    total = _total(draft, quantity, devices)
    if quantity.unit == "PERCENT":
        factor = amount / 100 if absolute else 1 + amount / 100
        if total < 0 and not absolute:
            draft.note(f"bus.{bus}", "the power at the bus is negative, so an increase in PERCENT makes it more so")
    elif abs(total) > _NOTHING:
        factor = (amount if absolute else total + amount) / total
    elif absolute and amount == 0:
        factor = 0.0
    else:
        _share(draft, quantity, devices, {quantity.measured[0]: amount})
        return
    if factor < -_NOTHING:
        draft.note(f"bus.{bus}", "the change takes the power at the bus through zero, so its sign turns")
    for path in devices:
        for field in quantity.scaled:
            _set(draft, path, field, draft.get(path, field) * factor)


def move(draft: Draft, quantity: Quantity, start: str, end: str, amount: float) -> None:
    """What leaves one bus arrives at the other, so the totals of both P and Q stay."""
    if start == end:
        raise Fault(f"this moves power from bus {start} to itself; name two buses")
    givers, takers = _devices(draft, quantity, start), _devices(draft, quantity, end)
    all_of_it = quantity == ("load", "PERCENT", "") and amount == 100
    if givers and not takers and all_of_it:
        for path in givers:
            draft.relocate(quantity.kind, path, end)
        return
    before = {field: sum(draft.get(path, field) for path in givers) for field in quantity.scaled}
    change(draft, quantity, start, -amount, absolute=False)
    moved = {field: was - sum(draft.get(path, field) for path in givers) for field, was in before.items()}
    if any(moved.values()):
        if not takers:
            raise _lacks(quantity, end)
        _share(draft, quantity, takers, moved)


def _devices(draft: Draft, quantity: Quantity, bus: str) -> list[str]:
    draft.note_if_dead(bus)
    devices = draft.running_at(quantity.kind, bus)
    if devices and quantity.kind == "generator":
        return _machines_that_follow(draft, quantity, bus, devices)
    if devices and quantity.kind == "shunt":
        if any(draft.get(path, "compensates") is not None for path in devices):
            raise Fault(f"a shunt at bus {bus} is sized by the converter that it compensates; give it a q_mvar")
        if quantity.unit == "MW":
            draft.note(f"bus.{bus}", "MW changes the active power that a shunt consumes; write MVAR for its size")
    return devices


def _machines_that_follow(draft: Draft, quantity: Quantity, bus: str, machines: list[str]) -> list[str]:
    """An order that the solution would overrule is refused: the outage would pass as the intact grid."""
    if quantity.is_reactive:
        if ordered := [path for path in machines if draft.get(path, "control") == "q"]:
            return ordered
        raise Fault(f"the machines at bus {bus} hold a voltage, so their Mvar cannot be set; remove the line")
    if any(draft.get(path, "slack") for path in machines) and not any(
        path not in machines and draft.is_in(path) for path in draft.elements.sharing_machines
    ):
        remedy = "REMOVE the machine instead, or give other machines a slack_share"
        raise Fault(f"bus {bus} has the slack, whose output follows from the solution and cannot be set; {remedy}")
    if any(draft.get(path, "slack_share") > 0 for path in machines):
        draft.note(f"bus.{bus}", "a machine there has a slack_share, so it takes back its share of the change")
    return machines


def _set(draft: Draft, path: str, field: str, value: float) -> None:
    draft.set(path, field, value)
    is_order = field == "p_mw" and path.startswith("generator.")
    if is_order and value != 0 and (value < draft.get(path, "p_min_mw") or value > draft.get(path, "p_max_mw")):
        draft.note(path, "the new output is outside the machine's p_min_mw to p_max_mw, and is used all the same")


def _total(draft: Draft, quantity: Quantity, devices: list[str]) -> float:
    return float(sum(draft.get(path, field) for path in devices for field in quantity.measured))


def _share(draft: Draft, quantity: Quantity, devices: list[str], amounts: dict[str, float]) -> None:
    """Add to the devices by their size, or evenly if they have none."""
    sizes = [abs(_total(draft, quantity, [path])) for path in devices]
    total = sum(sizes)
    for path, size in zip(devices, sizes, strict=True):
        share = size / total if total > _NOTHING else 1 / len(devices)
        for field, amount in amounts.items():
            _set(draft, path, field, draft.get(path, field) + amount * share)


def _lacks(quantity: Quantity, bus: str) -> Fault:
    kind = "fixed shunt" if quantity.kind == "shunt" else quantity.kind
    return Fault(f"bus {bus} has no {kind} in service to take the change; add one of zero power to the case")

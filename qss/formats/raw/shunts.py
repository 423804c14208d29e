"""Fixed and switched shunts."""

from collections import defaultdict
from itertools import accumulate
from typing import Any

from qss.formats.raw.draft import Draft
from qss.formats.raw.layouts import Record

_MOST_LEVELS = 500  # eight blocks of nine steps can combine in 10⁸ ways
_LOCKED, _STEPPED, _CONTINUOUS, _FOLLOWS_PLANT, _FOLLOWS_VSC, _FOLLOWS_SHUNT, _FOLLOWS_FACTS = range(7)  # MODSW


def add_shunts(draft: Draft) -> None:
    in_bus_records = [bus for bus in draft.records["bus"] if bus.get("GL") or bus.get("BL")]  # up to version 30
    for shunt in in_bus_records + draft.records["fixed shunt"]:
        draft.add(
            "shunt",
            draft.new_id("shunt", shunt, shunt["I"], shunt.get("ID", "1")),
            shunt,
            name=shunt.get("NAME") if "ID" in shunt else None,  # not that of its bus
            bus=draft.bus(shunt, "I"),
            p_mw=shunt["GL"],
            q_mvar=shunt["BL"],
            in_service=shunt.get("STATUS") != 0,
        )
    switched = {
        draft.new_id("shunt", shunt, shunt["I"], "sw" + shunt.get("ID", "1")): shunt
        for shunt in draft.records["switched shunt"]
    }
    leaders = _Leaders(draft, switched)
    for name, shunt in switched.items():
        draft.add(
            "shunt",
            name,
            shunt,
            name=shunt.get("NAME"),
            bus=draft.bus(shunt, "I"),
            q_mvar=shunt["BINIT"],
            in_service=shunt.get("STAT") != 0,
            **_switching(draft, shunt, name, leaders),
        )


class _Leaders:
    """The devices that a switched shunt may follow."""

    def __init__(self, draft: Draft, switched: dict[str, Record]) -> None:
        self._draft = draft
        self._plants = {machine["I"] for machine in draft.records["generator"]} & draft.buses.keys()
        self._shunts: dict[int, list[str]] = defaultdict(list)
        for name, shunt in switched.items():
            if shunt["MODSW"] != _LOCKED and shunt.get("STAT") != 0 and _blocks(shunt):
                self._shunts[shunt["I"]].append(name)

    def of(self, shunt: Record, name: str) -> tuple[str, str | None]:
        """The field that names what a shunt follows, and that device's id if the file has it."""
        bus, mode = shunt["SWREM"] or shunt["I"], shunt["MODSW"]
        if mode == _FOLLOWS_PLANT:
            return "follows_bus", str(bus) if bus in self._plants else None
        if mode == _FOLLOWS_SHUNT:
            return "follows_shunt", next((other for other in self._shunts[bus] if other != name), None)
        if mode == _FOLLOWS_VSC:
            return "follows_vsc", self._draft.vsc_ends.get((shunt["RMIDNT"], bus))
        return "follows_vsc", self._draft.statcoms.get(shunt["RMIDNT"])


def _blocks(shunt: Record) -> list[tuple[int, float]]:
    """The number of steps, and the Mvar of each, of the blocks in service."""
    blocks = []
    for n in range(1, 9):
        if shunt[f"N{n}"] <= 0 or shunt[f"B{n}"] == 0:
            break
        if shunt.get(f"S{n}") != 0:
            blocks.append((shunt[f"N{n}"], shunt[f"B{n}"]))
    return blocks


def _switching(draft: Draft, shunt: Record, name: str, leaders: _Leaders) -> dict[str, Any]:
    """The fields that let `adjust=True` switch a shunt; none for one that stays as stored."""
    blocks = _blocks(shunt)
    if shunt["MODSW"] == _LOCKED or not blocks:
        return {}
    follows = shunt["MODSW"] >= _FOLLOWS_PLANT
    control = _following(draft, shunt, name, leaders) if follows else _voltage_band(draft, shunt, name)
    if not control:
        return {}
    if shunt["MODSW"] != _CONTINUOUS:
        if levels := _levels(blocks, any_order=shunt.get("ADJM") == 1):
            return control | {"levels_mvar": levels}
        draft.note(shunt, name, f"a shunt with over {_MOST_LEVELS} levels is taken as continuous")
    return control | {
        "q_min_mvar": sum(steps * min(mvar, 0) for steps, mvar in blocks),
        "q_max_mvar": sum(steps * max(mvar, 0) for steps, mvar in blocks),
    }


def _voltage_band(draft: Draft, shunt: Record, name: str) -> dict[str, Any]:
    if not 0 < shunt["VSWLO"] <= shunt["VSWHI"]:
        draft.note(shunt, name, "VSWLO to VSWHI is not a voltage band; the shunt stays at BINIT")
        return {}
    return {
        "regulated_bus": draft.remote_bus(shunt, "SWREM", shunt["I"]) or str(shunt["I"]),
        "v_low_pu": shunt["VSWLO"],
        "v_high_pu": shunt["VSWHI"],
    }


def _following(draft: Draft, shunt: Record, name: str, leaders: _Leaders) -> dict[str, Any]:
    field, leader = leaders.of(shunt, name)
    if leader is None:
        draft.note(shunt, name, "the device that the shunt follows (SWREM, RMIDNT) is missing; it stays at BINIT")
        return {}
    if shunt["VSWLO"] >= shunt["VSWHI"]:
        draft.note(shunt, name, "VSWLO to VSWHI is no part of a range of reactive power; the shunt stays at BINIT")
        return {}
    return {field: leader, "follow_low_pu": shunt["VSWLO"], "follow_high_pu": shunt["VSWHI"]}


def _levels(blocks: list[tuple[int, float]], any_order: bool) -> list[float]:
    """Every value that the blocks can be switched to; none if there are too many."""
    if sum(count for count, _ in blocks) >= _MOST_LEVELS:
        return []
    steps = [mvar for count, mvar in blocks for _ in range(count)]
    levels = {0.0}
    if any_order:
        for step in steps:
            levels |= {round(level + step, 9) for level in levels}
            if len(levels) > _MOST_LEVELS:
                return []
    else:
        for sign in (-1, 1):
            levels.update(round(level, 9) for level in accumulate(step for step in steps if step * sign > 0))
    return sorted(levels)

"""Fixed and switched shunts."""

import math
from itertools import accumulate, groupby, pairwise, takewhile

from qss.formats.raw_writer.document import Document, Record
from qss.formats.raw_writer.grid import Grid, Row
from qss.formats.raw_writer.network import with_ids
from qss.formats.raw_writer.notes import Notes
from qss.model.schema import FOLLOWED

Blocks = list[tuple[int, float]]  # the number of steps, and the Mvar of each

_LOCKED, _STEPPED, _CONTINUOUS, _FOLLOWS_PLANT, _FOLLOWS_VSC, _FOLLOWS_SHUNT, _FOLLOWS_FACTS = range(7)  # MODSW
_BLOCKS, _STEPS = 8, 9  # the most that a record takes


def add_shunts(grid: Grid) -> None:
    switched: dict[str, Row] = {}
    buses = set()
    for shunt in grid.rows("shunt"):
        if not (_is_controlled(shunt) or shunt.id.startswith(f"{shunt.bus}-sw")):
            continue
        if grid.version < 35 and shunt.bus in buses:
            grid.notes.add("shunt", shunt.id, "version 33 takes one switched shunt a bus; this one is written as fixed")
            continue
        switched[shunt.id] = shunt
        buses.add(shunt.bus)
        if shunt.p_mw:
            grid.add("shunt", f"{shunt.id} loss", bus=shunt.bus, p_mw=shunt.p_mw, in_service=shunt.in_service)
            grid.notes.add(
                "shunt", shunt.id, "a switched shunt has no loss; p_mw is written as a fixed shunt beside it"
            )
    for shunt, short in with_ids(grid, "shunt", [row for row in grid.rows("shunt") if row.id not in switched]):
        place = {"ibus": grid.number(shunt.bus), "shntid": short, "stat": int(shunt.in_service)}
        grid.document["fixshunt"][shunt.id] = place | {"gl": shunt.p_mw, "bl": shunt.q_mvar or 0.0}
    for shunt, short in with_ids(grid, "shunt", list(switched.values()), "sw"):
        place = {"ibus": grid.number(shunt.bus), "shntid": short, "stat": int(shunt.in_service)}
        grid.document["swshunt"][shunt.id] = place | {"binit": shunt.q_mvar or 0.0} | _switching(grid, shunt)


def _is_controlled(shunt: Row) -> bool:
    return any(getattr(shunt, field) is not None for field in ("regulated_bus", *FOLLOWED))


def _switching(grid: Grid, shunt: Row) -> Record:
    control = _control(grid, shunt)
    blocks = _blocks(grid, shunt, is_stepped=control["modsw"] != _CONTINUOUS) if _is_controlled(shunt) else []
    if not blocks and shunt.q_mvar:
        blocks = [(1, shunt.q_mvar)]
    return control | _block_fields(blocks)


def _block_fields(blocks: Blocks) -> Record:
    fields: Record = {"adjm": 0}
    for n, (steps, mvar) in enumerate(blocks + [(0, 0.0)] * (_BLOCKS - len(blocks)), start=1):
        fields |= {f"s{n}": 1, f"n{n}": steps, f"b{n}": mvar}
    return fields


def _control(grid: Grid, shunt: Row) -> Record:
    if shunt.regulated_bus:
        mode = _STEPPED if shunt.levels_mvar else _CONTINUOUS
        remote = shunt.regulated_bus if shunt.regulated_bus != shunt.bus else None
        return {"modsw": mode, "swreg": grid.number(remote), "vswhi": shunt.v_high_pu, "vswlo": shunt.v_low_pu}
    band = {"vswhi": shunt.follow_high_pu, "vswlo": shunt.follow_low_pu}
    if shunt.follows_bus:
        return band | {"modsw": _FOLLOWS_PLANT, "swreg": grid.number(shunt.follows_bus)}
    if shunt.follows_shunt:
        return band | {"modsw": _FOLLOWS_SHUNT, "swreg": grid.number(grid["shunt"][shunt.follows_shunt].bus)}
    if shunt.follows_vsc:
        leader = grid["vsc"][shunt.follows_vsc]
        section, name = leader.written_as
        mode = _FOLLOWS_FACTS if section == "facts" else _FOLLOWS_VSC
        return band | {"modsw": mode, "swreg": grid.number(leader.bus), "rmidnt": name}
    return {"modsw": _LOCKED}


def _blocks(grid: Grid, shunt: Row, is_stepped: bool) -> Blocks:
    """Reactors first, and then capacitors, each switched in order from nothing."""
    levels = shunt.levels_mvar or (shunt.q_min_mvar, shunt.q_max_mvar)
    if min(levels) > 0 or max(levels) < 0 or (shunt.levels_mvar and 0 not in levels):
        grid.notes.add(
            "shunt", shunt.id, "a switched shunt can always be switched off in PSS/E, so it gains that level"
        )
    sides = [sorted({0.0, *(level for level in levels if level * sign > 0)}, key=abs) for sign in (-1, 1)]
    blocks = [block for side in sides for block in _runs(side)]
    if len(blocks) <= _BLOCKS and (shunt.levels_mvar or not is_stepped):
        return blocks
    message = "its levels do not fit eight blocks of nine steps; its range is written in equal steps"
    grid.notes.add("shunt", shunt.id, message, levels)
    ends = [side[-1] for side in sides if side[-1]]
    return [(_STEPS, end * len(ends) / (_STEPS * _BLOCKS)) for end in ends for _ in range(_BLOCKS // len(ends))]


def _runs(levels: list[float]) -> Blocks:
    blocks = []
    for mvar, run in groupby(round(high - low, 9) for low, high in pairwise(levels)):
        count = len(list(run))
        blocks += [(min(_STEPS, count - n * _STEPS), mvar) for n in range(math.ceil(count / _STEPS))]
    return blocks


def mend_switched_shunts(document: Document, notes: Notes) -> None:
    """For programs that refuse a band from 0, or round the BINIT of a continuous or locked shunt to a step."""
    for key, shunt in document["swshunt"].items():
        mode = shunt.get("modsw", _STEPPED)
        if mode in (_STEPPED, _CONTINUOUS) and shunt.get("vswlo", 1) <= 0:
            shunt["modsw"] = _LOCKED
            notes.add("shunt", key, "VSWLO is no voltage, so it is written as locked, which is how qss read it")
        elif mode == _CONTINUOUS:
            _end_a_block_at_stored_value(shunt)
        if shunt.get("modsw") == _LOCKED and _add_stored_level(shunt):
            notes.add("shunt", key, "it is locked at a value that is none of its steps, so it gains that step")


def _levels(shunt: Record) -> list[list[float]]:
    """Those of its reactors and of its capacitors, from 0. None if a block is switched off, or BINIT is among them."""
    blocks = [(shunt.get(f"n{n}", 0), shunt.get(f"b{n}", 0.0), shunt.get(f"s{n}", 1)) for n in range(1, _BLOCKS + 1)]
    blocks = list(takewhile(lambda block: block[0] > 0 and block[1], blocks))
    if not all(is_on and count <= _STEPS for count, _, is_on in blocks):
        return []
    steps = [mvar for count, mvar, _ in blocks for _ in range(count)]
    sides = [[0.0, *accumulate(mvar for mvar in steps if mvar * sign > 0)] for sign in (-1, 1)]
    return [] if any(math.isclose(level, shunt.get("binit", 0.0)) for side in sides for level in side) else sides


def _end_a_block_at_stored_value(shunt: Record) -> None:
    """The blocks of a continuous shunt give only its range, which stays."""
    ends, stored = [side[-1] for side in _levels(shunt)], shunt.get("binit", 0.0)
    if ends and ends[0] < stored < ends[1]:
        sides = ([0.0, *[stored] * (stored * end > 0), end] for end in ends if end)
        shunt |= _block_fields([(1, after - before) for side in sides for before, after in pairwise(side)])


def _add_stored_level(shunt: Record) -> bool:
    """Returns whether it had to, and could."""
    if not (sides := _levels(shunt)):
        return False
    sides[shunt["binit"] > 0].append(shunt["binit"])
    if fits := len(blocks := [block for side in sides for block in _runs(sorted(side, key=abs))]) <= _BLOCKS:
        shunt |= _block_fields(blocks)
    return fits

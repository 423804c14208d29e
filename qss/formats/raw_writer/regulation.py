"""Voltage control as PSS/E has it: the machines of a bus are one plant, and shares are percentages."""

from collections import defaultdict
from collections.abc import Hashable
from typing import Any

from qss.formats.raw_writer.grid import Components, Grid, Row, given, grouped
from qss.model.schema import SWITCH_PU, TIE_CONTRAST, is_short_line

_COUPLER_PU = 1e-7


def _is_machine(unit: Row) -> bool:
    return hasattr(unit, "control")


def regulates(unit: Row) -> bool:
    """Of a generator or a VSC."""
    return (unit.control if _is_machine(unit) else unit.ac_control) == "voltage"


def _target(unit: Row) -> str:
    return unit.regulated_bus or unit.bus


def _has_range(unit: Row) -> bool:
    return unit.q_min_mvar is None or unit.q_min_mvar != unit.q_max_mvar


def _regulators(grid: Grid, table: str) -> list[Row]:
    return [unit for unit in grid.rows(table) if grid.runs(unit) and regulates(unit)]


def _size(branch: Row) -> float:
    return abs(complex(branch.r_pu, branch.x_pu))


def fit_regulators(grid: Grid) -> None:
    """Every running machine of a bus gets its plant's set-point and regulated bus."""
    swing = {machine.bus for machine in _regulators(grid, "generator") if machine.slack}
    for table in ("generator", "vsc"):
        for unit in _regulators(grid, table):
            if _target(unit) == unit.bus:
                continue
            if table == "generator" and unit.bus in swing:
                _hold_own_bus(grid, unit, "a swing bus cannot regulate another")
            elif _target(unit) in swing or not grid["bus"][_target(unit)].in_service:
                _fix_q(grid, unit, "PSS/E cannot regulate a remote swing bus or an isolated one")
    for bus, machines in grouped(filter(grid.runs, grid.rows("generator")), "bus").items():
        holding = [machine for machine in machines if regulates(machine)]
        leader = ([machine for machine in holding if machine.slack or _has_range(machine)] or holding or machines)[-1]
        for machine in machines:
            if bus in swing and not machine.slack:
                grid.notes.add("generator", machine.id, "at a swing bus, it shares the slack's P and Q in the file")
            elif regulates(machine) and _target(machine) != _target(leader):
                _fix_q(grid, machine, "the machines of a bus regulate one bus in PSS/E")
            elif regulates(machine) and machine.v_pu != leader.v_pu:
                grid.notes.add("generator", machine.id, "it is written with the set-point that counts on its bus")
            machine.v_pu, machine.regulated_bus = leader.v_pu, leader.regulated_bus


def _hold_own_bus(grid: Grid, unit: Row, reason: str) -> None:
    unit.v_pu, unit.regulated_bus = grid.solved("bus", grid["bus"][unit.bus], "its voltage").v_pu or unit.v_pu, None
    table = "generator" if _is_machine(unit) else "vsc"
    grid.notes.add(table, unit.id, f"{reason}; it is written to hold its own bus, at the solved voltage")


def _fix_q(grid: Grid, unit: Row, reason: str) -> None:
    table, control = ("generator", "control") if _is_machine(unit) else ("vsc", "ac_control")
    vars(unit).update({"q_mvar": grid.solved(table, unit, "its Q").q_mvar, control: "q", "regulated_bus": None})
    grid.notes.add(table, unit.id, f"{reason}; it is written with its solved Q, fixed")


def part_unshared_ties(grid: Grid) -> None:
    """A tie always makes one group of the regulators at its ends in a RAW file, but a transformer never does."""
    lines = grid.rows("line")
    short = {line.id: line for line in lines if is_short_line(_size(line), grid.base_mva)}
    if all(line.shares_regulation for line in short.values()):
        return
    cluster, beside = Components(short.values()), defaultdict[Hashable, float](float)
    for branch in [line for line in lines if line.id not in short] + grid.rows("transformer"):
        for bus in (branch.from_bus, branch.to_bus):
            beside[cluster[bus]] = max(beside[cluster[bus]], 1 / max(_size(branch), _COUPLER_PU))

    def is_tie(line: Row) -> bool:
        is_switch = _size(line) * 100 / grid.base_mva <= SWITCH_PU * (1 + 1e-9)
        return is_switch or 0 < TIE_CONTRAST * beside[cluster[line.from_bus]] * _size(line) <= 1

    ties = [line for line in short.values() if line.in_service and is_tie(line)]
    tied, regulated = Components(ties), defaultdict(set)
    for unit in _regulators(grid, "generator") + _regulators(grid, "vsc"):
        regulated[tied[_target(unit)]].add(_target(unit))
    for line in ties:
        if not line.shares_regulation and _size(line) >= _COUPLER_PU and len(regulated[tied[line.from_bus]]) > 1:
            fields: dict[str, Any] = dict(vars(grid["line"].pop(line.id)))
            grid.add("transformer", fields.pop("id"), **fields)
            message = "it is written as a 1:1 transformer, so that the regulators of its ends stay apart"
            grid.notes.add("line", line.id, message)


def _weight(grid: Grid, unit: Row) -> float:
    return given(unit.q_share, given(unit.rated_mva, grid.base_mva))


def _groups(grid: Grid) -> list[list[list[Row]]]:
    """What holds one bus, or buses that are tied: each VSC by itself, and the machines with a range by plant."""
    tied = Components(line for line in grid.rows("line") if is_short_line(_size(line), grid.base_mva))
    plants = grouped(filter(_has_range, _regulators(grid, "generator")), "bus").values()
    groups: dict[Hashable, list[list[Row]]] = defaultdict(list)
    for member in [*plants, *([vsc] for vsc in grid.rows("vsc") if regulates(vsc))]:
        groups[tied[_target(member[0])]].append(member)
    return list(groups.values())


def fit_shares(grid: Grid) -> None:
    """Where Q would be shared otherwise between buses, the voltages would differ; so each then holds its own."""
    groups = _groups(grid)
    regulated = {_target(member[0]) for members in groups for member in members}
    for members in groups:
        uneven = [machine for member in members if not _shares_by_rating(grid, member) for machine in member]
        offset = [unit for unit, *_ in members if not _is_machine(unit) and unit.q_mvar and len(members) > 1]
        for machine in uneven:
            message = "the machines of a bus share Q by their ratings in PSS/E, and not by q_share"
            grid.notes.add("generator", machine.id, message, machine.q_share)
        for vsc in offset:
            grid.notes.add("vsc", vsc.id, "its share of Q starts from 0 in PSS/E, and not from q_mvar")
        units = [unit for member in members for unit in member if grid.runs(unit)]
        if (uneven or offset) and len({unit.bus for unit in units}) > 1:
            for unit in [unit for unit in units if _target(unit) != unit.bus]:
                stand_in = _fix_q if unit.bus in regulated else _hold_own_bus
                stand_in(grid, unit, "PSS/E would share its group's Q otherwise")


def _shares_by_rating(grid: Grid, plant: list[Row]) -> bool:
    by_rating = [_weight(grid, machine) / given(machine.rated_mva, grid.base_mva) for machine in plant]
    return max(by_rating) <= min(by_rating) * (1 + 1e-9)


def share_in_percent(grid: Grid) -> None:
    """Gives each generator and VSC its `rmpct`. That of a machine is its whole plant's.

    A VSC also gets the `bus_set_point` that others hold its bus at, if any do.
    """
    of_plant: dict[str, float] = {}
    set_points = {_target(unit): unit.v_pu for table in ("vsc", "generator") for unit in _regulators(grid, table)}
    for unit in grid.rows("vsc"):
        unit.rmpct, unit.bus_set_point = 100.0, set_points.get(unit.bus)
    for members in _groups(grid):
        weights = [sum(_weight(grid, unit) for unit in member) for member in members]
        scale = 100 / sum(weights) if max(weights) > 100 * (1 + 1e-9) else 1
        for (first, *_), weight in zip(members, weights, strict=True):
            first.rmpct = weight * scale
            if _is_machine(first):
                of_plant[first.bus] = first.rmpct
    for machine in grid.rows("generator"):
        machine.rmpct = of_plant.get(machine.bus, 100.0)

"""Voltage control as PSS/E has it: the machines of a bus are one plant, and shares are percentages."""

from collections import defaultdict
from collections.abc import Hashable
from typing import Any

from qss.formats.raw_writer.grid import Components, Grid, Row, given, grouped
from qss.model.schema import SWITCH_PU, TIE_CONTRAST, is_short_line

_COUPLER_PU = 1e-7


def regulates(unit: Row) -> bool:
    """Of a generator or a VSC."""
    return (unit.control if hasattr(unit, "control") else unit.ac_control) == "voltage"


def target(unit: Row) -> str:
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
    for table, control in (("generator", "control"), ("vsc", "ac_control")):
        for unit in _regulators(grid, table):
            if target(unit) == unit.bus:
                continue
            if table == "generator" and unit.bus in swing:
                unit.v_pu = grid.solved("bus", grid["bus"][unit.bus], "the voltage of a swing bus").v_pu
                unit.regulated_bus = None
                grid.notes.add(table, unit.id, "a swing bus cannot regulate another; it holds its own solved voltage")
            elif target(unit) in swing or not grid["bus"][target(unit)].in_service:
                _fix_q(grid, table, unit, control, "PSS/E cannot regulate a remote swing bus or an isolated one")
    for bus, machines in grouped(filter(grid.runs, grid.rows("generator")), "bus").items():
        holding = [machine for machine in machines if regulates(machine)]
        leader = ([machine for machine in holding if machine.slack or _has_range(machine)] or holding or machines)[-1]
        for machine in machines:
            if bus in swing and not regulates(machine):
                grid.notes.add("generator", machine.id, "at a swing bus, it shares the slack's P and Q in the file")
            elif regulates(machine) and target(machine) != target(leader):
                _fix_q(grid, "generator", machine, "control", "the machines of a bus regulate one bus in PSS/E")
            elif regulates(machine) and machine.v_pu != leader.v_pu:
                grid.notes.add("generator", machine.id, "it is written with the set-point that counts on its bus")
            machine.v_pu, machine.regulated_bus = leader.v_pu, leader.regulated_bus


def _fix_q(grid: Grid, table: str, unit: Row, control: str, reason: str) -> None:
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
        regulated[tied[target(unit)]].add(target(unit))
    for line in ties:
        if not line.shares_regulation and _size(line) >= _COUPLER_PU and len(regulated[tied[line.from_bus]]) > 1:
            fields: dict[str, Any] = vars(grid["line"].pop(line.id))
            grid.add("transformer", fields.pop("id"), **fields)
            message = "it is written as a 1:1 transformer, so that the regulators of its ends stay apart"
            grid.notes.add("line", line.id, message)


def share_in_percent(grid: Grid) -> None:
    """Gives each generator and VSC its `rmpct`. That of a machine is its whole plant's."""

    def weight(unit: Row) -> float:
        return given(unit.q_share, given(unit.rated_mva, grid.base_mva))

    tied = Components(line for line in grid.rows("line") if is_short_line(_size(line), grid.base_mva))
    running = grouped(filter(grid.runs, grid.rows("generator")), "bus")
    groups: dict[Hashable, list[tuple[list[Row], float]]] = defaultdict(list)
    for unit in grid.rows("generator") + grid.rows("vsc"):
        unit.rmpct = 100.0
    for machines in running.values():
        if sharing := [machine for machine in machines if regulates(machine) and _has_range(machine)]:
            groups[tied[target(sharing[0])]].append((machines, sum(map(weight, sharing))))
            by_rating = [weight(machine) / given(machine.rated_mva, grid.base_mva) for machine in sharing]
            for machine in sharing if max(by_rating) > min(by_rating) * (1 + 1e-9) else ():
                message = "the machines of a bus share Q by their ratings in PSS/E, and not by q_share"
                grid.notes.add("generator", machine.id, message, machine.q_share)
    for converter in filter(regulates, grid.rows("vsc")):
        groups[tied[target(converter)]].append(([converter], weight(converter)))
    for members in groups.values():
        weights = [share for _, share in members]
        scale = 100 / sum(weights) if max(weights) > 100 * (1 + 1e-9) else 1
        for units, share in members:
            for unit in units:
                unit.rmpct = share * scale

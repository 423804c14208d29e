"""Switches: couplers between buses, and branches that are open at one end."""

import numpy as np

from qss.formats.pandapower.draft import Draft
from qss.formats.pandapower.net import BRANCH_SWITCHES, Frame, Mask, Net, Rows, Terminal, Texts, components


def _of_kind(switch: Frame, kind: str) -> Mask:
    return switch.choice("et", ("b", *BRANCH_SWITCHES.values())) == kind


def _couplers(net: Net) -> tuple[Mask, Terminal, Terminal]:
    switch = net["switch"]
    between_buses = _of_kind(switch, "b")
    start, end = net.terminal(switch), net.terminal(switch, "element", between_buses)
    return between_buses & (start.row != end.row), start, end


def fused_nodes(net: Net) -> Rows:
    """For each bus, a label that the buses joined to it by closed ideal switches share."""
    switch = net["switch"]
    coupler, start, end = _couplers(net)
    ideal = switch.optional("z_ohm", 0) <= 0
    fused = coupler & switch.flag("closed") & ideal & start.in_service & end.in_service
    return components(len(net["bus"]), start.row[fused], end.row[fused])


def add_couplers(net: Net, draft: Draft) -> None:
    switch = net["switch"]
    coupler, start, end = _couplers(net)
    closed, ratio = switch.flag("closed"), net.switch_rx_ratio
    x_pu = np.maximum(switch.optional("z_ohm", 0), 0) / net.ohm_base(start) / np.hypot(1, ratio)
    switch.note(
        coupler & closed & (start.kv != end.kv),
        "joins buses that differ in vn_kv; they get one per-unit voltage, and each keeps its own base",
    )
    switch.note(
        coupler & closed & np.isnan(switch.optional("z_ohm")) & ("z_ohm" in switch),
        "z_ohm is empty, and is taken as 0; runpp would leave the switch open",
    )
    ends = {"from_bus": start.id, "to_bus": end.id}
    draft.add("line", switch, switch.tagged(), coupler, **ends, r_pu=ratio * x_pu, x_pu=x_pu, in_service=closed)


def switched_ends(net: Net, draft: Draft, frame: Frame, *sides: str) -> dict[str, tuple[Texts, Mask]]:
    """For each side, the bus that each branch ends at, and whether that end lets it stay in service.

    A branch that is open at one end still draws its charging or magnetising current from the other. The
    open end becomes a bus, and the switch a coupler out of service. A line, but no transformer, is also
    open where its bus is out of service.
    """
    switch = net["switch"]
    waiting = _of_kind(switch, BRANCH_SWITCHES[frame.name]) & ~switch.flag("closed")
    at, branch = net.terminal(switch), switch.rows("element", frame, waiting)
    waiting &= branch >= 0
    drop_open = net.option("neglect_open_switch_branches")
    ends = {}
    for side in sides:
        bus, own_bus = net.terminal(frame, f"{side}_bus"), frame.tagged(side)
        here = waiting & (np.append(bus.row, -1)[branch] == at.row)
        waiting &= ~here
        is_open = np.isin(np.arange(len(frame)), branch[here])
        apart = is_open | (~bus.in_service & (frame.name == "line") & frame.in_service)
        draft.add("bus", frame, own_bus, apart, kv=bus.kv, zone=bus.zone, area=bus.area)
        coupler = {"from_bus": at.id, "to_bus": np.append(own_bus, "?")[branch]}
        draft.add("line", switch, switch.tagged(), here, **coupler, x_pu=0.0, in_service=False)
        ends[side] = np.where(apart, own_bus, bus.id), ~(is_open & bool(drop_open))
    switch.fault(waiting & (at.row >= 0), f"its bus is not an end of its {frame.name}; correct bus or element")
    return ends

"""DC links and DC networks.

pandapower's vsc is, from the AC bus: r_ohm + j·x_ohm, a lossless converter, r_dc_ohm, and at the DC bus a
conductance that takes pl_dc_mw at 1 pu. Its orders count what flows into it: Q at the AC bus, and P
at the DC bus.
"""

from typing import NamedTuple

import numpy as np

from qss.formats.pandapower.branches import resistance_ohm
from qss.formats.pandapower.draft import Draft
from qss.formats.pandapower.net import Floats, Frame, Mask, Net, Terminal, Texts, components

_DIFFERENCE_MODES = ("vm_pu_diff", "vm_pu_diff_p", "vm_pu_diff_m")


class _Bridges(NamedTuple):
    """The converters of one table on one DC terminal. `modelled` leaves out the modes that we lack."""

    frame: Frame
    ids: Texts
    dc_bus: Terminal
    impedance_share: float
    ac_mode: Texts
    dc_control: Texts
    modelled: Mask


def add_converters(net: Net, draft: Draft) -> None:
    _add_simple_links(net, draft)
    vsc, stacked = net["vsc"], net["vsc_stacked"]
    groups = [
        *_bridges(net, vsc, {"bus_dc": vsc.ids}),
        *_bridges(net, stacked, {f"bus_dc_{pole}": stacked.tagged(pole) for pole in ("plus", "minus")}),
    ]
    kv, held = _add_dc_network(net, draft, groups)
    for group in groups:
        _add_bridges(net, draft, group, kv[group.dc_bus.row], held[group.dc_bus.row])


def _add_simple_links(net: Net, draft: Draft) -> None:
    """A dcline sends |p_mw| from one end, and delivers it less the losses at the other."""
    link = net["dcline"]
    p_mw = link.number("p_mw")
    delivered_mw = np.abs(p_mw) * (1 - link.number("loss_percent") / 100) - link.number("loss_mw")
    for side, sends in (("from", p_mw > 0), ("to", p_mw <= 0)):
        q_min_mvar, q_max_mvar = link.q_range(f"min_q_{side}_mvar", f"max_q_{side}_mvar")
        draft.add(
            "vsc",
            link,
            link.tagged(side),
            bus=net.terminal(link, f"{side}_bus").id,
            p_mw=np.where(sends, -np.abs(p_mw), delivered_mw),
            ac_control="voltage",
            v_pu=link.positive(f"vm_{side}_pu"),
            q_min_mvar=q_min_mvar,
            q_max_mvar=q_max_mvar,
        )


def _bridges(net: Net, frame: Frame, ids_by_terminal: dict[str, Texts]) -> list[_Bridges]:
    """A stacked converter is two, each with half the impedances and the whole of the orders."""
    ac_mode = frame.choice("control_mode_ac", ("vm_pu", "q_mvar", "slack"))
    dc_mode = frame.choice("control_mode_dc", ("vm_pu", "p_mw", *_DIFFERENCE_MODES))
    dc_control = np.where(ac_mode == "slack", "slack", np.where(dc_mode == "vm_pu", "voltage", "power"))
    fixed, by_difference = (
        ~frame.flag("controllable"),
        np.isin(dc_mode, _DIFFERENCE_MODES) & (ac_mode != "slack"),
    )
    frame.note(fixed & frame.in_service, "a converter that is not controllable is not modelled; left out")
    frame.note(by_difference & frame.in_service, "control of a DC voltage difference is not modelled; left out")
    share, modelled = 1 / len(ids_by_terminal), ~fixed & ~by_difference
    return [
        _Bridges(frame, ids, net.terminal(frame, column), share, ac_mode, dc_control, modelled)
        for column, ids in ids_by_terminal.items()
    ]


def _add_dc_network(net: Net, draft: Draft, groups: list[_Bridges]) -> tuple[Floats, Mask]:
    """Returns each DC bus's base voltage, and whether anything holds the voltage of its network."""
    bus, line, load, source = net["bus_dc"], net["line_dc"], net["load_dc"], net["source_dc"]
    start, end = net.terminal(line, "from_bus_dc"), net.terminal(line, "to_bus_dc")
    closed = line.in_service & start.in_service & end.in_service
    network = components(len(bus), start.row[closed], end.row[closed])

    # runpp joins DC buses in per unit, whatever their nominal voltages, and we join them in kV.
    own_kv = np.append(bus.number("vn_kv"), np.nan)
    kv = own_kv[np.unique(network, return_index=True)[1]][network]
    bus.note(
        (kv != own_kv)[:-1],
        "vn_kv differs within one DC network; the first bus's is used, keeping per-unit values",
    )

    source_bus = net.terminal(source, "bus_dc")
    holders = [source_bus.row[source.in_service & source_bus.in_service]]
    for frame, _, dc_bus, _, _, dc_control, modelled in groups:
        working = modelled & frame.in_service & dc_bus.in_service & net.terminal(frame).in_service
        holders.append(dc_bus.row[working & (dc_control == "voltage")])
    held = np.isin(network, network[np.concatenate(holders)])
    bus.note(
        bus.in_service & ~held[:-1],
        "nothing holds the DC voltage; taken out of service with its converters, as in runpp",
    )

    draft.add("dc_bus", bus, bus.ids, kv=kv[:-1], in_service=bus.in_service & held[:-1])
    line.note(closed & (line.optional("g_us_per_km", 0) != 0), "g_us_per_km is ignored, as in runpp")
    r_ohm = resistance_ohm(net, line) * (kv[start.row] / start.kv) ** 2
    draft.add("dc_line", line, line.ids, from_bus=start.id, to_bus=end.id, r_ohm=r_ohm)
    p_mw = load.number("p_dc_mw") * load.optional("scaling", 1)
    draft.add("dc_load", load, load.ids, dc_bus=net.terminal(load, "bus_dc").id, p_mw=p_mw)
    vd_kv = source.positive("vm_pu") * kv[source_bus.row]
    draft.add("dc_source", source, source.ids, dc_bus=source_bus.id, vd_kv=vd_kv)
    return kv, held


def _add_bridges(net: Net, draft: Draft, group: _Bridges, dc_kv: Floats, held: Mask) -> None:
    frame, ids, dc_bus, share, ac_mode, dc_control, modelled = group
    bus, holds_q = net.terminal(frame), ac_mode == "q_mvar"
    ac_value, dc_value = (
        frame.number("control_value_ac"),
        frame.number("control_value_dc", dc_control != "slack"),
    )
    holds_vd = dc_control == "voltage"
    draft.add(
        "vsc",
        frame,
        ids,
        modelled,
        bus=bus.id,
        dc_bus=dc_bus.id,
        dc_control=dc_control,
        p_mw=np.where(dc_control == "power", dc_value, 0),
        p_side="dc",
        vd_kv=np.where(holds_vd, dc_value * dc_kv, np.nan),
        ac_control=np.where(holds_q, "q", "voltage"),
        q_mvar=np.where(holds_q, -ac_value, 0),
        v_pu=np.where(holds_q, 1, ac_value),
        transformer_r_pu=share * frame.number("r_ohm") / net.ohm_base(bus),
        transformer_x_pu=share * frame.number("x_ohm") / net.ohm_base(bus),
        loss_dc_ohm=share * frame.number("r_dc_ohm") * (dc_kv / dc_bus.kv) ** 2,
        loss_dc_us=1e6 * frame.optional("pl_dc_mw", 0) / dc_kv**2,
        in_service=frame.in_service & held,
    )

"""Everything with a given power: loads, static generators, storage, motors, wards and shunts."""

from typing import NamedTuple

import numpy as np

from qss.formats.pandapower.draft import Draft
from qss.formats.pandapower.machines import active_order_mw, reactive_limits
from qss.formats.pandapower.net import Floats, Frame, Net
from qss.formats.pandapower.plants import PLANT_TABLES, plant_columns
from qss.formats.pandapower.switches import fused_nodes
from qss.formats.pandapower.taps import StepTable


class _Demand(NamedTuple):
    frame: Frame
    p_mw: Floats
    q_mvar: Floats


def add_loads(net: Net, draft: Draft) -> None:
    own_shares = _own_shares(net)
    bus_shares = _bus_shares(net, own_shares)
    for frame, p_mw, q_mvar in _demands(net):
        bus, is_load = net.terminal(frame), frame.name == "load"
        shares = bus_shares[:, bus.row]
        changed = np.abs(shares - (own_shares if is_load else 0)) * np.abs([p_mw, p_mw, q_mvar, q_mvar]) > 1e-12
        frame.note(
            changed.any(axis=0) & frame.in_service,
            "given the mean voltage dependence of the loads at its bus, as in runpp",
        )
        p_current, p_impedance, q_current, q_impedance = shares
        is_ward = frame.name in ("ward", "xward")
        draft.add(
            "load",
            frame,
            frame.ids if is_load else frame.tagged(),
            bus=bus.id,
            p_mw=p_mw * (1 - p_current - p_impedance),
            q_mvar=q_mvar * (1 - q_current - q_impedance),
            p_current_mw=p_mw * p_current,
            q_current_mvar=q_mvar * q_current,
            p_impedance_mw=p_mw * p_impedance + (frame.number("pz_mw") if is_ward else 0),
            q_impedance_mvar=q_mvar * q_impedance + (frame.number("qz_mvar") if is_ward else 0),
            **(plant_columns(frame) if frame.name in PLANT_TABLES else {}),
        )
    _add_shunts(net, draft)


def _demands(net: Net) -> list[_Demand]:
    def scaled(frame: Frame, p_mw: Floats, q_mvar: Floats) -> _Demand:
        factor = frame.number("scaling") * (-1 if frame.name.endswith("sgen") else 1)
        return _Demand(frame, p_mw * factor, q_mvar * factor)

    demands = [scaled(net[name], net[name].number("p_mw"), net[name].number("q_mvar")) for name in ("load", "storage")]
    sgen = net["sgen"]
    q_mvar = sgen.number("q_mvar")
    if net.option("enforce_q_lims"):
        lowest, highest = reactive_limits(net, sgen)
        q_mvar = np.fmin(np.fmax(q_mvar, lowest), highest)
    demands.append(scaled(sgen, active_order_mw(net, sgen), q_mvar))

    motor = net["motor"]
    p_mw = motor.number("pn_mech_mw") * motor.number("loading_percent") / motor.positive("efficiency_percent")
    cos_phi = motor.positive("cos_phi")
    motor.fault(cos_phi > 1, "cos_phi is above 1; correct it")
    p_mw = p_mw * motor.number("scaling")
    demands.append(_Demand(motor, p_mw, np.abs(p_mw) * np.tan(np.arccos(cos_phi))))

    for frame in (net["asymmetric_load"], net["asymmetric_sgen"]):
        p_mw = np.sum([frame.number(f"p_{phase}_mw") for phase in "abc"], axis=0)
        q_mvar = np.sum([frame.number(f"q_{phase}_mvar") for phase in "abc"], axis=0)
        demands.append(scaled(frame, p_mw, q_mvar))
    for frame in (net["ward"], net["xward"]):
        demands.append(_Demand(frame, frame.number("ps_mw"), frame.number("qs_mvar")))
    return demands


def _own_shares(net: Net) -> Floats:
    """Four rows: the shares of constant current and of constant impedance, in each load's P and in its Q."""
    load = net["load"]
    if not net.option("voltage_depend_loads"):
        return np.zeros((4, len(load)))
    # Older nets have one figure for P and Q.
    percent = np.array(
        [
            load.optional(f"const_{law}_{power}_percent", load.optional(f"const_{law}_percent", 0))
            for power in "pq"
            for law in "iz"
        ]
    )
    load.fault(
        np.maximum(*(percent[::2] + percent[1::2])) > 100,
        "const_i and const_z add up to more than 100 percent; lower one",
    )
    return percent / 100


def _bus_shares(net: Net, own_shares: Floats) -> Floats:
    """runpp applies the plain mean over a bus's loads to all that the bus draws, generation included."""
    load = net["load"]
    bus, node = net.terminal(load), fused_nodes(net)
    active = load.in_service & bus.in_service
    node_shares = np.zeros((4, len(node)))
    if own_shares[:, active].any():
        count = np.bincount(bus.row[active], minlength=len(node))
        means = np.array([np.bincount(bus.row[active], row[active], len(node)) for row in own_shares]) / count
        # Of fused buses one decides for all. runpp walks a set of the indices, so its last one wins.
        labels = net["bus"].labels
        row_of = {labels[row]: row for row in bus.row.tolist() if row >= 0}
        for row in map(row_of.__getitem__, set(iter(row_of))):
            if count[row]:
                node_shares[:, node[row]] = means[:, row]
    return node_shares[:, node]


def _add_shunts(net: Net, draft: Draft) -> None:
    shunt = net["shunt"]
    bus = net.terminal(shunt)
    table = StepTable(net, shunt, "shunt_characteristic_table", "step_dependency_table", "step")
    to_bus_kv = (bus.kv / shunt.optional("vn_kv", bus.kv)) ** 2
    p_mw, q_mvar = (
        table.value(column, shunt.number(column, ~table.used) * shunt.number("step")) * to_bus_kv
        for column in ("p_mw", "q_mvar")
    )
    draft.add("shunt", shunt, shunt.ids, bus=bus.id, p_mw=p_mw, q_mvar=-q_mvar)

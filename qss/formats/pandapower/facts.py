"""Static var compensators, STATCOMs and thyristor-controlled series capacitors."""

import numpy as np

from qss.formats.pandapower.draft import Draft
from qss.formats.pandapower.machines import add_inner_bus
from qss.formats.pandapower.net import Floats, Frame, Net

_FIRING_ANGLE = "thyristor_firing_angle_degree"


def add_facts(net: Net, draft: Draft) -> None:
    _add_var_compensators(net, draft)
    _add_statcoms(net, draft)
    _add_series_capacitors(net, draft)


def _inductive_siemens(frame: Frame, firing_deg: Floats) -> Floats:
    """1/X of a thyristor-controlled reactor beside a capacitor, whose x_cvar_ohm is negative."""
    conduction = 2 * (np.pi - np.radians(firing_deg))
    return (conduction - np.sin(conduction)) / (np.pi * frame.number("x_l_ohm")) + 1 / frame.number("x_cvar_ohm")


def _add_var_compensators(net: Net, draft: Draft) -> None:
    svc = net["svc"]
    bus, controls = net.terminal(svc), svc.flag("controllable")
    fixed_mvar = -(bus.kv**2) * _inductive_siemens(svc, svc.number(_FIRING_ANGLE, ~controls))
    draft.add("shunt", svc, svc.tagged(), ~controls, bus=bus.id, q_mvar=fixed_mvar)
    v_pu = svc.positive("set_vm_pu", controls)
    q_min_mvar, q_max_mvar = (
        -((v_pu * bus.kv) ** 2) * _inductive_siemens(svc, svc.optional(column, default))
        for column, default in (("min_angle_degree", 90), ("max_angle_degree", 180))
    )
    svc.note(controls & svc.in_service, "modelled as a STATCOM: at a limit it holds its Q, and not its susceptance")
    limits = {"q_min_mvar": q_min_mvar, "q_max_mvar": q_max_mvar}
    draft.add("vsc", svc, svc.tagged(), controls, bus=bus.id, ac_control="voltage", v_pu=v_pu, **limits)


def _add_statcoms(net: Net, draft: Draft) -> None:
    """The converter exchanges no active power, so the grid covers the loss in r_ohm."""
    ssc = net["ssc"]
    bus, controls, ids = net.terminal(ssc), ssc.flag("controllable"), ssc.tagged()
    draft.add(
        "vsc",
        ssc,
        ids,
        controls,
        bus=bus.id,
        p_side="converter",
        ac_control="voltage",
        v_pu=ssc.positive("set_vm_pu", controls),
        transformer_r_pu=ssc.number("r_ohm") / net.ohm_base(bus),
        transformer_x_pu=ssc.number("x_ohm") / net.ohm_base(bus),
    )
    add_inner_bus(net, draft, ssc, ~controls)
    inner_v_pu = ssc.positive("vm_internal_pu", ~controls)
    draft.add("vsc", ssc, ids, ~controls, bus=ids, ac_control="voltage", v_pu=inner_v_pu)


def _add_series_capacitors(net: Net, draft: Draft) -> None:
    tcsc, results = net["tcsc"], net["res_tcsc"]
    start, controls = net.terminal(tcsc, "from_bus"), tcsc.flag("controllable") & tcsc.in_service
    result_rows = np.array([results.row_of.get(label, -1) for label in tcsc.ids], dtype=np.int64)
    solved_deg = np.append(results.optional(_FIRING_ANGLE), np.nan)[result_rows]
    solved = controls & np.isfinite(solved_deg)
    for rows, table in ((solved, "res_tcsc"), (controls & ~solved, "tcsc")):
        tcsc.note(rows, f"set_p_to_mw is not held; it is a fixed reactance, at the firing angle in {table}")
    firing_deg = np.where(solved, solved_deg, tcsc.number(_FIRING_ANGLE))
    x_pu = 1 / (_inductive_siemens(tcsc, firing_deg) * net.ohm_base(start))
    draft.add("line", tcsc, tcsc.tagged(), from_bus=start.id, to_bus=net.terminal(tcsc, "to_bus").id, x_pu=x_pu)

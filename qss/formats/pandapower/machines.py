"""What holds an AC voltage: external grids, generators, and the source inside an extended ward."""

import numpy as np

from qss.formats.pandapower.branches import rating
from qss.formats.pandapower.draft import Draft
from qss.formats.pandapower.net import Floats, Frame, Mask, Net
from qss.formats.pandapower.plants import active_range, generator_columns

_RX_ASSUMED = 0.1  # IEC 60909-0, for a feeder whose resistance is not known
_STIFF_PU = 1e-6  # X″ of a machine that stands for an ideal voltage; the field must be above 0


def add_machines(net: Net, draft: Draft) -> None:
    grid, gen = net["ext_grid"], net["gen"]
    island, formed = draft.islands()
    grid_bus, gen_bus, slack = net.terminal(grid), net.terminal(gen), gen.flag("slack", False)
    slack_rows = np.union1d(
        grid_bus.row[grid.in_service & grid_bus.in_service],
        gen_bus.row[slack & gen.in_service & gen_bus.in_service],
    )
    with_slack, first = np.unique(island[slack_rows], return_index=True)
    fed = np.isin(island, np.union1d(with_slack, formed))
    holds_angle = np.ones(len(island), dtype=bool)
    if net.option("distributed_slack"):  # only the first slack bus of an island keeps its angle
        holds_angle[np.setdiff1d(slack_rows, slack_rows[first])] = False
    _add_generators(net, draft, slack & holds_angle[gen_bus.row], _running(net, gen, fed))
    _add_external_grids(net, draft, holds_angle[grid_bus.row])
    _add_extended_wards(net, draft, _running(net, net["xward"], fed))


def _running(net: Net, frame: Frame, fed: Mask) -> Mask:
    """Our solver would make a slack of a machine in an island without one; runpp leaves the island dead."""
    bus = net.terminal(frame)
    stranded = frame.in_service & bus.in_service & ~fed[bus.row]
    frame.note(stranded, "its island has no slack; taken out of service, as in runpp")
    return frame.in_service & ~stranded


def active_order_mw(net: Net, frame: Frame) -> Floats:
    """Of a gen or an sgen, before scaling."""
    p_mw = frame.number("p_mw")
    if net.option("enforce_p_lims"):
        return np.fmin(np.fmax(p_mw, frame.limit("min_p_mw")), frame.limit("max_p_mw"))
    return p_mw


def reactive_limits(net: Net, frame: Frame) -> tuple[Floats, Floats]:
    """Of a gen or an sgen. A capability curve is read at the ordered power."""
    lowest, highest = frame.q_range("min_q_mvar", "max_q_mvar")
    by_curve = frame.flag("reactive_capability_curve", False)
    if by_curve.any():
        curves = net["q_capability_curve_table"]
        (q_min, q_max), p_mw = curves.q_range("q_min_mvar", "q_max_mvar"), curves.limit("p_mw")
        curves.note(incomplete := np.isnan(p_mw + q_min + q_max), "the point lacks a figure, and is ignored")
        owner = np.where(incomplete, np.nan, curves.spare("id_q_capability_curve"))
        wanted, order_mw = frame.spare("id_q_capability_characteristic"), frame.number("p_mw")
        known = np.isin(wanted, owner)
        frame.note(by_curve & ~known, "q_capability_curve_table lacks its curve; the fixed limits are used")
        for curve in np.unique(wanted[by_curve & known]):
            users, points = by_curve & (wanted == curve), np.flatnonzero(owner == curve)
            points = points[np.argsort(p_mw[points], kind="stable")]
            lowest[users] = np.interp(order_mw[users], p_mw[points], q_min[points])
            highest[users] = np.interp(order_mw[users], p_mw[points], q_max[points])
    return lowest, highest


def _slack_share(net: Net, frame: Frame) -> Floats:
    return frame.optional("slack_weight", 0) if net.option("distributed_slack") else np.zeros(len(frame))


def _resistance(frame: Frame, column: str) -> Floats:
    """Short-circuit data, which runpp does without."""
    values = frame.limit(column)
    frame.note(values < 0, f"{column} is negative, and is ignored")
    return np.where(values < 0, np.nan, values)


def _add_generators(net: Net, draft: Draft, holds_angle: Mask, running: Mask) -> None:
    gen = net["gen"]
    bus, rated_mva = net.terminal(gen), rating(gen.spare("sn_mva"))
    has_rating = ~np.isnan(rated_mva)
    x_pu = rating(gen.spare("xdss_pu") * (gen.spare("vn_kv", bus.kv) / bus.kv) ** 2)
    gen.note((x_pu > 0) & ~has_rating, "xdss_pu is ignored, because sn_mva is not set")
    r_pu = np.nan_to_num(_resistance(gen, "rdss_ohm") * rated_mva / bus.kv**2)
    q_min_mvar, q_max_mvar = reactive_limits(net, gen)
    draft.add(
        "generator",
        gen,
        gen.ids,
        bus=bus.id,
        p_mw=active_order_mw(net, gen) * gen.number("scaling"),
        v_pu=gen.positive("vm_pu"),
        q_min_mvar=q_min_mvar,
        q_max_mvar=q_max_mvar,
        slack=holds_angle,
        slack_share=_slack_share(net, gen),
        rated_mva=rated_mva,
        x_subtransient_pu=np.where(has_rating & (x_pu > 0), x_pu, np.nan),
        r_subtransient_pu=r_pu,
        in_service=running,
        **generator_columns(gen),
    )


def _weakest_infeed(grid: Frame, is_judged: bool) -> tuple[Floats, Floats]:
    """The least short-circuit power that each external grid states, or NaN, and the angle of its impedance."""
    least_mva, most_mva = (rating(grid.limit(f"s_sc_{end}_mva")) for end in ("min", "max"))
    sc_mva = np.fmin(least_mva, most_mva)
    by_least, by_most = sc_mva == least_mva, (sc_mva == most_mva) & (sc_mva != least_mva)
    rx_min, rx_max = _resistance(grid, "rx_min"), _resistance(grid, "rx_max")
    own, other = np.where(by_least, rx_min, rx_max), np.where(by_least, rx_max, rx_min)
    rx = np.where(np.isnan(own), other, own)
    for rows, column in ((by_least, "rx_min"), (by_most, "rx_max")):
        grid.note(rows & np.isnan(rx), f"{column} is not set; {_RX_ASSUMED} is assumed")
    if is_judged:  # most nets give no short-circuit data, and a power flow needs none
        grid.note(
            grid.in_service & np.isnan(sc_mva),
            "s_sc_min_mva is not set, so the grid behind it is taken as infinitely strong; an SCR near it is too high",
        )
        grid.note(
            grid.in_service & by_most & np.isnan(least_mva),
            "s_sc_min_mva is not set, so an SCR stands on s_sc_max_mva, the grid at its strongest",
        )
    return sc_mva, np.arctan2(1, np.where(np.isnan(rx), _RX_ASSUMED, rx))


def _add_external_grids(net: Net, draft: Draft, holds_angle: Mask) -> None:
    grid = net["ext_grid"]
    v_pu, most_mva = grid.positive("vm_pu"), rating(grid.limit("s_sc_max_mva"))
    sc_mva, z_rad = _weakest_infeed(grid, draft.has_inverters())
    finite = sc_mva > 0
    common = {"bus": net.terminal(grid).id, "angle_deg": net.angle_deg(grid, "va_degree")}
    if net.option("distributed_slack"):  # only a generator takes a share
        z_pu = np.where(most_mva > 0, most_mva, net.base_mva) / sc_mva
        draft.add(
            "generator",
            grid,
            grid.tagged(),
            **common,
            v_pu=v_pu,
            slack=holds_angle,
            slack_share=_slack_share(net, grid),
            rated_mva=most_mva,
            x_subtransient_pu=np.where(finite, z_pu * np.sin(z_rad), _STIFF_PU),
            r_subtransient_pu=np.where(finite, z_pu * np.cos(z_rad), 0),
            **active_range(grid),
        )
    else:
        grid.note(
            grid.in_service & ~(np.isnan(grid.rating("min_p_mw")) & np.isnan(grid.rating("max_p_mw"))),
            "min_p_mw and max_p_mw are ignored, so it makes up any outage; to limit it, make it a gen with slack=True",
        )
        draft.add("source", grid, grid.ids, finite, **common, bus_v_pu=v_pu, sc_mva=sc_mva, z_deg=np.degrees(z_rad))
        draft.add("source", grid, grid.ids, ~finite, **common, e_pu=v_pu, x_pu=0.0)


def add_inner_bus(net: Net, draft: Draft, frame: Frame, where: Mask | bool = True) -> None:
    """A bus behind each element's r_ohm and x_ohm. The bus and the line take the element's tagged id."""
    bus, ids = net.terminal(frame), frame.tagged()
    r_pu, x_pu = (frame.number(column) / net.ohm_base(bus) for column in ("r_ohm", "x_ohm"))
    draft.add(
        "bus", frame, ids, where, kv=bus.kv, zone=bus.zone, area=bus.area, in_service=frame.in_service & bus.in_service
    )
    draft.add("line", frame, ids, where, from_bus=bus.id, to_bus=ids, r_pu=r_pu, x_pu=x_pu)


def _add_extended_wards(net: Net, draft: Draft, running: Mask) -> None:
    ward = net["xward"]
    ids, share = ward.tagged(), _slack_share(net, ward)
    add_inner_bus(net, draft, ward)
    ward.note(
        running & draft.has_inverters(),
        "it feeds a fault as an ideal voltage behind r_ohm and x_ohm, which leave out the X″ of the machines "
        "that it stands for; an SCR near it may be too high",
    )
    draft.add(
        "generator",
        ward,
        ids,
        bus=ids,
        v_pu=ward.positive("vm_pu"),
        x_subtransient_pu=_STIFF_PU,
        in_service=running,
    )
    # Its share of the slack enters at the outer bus, through a machine too weak to add short-circuit power.
    draft.add(
        "generator",
        ward,
        ward.tagged("slack"),
        share != 0,
        bus=net.terminal(ward).id,
        control="q",
        slack_share=share,
        x_subtransient_pu=1 / _STIFF_PU,
        in_service=running,
    )

"""A small case for every control mode of every device."""

from grids import G, build, buses, lcc, lcc_link, line, on, two_islands, vsc_link

import qss

STATION = {
    "transformer_r_pu": 0.002, "transformer_x_pu": 0.1, "transformer_ratio": 1.03, "filter_b_pu": 0.08,
    "reactor_r_pu": 0.001, "reactor_x_pu": 0.15, "loss_mw": 1, "loss_kv": 1, "loss_rectifier_ohm": 3,
    "loss_inverter_ohm": 4,
}  # fmt: skip
DC_LOSSES = {"loss_dc_kv": 2, "loss_dc_ohm": 3, "loss_dc_us": 5}
DROOP = {"ac_control": "droop", "q_mvar": 5, "q_min_mvar": -40, "q_max_mvar": 40}
BANDS = ("v_min_pu", "v_low_pu", "v_high_pu", "v_max_pu")


def with_vsc(**fields):
    return build(G, vsc=[on("2", "v", **({"p_mw": 60} | STATION | fields))], load=[on("2", "l", p_mw=90, q_mvar=30)])


def with_lcc(role="inverter", **fields):
    angle = {"gamma_deg": 18} if role == "inverter" else {"alpha_deg": 15}
    converter = lcc("2", "c", role, rc_ohm=0.5, **angle, **fields)
    return build(G, lcc=[converter], shunt=[on("2", "f", compensates="c")])


def dc_grid(first, second, **more):
    ends = [on("a", "1", dc_bus="a", **STATION, **first), on("b", "2", dc_bus="b", **STATION, **second)]
    return build(two_islands(x_pu=0.1, poles=2), {"vsc": ends}, **more)


def island(*extra):
    grid = two_islands(x_pu=0.1) | {"source": [on("a", "a", x_pu=0.1, e_pu=1)]}
    forming = [on("b", name, dc_bus="b", dc_control="slack", ac_control="voltage", **STATION) for name in ("f", *extra)]
    return build(grid, vsc=[on("a", "1", dc_bus="a", **HOLDS_VD), *forming], load=[on("b", "l", p_mw=50, q_mvar=9)])


HOLDS_VD = {"dc_control": "voltage", "vd_kv": 500}
VD_DROOP = {"dc_control": "droop", "vd_kv": 499, "droop_mw_per_kv": 8, "p_mw": 20}
RAMPED = {"q_mvar": 400, "p_mw": -0.2, "p_side": "converter"}
AC_GRID = build(
    G,
    bus=buses("3", "4", "5", "dead"),
    line=[line("2", "3", r_pu=0.02, x_pu=0.1, b_pu=0.05, b_to_pu=-0.01), line("4", "5", x_pu=0.05)],
    transformer=[line("3", "4", r_pu=0.01, x_pu=0.1, ratio=1.04, ratio_to=0.98, shift_deg=7, g_from_pu=0.002)],
    generator=[
        on("2", "pv", p_mw=30, v_pu=1.01, slack_share=1),
        on("3", "limited", v_pu=1.1, q_max_mvar=5, slack_share=2),
        on("5", "remote", p_mw=10, regulated_bus="4", v_pu=0.98),
    ],
    source=[on("5", "emf", r_pu=0.1, x_pu=0.5, e_pu=1.02, angle_deg=-9)],
    load=[
        on(
            "4",
            "zip",
            p_mw=20,
            q_mvar=5,
            p_current_mw=9,
            q_current_mvar=3,
            p_impedance_mw=7,
            q_impedance_mvar=4,
        )
    ],
    shunt=[on("3", "c", q_mvar=8, p_mw=1)],
)

# Each with the modes that its converters must be in, so that the branch meant is the one checked.
CASES = {
    "ac network": (AC_GRID, []),
    "source holding its bus": (qss.example("wu2021"), ["current", "q"]),
    "inverter, current": (with_lcc(id_ka=0.8), ["current"]),
    "inverter, power": (with_lcc(p_mw=180), ["power"]),
    "inverter, tap": (with_lcc(id_ka=0.8, vd_kv=240, compounding_ohm=4), ["current"]),
    "rectifier, current": (with_lcc("rectifier", id_ka=0.6), ["current"]),
    "rectifier, power and tap": (with_lcc("rectifier", p_mw=150, vd_kv=240), ["power"]),
    "link, current": (lcc_link(), ["current", "angle"]),
    "link, power at the rectifier": (lcc_link({"id_ka": None, "p_mw": 190}), ["power", "angle"]),
    "link, power at the inverter": (
        lcc_link({"id_ka": None, "p_mw": 190, "order_dc_bus": "b"}),
        ["power", "angle"],
    ),
    "link, ordered by the inverter": (
        lcc_link({"id_ka": None, "vd_kv": 240}, {"gamma_deg": None, "p_mw": 150}),
        ["voltage", "power"],
    ),
    "link, compounded voltage": (
        lcc_link(None, {"gamma_deg": None, "vd_kv": 240, "compounding_ohm": 5}),
        ["current", "voltage"],
    ),
    "link, both taps": (lcc_link({"alpha_deg": 15}, {"vd_kv": 250}), ["current", "angle"]),
    "link, inverter short": (
        lcc_link({"valve_kv": 240}, {"gamma_deg": None, "vd_kv": 280}),
        ["current", "least_angle"],
    ),
    "link, current margin": (lcc_link({"valve_kv": 190}), ["least_angle", "current_margin"]),
    "link, power margin": (
        lcc_link({"valve_kv": 190, "id_ka": None, "p_mw": 170}),
        ["least_angle", "current_margin"],
    ),
    "link, blocked": (lcc_link({"in_service": False}), ["blocked", "blocked"]),
    "vsc, q": (with_vsc(q_mvar=20), ["q"]),
    "vsc, voltage": (with_vsc(ac_control="voltage"), ["voltage"]),
    "vsc, power factor": (
        with_vsc(ac_control="power_factor", power_factor=-0.9, p_side="converter"),
        ["power_factor"],
    ),
    "vsc, stated limit": (with_vsc(ac_control="voltage", q_max_mvar=5), ["q_max_limit"]),
    "vsc, rating": (with_vsc(ac_control="voltage", v_pu=0.8, rated_mva=80, p_side="dc"), ["q_min_limit"]),
    "vsc, current limit above": (with_vsc(q_mvar=90, i_max_ka=0.25), ["q_max_limit"]),
    "vsc, current limit below": (with_vsc(q_mvar=-90, i_max_ka=0.25, p_mw=-40), ["q_min_limit"]),
    "vsc, dead band": (
        with_vsc(**DROOP, **dict(zip(BANDS, (0.8, 0.9, 1.1, 1.2), strict=True))),
        ["droop_dead_band"],
    ),
    "vsc, low slope": (
        with_vsc(**DROOP, **dict(zip(BANDS, (0.9, 1.05, 1.1, 1.2), strict=True))),
        ["droop_low"],
    ),
    "vsc, high slope": (
        with_vsc(**DROOP, **dict(zip(BANDS, (0.8, 0.9, 0.9, 1.2), strict=True))),
        ["droop_high"],
    ),
    "dc, slack and power": (
        dc_grid(HOLDS_VD | DC_LOSSES, {"p_mw": 80, "p_side": "dc"} | DC_LOSSES),
        ["q", "q"],
    ),
    "dc, loss ramp": (dc_grid(HOLDS_VD, RAMPED), ["q", "q"]),
    "dc, least loss": (dc_grid(HOLDS_VD | {"loss_min_mw": 9}, {"p_mw": 80, "loss_min_mw": 9}), ["q", "q"]),
    "dc, droops": (
        dc_grid(VD_DROOP | {"p_side": "dc"}, VD_DROOP | {"p_mw": -90, "dead_band_kv": 1}),
        ["q", "q"],
    ),
    "dc, dead band": (dc_grid(HOLDS_VD, VD_DROOP | {"dead_band_kv": 90}), ["q", "q"]),
    "dc, load and source": (
        dc_grid(
            {"p_mw": -50},
            {"p_mw": 20},
            dc_load=[{"id": "l", "dc_bus": "a", "p_mw": 70}],
            dc_source=[{"id": "s", "dc_bus": "b", "vd_kv": 500}],
        ),
        ["q", "q"],
    ),
    "dc, two holding one bus": (
        build(
            two_islands(x_pu=0.1),
            vsc_link(90),
            vsc=[on("a", "twin", dc_bus="b", **HOLDS_VD, **STATION, **DC_LOSSES)],
        ),
        ["q", "q", "q"],
    ),
    "dc, island": (island(), ["q", "voltage"]),
    "dc, island with two": (island("twin"), ["q", "voltage", "voltage"]),
}


MOTOR = {"stator_r_pu": 0.02, "stator_x_pu": 0.1, "magnetising_x_pu": 3, "rotor_r_pu": 0.015, "rotor_x_pu": 0.12}


def with_facts_and_motors(**statcom):
    """A ring of three buses, one side of which is a unified power flow controller."""
    return build(
        G,
        bus=buses("3"),
        line=[line("1", "3", x_pu=0.2, r_pu=0.02)],
        load=[on("3", "town", p_mw=100, q_mvar=20)],
        vsc=[on("2", "shunt", ac_control="voltage", **statcom)],
        series_facts=[line("2", "3", p_mw=40, q_mvar=60, shunt_vsc="shunt")],
        induction_machine=[
            on("3", "pump", p_mw=30, p_side="shaft", rated_mva=40, **MOTOR),
            on("2", "turbine", p_mw=-15, rated_mva=20, rated_kv=210, **MOTOR),
        ],
    )

"""The planning studies against dense algebra, closed forms and pandapower."""

import functools
import math
import warnings

import numpy as np
import pandas as pd
import pytest
from grids import build, buses, lcc, line, on
from physics import given, impedance, phasor, q_over_p, rows, two_port
from random_grids import random_grid
from support import matpower_file

import qss

pytestmark = pytest.mark.filterwarnings("ignore::qss.DataWarning")


@functools.cache
def matpower_point(name):
    return qss.solve(qss.read(matpower_file(name)), tol=1e-10)


def admittances(case, short_circuit):
    """The dense Y of the power flow, or of the short-circuit network. A coupler is a tiny impedance."""
    at, kv = {name: k for k, name in enumerate(case.bus.index)}, case.bus["kv"]
    y = np.zeros((len(at), len(at)), dtype=complex)
    for table in ("line", "transformer"):
        for e in rows(getattr(case, table)).values():
            ends = [at[e.from_bus], at[e.to_bus]]
            z = impedance(e, kv[e.from_bus], case.base_mva)[0] if table == "line" else complex(e.r_pu, e.x_pu)
            ratios = (phasor(e.ratio, e.shift_deg), e.ratio_to) if table == "transformer" else ()
            y[np.ix_(ends, ends)] += two_port(z or 1e-9j, 0 if short_circuit else 0.5j * e.b_pu, *ratios)
    if not short_circuit:
        for e in rows(case.shunt).values():
            y[at[e.bus], at[e.bus]] += complex(e.p_mw, e.q_mvar) / case.base_mva
        return y
    for e in rows(case.source).values():
        y[at[e.bus], at[e.bus]] += 1 / (impedance(e, kv[e.bus], case.base_mva)[0] or 1e-12j)
    for e in rows(case.generator).values():
        z = complex(e.r_subtransient_pu, given(e.x_subtransient_pu, 0.2))
        y[at[e.bus], at[e.bus]] += given(e.rated_mva, case.base_mva) / case.base_mva / z
    return y


def thevenin(case):
    return pd.DataFrame(np.linalg.inv(admittances(case, True)), case.bus.index, case.bus.index)


def dense_qv_jacobian(point):
    """dQ/dV over the buses whose voltage is free, with the angles eliminated; for MATPOWER cases."""
    y, ids, machines = admittances(point.case, False), point.bus.index, point.generator
    v = point.bus["v_pu"].to_numpy()
    u = v * np.exp(1j * np.radians(point.bus["angle_deg"].to_numpy()))
    own, mutual = np.diag(u * (y @ u).conj()), u[:, None] * (y * u).conj()
    by_angle, by_v = 1j * (own - mutual), (own + mutual) / v
    turns = ~ids.isin(machines["bus"][machines["mode"] == "slack"])
    free = ~ids.isin(machines["bus"][machines["mode"].isin(["slack", "voltage"])])
    angles = np.linalg.solve(by_angle.real[np.ix_(turns, turns)], by_v.real[np.ix_(turns, free)])
    reduced = by_v.imag[np.ix_(free, free)] - by_angle.imag[np.ix_(free, turns)] @ angles
    return pd.DataFrame(reduced, ids[free], ids[free])


def fed_seeds(count):
    """Random grids in which every island has a source with an impedance, or a generator."""
    found = []
    for seed in range(100):
        data = random_grid(seed).data
        ideal = any(source.get("x_pu") == 0 for source in data.get("source", []))
        if not ideal and all(vsc["dc_control"] != "slack" for vsc in data.get("vsc", [])):
            found.append(seed)
        if len(found) == count:
            return found
    raise AssertionError("too few such grids")


def random_point(seed):
    return qss.solve(qss.Case.from_dict(random_grid(seed).data), tol=1e-10)


# The map


@pytest.mark.parametrize("name", ["case14", "case89pegase", "case118", "case300", *fed_seeds(8)])
def test_the_map_agrees_with_a_dense_inverse(name):
    point = matpower_point(name) if isinstance(name, str) else random_point(name)
    found, z = qss.strength_map(point), np.diag(thevenin(point.case))
    assert found["sc_mva"].to_numpy() == pytest.approx(point.case.base_mva / abs(z), rel=1e-6)
    assert 1 / found["x_over_r"].to_numpy() == pytest.approx(z.real / z.imag, abs=1e-6)


@pytest.mark.parametrize("name", ["case14", "case89pegase", "case118", "case300"])
def test_the_maps_dv_dq_agrees_with_a_dense_jacobian(name):
    jacobian, found = dense_qv_jacobian(matpower_point(name)), qss.strength_map(matpower_point(name))["dv_dq"]
    expected = pd.Series(np.linalg.inv(jacobian).diagonal(), jacobian.index).reindex(found.index, fill_value=0)
    assert found.to_numpy() == pytest.approx(expected.to_numpy(), rel=1e-6, abs=1e-12)


def test_the_largest_infeed_has_the_escr_asked_for():
    data, bus = matpower_point("case118").case.to_dict(), "44"  # it has a capacitor of its own
    p_mw = qss.strength_map(matpower_point("case118"), escr=4, filter_ratio=0.5).at[bus, "max_infeed_mw"]
    data["lcc"] = [lcc(bus, "new", rated_mw=p_mw, p_mw=p_mw, gamma_deg=18)]
    data["shunt"].append(on(bus, "filter", q_mvar=0.5 * p_mw))
    assert qss.strength(qss.solve(qss.Case.from_dict(data))).at["new", "escr"] == pytest.approx(4)


def test_the_map_agrees_with_pandapowers_short_circuit_module():
    """IEC 60909 has a voltage factor c = 1.1. The machine and transformer data make its corrections 1:
    K_G = c/(1 + X″·sin φ) with X″ = 0.2 and φ = 30°, and K_T = 0.95·c/(1 + 0.6·x) with x = 0.075.
    """
    pp = pytest.importorskip("pandapower")
    from pandapower.shortcircuit import calc_sc

    random, net, kv = np.random.default_rng(0), pp.create_empty_network(), [220] * 8 + [110] * 4
    tables = {name: [] for name in ("bus", "line", "transformer", "generator", "source", "load", "shunt")}
    for at, level in enumerate(kv):
        pp.create_bus(net, level)
        pp.create_load(net, at, 10, 3)
        tables["bus"] += buses(str(at), kv=level)
        tables["load"].append(on(str(at), str(at), p_mw=10, q_mvar=3))
    for a, b in [*((k, (k + 1) % 8) for k in range(8)), (1, 5), (8, 9), (9, 10), (10, 11)]:
        r_ohm, x_ohm = random.uniform(1, 5), random.uniform(10, 40)
        pp.create_line_from_parameters(net, a, b, 1, r_ohm, x_ohm, 500, 1)
        tables["line"].append(line(str(a), str(b), r_ohm=r_ohm, x_ohm=x_ohm, b_pu=0.05))
    for a, b in ((2, 8), (6, 11)):
        pp.create_transformer_from_parameters(net, a, b, 200, 220, 110, 0.3, math.hypot(0.3, 7.5), 0, 0)
        tables["transformer"].append(line(str(a), str(b), r_pu=0.003 / 2, x_pu=0.075 / 2))
    for at, mva in ((4, 300), (10, 80)):
        machine = {
            "vn_kv": kv[at],
            "xdss_pu": 0.2,
            "rdss_ohm": 0.01 * kv[at] ** 2 / mva,
            "cos_phi": 0.75**0.5,
        }
        pp.create_gen(net, at, 20, sn_mva=mva, **machine)
        tables["generator"].append(on(str(at), str(at), p_mw=20, rated_mva=mva, r_subtransient_pu=0.01))
    pp.create_ext_grid(net, 0, s_sc_max_mva=1.1 * 5000, rx_max=0.1)
    tables["source"].append(on("0", "grid", sc_mva=5000, z_deg=math.degrees(math.atan(10)), e_pu=1))
    calc_sc(net, case="max")

    found, peer = qss.strength_map(qss.solve(build(tables))), net.res_bus_sc
    assert found["sc_mva"].to_numpy() == pytest.approx(peer["skss_mw"].to_numpy() / 1.1, rel=1e-9)
    assert found["x_over_r"].to_numpy() == pytest.approx((peer["xk_ohm"] / peer["rk_ohm"]).to_numpy(), rel=1e-9)


# Groups and modes


def two_infeeds(x1=0.1, x2=0.15, tie=0.25, second="b"):
    return build(
        bus=buses("a", "b"),
        source=[on("a", "a", x_pu=x1, bus_v_pu=1), on("b", "b", x_pu=x2, bus_v_pu=1)],
        line=[line("a", "b", x_pu=tie)],
        lcc=[
            lcc("a", "one", id_ka=0.8, gamma_deg=18),
            lcc(second, "two", id_ka=0.4, gamma_deg=18, rated_mw=120),
        ],
    )


def test_group_indices_of_two_converters():
    x1, x2, tie, p1, p2 = 0.1, 0.15, 0.25, 2.0, 1.2
    found = qss.group_strength(qss.solve(two_infeeds(x1, x2, tie)))
    s1, s2 = 1 / x1 + 1 / (tie + x2), 1 / x2 + 1 / (tie + x1)
    a, d, bc = (1 / x1 + 1 / tie) / p1, (1 / x2 + 1 / tie) / p2, 1 / (tie**2 * p1 * p2)
    gap = math.sqrt((a - d) ** 2 + 4 * bc)
    assert found.wscr == pytest.approx((s1 * p1 + s2 * p2) / (p1 + p2) ** 2)
    assert found.cscr == pytest.approx((1 / x1 + 1 / x2) / (p1 + p2))
    assert found.gscr == pytest.approx((a + d - gap) / 2)
    assert list(found.table["participation"]) == pytest.approx([(1 + (d - a) / gap) / 2, (1 - (d - a) / gap) / 2])
    assert list(found.table["scr"]) == pytest.approx([s1 / p1, s2 / p2])


def test_group_indices_on_one_bus_are_the_plain_scr():
    point, ssc = qss.solve(two_infeeds(second="a")), 1 / 0.1 + 1 / 0.4
    both, one = qss.group_strength(point), qss.group_strength(point, ["one"])
    assert [both.wscr, both.cscr, both.gscr] == pytest.approx([ssc / 3.2] * 3)
    assert [one.wscr, one.cscr, one.gscr] == pytest.approx([ssc / 2.0] * 3)


def test_converters_are_grouped_by_their_tie():
    assert qss.converter_groups(qss.solve(two_infeeds(tie=0.1))) == [["one", "two"]]
    assert qss.converter_groups(qss.solve(two_infeeds(tie=3))) == [["one"], ["two"]]
    assert qss.converter_groups(qss.solve(two_infeeds(tie=3)), 0.01) == [["one", "two"]]


@pytest.mark.parametrize("name", ["case14", "case118", "case300", "case_ACTIVSg500"])
def test_qv_modes_agree_with_a_dense_jacobian(name):
    point = matpower_point(name)
    jacobian, found = dense_qv_jacobian(point), qss.qv_modes(point, 4)
    assert (len(jacobian) > 200) == (name in ("case300", "case_ACTIVSg500"))
    values, vectors = np.linalg.eig(jacobian)
    weakest = np.argsort(abs(values))[:4]
    shares = (vectors * np.linalg.inv(vectors).T)[:, weakest].real
    assert found.table["eigenvalue"].to_numpy() == pytest.approx(values[weakest].real, rel=1e-6)
    assert list(found.participation.index) == list(jacobian.index)
    assert found.participation.to_numpy() == pytest.approx(shares, abs=1e-6)
    assert list(found.table["bus"]) == list(jacobian.index[shares.argmax(axis=0)])


# Limits and curves: a load behind a reactance, where V⁴ + (2QX − E²)·V² + X²·(P² + Q²) = 0

E, X, P, Q = 1.05, 0.2, 0.8, 0.2


def radial(**tables):
    grid = {"bus": buses("a"), "source": [on("a", "grid", x_pu=X, e_pu=E)]}
    return build(grid, {"load": [on("a", "town", p_mw=100 * P, q_mvar=100 * Q)]}, tables)


def most_load(q, v=None):
    """The P at which the voltage is v, or at the nose."""
    v2 = E**2 / 2 - q * X if v is None else v**2
    return math.sqrt(E**2 * v2 - (v2 + q * X) ** 2) / X


@pytest.mark.parametrize("vary", ["load.town.p_mw", {"load.town.p_mw": (0, 400)}])
def test_find_limit_meets_the_nose_and_a_voltage(vary):
    nose, sag = qss.find_limit(radial(), vary), qss.find_limit(radial(), vary, "bus.a.v_pu < 0.9")
    assert (nose.value, nose.reason) == (pytest.approx(100 * most_load(Q), rel=1e-6), "no solution")
    assert (sag.value, sag.reason) == (pytest.approx(100 * most_load(Q, 0.9), rel=1e-8), "crossed")
    assert sag.output_value == pytest.approx(0.9)
    never = qss.find_limit(radial(), vary, "bus.a.v_pu < 0.3")
    assert (never.value, never.reason) == (pytest.approx(nose.value, rel=1e-6), "no solution")


def test_find_limit_looks_downwards_too():
    found = qss.find_limit(radial(), "load.town.q_mvar", "bus.a.v_pu > 1.02")
    assert found.value == pytest.approx(100 * (math.sqrt((E * 1.02) ** 2 - (P * X) ** 2) - 1.02**2) / X)


def test_find_limit_says_when_there_is_none():
    with pytest.raises(qss.ConvergenceError, match="never holds"):
        qss.find_limit(radial(), {"load.town.p_mw": (0, 50)}, "bus.a.v_pu < 0.5")
    with pytest.raises(qss.ConvergenceError, match="already"):
        qss.find_limit(radial(), "load.town.p_mw", "bus.a.v_pu < 1.1")


def test_find_limit_refuses_an_unknown_machine_model():
    with pytest.raises(qss.CaseError, match="machines"):
        qss.find_limit(radial(), "load.town.p_mw", machines="subtransiant")


def infeed(**tables):
    return build(
        tables,
        bus=buses("a"),
        source=[on("a", "grid", x_pu=0.2, bus_v_pu=1)],
        lcc=[lcc("a", "infeed", id_ka=0.8, gamma_deg=18)],
        shunt=[on("a", "filter", compensates="infeed")],
    )


def infeed_state():
    """P and Q consumed, in pu, and γ + μ, of `infeed` at 1 pu."""
    vd0, drop, gamma = 3 * 2**0.5 / math.pi * 210, 3 / math.pi * 30 * 0.8, math.radians(18)
    after, p = math.acos(math.cos(gamma) - 2 * drop / vd0), (vd0 * math.cos(gamma) - drop) * 0.8 / 100
    return p, p * q_over_p(gamma, after - gamma), after


def test_find_limit_meets_the_critical_escr():
    p, q, after = infeed_state()
    found = qss.find_limit(infeed(), "source.grid.x_pu", "lcc.infeed.psi < 0")
    assert 1 / found.value - q == pytest.approx(p * math.tan(math.pi / 4 + after / 2) - q, rel=1e-7)


def test_find_limit_sizes_a_statcom_and_a_condenser():
    """After blocking, the bus has only the EMF, the filter and the new device."""
    (p, q, _), x, v = infeed_state(), 0.2, 1.15
    emf, until = complex(1, -x * p), f"lcc.infeed.tov_solved_pu < {v}"
    statcom = infeed(vsc=[on("a", "new", ac_control="voltage", rated_mva=1)])
    absorbed = q * v**2 - v * (v - abs(emf)) / x
    assert qss.find_limit(statcom, "vsc.new.rated_mva", until).value == pytest.approx(100 * absorbed, rel=1e-6)
    condenser = infeed(generator=[on("a", "new", rated_mva=1, x_subtransient_pu=0.25)])
    y = qss.find_limit(condenser, "generator.new.rated_mva", until, machines="subtransient").value / 100 / 0.25
    assert abs(emf / x + y) / (1 / x + y - q) == pytest.approx(v, rel=1e-7)


@pytest.mark.parametrize(
    ("options", "tan_phi"),
    [({}, 0), ({"power_factor": 0.8}, 0.75), ({"power_factor": -0.96}, -7 / 24), ({"loads": "all"}, Q / P)],
)
def test_pv_curve(options, tan_phi):
    curve = qss.pv_curve(qss.solve(radial()), "a", **options)
    added, v = curve.table["p_mw"].to_numpy() / 100, curve.table["v_pu"].to_numpy()
    p, q = P + added, Q + tan_phi * added
    assert v**4 + (2 * q * X - E**2) * v**2 + X**2 * (p**2 + q**2) == pytest.approx(0, abs=1e-7)
    # At the nose, (X·P)² + E²·X·Q = E⁴/4.
    most = np.roots([X**2, 2 * P * X**2 + E**2 * X * tan_phi, (X * P) ** 2 + E**2 * X * Q - E**4 / 4]).max()
    assert curve.margin_mw == pytest.approx(100 * most, rel=1e-7)
    assert curve.nose_v_pu == pytest.approx(math.sqrt(E**2 / 2 - X * (Q + tan_phi * most)), abs=1e-4)
    assert v.min() < curve.nose_v_pu - 0.1


@pytest.mark.parametrize("held", [False, True])
def test_qv_curve(held):
    point = qss.solve(radial(generator=[on("a", "condenser", v_pu=1.03)] * held))
    curve, own = qss.qv_curve(point, "a"), point.generator["q_mvar"].sum() / 100
    v = curve.table["v_pu"].to_numpy()
    expected = Q - own + (v**2 - np.sqrt((E * v) ** 2 - (P * X) ** 2)) / X
    assert curve.table["q_mvar"].to_numpy() == pytest.approx(100 * expected, abs=1e-5)
    assert curve.margin_mvar == pytest.approx(100 * (E**2 / 4 / X - X * P**2 / E**2 - Q + own), rel=1e-7)
    assert curve.nose_v_pu == pytest.approx(math.hypot(E / 2, P * X / E), abs=1e-4)


def test_curves_of_a_real_grid_end_where_its_solution_does():
    """Generators reach their limits on the way."""
    point, own = matpower_point("case118"), matpower_point("case118").case.load.loc["44"]
    by_p, by_q = (qss.find_limit(point.case, f"load.44.{field}").value - own[field] for field in ("p_mw", "q_mvar"))
    assert qss.pv_curve(point, "44").margin_mw == pytest.approx(by_p, rel=1e-5)
    assert qss.qv_curve(point, "44").margin_mvar == pytest.approx(by_q, rel=1e-5)


# The equivalent


def hybrid118(**values):
    data = matpower_point("case118").case.to_dict()
    data["lcc"] = [lcc("44", "lcc", p_mw=100, gamma_deg=18, rated_mw=100)]
    data["vsc"] = [on("38", "vsc", p_mw=80, rated_mva=200, ac_control="voltage", v_pu=0.98)]
    data["source"] = [on("47", "tie", x_pu=0.3, e_pu=1.02, angle_deg=20)]
    data["shunt"].append(on("44", "filter", q_mvar=40))
    return qss.Case.from_dict(data).with_values(values)


@pytest.mark.parametrize("name", ["plain", "shifted", *fed_seeds(16)])
def test_the_equivalent_keeps_the_point_and_the_thevenin_impedances(name):
    if isinstance(name, str):
        shifts = {"transformer.shift_deg": np.linspace(-12, 12, 11)} if name == "shifted" else {}
        full = qss.solve(hybrid118(**shifts), tol=1e-10)
    else:
        full = random_point(name)
    result = qss.equivalent(full, [full.bus.index[1]])
    small, kept = qss.solve(result.case, tol=1e-10), result.case.bus.index.intersection(full.bus.index)
    for table in ("lcc", "vsc", "dc_bus", "dc_line"):
        found, expected = (getattr(point, table).select_dtypes("number") for point in (small, full))
        pd.testing.assert_frame_equal(found, expected, rtol=1e-6, atol=1e-5)
    pd.testing.assert_frame_equal(*(point.bus.loc[kept, ["v_pu", "angle_deg"]] for point in (small, full)), atol=1e-6)
    expected = thevenin(full.case).loc[kept, kept].to_numpy()
    assert thevenin(result.case).loc[kept, kept].to_numpy() == pytest.approx(expected, abs=1e-6 * abs(expected).max())
    stated = result.table.xs("escr", level="index")
    assert stated["full"].to_numpy() == pytest.approx(qss.strength(full)["escr"].to_numpy())
    assert stated["difference"].to_numpy() == pytest.approx(0, abs=1e-6)


# Machines

STUDIES = {
    "strength": lambda p, **k: qss.strength(p, **k),
    "strength_map": lambda p, **k: qss.strength_map(p, **k),
    "screen": lambda p, **k: qss.screen(p.case, ["line.61"], **k),
    "equivalent": lambda p, **k: qss.equivalent(p, **k),
    "overvoltage": lambda p, **k: qss.overvoltage(p, "lcc", **k),
    "impedance": lambda p, **k: qss.interaction(p, "impedance", **k),
    "compare_interaction": lambda p, **k: qss.compare_interaction(p, **k),
    "limit of escr": lambda p, **k: qss.find_limit(p.case, {"lcc.lcc.rated_mw": (100, 900)}, "lcc.lcc.escr < 3", **k),
    "sweep of scr": lambda p, **k: qss.sweep(p.case, {"lcc.lcc.p_mw": [90, 100]}, ["lcc.lcc.scr"], **k),
}
JACOBIAN_STUDIES = {
    "interaction": lambda p, **k: qss.interaction(p, **k),
    "failure_sag": lambda p, **k: qss.failure_sag(p, **k),
    "reduced_jacobian": lambda p, **k: qss.reduced_jacobian(p, **k),
    "qv_modes": lambda p, **k: qss.qv_modes(p, **k),
    "hpvif": lambda p, **k: qss.hpvif(p, "lcc", "vsc", **k),
    "power_curve": lambda p, **k: qss.power_curve(p, "lcc", **k),
    "pv_curve": lambda p, **k: qss.pv_curve(p, "44", **k),
    "qv_curve": lambda p, **k: qss.qv_curve(p, "44", **k),
    "screen of psi": lambda p, **k: qss.screen(p.case, ["line.61"], indices=["psi"], **k),
    "sweep of psi": lambda p, **k: qss.sweep(p.case, {"lcc.lcc.p_mw": [90, 100]}, ["lcc.lcc.psi"], **k),
}


def states_reactances(study, point, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = study(point, **options)
    stated = "X″ = 0.2" in str(result.attrs["assumptions"] if hasattr(result, "attrs") else result.assumptions)
    assert stated == any("X″ = 0.2" in str(warning.message) for warning in caught)
    return stated


@pytest.mark.parametrize("name", [*STUDIES, *JACOBIAN_STUDIES])
def test_assumed_reactances_are_stated_where_a_result_rests_on_them(name):
    study, point = (STUDIES | JACOBIAN_STUDIES)[name], qss.solve(hybrid118())
    assert states_reactances(study, point, machines="subtransient")
    assert states_reactances(study, point, machines="regulating") == (name in STUDIES)
    known = qss.solve(point.case.with_values({"generator.x_subtransient_pu": 0.25}))
    assert not states_reactances(study, known, machines="subtransient")


def test_group_strength_states_assumed_reactances():
    assert states_reactances(qss.group_strength, qss.solve(hybrid118()))


def with_machines_as_sources(point):
    """The same point, with each generator an EMF behind its subtransient impedance."""
    data, base = point.case.to_dict(), point.case.base_mva
    del data["generator"]
    for name, e in rows(point.case.generator).items():
        z = complex(e.r_subtransient_pu, given(e.x_subtransient_pu, 0.2)) * base / given(e.rated_mva, base)
        u, s = phasor(*point.bus.loc[e.bus, ["v_pu", "angle_deg"]]), point.generator.loc[name]
        emf = u + z * (complex(s["p_mw"], s["q_mvar"]) / base / u).conjugate()
        source = on(e.bus, name, r_pu=z.real, x_pu=z.imag, e_pu=abs(emf), angle_deg=np.angle(emf, deg=True))
        data.setdefault("source", []).append(source)
    data["bus"] = [bus | point.bus.loc[bus["id"], ["v_pu", "angle_deg"]].to_dict() for bus in data["bus"]]
    return qss.solve(qss.Case.from_dict(data), tol=1e-10)


def figures(result):
    if isinstance(result, pd.DataFrame):
        return result.select_dtypes("number").to_numpy()
    return [value for value in vars(result).values() if isinstance(value, float)] or figures(result.table)


@pytest.mark.parametrize(
    "name",
    [
        "strength",
        "strength_map",
        "overvoltage",
        "compare_interaction",
        *("interaction", "reduced_jacobian", "qv_modes", "hpvif", "power_curve", "pv_curve", "qv_curve"),
    ],
)
def test_subtransient_machines_are_sources(name):
    case = hybrid118(**{"generator.rated_mva": 700, "generator.r_subtransient_pu": 0.01})
    point, study = qss.solve(case, tol=1e-10), (STUDIES | JACOBIAN_STUDIES)[name]
    found = figures(study(point, machines="subtransient"))
    assert found == pytest.approx(figures(study(with_machines_as_sources(point))), rel=1e-5, nan_ok=True)
    assert found != pytest.approx(figures(study(point)), rel=1e-5, nan_ok=True)


@pytest.mark.parametrize("seed", range(8))
def test_subtransient_machines_are_sources_on_hybrid_grids(seed):
    point = random_point(seed)
    other = with_machines_as_sources(point)
    found, expected = figures(qss.strength(point, machines="subtransient")), figures(qss.strength(other))
    assert found == pytest.approx(expected, rel=1e-5, abs=1e-7, nan_ok=True)

"""What must hold on any grid, tried on seeded random hybrid ones."""

import functools
import itertools

import numpy as np
import pandas as pd
import pytest
from grids import build, buses, line, on
from physics import TABLES, faults, rows
from random_grids import random_grid

import qss
from qss.engine import busbars

pytestmark = pytest.mark.filterwarnings("ignore::qss.DataWarning")

TOL = 1e-11  # of solves that are differenced
STEP = 1e-2  # MW or Mvar
SLOPE = {"rel": 1e-5, "abs": 1e-7}
REFERENCES = ("bus", "from_bus", "to_bus", "regulated_bus", "dc_bus", "order_dc_bus", "compensates")
METHODS = ("exact", "step", "vector", "operating-admittance", "impedance", "admittance")


@functools.cache
def solved(seed):
    return qss.solve(qss.Case.from_dict(random_grid(seed).data), tol=TOL, start="flat")


def seeds(count, wanted=lambda data: True):
    """The first seeds whose grids have what a test needs."""
    return list(itertools.islice((s for s in itertools.count() if wanted(random_grid(s).data)), count))


def has_lcc(data):
    return "lcc" in data


def has_both(data):
    return "lcc" in data and "vsc" in data


def assert_same_tables(found, expected):
    pd.testing.assert_frame_equal(found, expected, rtol=1e-6, atol=1e-6, check_names=False)


# The operating point


@pytest.mark.parametrize("seed", range(40))
def test_a_flat_start_finds_a_point_that_keeps_every_equation_and_limit(seed):
    assert faults(solved(seed)) == []


def test_flat_starts_find_the_known_points():
    assert [seed for seed in range(40) if not random_grid(seed).distance(solved(seed)) < 1e-8] == []


@pytest.mark.parametrize(
    "seed", [463, 559, 593, 756, 891, 1120, 1706, 1778, 1943, 2056, 2586, 2704, 3309, 4479, 7234, 7859]
)
def test_grids_that_once_failed(seed):
    """Stepped taps beside another control that switches, a lone droop with a dead band, remote regulators."""
    assert faults(solved(seed)) == []


def test_no_normal_point_is_said_to_be_on_the_lower_branch():
    assert [seed for seed in range(100) if "lower branch" in str(solved(seed).notes)] == []


def test_a_remote_regulator_that_backs_off_is_no_sign_of_the_lower_branch():
    case = build(
        bus=buses("grid", "town", "plant"),
        source=[on("grid", "grid", x_pu=0.02, e_pu=1)],
        line=[line("grid", "town", x_pu=0.05), line("plant", "town", x_pu=0.1)],
        generator=[on("plant", "plant", p_mw=50, regulated_bus="town")],
        load=[on("town", "town", p_mw=50, q_mvar=10)],
    )
    assert qss.solve(case).notes == ()


def test_the_grids_cover_every_mode():
    modes = {
        name: {mode for seed in range(100) for mode in getattr(solved(seed), name)["mode"]}
        for name in ("generator", "lcc", "vsc")
    }
    assert modes["generator"] == {"q", "voltage", "slack", "q_max_limit", "q_min_limit"}
    assert modes["lcc"] == {"current", "power", "angle", "voltage", "least_angle", "current_margin"}
    assert modes["vsc"] == {
        *("q", "voltage", "power_factor", "droop_low", "droop_dead_band", "droop_high"),
        *("q_max_limit", "q_min_limit"),
    }


class Mislabelled:
    """A point's results with another case's data."""

    def __init__(self, point, case):
        self.point, self.case = point, case

    def __getattr__(self, name):
        return getattr(self.point, name)


@pytest.mark.parametrize(
    "path",
    [
        *("line.b_pu", "transformer.ratio", "load.q_current_mvar", "source.angle_deg", "generator.v_pu"),
        *("generator.q_max_mvar", "generator.q_share", "generator.slack_share", "lcc.xc_ohm", "lcc.id_ka"),
        *("lcc.gamma_deg", "lcc.vd_kv", "lcc.margin_pu", "vsc.rated_mva", "vsc.i_max_ka", "vsc.loss_kv"),
        *("vsc.droop_mw_per_kv", "vsc.power_factor", "vsc.v_min_pu", "vsc.filter_b_pu", "dc_line.r_ohm"),
    ],
)
def test_the_checker_notices_a_point_of_another_case(path):
    table, field = path.split(".")

    def noticed(point):
        for name, value in getattr(point.case, table)[field].dropna().items():
            try:
                other = point.case.with_values({f"{table}.{name}.{field}": value * 0.99})
            except qss.CaseError:
                continue
            if value and faults(Mislabelled(point, other)):
                return True
        return False

    assert any(noticed(solved(seed)) for seed in range(100))


@pytest.mark.parametrize("seed", range(20))
def test_generation_equals_load_and_losses(seed):
    point = solved(seed)
    generated = sum(table["p_mw"].sum() for table in (point.source, point.generator, point.dc_source))
    consumed = sum(table["p_mw"].sum() for table in (point.load, point.shunt, point.dc_load))
    lost = sum(table["loss_mw"].sum() for table in (point.line, point.transformer, point.dc_line, point.vsc))
    lost += (point.lcc["p_dc_mw"] - point.lcc["p_mw"]).sum()
    from_outside = sum(
        getattr(point, name)["p_dc_mw"][getattr(point.case, name)["dc_bus"].isna()].sum() for name in ("lcc", "vsc")
    )
    assert generated + from_outside == pytest.approx(consumed + lost, abs=1e-6)


def disguise(name):
    return f"{name[::-1]} é.x"


@pytest.mark.parametrize("seed", range(12))
def test_results_do_not_depend_on_order_or_ids(seed):
    random, data, point = np.random.default_rng(seed), random_grid(seed).data, solved(seed)
    for table in data.keys() & set(TABLES):
        data[table] = [
            {key: disguise(value) if key in ("id", *REFERENCES) else value for key, value in record.items()}
            for record in map(data[table].__getitem__, random.permutation(len(data[table])))
        ]
    other = qss.solve(qss.Case.from_dict(data), tol=TOL)
    studies = [*(lambda p, name=name: getattr(p, name) for name in TABLES), qss.strength, qss.strength_map]
    for study in studies:
        expected, found = (study(p).drop(columns=[*REFERENCES, "station"], errors="ignore") for p in (point, other))
        if len(expected):
            assert_same_tables(found.loc[expected.index.map(disguise)].set_axis(expected.index), expected)


@pytest.mark.parametrize("seed", range(12))
def test_results_do_not_depend_on_the_mva_base(seed):
    point, base_mva = solved(seed), (10.0, 1000.0, 3333.0)[seed % 3]
    other = qss.solve(qss.Case.from_dict(random_grid(seed, base_mva).data), tol=TOL * max(100 / base_mva, 1))
    for name in TABLES:
        assert_same_tables(getattr(other, name), getattr(point, name))
    expected = qss.strength(point)
    assert_same_tables(qss.strength(other), expected.assign(dv_dq=expected["dv_dq"] * base_mva / 100))
    assert_same_tables(qss.interaction(other), qss.interaction(point))


@pytest.mark.parametrize("seed", range(12))
def test_write_then_read_is_the_identity(seed, tmp_path):
    case = solved(seed).case
    case.write(tmp_path / "grid.toml")
    again = qss.read(tmp_path / "grid.toml")
    for name in TABLES:
        pd.testing.assert_frame_equal(getattr(again, name), getattr(case, name), check_exact=True)
    assert again == case == qss.Case.from_dict(case.to_dict())


# Sensitivities against solving again


def frozen(point):
    """The case with its slow controls fixed where they settled, and an empty load to probe each bus with."""
    data, v_pu = point.case.to_dict(), point.bus["v_pu"]
    for record in data.get("source", []):
        record.pop("bus_v_pu", None)
        record |= point.source.loc[record["id"], ["e_pu", "angle_deg"]].to_dict()
    for record in data.get("shunt", []):
        record.pop("compensates", None)
        record["q_mvar"] = point.shunt.at[record["id"], "q_mvar"] / v_pu[record["bus"]] ** 2
    for record in data.get("lcc", []):
        record["tap"] = point.lcc.at[record["id"], "tap"]
        angle = "gamma_deg" if record["role"] == "inverter" else "alpha_deg"
        if "dc_bus" in record and record.keys() & {"id_ka", "p_mw"}:
            record.pop(angle, None)
        elif angle in record:
            record.pop("vd_kv", None)
    data["load"] += [{"id": f"probe {name}", "bus": name} for name in v_pu.index]
    return qss.Case.from_dict(data)


def either_side(case, path, step):
    table, name, field = path.split(".")
    value = getattr(case, table).at[name, field]
    return [qss.solve(case.with_values({path: value + side * step}), tol=TOL) for side in (-1, 1)]


def change(pair, table, column):
    return getattr(pair[1], table)[column] - getattr(pair[0], table)[column]


def nodes(case):
    """For each bus, the first of those that couplers join it to."""
    couplers = case.line[case.line["x_pu"] == 0]
    return {name: name for name in case.bus.index} | dict(couplers[["to_bus", "from_bus"]].to_numpy())


def busbar_of(point):
    return dict(zip(point.case.bus.index, busbars(point._solution.network), strict=True))


def releasable(point):
    """The converters' buses, one for each node, but for those that a reference holds."""
    case, node = point.case, nodes(point.case)
    held = [*case.generator["bus"][case.generator["slack"]], *case.source["bus"][case.source["x_pu"] == 0]]
    held += list(case.vsc["bus"][case.vsc["dc_control"] == "slack"])
    found = {node[bus]: bus for bus in [*case.lcc["bus"], *case.vsc["bus"]]}
    return [bus for at, bus in found.items() if at not in map(node.get, held)]


def released(point, buses):
    """The frozen case in which the devices that hold some busbars keep their Q, or stay on their limit.

    So do those that hold another bus from one of these, since they would absorb any test injection.
    """
    node, values = busbar_of(point), {}
    held = {node[bus] for bus in buses}
    for table, control in (("generator", "control"), ("vsc", "ac_control")):
        results = rows(getattr(point, table))
        for name, e in rows(getattr(point.case, table)).items():
            if getattr(e, control) == "voltage" and held & {node[e.bus], node[e.regulated_bus or e.bus]}:
                push = {"q_max_limit": 50, "q_min_limit": -50}.get(results[name].mode, 0) * (table == "vsc")
                values[f"{table}.{name}.{control}"] = "q"
                values[f"{table}.{name}.q_mvar"] = results[name].q_mvar + push
    return frozen(point).with_values(values)


def held_by_its_generators_alone(point, bus):
    """There `strength` gives no dV/dQ."""
    node, case = busbar_of(point), point.case
    generators, vscs = (
        table[(table["regulated_bus"].fillna(table["bus"]).map(node) == node[bus])]
        for table in (case.generator, case.vsc)
    )
    holding = (point.generator["mode"][generators.index] == "voltage").any()
    return holding and vscs.empty and (generators["bus"].map(node) == node[bus]).all()


def dv_dq(case, buses):
    """Each bus's response, in pu, to reactive power at some of them."""
    pairs = {bus: either_side(case, f"load.probe {bus}.q_mvar", STEP) for bus in buses}
    return pd.DataFrame({bus: change(pair, "bus", "v_pu") for bus, pair in pairs.items()}) / (-2 * STEP / 100)


@pytest.mark.parametrize("seed", range(8))
def test_freezing_keeps_the_point(seed):
    assert_same_tables(qss.solve(frozen(solved(seed)), tol=TOL).bus, solved(seed).bus)


@pytest.mark.parametrize("seed", range(16))
def test_interaction_matches_solving_again(seed):
    point = solved(seed)
    factors, strength = qss.interaction(point), qss.strength(point, solved_overvoltage=False)
    for bus in releasable(point):
        response = dv_dq(released(point, [bus]), [bus])[bus]
        for name in strength.index[strength["bus"] == bus]:
            expected = response[strength["bus"]].to_numpy() / response[bus]
            assert factors[name].to_numpy() == pytest.approx(expected, rel=1e-5, abs=1e-5)
            own = np.nan if held_by_its_generators_alone(point, bus) else response[bus]
            assert strength.at[name, "dv_dq"] == pytest.approx(own, nan_ok=True, **SLOPE)


@pytest.mark.parametrize("seed", range(16))
def test_the_reduced_jacobian_matches_solving_again(seed):
    point = solved(seed)
    if buses := releasable(point):
        expected = dv_dq(released(point, buses), buses).loc[buses].to_numpy()
        found = np.linalg.inv(qss.reduced_jacobian(point, buses).to_numpy())
        assert found == pytest.approx(expected, **SLOPE)


@pytest.mark.parametrize("seed", [0, 4, 7, 9])
def test_the_maps_dv_dq_matches_solving_again(seed):
    """On the map every control acts, remote regulators included."""
    found = qss.strength_map(solved(seed))["dv_dq"]
    expected = dv_dq(frozen(solved(seed)), found.index).to_numpy().diagonal()
    assert found.to_numpy() == pytest.approx(expected, **SLOPE)


def others_on_its_network(case, name):
    """The other converters on a converter's DC network, by path."""
    converters = {f"{t}.{k}": e for t in ("lcc", "vsc") for k, e in rows(getattr(case, t)).items()}
    reached, lines = {converters[name].dc_bus}, case.dc_line[["from_bus", "to_bus"]].to_numpy()
    for _ in lines:
        reached |= {end for ends in lines if reached & set(ends) for end in ends}
    return {path: e for path, e in converters.items() if e.dc_bus in reached and path != name}


def sets_dc_voltage(e):
    return e.dc_control in ("voltage", "droop") if hasattr(e, "dc_control") else e.id_ka is e.p_mw is None


def driven(point, lcc):
    """The frozen case with an LCC at constant angle, and the field that then drives its current.

    None where several terminals could drive it, or none; and for one pole of several, as in `test_stations.py`.
    """
    if qss.strength(point, solved_overvoltage=False).at[lcc, "station"] != lcc:
        return None
    case, path = frozen(point), f"lcc.{lcc}"
    e, r = rows(case.lcc)[lcc], rows(point.lcc)[lcc]
    if e.dc_bus is None:
        return case.with_values({f"{path}.p_mw": None, f"{path}.id_ka": r.id_ka}), f"{path}.id_ka"
    others = others_on_its_network(case, path)
    drivers = {k: other for k, other in others.items() if len(others) == 1 or sets_dc_voltage(other)}
    if len(drivers) != 1 or getattr(next(iter(drivers.values())), "dc_control", "") == "slack":
        return None
    (far,), angle = drivers, "gamma_deg" if e.role == "inverter" else "alpha_deg"
    values = {f"{path}.{field}": None for field in ("id_ka", "p_mw", "vd_kv", "order_dc_bus")}
    values |= {f"{path}.{angle}": getattr(r, angle), f"{path}.angle_min_deg": 0}
    table, name = far.split(".")
    if table == "vsc":
        order = {"dc_control": "power", "p_side": "ac", "p_mw": point.vsc.at[name, "p_mw"]}
    else:
        order = dict.fromkeys(("p_mw", "vd_kv", "order_dc_bus", "alpha_deg", "gamma_deg"))
        order |= {"angle_min_deg": 0, "id_ka": point.lcc.at[name, "id_ka"]}
    values |= {f"{far}.{field}": value for field, value in order.items()}
    return case.with_values(values), f"{far}.{'p_mw' if table == 'vsc' else 'id_ka'}"


@pytest.mark.parametrize("seed", seeds(24, has_lcc))
def test_psi_matches_solving_again(seed):
    point = solved(seed)
    psi, poles = qss.strength(point, solved_overvoltage=False)["psi"], point.case.dc_bus["poles"]
    for name, e in rows(point.case.lcc).items():
        if drive := driven(point, name):
            pair = either_side(*drive, STEP if drive[1].endswith("mw") else STEP / 1000)
            slope = change(pair, "lcc", "p_dc_mw")[name] / change(pair, "lcc", "id_ka")[name]
            slope *= (1 if e.role == "inverter" else -1) / poles.get(e.dc_bus, 1)
            assert psi[name] == pytest.approx(slope / e.rated_kv, **SLOPE), name


@pytest.mark.parametrize("seed", seeds(10, has_lcc))
def test_the_power_curve_matches_solving_again(seed):
    point = solved(seed)
    for name, e in rows(point.case.lcc).items():
        drive = driven(point, name)
        if e.dc_bus and len(others_on_its_network(point.case, f"lcc.{name}")) > 1:
            continue
        if drive and drive[1].endswith("id_ka") and not len(point.case.dc_load):
            curve = qss.power_curve(point, name)
            here = (curve.table["id_ka"] - curve.id_ka).abs().idxmin()
            assert curve.max_p_mw == pytest.approx(curve.table["p_mw"].max(), rel=1e-6)
            for row in curve.table.loc[curve.table.index.intersection([here - 8, here, here + 3])].itertuples():
                again = qss.solve(drive[0].with_values({drive[1]: row.id_ka}), tol=TOL)
                r = again.lcc.loc[name]
                expected = (abs(r["p_dc_mw"]), r["q_mvar"], again.bus.at[e.bus, "v_pu"])
                assert (row.p_mw, row.q_mvar, row.v_pu) == pytest.approx(expected, rel=1e-6), name


@pytest.mark.parametrize("seed", seeds(16, has_both))
def test_hpvif_matches_solving_again(seed):
    point, node = solved(seed), nodes(solved(seed).case)
    station = qss.strength(point, solved_overvoltage=False)["station"]
    for name, e in rows(point.case.vsc).items():
        if station[name] != name:  # the powers are the whole station's, as `test_stations.py` checks
            continue
        lever, others = f"vsc.{name}", others_on_its_network(point.case, f"vsc.{name}")
        if e.dc_control == "voltage" and len(others) == 1:
            (lever,) = others
        if e.dc_control == "slack" or (e.dc_control == "voltage" and len(others) > 1):
            continue
        far = rows(getattr(point.case, lever[:3]))[lever[4:]]
        if getattr(far, "dc_control", "") == "slack":
            continue
        fixed = dict.fromkeys(("rated_mva", "i_max_ka", "q_min_mvar", "q_max_mvar"))
        fixed |= {"ac_control": "q", "q_mvar": point.vsc.at[name, "q_mvar"]}
        case = frozen(point).with_values({f"vsc.{name}.{field}": value for field, value in fixed.items()})
        if not holds_without(point, e, case):
            continue
        by_power = (f"{lever}.id_ka", STEP / 1000) if far.p_mw is None else (f"{lever}.p_mw", STEP)
        pairs = [either_side(case, *by_power), either_side(case, f"vsc.{name}.q_mvar", STEP)]
        moves = [[change(pair, "vsc", column)[name] / 100 for column in ("p_mw", "q_mvar")] for pair in pairs]
        gradient = np.linalg.solve(moves, [change(pair, "bus", "v_pu") for pair in pairs])
        gradient = pd.DataFrame(gradient, ["p", "q"], point.bus.index)
        own = gradient[e.bus]
        for lcc, bus in point.case.lcc["bus"].items():
            found, (dv_dp, by_q) = qss.hpvif(point, lcc, name), gradient[bus]
            assert (found.dv_dp, found.dv_dq) == pytest.approx((dv_dp, by_q), **SLOPE), (lcc, name)
            held = dv_dp - by_q * own["p"] / own["q"] if abs(own["q"]) > 1e-6 else dv_dp
            assert found.p == pytest.approx(held, **SLOPE), (lcc, name)
            if abs(by_q) > 1e-4 and node[bus] != node[e.bus] and {bus, e.bus} <= set(releasable(point)):
                plain = e.regulated_bus is None and e.ac_control != "power_factor"
                if plain and e.dc_bus is None and e.p_side == "ac":
                    jacobian = np.linalg.inv(dv_dq(released(point, [bus, e.bus]), [bus, e.bus]).loc[[bus, e.bus]])
                    assert found.q == pytest.approx(-1 / jacobian[1, 0], rel=1e-4), (lcc, name)


def holds_without(point, e, case):
    """Whether the others' modes stay as they are once a VSC keeps its Q; one at a limit may be set free."""
    pair = either_side(case, f"vsc.{e.id}.q_mvar", STEP)
    return all(
        getattr(again, table)["mode"].drop(e.id, errors="ignore").equals(modes.drop(e.id, errors="ignore"))
        for table in ("generator", "vsc")
        for modes in [getattr(point, table)["mode"]]
        for again in pair
    )


# Sweeps


def every_output(point, machines):
    """Each kind of result of a single solve, by the path that a sweep knows it by."""
    values, case = {}, point.case
    for table in TABLES:
        for column, series in getattr(point, table).drop(columns=list(REFERENCES), errors="ignore").items():
            if len(series):
                values[f"{table}.{column}"] = series.to_numpy()
    strength = qss.strength(point, machines=machines)
    for column in strength.select_dtypes("number").columns.difference(["v_pu", "p_mw"]):
        values[f"lcc.{column}"] = strength[column][case.lcc.index].to_numpy()
    values[f"vsc.{case.vsc.index[0]}.tov_solved_pu"] = strength.at[case.vsc.index[0], "tov_solved_pu"]
    lcc, vsc = case.lcc.index[-1], case.vsc.index[case.vsc["dc_control"] != "slack"][-1]
    for method in METHODS:
        factors = qss.interaction(point, method, machines=machines)
        values |= {f"interaction.{method}.{a}.{b}": factors.at[a, b] for a, b in ((lcc, vsc), (vsc, lcc))}
    factors = qss.hpvif(point, lcc, vsc, machines=machines)
    values |= {f"hpvif.{name}.{lcc}.{vsc}": getattr(factors, name) for name in ("p", "q", "dv_dp", "dv_dq")}
    values[f"lcc.{lcc}.max_p_mw"] = qss.power_curve(point, lcc, machines=machines).max_p_mw
    return values


def random_fields(case, random, count):
    """Some numeric fields, each of another table, with values near their own that the case accepts."""
    data, vary = case.to_dict(), {}
    for table in random.permutation(sorted(data.keys() & set(TABLES) - {"bus"})):
        record = data[table][random.integers(len(data[table]))]
        names = [k for k, v in record.items() if isinstance(v, float) and v and k not in ("bridges", "poles")]
        if names:
            field = names[random.integers(len(names))]
            spread = 0.005 if field.endswith(("v_pu", "e_pu", "kv", "ratio", "z_deg", "factor")) else 0.05
            vary[f"{table}.{record['id']}.{field}"] = record[field] * random.uniform(1 - spread, 1, count)
    return vary


@pytest.mark.parametrize("seed", seeds(10, lambda d: has_both(d) and d["vsc"][-1]["dc_control"] != "slack"))
def test_every_lane_matches_a_single_solve(seed):
    random, case, machines = (
        np.random.default_rng(seed),
        solved(seed).case,
        ("regulating", "subtransient")[seed % 2],
    )
    vary, outputs = random_fields(case, random, 19), list(every_output(solved(seed), machines))
    swept = qss.sweep(case, vary, outputs, mode="zip", tol=1e-10, machines=machines)
    couplers = (case.line["x_pu"] == 0).to_numpy(), (case.dc_line["r_ohm"] == 0).to_numpy()
    for at in random.choice(19, 2, replace=False):
        point = qss.solve(case.with_values({path: values[at] for path, values in vary.items()}), tol=1e-10)
        assert swept["converged"][at]
        for path, expected in every_output(point, machines).items():
            found = swept[path].to_numpy()[at]
            if path.startswith(("line.", "dc_line.")):  # a sweep gives no flow through a coupler
                kept = ~couplers[path.startswith("dc")]
                found, expected = found[kept], expected[kept]
            if path.endswith(".mode"):
                assert list(found) == list(expected), path
            else:
                assert found == pytest.approx(expected, rel=1e-6, abs=1e-6, nan_ok=True), path

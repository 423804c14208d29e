"""Writing MATPOWER files: the same voltages for qss and for a peer, and a warning for all that is not held."""

import runpy
import warnings

import numpy as np
import pytest
from grids import G, build, buses, lcc_link, line, on, two_islands, vsc_link
from matpowercaseframes import CaseFrames
from random_grids import random_grid
from support import ROOT, matpower_file, public_file

import qss
from qss.formats.matpower.writer import write

pytestmark = pytest.mark.filterwarnings("ignore::qss.DataWarning", "ignore::UserWarning:lightsim2grid")

VOLTAGE_TOLERANCE_PU = 1e-6
LOADED = G | {"load": [on("2", "town", p_mw=100, q_mvar=20)]}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "written.m"


@pytest.fixture(scope="module")
def benchmark_module():
    """It reads a file with matpowercaseframes, and has lightsim2grid and MATPOWER's equations."""
    return runpy.run_path(str(ROOT / "benchmarks" / "matpower_cases.py"))


def voltages(point):
    return (point.bus.v_pu * np.exp(1j * np.radians(point.bus.angle_deg))).to_numpy()


def assert_same(found, point):
    expected = voltages(point)
    np.testing.assert_allclose(found[: len(expected)], expected, rtol=0, atol=VOLTAGE_TOLERANCE_PU)


def round_trip(case, path, limits=True, adjust=False):
    point = qss.solve(case, limits=limits, adjust=adjust)
    write(point.to_case(), path)
    again = qss.solve(qss.read(path), limits=limits)
    assert_same(voltages(again), point)
    return point, again


@pytest.mark.parametrize(
    "name",
    [
        *("raw/sample_v33.raw", "raw/ieee14_lcc_vsc_v35.raw", "raw/ieee300_lcc_v33.raw", "raw/wecc240_v32.raw"),
        *("raw/bus9_remote_control_v33.raw", "raw/bus7_three_winding_v33.raw", "raw/southcarolina500_v33.raw"),
    ],
)
def test_raw_files(path, benchmark_module, name):
    case = qss.read(public_file(name))
    round_trip(case, path)
    point, _ = round_trip(case, path, limits=False)
    mpc = benchmark_module["matpower_tables"](path)
    is_live = mpc["bus"][:, 1] != 4
    bus, found = mpc["bus"][is_live], np.full(len(is_live), np.nan, dtype=complex)
    branch = mpc["branch"][np.isin(mpc["branch"][:, :2], bus[:, 0]).all(axis=1)]
    found[is_live] = benchmark_module["restated"](mpc | {"bus": bus, "branch": branch})
    assert_same(found, point)


def test_an_adjusted_tap_is_written_where_it_ended(path):
    case = build(LOADED, unit(regulated_bus="3", v_low_pu=1.02, v_high_pu=1.04, ratio_step=0.01))
    assert 1.02 <= round_trip(case, path, adjust=True)[1].bus.v_pu["3"] <= 1.04


@pytest.mark.parametrize("example", sorted((ROOT / "data").glob("*.toml")), ids=lambda path: path.stem)
def test_examples(path, benchmark_module, example):
    """Some have several references in one island, which lightsim2grid would not each hold at their angle."""
    again = round_trip(qss.read(example), path)[1]
    assert benchmark_module["mismatch_pu"](benchmark_module["matpower_tables"](path), voltages(again)) < 1e-6


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 47])
@pytest.mark.parametrize("limits", [True, False])
def test_random_hybrid_grids(path, seed, limits):
    round_trip(qss.Case.from_dict(random_grid(seed, base_mva=1000.0).data), path, limits)


@pytest.mark.parametrize("name", ["case14", "case_ACTIVSg200", "case_RTS_GMLC", "case89pegase"])
def test_a_matpower_case_comes_back_with_all_its_tables(path, name):
    source = matpower_file(name)
    case = qss.read(source)
    write(case, path)
    before, after = CaseFrames(str(source)), CaseFrames(str(path))
    assert set(before.attributes) == set(after.attributes)
    np.testing.assert_array_equal(after.gencost, before.gencost)
    # A ratio of 0 means 1, and a dcline overrules Vg. Stored flows and prices are left out.
    np.testing.assert_array_equal(after.branch.drop(columns="TAP"), before.branch.iloc[:, :13].drop(columns="TAP"))
    np.testing.assert_array_equal(after.gen.drop(columns="VG"), before.gen.iloc[:, :21].drop(columns="VG"))
    assert qss.read(path).to_dict() | {"name": name} == case.to_dict()


def test_costs_stay_with_a_changed_load_and_go_with_a_new_generator(path, tmp_path):
    write(qss.read(matpower_file("case9")).with_values({"load.5.p_mw": 10}), path)
    assert "mpc.gencost" in path.read_text()
    overlay = tmp_path / "more.toml"
    overlay.write_text(f'base = "{matpower_file("case9").as_posix()}"\n[[generator]]\nid = "new"\nbus = "5"\n')
    with pytest.warns(qss.DataWarning, match="'gencost' .*left out"):
        write(qss.read(overlay), path)
    assert "mpc.gencost" not in path.read_text()


@pytest.mark.parametrize("name", ["case5_acdc", "case5_acdc_droop", "case5_acdc_droop_acside", "case5_b2bdc"])
def test_dc_tables_come_back(path, name):
    case = qss.read(public_file(f"matacdc/{name}.m"))
    with pytest.warns(qss.DataWarning, match="MATPOWER ignores them"):
        write(case, path)
    for table in ("vsc", "dc_bus", "dc_line"):
        found, expected = (each.to_dict().get(table, []) for each in (qss.read(path), case))
        assert found == [pytest.approx(row) for row in expected]


def test_a_loss_by_direction_is_written_for_the_solved_one(path):
    case = qss.read(public_file("matacdc/stagg5_ac.m"), dc=public_file("matacdc/stagg5_droop_dc.m"))
    point, again = round_trip(case, path)
    np.testing.assert_allclose(again.vsc.loss_mw, point.vsc.loss_mw, atol=1e-6)


@pytest.mark.parametrize(
    ("values", "is_kept"),
    [
        ({}, True),
        ({"vsc.i_max_ka": 1.0}, True),
        ({"vsc.i_max_ka": 1.0, "vsc.q_min_mvar": -20, "vsc.rectifier.q_mvar": -50}, True),
        ({"vsc.rectifier.ac_control": "voltage", "vsc.rectifier.v_pu": 1.02}, True),
        ({"vsc.rectifier.p_side": "dc", "vsc.loss_mw": 2}, False),
        ({"vsc.rated_mva": 110, "vsc.rectifier.ac_control": "voltage", "vsc.rectifier.v_pu": 1.1}, False),
    ],
)
def test_a_dc_network_is_kept_only_if_it_is_read_back_as_it_is(path, values, is_kept):
    case = build(two_islands(x_pu=0.1), vsc_link(100)).with_values(values)
    again = round_trip(case, path)[1].case
    assert len(again.dc_bus) == 2 * is_kept
    if is_kept:
        limits = ["i_max_ka", "q_min_mvar", "q_max_mvar"]
        np.testing.assert_allclose(again.vsc[limits], case.vsc[limits])


def third_bus(**tables):
    return {"bus": buses("3"), "load": [on("3", "far", p_mw=30)], **tables}


def unit(**fields):
    return third_bus(transformer=[line("2", "3", **({"x_pu": 0.1} | fields))])


MOTOR = {"rated_mva": 30, "stator_x_pu": 0.1, "magnetising_x_pu": 3, "rotor_r_pu": 0.01, "rotor_x_pu": 0.1}
LONG_LINE = {"length_km": 300, "r_ohm_per_km": 0.05, "x_ohm_per_km": 0.3, "b_us_per_km": 4}


@pytest.mark.parametrize(
    ("part", "warning"),
    [
        ({"load": [on("2", "x", p_current_mw=40, q_current_mvar=9)]}, "load 'x': its constant current"),
        ({"load": [on("2", "x", p_impedance_mw=40, q_impedance_mvar=9)]}, "load 'x': its constant impedance"),
        ({"load": [on("2", "x", p_mw=9, in_service=False)]}, "load 'x': out of service"),
        ({"load": [on("2", "x", p_mw=-9, kind="grid_following")]}, "load 'x': it is a plant"),
        ({"load": [on("2", "x", p_mw=9, area="7")], "area": [{"id": "7", "load_scale": 3}]}, "load_scale is written"),
        ({"induction_machine": [on("2", "x", p_mw=20, **MOTOR)]}, "induction_machine 'x': what it exchanges"),
        ({"series_facts": [line("1", "2", p_mw=30, q_mvar=5)]}, "series_facts '1-2': what it exchanges"),
        ({"source": [on("2", "x", sc_mva=500, z_deg=80, bus_v_pu=1.01)]}, "source 'x': .* at the solved EMF"),
        ({"source": [on("2", "x", x_pu=0.2, bus_v_pu=1.01)], "generator": [on("2", "y", v_pu=1.04)]}, "bus '2': its"),
        ({"source": [on("2", "x", x_ohm=50, e_pu=1.05, angle_deg=4)]}, "source 'x': .* on a new bus"),
        ({"vsc": [on("2", "x", ac_control="voltage", rated_mva=10)]}, "vsc 'x': it is written as a generator"),
        ({"generator": [on("2", "x", slack_share=1)]}, "generator 'x': MATPOWER does not share"),
        ({"generator": [on("2", "x", x_subtransient_pu=0.3)]}, "generator 'x': its short-circuit impedance"),
        ({"generator": [on("2", "x", v_pu=1.03), on("2", "y", v_pu=1.01)]}, "bus '2': its regulators"),
        (unit() | {"generator": [on("3", "x", regulated_bus="2")]}, "bus '3': its regulators hold another bus"),
        (third_bus(generator=[on("3", "x", v_pu=1.02)]), "generator 'x': its island has no slack"),
        (third_bus(line=[line("2", "3", x_pu=0)]), "line '2-3': MATPOWER needs an impedance"),
        (third_bus(line=[line("2", "3", **LONG_LINE)]), "line '2-3': its conductance"),
        (unit(ratio=1.05, ratio_to=0.97, shift_deg=150, g_pu=0.01, b_pu=-0.1, b_to_pu=0.2), "its conductance and end"),
        (unit(ratio=1.05, correction_ratios=[0.9, 1.1], correction_factors=[0.5, 2]), "its correction table"),
        (unit(ratio=1.05, x_pu=0), "it has no impedance"),
        (unit(regulated_bus="3", v_low_pu=0.99, v_high_pu=1.01), "transformer '2-3': its control is left out"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_the_format_lacks_is_named_and_keeps_the_voltages(path, part, warning):
    case = build(LOADED, part)
    with pytest.warns(qss.DataWarning, match=f"written.m: .*({warning})"):
        write(case, path)
    assert_same(voltages(qss.solve(qss.read(path))), qss.solve(case))


def test_a_plain_case_gives_no_warning_and_needs_no_solution(path):
    with warnings.catch_warnings(action="error"):
        write(build(LOADED).with_values({"load.town.p_mw": 9000}), path)
    assert CaseFrames(str(path)).bus.PD.tolist() == [0, 9000]


def test_a_dead_island_is_isolated(path):
    with pytest.warns(qss.DataWarning, match="bus '3': nothing feeds it"):
        write(build(LOADED, third_bus()), path)
    assert CaseFrames(str(path)).bus.BUS_TYPE.tolist() == [3, 1, 4]


def test_a_machine_with_a_fixed_q_keeps_it_beside_a_regulator(path):
    machines = [on("2", "fixed", control="q", q_mvar=7), on("2", "held", q_max_mvar=5, kind="grid_following")]
    again = round_trip(build(LOADED, generator=machines), path)[1]
    assert again.generator.q_mvar[["2", "3"]].tolist() == pytest.approx([7, 5])
    assert again.case.generator.kind.tolist() == ["synchronous", "synchronous", "grid_following"]


def test_numbers_names_regions_and_limits(path):
    places = [
        {"id": "0", "area": "North", "v_min_pu": 0.95},
        {"id": "40", "name": "Zürich 北", "area": "2", "zone": "5"},
    ]
    tie = line("0", "40", x_pu=0.1, rated_mva=80, emergency_mva=90)
    with pytest.warns(qss.DataWarning, match="each bus needs a number above 0.*'0 = 41'"):
        write(build(bus=places, line=[tie], generator=[on("0", "g", slack=True, fuel="coal")]), path)
    case = qss.read(path)
    assert case.bus[["name", "area", "zone"]].T.to_dict("list") == {
        "41": ["0", "3", "6"],
        "40": ["Zürich 北", "2", "5"],
    }
    assert (case.bus.v_min_pu["41"], case.generator.fuel["1"]) == (0.95, "coal")
    assert case.line.loc["1", ["rated_mva", "emergency_mva"]].tolist() == [80, 90]


@pytest.mark.parametrize(
    "text", ["a'}; mpc.baseMVA = 1; x = {'", "a\nmpc.baseMVA = 1;\r%{", 'a" ... 5% \\', "a\ud800\u2028\0b"]
)
def test_names_stay_text(path, text):
    place = {"bus": [{"id": text, "name": text, "area": text}], "line": [line("2", text, x_pu=0)]}
    write(build(LOADED, place, name=text).with_values({"generator.fuel": text}), path)
    case, kept = qss.read(path), "".join(letter if letter.isprintable() else " " for letter in text)
    assert (case.base_mva, case.bus.name["3"], case.generator.fuel["1"]) == (100, kept, kept)


def test_a_file_name_that_matlab_cannot_call(tmp_path):
    with pytest.warns(qss.DataWarning, match="such as to case_2030_peak.m"):
        write(build(LOADED), tmp_path / "2030 peak.m")


def test_without_the_solution_that_it_needs_the_old_file_stays(path):
    path.write_text("old")
    with pytest.raises(qss.CaseError, match=r"cannot write .*lcc 'rectifier', 'inverter' only at a solved point"):
        write(lcc_link(x_pu=5), path)
    assert [file.read_text() for file in path.parent.iterdir()] == ["old"]

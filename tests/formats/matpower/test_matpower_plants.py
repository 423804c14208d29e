"""What a MATPOWER file tells of its inverter-based plants, and of ratings."""

import math
import re

import pytest
from support import matpower_file, public_file
from test_matpower import GRID, changed

import qss

pytestmark = pytest.mark.filterwarnings("ignore::qss.DataWarning")

NAN = math.nan
INVERTER_TYPES = "WT WS W1 W2 W3 W4 PV BA ES FC FW DC SV HA HB HK pv"
MACHINE_FUELS = "biomass coal dfo geothermal hydro hydrops lng ng syncgen wasteheat wood"
MACHINE_TYPES = "CE CP PS ST GT IC CA CT CS CC HY BT OT JE NB NG NH NP IT SC"


def read(folder, text):
    (folder / "grid.m").write_text(text)
    return qss.read(folder / "grid.m")


def labelled(fuel, unit):
    return f"{GRID}mpc.genfuel = {{'coal'; '{fuel}'}};\nmpc.gentype = {{'ST'; '{unit}'}};\n"


@pytest.mark.parametrize(("name", "count"), [("case_ACTIVSg2000", 87 + 22), ("case_ACTIVSg10k", 243 + 391)])
def test_the_wind_and_solar_plants_of_the_synthetic_grids(name, count):
    path = matpower_file(name)
    text = path.read_text()
    fuels = re.findall(r"'(\w+)'", text.partition("mpc.genfuel = {")[2].partition("}")[0])
    rows = [line.split() for line in text.partition("mpc.gen = [\n")[2].partition("]")[0].splitlines()]
    marked = [row for row, fuel in zip(rows, fuels, strict=True) if fuel in ("wind", "solar")]
    case = qss.read(path)
    plants = case.generator[case.generator.kind == "grid_following"]
    assert list(case.generator.fuel) == fuels and len(plants) == count and case.notes == ()
    for field, column in (("rated_mva", 6), ("p_max_mw", 8), ("p_min_mw", 9)):
        assert list(plants[field]) == [float(row[column]) for row in marked]


@pytest.mark.parametrize(
    ("fuel", "unit"),
    [
        *((fuel, "UN") for fuel in ("wind", "solar", "ess", " Wind ", "SUN (Solar)", "offshore_wind", "Battery")),
        *(("unknown", unit) for unit in INVERTER_TYPES.split()),
        *(("wind", "GT"), ("coal", "PV"), ("hydrops", "BA")),
    ],
)
def test_either_label_marks_a_plant(tmp_path, fuel, unit):
    case = read(tmp_path, labelled(fuel, unit))
    assert list(case.generator.kind) == ["synchronous", "grid_following"]
    assert case.generator.fuel["2"] == fuel.strip() and case.notes == ()


@pytest.mark.parametrize(
    ("fuel", "unit"),
    [
        *((fuel, "UN") for fuel in MACHINE_FUELS.split()),
        *(("other", unit) for unit in MACHINE_TYPES.split()),
        *(("ess", "PS"), ("ess", "CE"), ("Pumped storage", ""), ("", "")),
    ],
)
def test_machines_stay_synchronous(tmp_path, fuel, unit):
    assert set(read(tmp_path, labelled(fuel, unit)).generator.kind) == {"synchronous"}


def test_solar_steam_is_taken_the_weaker_way(tmp_path):
    with pytest.warns(qss.DataWarning, match="gen row 2: .* may be a steam turbine"):
        assert read(tmp_path, labelled("solar", "ST")).generator.kind["2"] == "grid_following"


@pytest.mark.parametrize("text", [changed("0   1 250 0;", "0   1 0 -80;"), labelled("dl", "UN"), labelled("", "DL")])
def test_a_dispatchable_load_feeds_no_fault(tmp_path, text):
    with pytest.warns(qss.DataWarning, match="gen row 2: a dispatchable load feeds no fault"):
        assert read(tmp_path, text).generator.kind["2"] == "grid_following"


def test_pumped_storage_that_pumps_is_synchronous(tmp_path):
    case = read(tmp_path, labelled("hydrops", "PS").replace("0   1 250 0;", "0   1 0 -80;"))
    assert case.generator.kind["2"] == "synchronous" and case.notes == ()


@pytest.mark.parametrize(
    "value", ["{'wind'}", "{'wind'; 'wind'; 'ng'}", "{}", "[1; 2]", "{1; 2}", "'wind'", "repmat({'wind'}, 2, 1)"]
)
def test_odd_labels_are_ignored_and_named(tmp_path, value):
    case = read(tmp_path, f"{GRID}mpc.genfuel = {value};\n")
    assert case == read(tmp_path, GRID)
    assert len(case.notes) == 1 and "genfuel is ignored" in case.notes[0]


@pytest.mark.parametrize("statement", ["mpc.genfuel{2} = 'wind';", "mpc.genfuel(2) = {'wind'};"])
def test_labels_that_a_statement_changes_are_ignored_and_named(tmp_path, statement):
    with pytest.warns(qss.DataWarning, match="genfuel is ignored"):
        read(tmp_path, labelled("ng", "GT") + statement)


@pytest.mark.parametrize(
    ("limits", "expected"),
    [("90 10", [10, 90]), ("Inf -Inf", [NAN, NAN]), ("9999 -9999", [NAN, NAN]), ("NaN 0", [0, NAN]), ("5 9", [5, 9])],
)
def test_the_active_range(tmp_path, limits, expected):
    found = read(tmp_path, changed("0   1 250 0;", f"0   1 {limits};")).generator.loc["2"]
    assert [found.p_min_mw, found.p_max_mw] == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize("imax", ["99", "9999"])
def test_a_placeholder_rates_no_converter(tmp_path, imax):
    text, count = re.subn(
        r"(0\.9\s+)1\.1(\s+1\s+1\.103)", rf"\g<1>{imax}\2", public_file("matacdc/case5_acdc.m").read_text()
    )
    with pytest.warns(qss.DataWarning, match="Imax is a placeholder"):
        assert read(tmp_path, text).vsc.i_max_ka.isna().all() and count >= 3


def test_a_current_limit_below_the_rated_power_is_raised():
    with pytest.warns(qss.DataWarning, match="convdc row 1, 2.*Imax is raised"):
        qss.read(public_file("matacdc/case24_3zones_acdc.m"))

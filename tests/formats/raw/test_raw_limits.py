"""What a RAW file gives a screening: ratings, voltage limits, areas and zones."""

import math

import pytest
from support import public_file
from test_raw import G, full_sample, raw_text, read_raw

import qss

pytestmark = pytest.mark.filterwarnings("ignore::qss.DataWarning")

NAN = math.nan
VERSIONS = range(30, 36)


@pytest.mark.parametrize("version", VERSIONS)
def test_every_version_gives_its_limits(tmp_path, version):
    text, end = full_sample(version), "0 / end\n1,'ZONE'"
    case = read_raw(tmp_path, text.replace(end, f"1,3,'&1',{'1,' * (version > 30)}2\n{end}"))
    for table, limited in ((case.line, "current"), (case.transformer, "power")):
        assert set(zip(table.rated_mva, table.emergency_mva, table.rating_of, strict=True)) == {(250, 260, limited)}
    assert case.generator[["p_min_mw", "p_max_mw"]].to_numpy().tolist() == [[0, 500]] * 2
    assert case.line.outage_group.dropna().to_dict() == {"1-2-1": "1-3-&1", "2-3-1": "1-3-&1"}


@pytest.mark.parametrize(
    ("ratings", "expected"),
    [
        ("100,120,150", [100, 120]),
        ("100,80,0", [100, 80]),
        ("0,120,0", [NAN, 120]),
        *((f"100,{none},150", [100, NAN]) for none in ("", 0, -1, 9900, 9999, 99999.0, 1e6)),
    ],
)
def test_the_second_rating(tmp_path, ratings, expected):
    case = read_raw(tmp_path, **G | {"branch": f"1,2,'1',0,0.1,0,{ratings}\n1,2,'2',0,0.1,0,{ratings}"})
    assert list(case.line.loc["1-2-2", ["rated_mva", "emergency_mva"]]) == pytest.approx(expected, nan_ok=True)
    assert ["is below the first" in note for note in case.notes] == [True] * (expected[1] == 80)


@pytest.mark.parametrize(
    ("units", "transformer", "line"),
    [
        ("0, 0", "power", "power"),
        ("1, -1", "current", "power"),
        ("1.0, 2", "current", "current"),
        (",", "power", "current"),
    ],
)
def test_the_header_says_what_ratings_limit(tmp_path, units, transformer, line):
    text = raw_text(35, **G, device="1,2,'S',0.0001,70,90", transformer="1,2,0,'T'\n0,0.1\n1,0,0,40,50\n1")
    case = read_raw(tmp_path, text.replace("35, 0, 1,", f"35, {units},"))
    fields = ["rated_mva", "emergency_mva", "rating_of"]
    assert list(case.transformer.loc["1-2-T", fields]) == [40, 50, transformer]
    assert list(case.line.loc["1-2-S", fields]) == [70, 90, line]


@pytest.mark.parametrize("version", VERSIONS)
def test_three_windings_have_their_own_ratings_and_the_first_ones_area(tmp_path, version):
    shunt = "0,0," * (version == 30)
    buses = f"1,'',100,3,{shunt}4,40\n2,'',100,1,{shunt}5,50\n3,'',100,1"
    unit = "2,1,3,'1'\n0,0.1,100,0,0.1,100,0,0.1,100\n1,0,0,90,99\n1,0,0,60,66\n1,0,0,30"
    case = read_raw(tmp_path, version=version, bus=buses, generator="1,'1'", transformer=unit)
    assert list(case.transformer.emergency_mva) == pytest.approx([99, 66, NAN], nan_ok=True)
    assert list(case.bus.area + "/" + case.bus.zone) == ["4/40", "5/50", "1/1", "5/50"]


@pytest.mark.parametrize(
    ("limits", "expected", "noted"),
    [
        ("1.05,0.95,1.1,0.9", [0.95, 1.05], ""),
        ("1.05,0.9", [NAN, 1.05], ""),
        (",0.8", [0.8, NAN], ""),
        ("1.1,0.9,1.1,0.9", [NAN, NAN], ""),
        ("1.10000002,0.899999976", [NAN, NAN], ""),
        ("1.2,0.8,1.1,0.9", [0.8, 1.2], ""),
        ("1.05,0", [NAN, 1.05], "NVLO"),
        *((pair, [NAN, NAN], "NVLO") for pair in ("0,0", "0.95,1.05", "1,1", "1.5,0.5", "105,95", ",1.2", "0.9,2")),
        ("1.1,0.9,1.08,0.9", [NAN, NAN], "EVLO"),
    ],
)
def test_voltage_limits(tmp_path, limits, expected, noted):
    case = read_raw(tmp_path, **G | {"bus": f"1,'',100,3\n2,'',100,1,1,1,1,1,0,{limits}"})
    assert list(case.bus.loc["2", ["v_min_pu", "v_max_pu"]]) == pytest.approx(expected, nan_ok=True)
    assert [f"line 5 ('2'): {noted}" in note for note in case.notes] == [True] * bool(noted)


def test_the_areas_of_savnw():
    bus = qss.read(public_file("contingency/savnw.raw")).bus
    assert list(bus.area[["101", "201", "3001"]]) == ["1", "2", "5"]

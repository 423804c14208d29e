"""What a RAW file tells of the strength of its grid: inverter plants, ratings, and branches that trip as one."""

import csv
import math

import pytest
from support import public_file
from test_raw import G, full_sample, read_raw

import qss

pytestmark = pytest.mark.filterwarnings("ignore::qss.DataWarning")

NAN = math.nan
BUSES = "\n".join(f"{n},'',100,{3 if n == 1 else 1}" for n in range(1, 6))


def machine(folder, impedances="0,0.2,0,0,1", active="90,10", wmod=0, mbase=100):
    record = f"1,'1',50,0,99,-99,1,0,{mbase},{impedances},1,100,{active},1,1,0,1,0,1,0,1,{wmod},0.95"
    case = read_raw(folder, **G | {"generator": record})
    return case.generator.loc["1-1"], " ".join(case.notes)


@pytest.mark.parametrize(("name", "count"), [("texas2000_v34", 87), ("wecc240_v32", 121), ("illinois200_v33", 6)])
def test_the_wmod_machines_of_public_files(name, count):
    path = public_file(f"raw/{name}.raw")
    lines = path.read_text("latin-1").upper().partition("BEGIN GENERATOR DATA")[2].partition("END OF GENERATOR")[0]
    rows = list(csv.reader(line for line in lines.splitlines()[1:-1] if not line.startswith("@!")))
    marked = [row for row in rows if len(row) > 26 and int(row[26]) > 0]
    table = qss.read(path).generator
    plants = table[table.kind == "grid_following"]
    assert len(table) == len(rows) and len(plants) == len(marked) == count
    for field, column in (("rated_mva", 8), ("p_max_mw", 16), ("p_min_mw", 17)):
        assert list(plants[field]) == [float(row[column]) for row in marked]


@pytest.mark.parametrize("wmod", range(5))
def test_every_wmod_but_0_is_a_plant(tmp_path, wmod):
    assert machine(tmp_path, wmod=wmod)[0].kind == ("grid_following" if wmod else "synchronous")


@pytest.mark.parametrize(
    ("active", "expected"),
    [("90,10", [10, 90]), ("9999,-9999", [NAN, NAN]), (",", [NAN, NAN]), ("99999,0", [0, NAN]), ("10,90", [10, 90])],
)
def test_the_active_range(tmp_path, active, expected):
    found, notes = machine(tmp_path, active=active)
    assert [found.p_min_mw, found.p_max_mw] == pytest.approx(expected, nan_ok=True)
    assert ("swapped" in notes) == (active == "10,90")


@pytest.mark.parametrize(
    ("impedances", "r_pu", "x_pu", "step_up_pu"),
    [
        ("0,1,0.01,0.15,1", 0.01, NAN, 0.15),
        ("0,0,0,0.15,1", 0, NAN, 0.15),
        ("0,-1,0,0.15,0", 0, NAN, 0.15),
        ("0,1,0.01,0.15,1.1", 0.0121, NAN, 0.35 * 1.21 - 0.2),
        ("0,1,0,0,1.1", 0, NAN, 0),  # without an impedance there is no transformer
        ("0,1,-0.01,-0.15,1", 0, NAN, 0),
        ("0,0.1,0,-0.15,1", 0, NAN, 0),
        ("0.01,1,0,0.15,1", 0.01, 1.15, 0),  # a ZR shows that ZX was entered too
        ("0,0.25,0,0.15,1", 0, 0.4, 0),
    ],
)
def test_a_step_up_counts_once(tmp_path, impedances, r_pu, x_pu, step_up_pu):
    found = machine(tmp_path, impedances)[0][["r_subtransient_pu", "x_subtransient_pu", "x_step_up_pu"]]
    assert list(found) == pytest.approx([r_pu, x_pu, step_up_pu], nan_ok=True)


@pytest.mark.parametrize(
    ("record", "kind", "words"),
    [
        ({"impedances": "0,999,0,0,1"}, "grid_following", "feeds no fault"),
        ({"impedances": "0,9999,0,0.1,1"}, "grid_following", "feeds no fault"),
        ({"impedances": "0,0.3,0,-0.1,1"}, "synchronous", "XT is negative"),
        ({"impedances": "0,0.025,0,0,1", "mbase": 1000}, "synchronous", "on SBASE"),
        ({"impedances": "0,1,0,0,1", "mbase": 9999}, "synchronous", "MBASE is a placeholder"),
        ({"active": "0,-500"}, "synchronous", "can only draw power"),
    ],
)
def test_odd_machines_are_named(tmp_path, record, kind, words):
    found, notes = machine(tmp_path, **record)
    assert found.kind == kind and words in notes
    assert machine(tmp_path)[1] == ""


def test_the_windings_of_a_transformer_trip_as_one(tmp_path):
    groups = read_raw(tmp_path, full_sample(33)).transformer.outage_group.dropna()
    assert groups.to_dict() == {f"2-4-5-T-w{n}": "2-4-5-T" for n in (1, 2, 3)}


@pytest.mark.parametrize(("version", "grouping"), [(30, "1,-4,'&1',2,3"), (33, "1,4,'&1',2,2,3")])
def test_the_sections_of_a_line_trip_as_one(tmp_path, version, grouping):
    branch = "2,1,'1',0,0.1\n3,4,'7',0,0.1\n1,4,'1',0,0.1\n4,5,'1',0,0.1"
    case = read_raw(
        tmp_path, version=version, bus=BUSES, branch=branch, transformer="2,3,0\n0,0.1\n1\n1", group=grouping
    )
    assert case.line.outage_group.dropna().to_dict() == {"2-1-1": "1-4-&1", "3-4-7": "1-4-&1"}
    assert case.transformer.outage_group["2-3-1"] == "1-4-&1"
    assert "multi-section" not in " ".join(case.notes)


@pytest.mark.parametrize(
    ("grouping", "grouped", "words"), [("1,4,'&1',1,2,99", ["1-2-1"], "is missing"), ("1,2,'&1',1", [], "is ignored")]
)
def test_a_faulty_grouping_is_named(tmp_path, grouping, grouped, words):
    with pytest.warns(qss.DataWarning, match=f"multi-section line.* {words}"):
        case = read_raw(tmp_path, **G, group=grouping)
    assert list(case.line.outage_group.dropna().index) == grouped


def test_the_groupings_of_savnw():
    case = qss.read(public_file("contingency/savnw.raw"))
    groups = case.line.outage_group.dropna().to_dict() | case.transformer.outage_group.dropna().to_dict()
    assert groups == {
        **dict.fromkeys(("201-204-1", "204-205-1"), "201-205-&1"),
        **dict.fromkeys(("3005-3007-1", "3007-3008-1"), "3005-3008-&1"),
    }


def test_a_placeholder_rates_no_converter(tmp_path):
    vsc = "'V',1,1\n1,1,1,200,1,0,0,0,9999,99999\n2,2,1,50,1,0,0,0,300,1200"
    with pytest.warns(qss.DataWarning, match="is a placeholder"):
        table = read_raw(tmp_path, **G, vsc=vsc, facts="'S',2").vsc
    assert table[["rated_mva", "i_max_ka"]].dropna(how="all").to_dict("index") == {
        "V-2": {"rated_mva": 300, "i_max_ka": 1.2}
    }


@pytest.mark.parametrize(("order_mw", "is_low"), [(1000, False), (100, True)])
def test_a_link_far_below_its_rating_is_named(tmp_path, order_mw, is_low):
    """At 1000 MW the commutating reactance is √2·13·2/210 = 0.175 pu."""
    bridge = "{},2,25,15,0,13,100,2.1"
    notes = " ".join(
        read_raw(tmp_path, **G, dc=f"'L',1,5,{order_mw},500\n{bridge.format(1)}\n{bridge.format(2)}").notes
    )
    assert "too high for a link that runs below its rating" in notes
    assert ("probably far too high" in notes) == is_low


def test_netted_generation_is_named(tmp_path):
    load = "\n".join(f"2,'{on}',1,1,1,50,20,0,0,0,0,1,1,0,8,3,{on}" for on in (0, 1))
    with pytest.warns(qss.DataWarning, match=r": line \d+ \('2-1'\): distributed generation .* not counted as a plant"):
        read_raw(tmp_path, version=34, bus=G["bus"], load=load)

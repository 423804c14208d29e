"""What each kind of element becomes, and how a change enters the records of a source."""

import json

import pytest
from grids import build, buses, lcc, lcc_link, line, on
from round_trip import voltage_gap, written

import qss

pytestmark = pytest.mark.filterwarnings("ignore::qss.DataWarning")

GRID = {
    "bus": buses("1", "2"),
    "generator": [on("1", "1-1", slack=True)],
    "line": [{"id": "1-2-1", "from_bus": "1", "to_bus": "2", "x_pu": 0.05}],
}
SECTIONS = "system bus load shunt generator branch device transformer area dc vsc table mtdc msline zone transfer owner"
SECTIONS += " facts switched gne"


def source(folder, **sections):
    """A RAW 35 file of two buses, with these sections added or changed."""
    sections = {"bus": "1,'A',100,3\n2,'B',10,1,1,1,7", "generator": "1,'1'", "branch": "1,2,'1',0,0.1"} | sections
    text = "".join(f"{sections[name]}\n0\n" if name in sections else "0\n" for name in SECTIONS.split())
    (folder / "source.raw").write_text(f"0,100,35\nfirst\nsecond\n{text}Q\n")
    return qss.read(folder / "source.raw")


def records(case, folder, table):
    found = json.loads(written(case, folder, "rawx")[0].read_text())["network"][table]
    return [dict(zip(found["fields"], row, strict=True)) for row in found["data"]]


def trip(case, folder, form="raw35"):
    path, said = written(case, folder, form)
    again = qss.read(path)
    assert voltage_gap(qss.solve(case), again) < 1e-6
    return again, said


def test_a_change_is_written_in_the_units_of_its_record(tmp_path):
    case = source(tmp_path, transformer="1,2,0,'T',2,3,1\n50000,0.1,50\n105,110\n10,10")
    changed = case.with_values({"transformer.1-2-T.ratio": 0.98, "transformer.1-2-T.r_pu": 0.012})
    [unit] = records(changed.with_values({"transformer.1-2-T.x_pu": 0.016}), tmp_path, "transformer")
    # 0.012 + j0.016 on 100 MVA is 0.006 + j0.008 on 50 MVA: a loss of 300 kW, and a size of 0.01.
    assert [unit[name] for name in ("cw", "cz", "windv1", "nomv1", "r1_2", "x1_2")] == pytest.approx(
        [2, 3, 98, 110, 3e5, 0.01]
    )


def test_a_changed_load_keeps_its_distributed_generation_and_its_owner(tmp_path):
    case = source(tmp_path, load="2,'L',1,,,50,0,0,0,0,0,,1,0,20,0,1").with_values({"load.2-L.p_mw": 35})
    [load] = records(case, tmp_path, "load")
    assert (load["pl"], load["dgenp"], load["owner"]) == (55, 20, 7)


def test_a_field_of_the_source_cannot_undo_a_change(tmp_path):
    """With WMOD 3, QT and QB do not count; and a machine at a load bus must not wake when another is added."""
    wind = "2,'W',10,0,0,0,1,0,0,100,0,1,0,0,1,1,100,20,0,0,1,1,0,1,0,1,0,1,3,0.9"
    case = source(tmp_path, bus="1,'A',100,3\n2,'B',10,2", generator=f"1,'1'\n{wind}")
    assert trip(case.with_values({"generator.2-W.q_mvar": -7}), tmp_path)[0].generator.q_mvar["2-W"] == -7
    source(tmp_path, generator="1,'1'\n2,'1',80")
    (tmp_path / "new.toml").write_text('base = "source.raw"\n[[generator]]\nid = "new"\nbus = "2"\np_mw = 5')
    again, _ = trip(qss.read(tmp_path / "new.toml"), tmp_path)
    assert again.generator.in_service.to_dict() == {"1-1": True, "2-1": False, "2-2": True}


def test_records_that_the_reader_leaves_out_survive(tmp_path):
    case = source(
        tmp_path, gne="'X','model',1,2,2,1,1\n1,1,2\n0.5,0\n0\n'a b'", branch="1,2,'1',0,0.1\n2,3,'1',0,0.1" + ",0" * 19
    )
    again = qss.read(written(qss.read(written(case, tmp_path, "rawx")[0]), tmp_path, "raw33")[0])
    [device] = records(again, tmp_path, "gne")
    assert [device[name] for name in ("name", "bus1", "real1", "real2", "intg1", "char1")] == ["X", 2, 0.5, 0, 0, "a b"]
    assert [branch["jbus"] for branch in records(again, tmp_path, "acline")] == [2, 3]


def test_a_source_that_lost_its_quotes_keeps_its_records(tmp_path):
    case = source(tmp_path, bus="1,NORTH END,100,3,,,,\n2,B,10,1,1,1,7,", owner="7,THE OWNER")
    assert [(bus["name"], bus["owner"]) for bus in records(case, tmp_path, "bus")] == [("NORTH END", 1), ("B", 7)]
    assert records(case, tmp_path, "owner") == [{"iowner": 7, "owname": "THE OWNER"}]


def test_a_three_winding_unit_is_found_whichever_way_its_windings_run(tmp_path):
    legs = [("1", "s", 1.02, 0.99, 0), ("s", "2", 1.01, 0.97, 30), ("s", "3", 1, 1.04, -30)]
    fields = ("from_bus", "to_bus", "ratio", "ratio_to", "shift_deg")
    windings = [
        {"id": f"w{n}", "x_pu": 0.05 * n, "outage_group": "T", **dict(zip(fields, leg, strict=True))}
        for n, leg in enumerate(legs, start=1)
    ]
    loads = [on("2", "a", p_mw=50), on("3", "b", q_mvar=20)]
    case = build(bus=buses("1", "2", "3", "s"), generator=GRID["generator"], transformer=windings, load=loads)
    again = qss.read(written(case, tmp_path)[0])
    assert list(again.transformer.index) == ["1-2-3-1-w1", "1-2-3-1-w2", "1-2-3-1-w3"]
    ours, theirs = (qss.solve(one).bus.loc[["2", "3"], ["v_pu", "angle_deg"]].to_numpy() for one in (case, again))
    assert ours == pytest.approx(theirs, abs=1e-8)


@pytest.mark.parametrize("role", ["inverter", "rectifier"])
@pytest.mark.parametrize("order", [{"id_ka": 0.4}, {"p_mw": 200}])
def test_a_converter_alone_keeps_its_controls_when_the_grid_changes(role, order, tmp_path):
    angle = {"gamma_deg" if role == "inverter" else "alpha_deg": 18}
    case = build(GRID, lcc=[lcc("2", "link", role, **order, **angle)], load=[on("2", "2-1")])
    again, said = trip(case, tmp_path)
    assert "far converter on a new swing bus" in said
    change = {"load.2-1.q_mvar": 40}
    assert voltage_gap(qss.solve(case.with_values(change)), again.with_values(change)) < 1e-6


def test_a_bipole_is_two_lines(tmp_path):
    again, said = trip(lcc_link(poles=2), tmp_path)
    assert len(again.lcc) == 4 and "bipole" in said


def test_a_statcom_is_a_facts_device_unless_it_has_limits_in_mvar(tmp_path):
    case = build(GRID, vsc=[on("2", "svg", ac_control="voltage", v_pu=1.05, i_max_ka=0.1)])
    [device] = records(case, tmp_path, "facts")
    assert (device["jbus"], device["shmx"]) == (0, pytest.approx(3**0.5 * 200 * 0.1))
    trip(case, tmp_path)
    again, _ = trip(case.with_values({"vsc.svg.q_max_mvar": 20}), tmp_path)
    assert again.vsc.q_max_mvar["svg-1"] == 20


def test_the_levels_of_a_shunt_become_blocks(tmp_path):
    control = {"regulated_bus": "2", "v_low_pu": 0.99, "v_high_pu": 1.01, "q_mvar": 10}
    case = build(GRID, shunt=[on("2", "bank", levels_mvar=[-30, 0, 10, 20, 45], **control)])
    [shunt] = records(case, tmp_path, "swshunt")
    assert [(shunt[f"n{n}"], shunt[f"b{n}"]) for n in (1, 2, 3, 4)] == [(1, -30), (2, 10), (1, 25), (0, 0)]
    [shunt] = records(
        build(GRID, shunt=[on("2", "svc", q_min_mvar=-30, q_max_mvar=45, **control)]), tmp_path, "swshunt"
    )
    assert (shunt["modsw"], shunt["b1"], shunt["b2"], shunt["b3"]) == (2, -30, 10, 35)


def test_regulators_that_are_apart_stay_apart(tmp_path):
    machines = [*GRID["generator"], on("2", "a", v_pu=1.01), on("3", "b", v_pu=1.0101)]
    lines = [*GRID["line"], line("2", "3", x_pu=1e-4, shares_regulation=False)]
    _, said = trip(build(bus=buses("1", "2", "3"), generator=machines, line=lines), tmp_path)
    assert "1:1 transformer" in said


@pytest.mark.parametrize(
    ("tables", "named"),
    [
        ({"area": [{"id": "n", "load_scale": 1.5}], "load": [on("2", "x", p_mw=50, area="n")]}, "load_scale"),
        ({"generator": [on("2", "g", slack_share=1)], "load": [on("2", "x", p_mw=50)]}, "slack_share"),
        ({"generator": [on("2", "g", kind="grid_forming")]}, "grid-forming"),
        ({"load": [on("2", "pv", p_mw=-5, kind="grid_following")]}, "negative load"),
        ({"source": [on("2", "s", x_pu=0.2, bus_v_pu=1.02, angle_deg=3)]}, "no longer follows bus_v_pu"),
        ({"transformer": [line("1", "2", x_pu=0.1, b_pu=0.2, ratio=1.05)]}, "does not trip with it"),
    ],
)
def test_what_has_no_record_is_named(tables, named, tmp_path):
    assert named in trip(build(GRID, **tables), tmp_path)[1]


def test_a_case_without_a_solution_is_written_unless_it_needs_one(tmp_path):
    heavy = build(GRID, load=[on("2", "x", p_mw=1e5)], lcc=[lcc("2", "link", id_ka=1, gamma_deg=18)])
    assert qss.read(written(heavy, tmp_path)[0]).load.p_mw.tolist() == [1e5]
    with pytest.raises(qss.ConvergenceError, match="shunt 'f': PSS/E needs the size of a filter"):
        build(heavy.to_dict(), shunt=[on("2", "f", compensates="link")]).write(tmp_path / "no.raw")
    assert not (tmp_path / "no.raw").exists()


def test_a_machine_that_moves_does_not_go_on_regulating_its_old_bus(tmp_path):
    buses, branches = "1,'A',100,3\n2,'B',100,2\n3,'C',100,1", "1,2,'1',0,0.1\n2,3,'1',0,0.1"
    case = source(tmp_path, bus=buses, branch=branches, generator="1,'1'\n2,'1',10,0,99,-99,1.02,2")
    trip(case.with_values({"generator.2-1.bus": "3"}), tmp_path)


def test_version_36_is_written_as_35(tmp_path):
    sections = ["", "1,'A',100,3\n2,'B',100,1", "2,'1',1,1,1,5,0,0,0,0,0,1,1,0,0,0,0,'','MILL'", "", "", "1,'1'"]
    sections += ["'SET','x',100,120,140", "", "1,2,'@1',0.0001,'SET',1,1,1,2,'TIE'"]
    text = "".join(f"{lines}\n0\n".lstrip() for lines in sections)
    (tmp_path / "new.raw").write_text(f"0,100,36\nfirst\nsecond\n{text}Q\n")
    case = qss.read(tmp_path / "new.raw")
    [device] = records(case, tmp_path, "sysswd")
    assert (device["rate1"], device["rate3"], device["stype"], device["name"]) == (100, 140, 2, "TIE")
    assert "no place for NAME of the load data" in trip(case, tmp_path)[1]

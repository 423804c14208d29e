"""PSS/E's `sample` case, against the solution that PSS/E stored in it."""

import pytest
from support import public_file

import qss

pytestmark = pytest.mark.filterwarnings("ignore::qss.DataWarning")


@pytest.mark.parametrize("adjust", [False, True])
@pytest.mark.parametrize("name", ["sample_v33.raw", "sample_v34.raw", "sample_v35.raw", "sample_v35.rawx"])
def test_it_solves_from_flat_to_its_stored_voltages(name, adjust):
    case = qss.read(public_file(f"raw/{name}"))
    point = qss.solve(case, start="flat", adjust=adjust)
    assert (point.bus["v_pu"] - case.bus["v_pu"]).abs().max() < 1e-3
    assert point.series_facts["p_to_mw"].item() == pytest.approx(-350) and len(point.induction_machine) == 4
    if adjust:  # the stored state has 842 MW there
        assert -950 <= point.transformer["p_from_mw"]["203-202-T7"] <= -900
    else:
        assert (point.bus["angle_deg"] - case.bus["angle_deg"]).abs().max() < 0.05


@pytest.mark.parametrize("setting", ["", ", AREAIN=1"])
def test_areas_are_held_as_the_case_was_solved(tmp_path, setting):
    text = public_file("raw/sample_v35.raw").read_text("latin-1").replace("SOLVER, FDNS", f"SOLVER, FDNS{setting}")
    (tmp_path / "sample.raw").write_text(text, "latin-1")
    case = qss.read(tmp_path / "sample.raw")
    assert any("area interchange off" in note for note in case.notes) == (not setting)
    assert (abs(qss.solve(case, adjust=True).area["export_mw"]["1"] + 2800) <= 10) == bool(setting)


def test_a_star_point_is_no_bus_to_find_a_voltage_at():
    screening = qss.screen(qss.read(public_file("raw/sample_v35.raw")), "line.213-214-1", indices=[])
    assert screening.outages["min_bus"].item().endswith("-star") and screening.outages["min_v_pu"].item() < 0.7
    assert not screening.findings["element"].str.endswith("-star").any()

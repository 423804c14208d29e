"""The study of docs/siting.md, with figures that were worked out apart from qss's screening."""

import re
import shutil

import pytest
from support import ROOT, matpower_file

import qss

pytestmark = pytest.mark.filterwarnings("ignore::qss.DataWarning")


@pytest.fixture(scope="module")
def link(tmp_path_factory):
    folder, page = tmp_path_factory.mktemp("siting"), (ROOT / "docs" / "siting.md").read_text("utf-8")
    shutil.copy(matpower_file("case_ACTIVSg500"), folder / "grid.m")
    (folder / "link.toml").write_text(re.search(r"(?s)```toml\n(# link.toml.*?)```", page)[1], "utf-8")
    return qss.read(folder / "link.toml")


def scaled(link, p_mw):
    return link.with_values({"lcc.link.p_mw": p_mw, "lcc.link.rated_mw": p_mw, "lcc.link.xc_ohm": 13.3 * 1000 / p_mw})


def test_a_link_that_settles_well_may_not_survive_the_first_seconds(link):
    at_700, at_750 = (qss.screen(scaled(link, p_mw), "line.353") for p_mw in (700, 750))
    assert [at_700.table["psi"].item(), at_750.table["psi"].item()] == pytest.approx([0.41, 0.34], abs=0.006)
    assert at_700.frozen.table[["psi", "v_pu"]].iloc[0].tolist() == pytest.approx([0.12, 0.90], abs=0.005)
    assert at_750.frozen.outages["status"].item() == "no_solution"
    assert at_750.findings.loc[0, ["state", "quantity"]].tolist() == ["frozen", "status"]


def test_a_collapse_is_told_from_the_branch_that_a_grid_is_on(link):
    """With the full link's filters, half of all load and infeed solves too, but at 3 pu."""
    detail = qss.screen(link, "line.353").findings["detail"][0]
    assert float(re.search(r"gives way first, at ([\d.]+) pu", detail)[1]) < 1.2


def test_the_secure_infeed_holds_in_the_first_seconds(link):
    found = qss.find_limit(link, {"lcc.link.p_mw": (200, 1000)}, "lcc.link.psi < 0.4", outages="line.353")
    assert found.state == "frozen" and found.value < 700
    point = qss.solve(link.with_values({"lcc.link.p_mw": found.value}))
    by_hand = {
        "line.353.in_service": False,
        "lcc.link.vd_kv": None,
        "lcc.link.tap": point.lcc["tap"]["link"],
        "shunt.filters.compensates": None,
        "shunt.filters.q_mvar": point.shunt["q_mvar"]["filters"] / point.bus["v_pu"]["235"] ** 2,
    }
    assert qss.strength(qss.solve(point.case.with_values(by_hand)))["psi"]["link"] == pytest.approx(0.4, abs=1e-5)


def test_sharing_goes_on_without_the_machine_that_held_the_angle(link):
    without = {f"{path}.in_service": False for path in ("lcc.link", "shunt.filters", "generator.3")}
    p_mw = qss.solve(link.with_values(without), limits=False).generator["p_mw"]
    assert p_mw[["1", "16", "26"]].tolist() == pytest.approx([1079, 910, 822], abs=0.5)

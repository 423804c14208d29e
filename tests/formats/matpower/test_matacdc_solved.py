"""MatACDC and PowerModelsACDC cases, solved from a flat start, against the results of those tools."""

import json

import numpy as np
import pandas as pd
import pytest
from support import public_file

import qss

pytestmark = pytest.mark.filterwarnings("ignore::qss.DataWarning")

PU, DEG, MW = 1e-8, 1e-6, 1e-5
PAIRS = ["stagg5_ptp", "stagg5_slack", "stagg5_droop", "rts24_3zones"]
SOLVABLE = [
    *("case5_acdc", "case5_acdc_droop", "case5_acdc_droop_acside", "case5_2grids"),
    *("case5_b2bdc", "case5_dcgrid", "case5_lcc", "case24_3zones_acdc"),
]


def results(name):
    return json.loads(public_file(f"matacdc/{name}.json").read_text())


def read(name):
    if name not in PAIRS:
        return qss.read(public_file(f"matacdc/{name}.m"))
    files = results(f"{name}.matacdc")
    return qss.read(public_file(f"matacdc/{files['ac_file']}"), dc=public_file(f"matacdc/{files['dc_file']}"))


def solve(case):
    return qss.solve(case, tol=1e-10, start="flat", limits=False)


def close(ours, theirs, tolerance):
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=tolerance)


@pytest.mark.parametrize("name", PAIRS)
def test_the_results_of_matacdc(name):
    case, theirs = read(name), results(f"{name}.matacdc")
    point = solve(case)
    close(point.bus.v_pu, theirs["ac_bus"]["vm_pu"], PU)
    close(point.bus.angle_deg, theirs["ac_bus"]["va_deg"], DEG)
    close(point.dc_bus.v_pu, theirs["dc_bus"]["vdc_pu"], PU)
    close(point.vsc.p_mw, theirs["converter"]["ps_mw"], MW)
    close(point.vsc.q_mvar, theirs["converter"]["qs_mvar"], MW)
    close(point.vsc.p_mw + point.vsc.loss_mw, theirs["dc_bus"]["pdc_mw"], MW)
    close(point.dc_line.p_from_mw, theirs["dc_branch"]["pf_mw"], MW)
    close(point.dc_line.p_to_mw, theirs["dc_branch"]["pt_mw"], MW)
    generators = pd.DataFrame(theirs["ac_gen"]).groupby("bus").sum()
    ours = point.generator[["p_mw", "q_mvar"]].groupby(case.generator.bus.astype(int)).sum()
    close(ours, generators[["pg_mw", "qg_mvar"]], MW)


def test_the_results_of_powermodelsacdc():
    (theirs,) = [entry for entry in results("powermodelsacdc_expected")["cases"] if entry["use_as_reference"]]
    case = read(theirs["file"].removesuffix(".m"))
    point = solve(case)
    ours = {
        "gen_pg": point.generator.p_mw / 100,
        "bus_vm": point.bus.v_pu,
        "busdc_vm": point.dc_bus.v_pu,
        "convdc_pgrid": -point.vsc.p_mw / 100,
        "convdc_pdc": (point.vsc.p_mw + point.vsc.loss_mw) / 100,
    }
    for quantity, values in ours.items():
        assert values[list(theirs[quantity])].to_dict() == pytest.approx(theirs[quantity], rel=1e-3)


@pytest.mark.parametrize("name", PAIRS + SOLVABLE)
def test_the_dc_grid_balances_and_toml_keeps_the_solution(tmp_path, name):
    case = read(name)
    point = solve(case)
    taken = point.vsc.p_mw.sum() + point.vsc.loss_mw.sum() + case.dc_load.p_mw.sum()
    close(taken + point.dc_line.p_from_mw.sum() + point.dc_line.p_to_mw.sum(), 0, MW)
    assert point.bus.v_pu.between(0.85, 1.15).all()
    case.write(tmp_path / "case.toml")
    again = solve(qss.read(tmp_path / "case.toml"))
    assert all(getattr(again, table).equals(getattr(point, table)) for table in ("bus", "vsc", "dc_bus"))


def test_the_droop_of_powermodelsacdc_meets_its_law():
    point = solve(read("case5_acdc_droop"))
    deviation_pu = point.dc_bus.v_pu - [1.0079, 1, 0.9978]
    law_mw = [-58.6274, 21.9013, 36.1856] - 100 * deviation_pu / [0.005, 0.007, 0.005]
    close(point.vsc.p_mw + point.vsc.loss_mw, law_mw, MW)


def test_a_dc_grid_without_voltage_control_says_so():
    with pytest.raises(qss.Error, match=r"(?i)DC .*voltage"):
        solve(read("case39_acdc"))


def test_a_transformer_without_impedance_is_no_transformer(tmp_path):
    text = public_file("matacdc/case5_acdc.m").read_text()
    points = []
    for change in ("mpc.convdc(:, 9:10) = 0;", "mpc.convdc(:, 11) = 0;"):  # rtf and xtf; the flag
        (tmp_path / "case.m").write_text(f"{text}\n{change}")
        points.append(solve(qss.read(tmp_path / "case.m")))
    close(points[0].vsc.loss_mw, points[1].vsc.loss_mw, 1e-9)
    assert (points[0].vsc.loss_mw < solve(read("case5_acdc")).vsc.loss_mw).all()

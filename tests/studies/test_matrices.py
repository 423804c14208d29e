"""`admittance` and `jacobian` against a peer, Kirchhoff's law, and solving again."""

import numpy as np
import pandas as pd
import pytest
from random_grids import random_grid
from scipy.sparse import csr_matrix
from scipy.sparse.linalg import spsolve
from support import matpower_file

import qss

pytestmark = pytest.mark.filterwarnings("ignore::qss.DataWarning")


def phasors(point, buses):
    bus = point.bus.loc[buses].fillna(0)
    return (bus["v_pu"] * np.exp(1j * np.radians(bus["angle_deg"]))).to_numpy()


def test_a_plain_grids_matrices_are_those_of_the_textbook():
    from pandapower.pypower.dSbus_dV import dSbus_dV

    case = qss.read(matpower_file("case118"))
    point, y = qss.solve(case, tol=1e-11, limits=False), qss.admittance(case)
    assert list(y.rows) == list(y.columns) == list(case.bus.index) and not y.joined
    line = case.line.loc["1"]
    assert y.matrix[y.rows.get_loc(line.from_bus), y.columns.get_loc(line.to_bus)] == pytest.approx(
        -1 / complex(line.r_pu, line.x_pu)
    )
    by_size, by_angle = (part.toarray() for part in dSbus_dV(csr_matrix(y.matrix), phasors(point, y.rows)))
    expected = pd.DataFrame(
        np.block([[by_angle.real, by_size.real], [by_angle.imag, by_size.imag]]),
        [f"bus.{bus}.{name}" for name in ("p_pu", "q_pu") for bus in y.rows],
        [f"bus.{bus}.{name}" for name in ("angle_rad", "v_pu") for bus in y.rows],
    )
    jacobian = qss.jacobian(point)
    assert jacobian.matrix.shape == (2 * 118 - 1 - case.generator["bus"].nunique(),) * 2
    np.testing.assert_allclose(jacobian.matrix.toarray(), expected.loc[jacobian.rows, jacobian.columns], atol=1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_a_points_admittances_carry_what_the_other_elements_inject(seed):
    case = qss.Case.from_dict(random_grid(seed).data)
    point = qss.solve(case, tol=1e-10, adjust=seed % 2 == 0)
    y, injected = qss.admittance(point), pd.Series(0j, case.bus.index)
    for name, sign in (("source", 1), ("generator", 1), ("lcc", 1), ("vsc", 1), ("load", -1)):
        for row in getattr(point, name).itertuples():
            injected[y.joined.get(row.bus, row.bus)] += sign * complex(row.p_mw, row.q_mvar) / case.base_mva
    u = phasors(point, y.rows)
    np.testing.assert_allclose(u * np.conj(y.matrix @ u), injected[y.rows], atol=1e-7)


def test_the_short_circuit_matrix_gives_the_short_circuit_powers():
    case = qss.read(matpower_file("case_ACTIVSg200"))
    y = qss.admittance(case, short_circuit=True)
    sc_mva = case.base_mva / np.abs(np.linalg.inv(y.matrix.toarray()).diagonal())
    np.testing.assert_allclose(sc_mva, qss.strength_map(qss.solve(case)).loc[y.rows, "sc_mva"], rtol=1e-9)
    assert any("grid-following" in note for note in y.assumptions)


def test_what_a_matrix_lacks_is_named():
    with pytest.warns(qss.DataWarning, match="size is not known yet"):
        qss.admittance(qss.example("wu2021"))
    ideal = qss.example("wu2021").with_values({"source.grid2.x_pu": 0})
    with pytest.warns(qss.DataWarning, match="an ideal source earths it"):
        qss.admittance(ideal, short_circuit=True)
    with pytest.raises(qss.CaseError, match="solve the case first"):
        qss.jacobian(ideal)


def test_the_jacobian_of_a_link_predicts_a_new_solution():
    data = qss.example("cigre_link").to_dict()
    bus = data["lcc"][1]["bus"]
    case = qss.Case.from_dict(data | {"load": [{"id": "probe", "bus": bus}]})
    jacobian, step_mvar = qss.jacobian(qss.solve(case, tol=1e-12)), 0.01
    change = spsolve(jacobian.matrix.tocsc(), (jacobian.rows == f"bus.{bus}.q_pu") / case.base_mva)
    change = pd.Series(change, jacobian.columns)
    more, less = (qss.solve(case.with_values({"load.probe.q_mvar": q}), tol=1e-12) for q in (-step_mvar, step_mvar))
    found = {f"bus.{name}.v_pu": value for name, value in (more.bus["v_pu"] - less.bus["v_pu"]).items()}
    found |= {f"dc_bus.{name}.v_pu": value for name, value in (more.dc_bus["v_pu"] - less.dc_bus["v_pu"]).items()}
    cosines = [np.cos(np.radians(point.lcc.at["rectifier", "alpha_deg"])) for point in (more, less)]
    found["lcc.rectifier.cos_angle"] = cosines[0] - cosines[1]
    np.testing.assert_allclose(change[list(found)], np.array(list(found.values())) / (2 * step_mvar), rtol=1e-5)


@pytest.mark.parametrize("machines", ["regulating", "subtransient"])
@pytest.mark.parametrize("seed", range(12))
def test_the_jacobian_is_square_and_gives_the_maps_sensitivities(seed, machines):
    point = qss.solve(qss.Case.from_dict(random_grid(seed).data), tol=1e-10)
    jacobian, expected = qss.jacobian(point, machines=machines), qss.strength_map(point, machines=machines)["dv_dq"]
    assert jacobian.rows.is_unique and jacobian.columns.is_unique
    inverse = pd.DataFrame(np.linalg.inv(jacobian.matrix.toarray()), jacobian.columns, jacobian.rows)
    for bus, dv_dq in expected.dropna().items():
        label = f"bus.{jacobian.joined.get(bus, bus)}"
        found = inverse.at[f"{label}.v_pu", f"{label}.q_pu"] if f"{label}.v_pu" in inverse.index else 0.0
        assert found == pytest.approx(dv_dq, rel=1e-6, abs=1e-9)

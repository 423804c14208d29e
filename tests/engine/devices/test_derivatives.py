"""Every entry of the Jacobian against central differences, in every control mode, away from the solution."""

import numpy as np
import pytest
from modes import CASES, with_facts_and_motors

import qss
from qss.engine import STATE_RESULTS
from qss.engine.solver.equations import Newton, advance, assemble, configure, evaluate
from qss.engine.solver.slow_controls import freeze, settle
from qss.engine.sparse.pivoted import sparse_matrix
from qss.engine.system.nodes import Node
from qss.engine.system.status import Lane

pytestmark = pytest.mark.filterwarnings("ignore::qss.DataWarning")

CASES = CASES | {
    "series facts and motors": (with_facts_and_motors(), ["voltage"]),
    "a shunt converter at its limit": (with_facts_and_motors(i_max_ka=0.09, v_pu=1.1), ["q_max_limit"]),
    "a bridge past that one's rating": (with_facts_and_motors(i_max_ka=0.01, v_pu=1.1), ["q_max_limit"]),
}


def mismatch_after(ws, state, step):
    ws.state[:] = state
    Node(ws).rhs[:] = step.reshape(-1, 2)
    Lane(ws).scale, Newton(ws).largest_turn = 1.0, np.abs(step).max()
    advance(ws)
    evaluate(ws, follow=False)
    return Node(ws).rhs.ravel().copy()


@pytest.mark.parametrize("regime", ["operating", "frozen", "subtransient"])
@pytest.mark.parametrize("name", CASES)
def test_jacobian_matches_central_differences(name, regime):
    case, modes = CASES[name]
    point = qss.solve(case)
    assert [*point.lcc["mode"], *point.vsc["mode"]] == modes
    with point._solution.opened(subtransient=regime == "subtransient") as ws:
        ws.run([configure.given()] if regime == "operating" else [settle.given(), freeze.given()])
        size = 2 * len(Node(ws))
        away = np.random.default_rng(1).uniform(-0.004, 0.003, size)
        away *= 0.1 if "ramp" in name else 1  # so as to stay on it
        assert np.abs(mismatch_after(ws, ws.state.copy(), away)).max() > 1e-4
        state = ws.state.copy()
        assemble(ws)
        jacobian = sparse_matrix(ws).toarray()
        steps = 1e-6 * np.eye(size)
        differences = [mismatch_after(ws, state, -step) - mismatch_after(ws, state, step) for step in steps]
    numeric = np.array(differences).T / 2e-6
    # A row without an equation is an identity, which holds an unknown that moves nothing.
    unused = ~numeric.any(axis=1)
    assert np.array_equal(jacobian[unused], np.eye(size)[unused])
    np.testing.assert_allclose(jacobian[~unused], numeric[~unused], rtol=1e-6, atol=2e-6)


def test_every_mode_is_among_the_cases():
    covered = {mode for _, modes in CASES.values() for mode in modes}
    assert covered == {mode for table in ("lcc", "vsc") for mode in STATE_RESULTS[table]["mode"].column.labels}

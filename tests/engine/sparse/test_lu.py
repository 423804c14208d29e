"""The block LU against dense algebra, on random patterns that have nothing to do with a grid."""

import numpy as np
import pytest

from qss.engine.jit.layout import Layout
from qss.engine.jit.workspace import Workspace
from qss.engine.sparse import lu
from qss.engine.sparse.matrix import Factors, Matrix, Pivot
from qss.engine.sparse.ordering import Precedence, elimination_places
from qss.engine.sparse.pivoted import pivoting, sparse_matrix
from qss.engine.sparse.structure import Addition, Structure

NODES = 40


def system(seed, tie_down=True):
    """A workspace that holds a random matrix, and that matrix. Node 0 constrains node 1, and lacks its own unknown."""
    random = np.random.default_rng(seed)
    links = np.concatenate([random.integers(1, NODES, (2, 120)), [[0, 1], [1, 0]]], axis=1)
    control, constrained = np.array([0]), np.array([1])
    place = elimination_places(NODES, *links, [Precedence(control, constrained)] * tie_down, control[:0])
    row, column = place[np.concatenate([links, [np.arange(NODES)] * 2], axis=1)]
    additions = [Addition(place[control], 0, place[constrained], 0)] * tie_down
    structure = Structure(NODES, row, column, additions, place[:3])
    layout = Layout(structure.rows)
    for item in structure.index.items():
        layout.share(*item)
    ws = Workspace(layout, 1)
    block, diagonal = Matrix(ws).block, Pivot(ws).diagonal
    block[structure.slots(row, column)] = random.uniform(-1, 1, (len(row), 4))
    block[diagonal] += [9, 0, 0, 9]
    block[diagonal[place[0]]] = [0, 0, 0, 1]
    return ws, sparse_matrix(ws).toarray(), place


@pytest.mark.parametrize("seed", range(3))
def test_solves_responses_and_the_inverse(seed):
    ws, dense, place = system(seed)
    rhs, inverse = Pivot(ws).rhs, np.linalg.inv(dense)
    given = rhs[:] = np.random.default_rng(0).normal(size=rhs.shape)
    lu.factor(ws)
    np.testing.assert_allclose(rhs.ravel(), inverse @ given.ravel(), atol=1e-9)
    lu.respond(ws, int(place[2]), 1)
    np.testing.assert_allclose(rhs[place[:3]], inverse[:, 2 * place[2] + 1].reshape(-1, 2)[place[:3]], atol=1e-9)
    lu.invert_on_pattern(ws)
    own = Matrix(ws).inverse[Pivot(ws).diagonal, 3]
    np.testing.assert_allclose(own, inverse.diagonal()[1::2], atol=1e-9)


def test_a_missing_pivot_is_seen_and_pivoting_mends_it():
    ws, *_ = system(0, tie_down=False)
    lu.factor_checked(ws)
    assert not Factors(ws).error < lu.TRUSTED_ERROR
    ws, *_ = system(0, tie_down=False)
    with pivoting(ws):
        lu.factor_checked(ws)
    assert Factors(ws).error < 1e-10

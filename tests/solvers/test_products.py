from fractions import Fraction

import constraints
import numpy as np
import pytest
import scipy.sparse

import pymanopt_lqo as lqo
from pymanopt_lqo._matrices import combination
from pymanopt_lqo.solvers.factorizations import LU
from pymanopt_lqo.solvers.products import Careful
from pymanopt_lqo.systems.system import analysis_of


@pytest.mark.parametrize("kind", [np.array, scipy.sparse.csr_array])
@pytest.mark.parametrize("spread", [0, 30])
def test_a_fourth_difference_of_a_smooth_vector_is_right_in_any_units(kind, spread, rng):
    n, units = 40, 2.0 ** rng.integers(-spread, spread + 1, 40)
    stencil = sum(c * np.eye(n, k=k - 2) for k, c in enumerate([1, -4, 6, -4, 1]))
    stencil[:2] = stencil[-2:] = 0
    matrix, x = 0.1 * stencil * units * units[:, None], np.cos(1 + np.arange(n) / 500) / units
    exact = [float(sum(Fraction(a) * Fraction(b) for a, b in zip(row, x))) for row in matrix]
    assert matrix @ x != pytest.approx(exact, rel=1e-6, abs=0)
    for careful in (Careful(kind(matrix)), Careful(kind(matrix.T)).T):
        assert (careful @ x[:, None])[:, 0] == pytest.approx(exact, rel=1e-9, abs=0)


@pytest.mark.parametrize("transposed", [False, True])
def test_a_saddle_point_matrix_is_solved_like_a_dense_one(transposed, rng):
    system = constraints.flow(8)
    matrix, rhs = (1 + 2j) * system.E - system.A, rng.standard_normal((system.order, 2))
    expected = np.linalg.solve(matrix.toarray().T if transposed else matrix.toarray(), rhs)
    np.testing.assert_allclose(LU(matrix).solve(rhs, transposed), expected, rtol=1e-8)


@pytest.mark.parametrize("columns", [1, 2, 4, 5])
@pytest.mark.parametrize("pattern", ["full", "diagonal", "shuffled"])
def test_narrow_and_wide_products_agree_with_dense_ones(columns, pattern, rng):
    mask = {"full": 1, "diagonal": np.eye(9), "shuffled": np.roll(np.eye(9), 1, 0)}[pattern]
    matrix, X = mask * rng.standard_normal((9, 9)), rng.standard_normal((9, 2 * columns))
    careful = Careful(scipy.sparse.csr_array(matrix))
    for block in (X[:, :columns], X.view(complex)):
        np.testing.assert_allclose(careful @ block, matrix @ block, atol=1e-13)
        np.testing.assert_allclose(careful.T @ block, matrix.T @ block, atol=1e-13)


@pytest.mark.parametrize("columns", [1, 2, 3, 9])
@pytest.mark.parametrize("layout", ["C", "F"])
@pytest.mark.parametrize("factor", [1, 1 + 2j])
def test_products_with_a_basis_in_any_width_and_layout(columns, layout, factor, rng):
    pencil = analysis_of(lqo.examples.plate(7)).pencil()
    V = np.asfortranarray(rng.standard_normal((49, 8)))[:, :5]
    Y = np.array(factor * rng.standard_normal((49, columns)), order=layout)
    np.testing.assert_allclose(pencil.inner(V, Y), np.einsum("ij,ik", V, Y))
    np.testing.assert_allclose(combination(V, Y[:5]), np.einsum("ij,jk", V, Y[:5]))

from fractions import Fraction

import constraints
import numpy as np
import pytest
import scipy.sparse

from pymanopt_lqo.linalg.sparse.factorizations import LU
from pymanopt_lqo.linalg.sparse.matrix import LocalMatrix


@pytest.mark.parametrize("kind", [np.array, scipy.sparse.csr_array])
@pytest.mark.parametrize("spread", [0, 30])
def test_a_fourth_difference_of_a_smooth_vector_is_right_in_any_units(kind, spread, rng):
    n, units = 40, 2.0 ** rng.integers(-spread, spread + 1, 40)
    stencil = sum(c * np.eye(n, k=k - 2) for k, c in enumerate([1, -4, 6, -4, 1]))
    stencil[:2] = stencil[-2:] = 0
    matrix, x = 0.1 * stencil * units * units[:, None], np.cos(1 + np.arange(n) / 500) / units
    exact = [float(sum(Fraction(a) * Fraction(b) for a, b in zip(row, x))) for row in matrix]
    assert matrix @ x != pytest.approx(exact, rel=1e-6, abs=0)
    for large in (LocalMatrix(kind(matrix)), LocalMatrix(kind(matrix.T)).transposed()):
        assert large.accurate_product(x[:, None])[:, 0] == pytest.approx(exact, rel=1e-9, abs=0)


@pytest.mark.parametrize("transposed", [False, True])
def test_a_saddle_point_matrix_is_solved_like_a_dense_one(transposed, rng):
    system = constraints.flow(8)
    matrix, rhs = (1 + 2j) * system.E - system.A, rng.standard_normal((system.order, 2))
    expected = np.linalg.solve(matrix.toarray().T if transposed else matrix.toarray(), rhs)
    np.testing.assert_allclose(LU(matrix).solve(rhs, transposed), expected, rtol=1e-8)
